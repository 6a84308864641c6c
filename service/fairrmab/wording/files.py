"""About a file as a whole: its form, its header and columns, the options sent with it, and how it was read."""

from typing import Any

from fairrmab.wording.shared import CALLS_NOT_READ, FIELDS, NOT_SHOWN, TOO_MANY_FEATURES, labels_of
from fairrmab.wording.words import MOST_NAMED, Wording, Words, counted, named, plain, quoted, some_of

_TITLES_SHOWN = 30
_COLUMNS_SUMMARISED = 20
_SAVE_AGAIN = "Save it as an .xlsx workbook or as CSV UTF-8."
_SAVE_ALONE = "Save the sheet alone, or as CSV UTF-8."
_WHICH = "Which is to be read?"
_NO_SUCH_TAB = "The workbook has no such tab. Choose one below."


def _titles_found(row: int, titles: list[str]) -> str:
    return f"Row {row} has the titles {some_of(titles, _TITLES_SHOWN)}."


def _named_column_absent(words: Words, option: str, title: str, row: int, titles: list[str]) -> str:
    return f"{option}: the file has no column {quoted(title)}. {_titles_found(row, titles)}"


def _header_lacks_columns(
    words: Words, fields: list[str], row: int, titles: list[str], usual: list[str], rows_searched: int
) -> str:
    return (
        f"The header lacks the column {', '.join(fields)}. {_titles_found(row, titles)} Say which of them to read, "
        f"as in `column={fields[0]}=TITLE`, or title the columns {','.join(usual)} in one of the first "
        f"{rows_searched} rows."
    )


def _choose_columns(words: Words, fields: list[str], **_: Any) -> str:
    return f"Choose a column for {labels_of(words, fields)} below."


def _rivals(titles: list[str]) -> str:
    *others, last = titles
    return f"{', '.join(map(quoted, others[: MOST_NAMED - 1]))} and {quoted(last)}"


def _several_columns_for_a_field(words: Words, field: str, titles: list[str]) -> str:
    return f"The columns {_rivals(titles)} could each be {field}. {_WHICH}"


def _several_columns_of_ids(words: Words, titles: list[str], **_: Any) -> str:
    return f"The columns {_rivals(titles)} could each hold the ids. {_WHICH}"


def _which_column(words: Words, field: str, **_: Any) -> str:
    return f"Which column is to be read for {labels_of(words, [field])}?"


def _read_by_its_words(words: Words, field: str, title: str) -> str:
    return f"{named(title)} was read for {labels_of(words, [field])}."


def _action_column_not_read(words: Words, action: int, titles: list[str]) -> str:
    return f"Every action is taken as {action}, and {some_of(titles, 5)} was not read as one."


def _unknown_field(words: Words, option: str, name: str, known: list[str]) -> str:
    return f"{option}: this kind of file has no field {quoted(name)}. Use one of {', '.join(known)}."


def _rows_read(words: Words, rows: int, sheet: str | None, titles: dict[str, str]) -> str:
    where = f" of the sheet {quoted(sheet)}" if sheet else ""
    columns = [f"{field} from {quoted(title)}" for field, title in titles.items()]
    return f"Read {counted(rows, 'row')}{where}, with {', '.join(columns[:_COLUMNS_SUMMARISED])}."


def _example(words: Words, row: int, values: dict[str, str]) -> str:
    shown = ", ".join(f"{field} {value}" for field, value in values.items())
    return f"For example, row {row} is taken as: {shown}."


def _example_on_a_page(words: Words, row: int, values: dict[str, str]) -> str:
    shown = [f"{words(FIELDS[field]).lower()}: {named(value)}" for field, value in values.items() if field in FIELDS]
    return f"For example, row {row} is read as {', '.join(shown)}."


WORDINGS: dict[str, Wording] = {
    # Text and CSV.
    "file_not_text": plain("The file is an archive or a PDF. " + _SAVE_AGAIN),
    "unknown_encoding": plain("encoding: {encoding:quoted} is unknown. Examples are utf-8, cp1252 and cp1251."),
    "invalid_in_encoding": Wording(
        api="The file is not valid {encoding}. Save it as CSV UTF-8, or give the right `encoding`.",
        page="The file's letters cannot be read. Choose its alphabet below, or save it as CSV UTF-8.",
    ),
    "file_line_unfit": plain("Line {line} holds a NUL or over {most:,} characters. Save the file as CSV UTF-8."),
    "file_empty": plain("The file is empty. It needs a header row, then the data."),
    "file_has_only_a_header": plain("The file has no rows below its header in row {row}."),
    "row_wider_than_header": plain(
        "Row {row} has more cells than the header's {width}. "
        "Put quotes around any cell that holds {delimiter!r}, and give every column a title."
    ),
    "row_not_csv": plain("Row {row} is not valid CSV: {error}. Check its quotes."),
    "file_has_too_many_rows": plain("The file has more rows than the limit of {most:,}. Split it."),
    "file_has_too_many_cells": plain("The file has more than {most:,} cells to read. Split it."),
    # Workbooks.
    "workbook_encrypted": plain("The workbook is encrypted with a password. Remove the password, and save it again."),
    "workbook_old_format": plain("The file is an old .xls workbook, or is encrypted. " + _SAVE_AGAIN),
    "workbook_not_xlsx": plain("The file is an archive, or a workbook of another kind than .xlsx. " + _SAVE_AGAIN),
    "workbook_cut_short": plain("The workbook is damaged or cut short. " + _SAVE_AGAIN),
    "workbook_damaged": plain("The workbook is damaged. " + _SAVE_AGAIN),
    "workbook_has_too_many_parts": plain("The workbook has more than {most:,} parts. " + _SAVE_ALONE),
    "workbook_unpacks_too_large": plain(
        "The workbook unpacks to {size:,} bytes, over the limit of {most_mib} MiB. " + _SAVE_ALONE
    ),
    "workbook_too_slow": plain("The workbook was not read within {seconds} s. Save the sheet as CSV UTF-8."),
    "worksheet_too_large": plain(
        "The workbook has too many cells, or too much text. "
        "Remove any stray cells far from the table, or save it as CSV UTF-8."
    ),
    "too_many_rows_for_a_workbook": plain("A workbook holds at most {most:,} rows. Download this table as CSV."),
    "no_such_worksheet": Wording(
        api="sheet: the workbook has none of that name. Its sheets are {sheets:some_of}.", page=_NO_SUCH_TAB
    ),
    "worksheet_of_no_workbook": Wording(
        api="sheet: it names a sheet of a workbook, and this file is not one. Leave it out.", page=_NO_SUCH_TAB
    ),
    "several_worksheets_alike": Wording(
        api="The workbook has several sheets with the same titles. Which is of this step?",
        page="The workbook has several tabs with the same titles. Which is for this {week}?",
    ),
    "first_worksheet_read": Wording(
        api="The sheet {sheet:quoted} was read. Give `sheet` to read one of {others:some_of}.",
        page="The tab {sheet:named} was read. You can choose another below.",
    ),
    # The header.
    "named_column_absent": Wording(
        api=_named_column_absent, page="The file has no column {title:named}. Choose again below."
    ),
    "header_lacks_columns": Wording(api=_header_lacks_columns, page=_choose_columns),
    "column_title_repeated": plain("Row {row} names the column {title:quoted} twice. Remove or rename one."),
    # Which column holds a field.
    "several_columns_for_a_field": Wording(api=_several_columns_for_a_field, page=_which_column),
    "several_columns_of_ids": Wording(api=_several_columns_of_ids, page=_which_column),
    "several_columns_of_years": Wording(
        api="Several columns could be the year of {title:quoted}. " + _WHICH, page=_which_column
    ),
    "column_may_be_of_another_time": Wording(
        api="The column {title:quoted} may be {field}, or be of another time. " + _WHICH, page=_which_column
    ),
    "remembered_column_absent": plain(
        "Earlier files had the column {title:quoted}, and this one does not. Has another taken its place?"
    ),
    "tried_but_not_reached": plain(
        "{title:quoted} says yes where {other:quoted} says that the try failed. Which says who was reached?"
    ),
    "ids_found_by_the_roster": plain("The ids were read from {title:quoted}, which matches the roster."),
    "column_read_by_its_words": Wording(
        api="The column {title:quoted} was read as {field}, since it holds words that are known for that.",
        page=_read_by_its_words,
    ),
    # A roster's columns.
    "no_min_share_column": Wording(api="There is no min_share column, so new arms have no floor.", page=NOT_SHOWN),
    "column_looks_like_floors": Wording(
        api="The column {title:quoted} looks like the floors. Is it?",
        page="The column {title:named} looks like promised shares. Is it?",
    ),
    "group_column_not_read": Wording(
        api="The column group was not read, because the deployment has no `groups`.",
        page="The column of groups was not read. Choose it below to use it.",
    ),
    "feature_columns_unfit": Wording(
        api="features: name up to {most} columns, of up to {longest} characters each.", page=TOO_MANY_FEATURES
    ),
    # A history's columns.
    "other_history_layouts": Wording(
        api=" For a file without actions give `default_action=0`, and for a column per step `layout=wide`.",
        page=NOT_SHOWN,
    ),
    "action_column_not_read": Wording(api=_action_column_not_read, page=CALLS_NOT_READ),
    "wide_file_needs_default_action": Wording(
        api="layout: a wide file has no actions. Say what was done, as with `default_action=0`."
    ),
    "file_not_wide": Wording(
        api="layout: in a wide file the titles are steps, such as 2026-01-05 or Week 1. "
        "Row {row} has {titles:some_of}.",
        page="No run of titles looks like dates or like “Week 1”. Say below that each date has a row.",
    ),
    "several_runs_of_columns": Wording(
        api="The file has several runs of columns. Which says how each arm was doing?",
        page="The file has several runs of columns. Which says how everyone was doing?",
    ),
    "roll_up_needs_step_days": Wording(
        api="roll_up: say how long a step is, as with `step_days=7`.",
        page="To join rows, say below how many days there are from one {week} to the next.",
    ),
    # The options `column` and `value`.
    "unknown_file_field": Wording(api=_unknown_field),
    "file_option_unfit": plain("{option}: {text:quoted} is too long, or holds a NUL."),
    "column_option_malformed": plain("column: {text:quoted} must be a field and a title, as in column=id=Beneficiary."),
    "value_option_malformed": plain(
        "value: {text:quoted} must be a field, a word and its meaning, as in value=action:no answer=0."
    ),
    "value_option_for_ids": plain("value: ids are read as they are written. Change them in the file."),
    "too_many_value_options": Wording(
        api="value: up to {most:,} words are kept. An empty `value` forgets the earlier ones."
    ),
    # A receipt's summary.
    "file_rows_read": Wording(api=_rows_read, page="{rows:,} {rows:row was/rows were} read."),
    "file_columns_not_read": plain("Not read: {titles:some_of}."),
    "file_example_row": Wording(api=_example, page=_example_on_a_page),
}
