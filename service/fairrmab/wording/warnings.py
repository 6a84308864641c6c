"""What someone should look into in a deployment, whether or not its promises are kept. The codes are public."""

from datetime import date
from typing import Any

from fairrmab.wording.callers import first_of
from fairrmab.wording.words import Wording, Words, counted, exact, quoted

GROUPS_NAMED = 5
SLIPS_NAMED = 3


def _stray_reward(words: Words, reward: float, arm: str, step: int | None, learned_as: float | None) -> str:
    when = "imported history" if step is None else f"step {step}"
    text = f"The reward {exact(reward)} of arm {quoted(arm)} in {when} lies far outside all others."
    if learned_as is not None:
        text += f" It is learned from as {exact(learned_as)} unless more like it follow."
    return text


def _min_per_step_missed(words: Words, groups: list[str]) -> str:
    names = [quoted(name) for name in groups[:GROUPS_NAMED]]
    if len(groups) > GROUPS_NAMED:
        names.append("…")
    return f"The latest step gave fewer than min_per_step to {', '.join(names)}."


def _no_caller(words: Words, names: list[str], count: int) -> str:
    return f"No caller serves {first_of(names, count)}, so no list can have them. Widen a caller's `serves`."


def _no_caller_on_a_page(words: Words, names: list[str], count: int) -> str:
    return f"No caller serves {first_of(names, count, on_a_page=True)}, so they can be on no list."


def _no_list(words: Words, step: int, day: int, missed: int, last_day: int) -> str:
    text = f"Step {step}, which began on {date.fromordinal(day)}, has no list."
    if missed:
        text += f" {counted(missed, 'step')} before it ended without one."
    return f"{text} Check that the scheduler is running."


def _no_list_on_a_page(words: Words, day: int, missed: int, last_day: int, **_: Any) -> str:
    if not missed:
        return words("The {week} of {day:day} has no list yet.", day=day)
    since = words("No list has been made since {day:day}", day=last_day) if last_day else "No list has been made"
    return since + words(", so {n:week} went by without {calls}.", n=missed)


def _off_rhythm(words: Words, slips: list[list[int]], stopped: list[int] | None) -> str:
    sentences = []
    for step, day_before, day, usual_days in slips[-SLIPS_NAMED:]:
        usual = f", where {usual_days} were usual" if usual_days else ""
        sentences.append(
            f"Step {step}, of {date.fromordinal(day)}, came {counted(day - day_before, 'day')} after the last{usual}."
        )
    if stopped:
        last_day, usual_days = stopped
        sentences.append(
            f"Steps came every {counted(usual_days, 'day')}, and none has since {date.fromordinal(last_day)}."
        )
    return " ".join(
        [*sentences, "Promises count steps, and leave that time out. To count real time, set a `calendar`."]
    )


def _off_rhythm_on_a_page(words: Words, slips: list[list[int]], stopped: list[int] | None) -> str:
    sentences = []
    for _, day_before, day, usual_days in slips[-SLIPS_NAMED:]:
        pattern = "The list of {day:day} came {n:counted day} after the one before"
        usual = f", where {usual_days} were usual." if usual_days else "."
        sentences.append(words(pattern, day=day, n=day - day_before) + usual)
    if stopped:
        sentences.append(words("No list has been made since {day:day}.", day=stopped[0]))
    return " ".join([*sentences, "Promises are counted in lists, not in days, so that time is left out."])


WORDINGS: dict[str, Wording] = {
    "low_reach": Wording("Only {share:.0%} of recent advice was carried out. Check the field work, and `activated`."),
    "unreachable": Wording(
        "{arms:counted arm} could not be reached, and will not be retried. Check how to contact them."
    ),
    "states_missing": Wording("Only {share:.0%} of recent states were reported. Little can be learned without them."),
    "rewards_missing": Wording("Only {share:.0%} of recent rewards were reported. Little can be learned without them."),
    "max_gap_missed": Wording("{arms:counted arm} went without advice for longer than a gap allows."),
    "min_per_step_missed": Wording(_min_per_step_missed),
    "no_caller": Wording(_no_caller, _no_caller_on_a_page),
    "no_list": Wording(_no_list, _no_list_on_a_page),
    "off_rhythm": Wording(_off_rhythm, _off_rhythm_on_a_page),
    "stray_reward": Wording(_stray_reward),
    "feature_left_out": Wording(
        "The feature {title:quoted} differs for nearly every arm, as an id does, and is left out.",
        "{title:named} differs for nearly everyone, so nothing can be learned from it.",
    ),
}
