"""About deciding a step, by request or by sheet, and about finding one again."""

from typing import Any

from fairrmab.wording.shared import CHANGED_SINCE, NO_SUCH_WEEK
from fairrmab.wording.words import Wording, Words, counted, quoted, some_of

INCLUDED_NAMED = 5


def _unknown_group(words: Words, name: str, groups: list[str]) -> str:
    hint = f"The groups are {some_of(groups)}." if groups else "The deployment has no `groups`."
    return f"group_budgets: there is no group {quoted(name)}. {hint}"


def _too_many_included(words: Words, names: list[str], budget: int) -> str:
    return (
        f"include: it asks for {counted(len(names), 'arm')}, {some_of(names, INCLUDED_NAMED)}, and the budget is "
        f"{budget}. Include fewer, or give this step a budget of at least {len(names)}."
    )


def _too_many_added(words: Words, names: list[str], budget: int) -> str:
    return words(
        "You added {n:person} by hand, and there {budget:is/are} {budget:call}. "
        "Add fewer, or allow {n:call} this time.",
        n=len(names),
        budget=budget,
    )


def _step_differs(words: Words, step: int, fields: list[str], expected: int) -> str:
    text = f"step: {step} was already decided, with other {' and '.join(fields)}. The next step is {expected}."
    return f"{text} To decide this one anew, take it back first." if step == expected - 1 else text


def _not_the_latest(words: Words, expected: int, **_: Any) -> str:
    latest = f"The latest is step {expected - 1}." if expected else "None has been decided."
    return f"step: only the latest step can be taken back. {latest}"


WORDINGS: dict[str, Wording] = {
    "step_in_the_future": Wording("step: {step} lies in the future. The next step is {expected}.", CHANGED_SINCE),
    "step_differs": Wording(
        _step_differs, "The list for that {week} has been made already, and differently. To replace it, take it back."
    ),
    "request_id_reused": Wording(
        lambda words, step, fields: (
            f"request_id: this id was answered with step {step}, and came with other {' and '.join(fields)} then. "
            "Give each new request an id of its own."
        )
    ),
    "step_of_another_request": Wording(
        "request_id: step {step} was decided for another request. The next step is {expected}. "
        "To get that step's list again, name the step and give no id."
    ),
    "no_such_step": Wording("Step {step} has not been decided. {dates}", NO_SUCH_WEEK),
    "not_the_latest_step": Wording(_not_the_latest, CHANGED_SINCE),
    "date_too_early": Wording(
        "date: {date} lies before the last step's. {dates} Give that day or a later one.",
        "The last list is for {day:day}. Choose that day or a later one.",
    ),
    "list_of_wrong_length": Wording(
        "{field}: the list has {values:counted value}, and the roster {arms:counted arm}. "
        "Give one for each, in the order in which the arms are listed, the retired ones too."
    ),
    "outcomes_before_step_0": Wording(
        "rewards, outcomes and activated describe the step before, and step 0 has none. Leave them out."
    ),
    "observed_before_step_0": Wording("observed describes the step before, and step 0 has none. Leave it out."),
    "budget_for_unknown_group": Wording(_unknown_group, CHANGED_SINCE),
    "places_unreadable": Wording("{field}: {text:quoted} is not a name and a whole number. Write it like north=0."),
    "included_has_retired": Wording(
        "include: arm {name:quoted} is not enrolled in this step. Leave it out, or bring it back.",
        "{name:named} has left or has not joined yet, and so cannot be added to the list.",
    ),
    "included_is_unavailable": Wording(
        "include: arm {name:quoted} is unavailable in this step. Leave it out of one of the two.",
        "{name:named} is marked as away, and so cannot be added to the list.",
    ),
    "too_many_included": Wording(_too_many_included, _too_many_added),
    "too_many_kept": Wording("keep: name up to {most} columns.", "Choose up to {most} columns to show on the list."),
    "repeats_step": Wording(
        "This repeats step {step}: every state and reward is the same. Is it an old file?",
        "This says just what the sheet of {day:day} said. Is it an old file?",
    ),
    "parameter_beside_json": Wording("There is no parameter {name:quoted} beside a JSON body. It is for a file."),
    "unknown_parameter": Wording(
        lambda words, name, known: (
            f"There is no parameter {quoted(name)}. This route takes {', '.join(known) or 'none'}."
        )
    ),
    "deleted_while_read": Wording("The deployment was deleted while it was being read."),
    "changed_since_shown": Wording("The deployment has changed since it was shown.", CHANGED_SINCE),
}
