"""What someone should look into in a deployment, whether or not its promises are kept. The codes are public."""

from fairrmab.wording.words import Wording, Words, exact, quoted

GROUPS_NAMED = 5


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


WORDINGS: dict[str, Wording] = {
    "low_reach": Wording("Only {share:.0%} of recent advice was carried out. Check the field work, and `activated`."),
    "unreachable": Wording(
        "{arms:counted arm} could not be reached, and will not be retried. Check how to contact them."
    ),
    "states_missing": Wording("Only {share:.0%} of recent states were reported. Little can be learned without them."),
    "rewards_missing": Wording("Only {share:.0%} of recent rewards were reported. Little can be learned without them."),
    "max_gap_missed": Wording("{arms:counted arm} went without advice for longer than a gap allows."),
    "min_per_step_missed": Wording(_min_per_step_missed),
    "stray_reward": Wording(_stray_reward),
    "feature_left_out": Wording(
        "The feature {title:quoted} differs for nearly every arm, as an id does, and is left out.",
        "{title:named} differs for nearly everyone, so nothing can be learned from it.",
    ),
}
