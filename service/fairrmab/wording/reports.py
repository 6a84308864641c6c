"""About periods, reports and the comparison with a rota."""

from typing import Any

from fairrmab.wording.shared import NO_SUCH_PAGE, NOT_A_DATE
from fairrmab.wording.words import Wording, Words, counted, day_in_words, quoted, some_of


def _the_period(first: str | None, last: str | None) -> str:
    """With the ends that were given."""
    text = "from, to: the period"
    if first:
        text += f" from {first}"
    if last:
        text += f" to {last}"
    return text


def _period_backwards(words: Words, first: str | None, last: str | None, decided: str, **_: Any) -> str:
    return f"{_the_period(first, last)} ends before it begins. {decided}"


def _period_without_steps(words: Words, first: str | None, last: str | None, decided: str, **_: Any) -> str:
    return f"{_the_period(first, last)} holds no step. {decided}"


def _period_between_steps(words: Words, step_before: int, date_before: str, date_after: str, **facts: Any) -> str:
    around = f"Step {step_before} was on {date_before}, and the next on {date_after}."
    return f"{_period_without_steps(words, **facts)} {around}"


def _with_days_of_lists(problem: str, days: list[int]) -> str:
    """`days` are those of the first list and the last, or empty where there is none."""
    if not days:
        return problem
    first, last = days
    return f"{problem} The lists run from {day_in_words(first)} to {day_in_words(last)}."


def _period_backwards_on_a_page(words: Words, days: list[int], **_: Any) -> str:
    return _with_days_of_lists("The period ends before it begins.", days)


def _period_without_weeks(words: Words, days: list[int], **_: Any) -> str:
    return _with_days_of_lists(words("No {week} begins in that period."), days)


def _totals_by_unknown_feature(words: Words, name: str, known: list[str]) -> str:
    hint = f"The features are {some_of(known)}." if known else "The arms have no features."
    return f"by: there is no feature {quoted(name)}. {hint} Groups and classes are always given."


def _budget_cut(
    words: Words,
    budget: int,
    usual: int,
    group_budgets: list[tuple[str, int]],
    capacities: list[tuple[str, int]],
    late: list[str],
    late_afterwards: int,
) -> str:
    cuts = []
    if budget < usual:
        cuts.append(f"the budget from {usual:,} to {budget:,}")
    cuts += [f"the group {quoted(group)} to {most:,}" for group, most in group_budgets]
    cuts += [f"the caller {quoted(caller)} to {most:,}" for caller, most in capacities]
    sentences = [f"This step cuts {', and '.join(cuts)}."]
    if late:
        sentences.append(f"It leaves off {counted(len(late), 'arm')} that will then be late: {some_of(late)}.")
    else:
        sentences.append("Nobody whom it leaves off is late after it.")
    if late_afterwards:
        others = counted(late_afterwards, "other")
        sentences.append(f"The next steps cannot make up for it, so about {others} will be late in them.")
    return " ".join(sentences)


def _budget_cut_on_a_page(
    words: Words, budget: int, usual: int, late: list[str], late_afterwards: int, **_: Any
) -> str:
    if budget < usual:
        sentences = [words("This list has {budget:call}, and not the usual {usual:,}.", budget=budget, usual=usual)]
    else:
        sentences = [words("This list limits the {calls} of a group or a caller.")]
    if late:
        sentences.append(words("It leaves off {late:listed}, who will then be overdue.", late=late))
    else:
        sentences.append("Nobody whom it leaves off is overdue after it.")
    if late_afterwards:
        sentences.append(words("About {n:,} {n:other/others} will be overdue in the {weeks} after.", n=late_afterwards))
    return " ".join(sentences)


WORDINGS: dict[str, Wording] = {
    # Periods.
    "period_end_unreadable": Wording(
        api="{field}: {text:quoted} is neither a step nor a date. Write it like 12 or 2027-01-04.",
        page=NOT_A_DATE,
    ),
    "period_backwards": Wording(api=_period_backwards, page=_period_backwards_on_a_page),
    "period_without_steps": Wording(api=_period_without_steps, page=_period_without_weeks),
    "period_between_steps": Wording(api=_period_between_steps, page=_period_without_weeks),
    "dates_of_steps": Wording(api="The steps run from {first} on {first_date} to {last} on {last_date}."),
    "no_steps_to_date": Wording(api="No step has been decided."),
    # Reports.
    "nothing_to_report_on": Wording(
        api="No step has been decided, so there is nothing to report.",
        page="No list has been made yet.",
    ),
    "totals_by_unknown_feature": Wording(api=_totals_by_unknown_feature, page=NO_SUCH_PAGE),
    "budget_cut": Wording(api=_budget_cut, page=_budget_cut_on_a_page),
    # The comparison with a rota.
    "impact_without_holdout": Wording(
        api="The deployment has no holdout, so there is nothing to compare with. Start one with "
        'PATCH {{"holdout": 0.2}}, or `fairrmab change --holdout 0.2`.'
    ),
    "outcomes_on_contact": Wording(
        api="Outcomes are seen mostly by reaching an arm, and the sides reach different kinds of arm. "
        "Report outcomes for everyone, or for a random sample.",
        page="You mostly learn how someone is doing by reaching them, and the two sides reach different {people}. "
        "Record it for everyone, or for a random sample.",
    ),
    "outcomes_missing_unevenly": Wording(
        api="{learned:.0%} of outcomes came on the learned side, and {rota:.0%} on the rota.",
        page="There are records for {learned:.0%} on the learned side and {rota:.0%} on the rota.",
    ),
    "leaving_unevenly": Wording(
        api="{learned:.0%} of the learned side have retired, and {rota:.0%} of the rota. "
        "Those who stay may differ, and staying is itself not counted as a reward.",
        page="{learned:.0%} of the learned side have left, and {rota:.0%} of the rota. Those who stay may differ.",
    ),
    "advice_uneven": Wording(
        api="Floors, rules or absences have kept a side from its part of the budget, which bears on the result.",
        page="Promises, rules or absences kept one side from its part of the {calls}, which bears on this.",
    ),
}
