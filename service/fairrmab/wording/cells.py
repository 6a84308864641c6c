"""About the cells and rows of a file: where a fault is, why a cell is refused, and which rows were skipped.

A refusal is put together from parts: "Row 3, column 'id': 'a' ", then a reason such as "is also in row 2.", and then
any other rows with the same fault. So most sentences here begin with their verb.
"""

from typing import Any

from fairrmab.wording.words import Wording, Words, plain, quoted

_LONGEST_QUOTED = 40  # characters of a cell or a title, within an option or a list of rows
_DATES_OR_NUMBERS = "is not written like the rest. Use dates or numbers in this column, and not both."


def _up_to(most: int, rows: list[int] | list[str]) -> str:
    shown = ", ".join(map(str, rows[:most]))
    return f"{shown} and more" if len(rows) > most else shown


def _also_to_be_mended(words: Words, rows: list[int] | list[str], most: int) -> str:
    return words(" Also to be mended: {n:row/rows} {shown}.", n=len(rows), shown=_up_to(most, rows))


def _cells_also_to_be_mended(words: Words, rows: list[int], cells: list[str], most: int) -> str:
    with_cells = [f"{row} ({quoted(cell[:_LONGEST_QUOTED])})" for row, cell in zip(rows, cells, strict=True)]
    return _also_to_be_mended(words, with_cells, most)


def _without_the_fields_name(words: Words, parts: list[str]) -> str:
    """A refusal of a request begins with its field, as in "rewards: 7 is…". In a file, the column stands for that."""
    return "".join(parts).split(": ", 1)[-1]


def _in_full(words: Words, parts: list[str]) -> str:
    return "".join(parts)


def _how_to_explain(field: str, cell: str, meanings: str) -> str:
    """It suggests no meaning, since a wrong one would be copied."""
    return f"say what it means with `value={field}:{cell[:_LONGEST_QUOTED]}=MEANING`, where that is {meanings}"


def _not_a_number(words: Words, field: str, cell: str) -> str:
    explain = _how_to_explain(field, cell, "a number")
    return f"is not a number. Write it as 0.25, 0,25 or 25%, leave the cell empty, or {explain}."


def _not_a_state(words: Words, states: list[str], field: str, title: str, cell: str, is_number: bool) -> str:
    explain = _how_to_explain(field, cell, "a state, or empty for unknown")
    text = f"is not a state. The states are {', '.join(map(quoted, states))}. Write one of them, or {explain}."
    if is_number:
        text += f" If it is a measurement, set `state_cuts` and give `column=measurement={title[:_LONGEST_QUOTED]}`."
    return text


def _not_a_state_on_a_page(words: Words, states: list[str], is_number: bool, **_: Any) -> str:
    remedy = "For numbers, give cut-offs under Rules." if is_number else "Mend it, or choose another column."
    return words("is none of {states:listed}. ", states=states) + remedy


def _no_date_in_that_order(words: Words, order: str) -> str:
    return f"is no date when read {order.replace('-', ' ')}. Check the order of day and month."


def _skipped(what_they_do: str) -> Wording:
    """`what_they_do` is a pattern, in which `n` is the number of rows."""

    def sentence(words: Words, rows: list[int], most: int) -> str:
        pattern = "{n:Row/Rows} {shown} " + what_they_do + ", and {n:was/were} skipped."
        return words(pattern, n=len(rows), shown=_up_to(most, rows))

    return plain(sentence)


def _hidden_rows(words: Words, rows: list[int], most: int) -> str:
    return words("{n:counted hidden row} counted like any other: {shown}.", n=len(rows), shown=_up_to(most, rows))


def _letter_case_ignored(words: Words, title: str, read_as: list[tuple[str, str]]) -> str:
    examples = ", ".join(f"{quoted(written)} as {quoted(label)}" for written, label in read_as[:5])
    return f"In the column {quoted(title)}, letter case was ignored: {examples}."


WORDINGS: dict[str, Wording] = {
    # Where a fault is.
    "in_row": plain("Row {row}: "),
    "in_row_and_column": plain("Row {row}, column {title:quoted}: "),
    "refused_cell": plain("{place}{cell:quoted} "),
    "rows_also_to_be_mended": plain(_also_to_be_mended),
    "cells_also_to_be_mended": plain(_cells_also_to_be_mended),
    "without_the_fields_name": Wording(api=_without_the_fields_name, page=_in_full),
    # Any cell.
    "cell_formula_without_result": plain(
        "is a formula without a result. Open the file in a spreadsheet, mend the cell, and save it."
    ),
    # Numbers.
    "cell_not_finite": Wording("is not a finite number.", "is too large a number."),
    "cell_not_a_number": Wording(
        api=_not_a_number, page="is not a number. Write it as 0.25, 0,25 or 25%, or leave the cell empty."
    ),
    "cell_number_too_large": plain("is too large."),
    "cell_ambiguous_number": plain("could be {one:exact} or {other:exact}. Write it without a mark for thousands."),
    "cell_not_a_share": plain("is not a share from 0 to 1. Write ten percent as 0.1 or 10%."),
    "cell_not_a_gap": Wording(
        api="is not a whole number of steps from 1 to {most:,}.", page="is not a whole number of {weeks}, from 1 up."
    ),
    "percent_scale_unclear": plain(
        "The column {title:quoted} is in percent, and its scale cannot be told. "
        "It goes up to {largest:exact}, and is held against {reference:exact}. What does it mean?"
    ),
    "unknown_percent_factor": plain(
        "value: % is 0.01, 1 or 100, which the numbers are multiplied by, and not {factor:quoted}."
    ),
    # Yes or no.
    "cell_blank_action": Wording(
        api="is neither yes nor no. Write 1 or 0, or give `default_action` for empty cells.",
        page="is empty. Write yes or no, or tick below that an empty cell means no.",
    ),
    "cell_not_yes_or_no": plain("{place}{cell:quoted} is neither yes nor no. What does it mean?"),
    # States.
    "cell_not_a_state": Wording(api=_not_a_state, page=_not_a_state_on_a_page),
    "cell_without_cuts": Wording(
        api="is a measurement, and the deployment has no `state_cuts` to make it a state.",
        page="is a number, and there are no cut-offs to read it by. Give them under Rules.",
    ),
    "cell_two_states": Wording(
        api="gives another state than the row's own. Leave one out, as with `column=state=`.",
        page="disagrees with how the same row says that they are doing. Use one of the two columns.",
    ),
    # Ids and labels.
    "cell_name_too_long": plain("is longer than {most} characters."),
    "cell_empty_id": plain("is empty. Every row needs an id."),
    "cell_placeholder_id": plain("is a gap that a program left, and no id. Fill it in, or remove the row."),
    "cell_rounded_id": plain(
        "is a long id that a spreadsheet has rounded, so its last digits are lost. "
        "Format the column as text, and fill it again from the source."
    ),
    "cell_misspelt_id": plain("is not on the roster, but {twin:quoted} is. Write it the same way."),
    "cell_unknown_id": Wording(
        api="is not on the roster. Check the id, or pass over such rows with `skip_unknown_arms`. "
        "A newcomer must be added first.",
        page="is not on the roster. Check the id, or tick below to skip such rows.",
    ),
    "cell_unknown_like_every_id": plain("is not on the roster, and nor is anyone else in this file."),
    "cell_differs_between_tries": plain("is not what another row says of the same id. Keep the one that is right."),
    "cell_not_a_date": plain("is not a date. Write it like 2027-01-04."),
    "cell_date_years_ahead": plain("lies more than a year ahead, and these are records of the past. Check the year."),
    "cell_not_an_absence": plain("is not a time away. Write it like 2027-03-01 to 2027-03-28."),
    "cell_absence_without_start": plain("ends a time away that has no first day. Give that too."),
    "cell_repeated_id": Wording(
        api="is also in row {row}. List each arm once.", page="is also in row {row}. List everyone once."
    ),
    "cell_lookalike_newcomer": Wording(
        api="looks like the arm {twin:quoted}. Write it the same way, or list both to add a new arm.",
        page="looks like {twin:named}, who is on the roster. Write it the same way, or list both.",
    ),
    "letter_case_ignored": plain(_letter_case_ignored),
    # Features.
    "cell_feature_too_long": Wording(
        api="for arm {name:quoted} is too long. Mend it, or leave the cell empty.",
        page="is too long. Mend it, or leave it empty.",
    ),
    "cell_feature_of_another_kind": Wording(
        api="for arm {name:quoted} is not {kind}, as this feature is for other arms. Mend it, or leave the cell empty.",
        page="is not {kind}, as the others are. Mend it, or leave it empty.",
    ),
    # Steps and dates.
    "cell_not_a_step": plain("is neither a whole number nor a date with a year. Write dates as YYYY-MM-DD."),
    "cell_ambiguous_date": plain("{place}{cell:quoted} is ambiguous, and no other row settles it. Which day is it?"),
    "cell_date_order_differs": plain("has day and month the other way round from {earlier!r}. Use one order."),
    "cell_no_date_in_that_order": plain(_no_date_in_that_order),
    "cell_number_among_dates": Wording(
        api="is a number in a column of dates. Use step numbers or dates, not both.", page=_DATES_OR_NUMBERS
    ),
    "cell_not_a_step_number": Wording(
        api="is not a whole number, as the first step is. Use step numbers or dates, not both.", page=_DATES_OR_NUMBERS
    ),
    "cell_not_a_year": Wording(
        api="is not a year. Write it in full, or leave the column out with `column=year=`.",
        page="is not a year. Write it in full, or choose no column for the year.",
    ),
    "cell_new_year": Wording(
        api="seems to be of a new year. Add a column `year`, or title this one `step` if its numbers count on.",
        page="seems to be of a new year. Add a column with the year.",
    ),
    "unknown_date_order": Wording(api=lambda words, known: f"date_order: use one of {', '.join(known)}."),
    "unknown_week_calendar": plain(
        lambda words, given, known: f"value: a week is {' or '.join(known)}, and not {quoted(given)}."
    ),
    "weeks_from_sunday": Wording(
        api="Weeks were read as the CDC's, which begin on a Sunday. With `value=step:week=iso` they are ISO's.",
        page="Its numbered dates were taken to begin on a Sunday, as in disease reporting.",
    ),
    # Notes on whole rows.
    "skipped_units": _skipped("{n:looks/look} like units"),
    "skipped_labels": _skipped("{n:looks/look} like labels"),
    "skipped_totals": _skipped("{n:looks/look} like totals"),
    "skipped_footer": _skipped("{n:looks/look} like a footer"),
    "skipped_undated_rows": _skipped("{n:says/say} nothing of any date"),
    "skipped_unknown_ids": _skipped("{n:names/name} nobody on the roster"),
    "skipped_without_an_id": _skipped("{n:has/have} no id"),
    "skipped_repeats": _skipped("{n:repeats/repeat} an earlier row"),
    "hidden_rows_read": plain(_hidden_rows),
    "cells_beside_the_table": plain("Cells beside the table, without a title, were not read in {rows:counted row}."),
}
