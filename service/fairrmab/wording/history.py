"""About fitting a file of past records to those that a deployment already has."""

from fairrmab.wording.shared import CHANGED_SINCE
from fairrmab.wording.words import Wording, Words, counted

_ROLL_UP = "`roll_up=last` (or sum, mean, max)"


def _rows_of_own_steps(words: Words, rows: int, filled: int) -> str:
    blanks = f", and {filled:,} of them fill blanks in it" if filled else ""
    return (
        f"{counted(rows, 'row')} repeat this deployment's own history{blanks}. "
        "If they are of another period, give `series`."
    )


def _no_transitions(words: Words, has_gaps: bool) -> str:
    outcome = "all is learned across gaps" if has_gaps else "no transition was learned"
    return f"No arm has states at two consecutive steps, so {outcome}."


WORDINGS: dict[str, Wording] = {
    "rows_clash": Wording(
        "Row {second} has the same step and arm as row {first}, with another state, action or reward. "
        f"Keep one of them, or make them one with {_ROLL_UP}.{{others}}",
        "Rows {first} and {second} are of one {person} in one {week}, and they differ. Keep one, or choose below how "
        "to join them.",
    ),
    "rows_too_close": Wording(
        "Rows {first} and {second} are of one arm, and seem to lie within one step, as a second try does. "
        f"Make them one with `step_days=7`, or whatever a step lasts, and {_ROLL_UP}. "
        "If each row is a step of its own, give that shorter length as `step_days`.",
        "Rows {first} and {second} are of one {person}, and look like two tries in one {week}. Give the days in "
        "{a_week} below, and choose how to join such rows.",
    ),
    "option_needs_dates": Wording(
        "{option}: it applies to dates, and this file numbers its steps. Leave it out.",
        "This file numbers its {weeks}. Leave the days and the first day empty.",
    ),
    "start_needs_roll_up": Wording(
        "start: it says where the steps of `roll_up` begin. Give both, or neither.",
        "The first day matters only where rows are joined. Choose how, or leave it empty.",
    ),
    "other_step_length": Wording(
        "step_days: earlier files had {days:exact}. Use that, or give a `series` name.",
        "Earlier files had {days:number} days from one {week} to the next. Use the same.",
    ),
    "cell_part_of_sum": Wording(
        "is part of a step's sum of {total:exact}, which ", "is part of a sum of {total:number} for one {week}, which "
    ),
    "clashes_with_import": Wording(
        "Row {row} has the same step and arm as a row imported before, with another state, action or reward. "
        "Remove the row or withdraw that import, or if this file covers another period, "
        "give it a `series` name.{others}",
        "Row {row} contradicts a file that was added before. Remove it, or withdraw that file.",
    ),
    "rows_of_own_steps": Wording(
        _rows_of_own_steps, "{rows:,} {rows:row repeats/rows repeat} this programme's own {weeks}."
    ),
    "no_transitions": Wording(_no_transitions, "Nobody is seen in two {weeks} running, so the file teaches less."),
    "steps_may_be_dates": Wording(
        "If the steps are a spreadsheet's date numbers, title their column `date`.",
        "If the numbers stand for dates, title their column “date”.",
    ),
    "no_such_import": Wording(
        "There is no import {number}. GET /deployments/{{id}}/history lists them.", CHANGED_SINCE
    ),
}
