"""Writes CSV and workbooks, in which a spreadsheet shows text as text and never runs it as a formula.

In CSV, an id such as =1+1 is guarded by an apostrophe before it. `unguarded` takes that off, so that a file reads back
as it was.
"""

import io
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from itertools import chain
from typing import Any
from urllib.parse import quote

import xlsxwriter
from xlsxwriter.exceptions import FileCreateError
from xlsxwriter.worksheet import Worksheet

from fairrmab.errors import Invalid, Unavailable
from fairrmab.wording.message import Message

TableRow = Sequence[Any]

MOST_WORKBOOK_ROWS = 1_048_576
LONGEST_CELL = 32_767  # characters, in a workbook
_CUT = " [cut short]"

# A name that already begins with apostrophes gets one more, so that taking one off is always right.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])")
_NEEDS_QUOTES = re.compile(r'[",;\t|\r\n]|^\s|\s$')
# A spreadsheet that splits on semicolons or tabs ignores our quotes, and begins a new cell after one.
_INNER_FORMULA = re.compile(r"(?<=[;\t\r\n])(?='*[ \"]*[=+\-@])")
_INNER_GUARD = re.compile(r"(?<=[;\t\r\n])'(?='*[ \"]*[=+\-@])")
_PHONE = re.compile(r"\+[0-9][0-9 ().-]{5,24}")


def attachment(deployment: str, name: str) -> dict[str, str]:
    """The header that makes an answer a file of that name."""
    in_full = quote(f"{deployment}-{name}", safe="")
    in_ascii = re.sub(r"[^A-Za-z0-9._-]", "_", name)
    return {"content-disposition": f"attachment; filename=\"{in_ascii}\"; filename*=UTF-8''{in_full}"}


def text_cell(text: str) -> str:
    """As it stands in a line of CSV: guarded, and in quotes if it needs them."""
    if text.isalnum():
        return text
    if _FORMULA.match(text):
        text = "'" + text
    text = _INNER_FORMULA.sub("'", text)
    if _NEEDS_QUOTES.search(text):
        return '"' + text.replace('"', '""') + '"'
    return text


def unguarded(cell: str) -> str:
    """Without the apostrophes that `text_cell` adds."""
    if "'" not in cell:
        return cell
    cell = _INNER_GUARD.sub("", cell)
    return cell[1:] if cell[0] == "'" and _FORMULA.match(cell, 1) else cell


def _csv_cell(value: Any) -> str:
    if isinstance(value, str):
        return text_cell(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else str(value)


def csv_lines(rows: Iterable[TableRow]) -> Iterator[str]:
    return (",".join(map(_csv_cell, row)) + "\r\n" for row in rows)


def _call_list_cell(value: Any) -> str:
    """A phone number stays as it is, for whatever dials it. Digits and dashes can make a sum, but can run nothing."""
    if isinstance(value, str) and _PHONE.fullmatch(value):
        return value
    return _csv_cell(value)


def call_list_csv(rows: Iterable[TableRow]) -> bytes:
    return "".join(",".join(map(_call_list_cell, row)) + "\r\n" for row in rows).encode()


@contextmanager
def new_workbook(in_memory: bool) -> Iterator[tuple[xlsxwriter.Workbook, io.BytesIO]]:
    """Unless it is made `in_memory`, it passes through temporary files. Their folder goes, whatever happens."""
    file = io.BytesIO()
    try:
        with nullcontext() if in_memory else tempfile.TemporaryDirectory(prefix="fairrmab-") as folder:
            options = {"in_memory": in_memory, "constant_memory": not in_memory, "tmpdir": folder}
            with xlsxwriter.Workbook(file, options) as book:
                yield book, file
    except (OSError, FileCreateError) as error:
        raise Unavailable(Message("no_room_for_a_workbook")) from error


def unreserved(sheet_name: str) -> str:
    """Excel keeps the name History for itself."""
    return f"{sheet_name} table" if sheet_name.casefold() == "history" else sheet_name


def write_rows(book: xlsxwriter.Workbook, sheet: Worksheet, rows: Iterable[TableRow], title_row: int | None) -> None:
    bold = book.add_format({"bold": True})
    for number, row in enumerate(rows):
        if number == MOST_WORKBOOK_ROWS:
            raise Invalid(Message("too_many_rows_for_a_workbook", most=MOST_WORKBOOK_ROWS))
        for place, value in enumerate(row):
            if isinstance(value, str) and len(value) > LONGEST_CELL:
                sheet.write_string(number, place, value[: LONGEST_CELL - len(_CUT)] + _CUT)
            elif isinstance(value, bool):
                sheet.write_string(number, place, "yes" if value else "no")
            elif isinstance(value, str) and value.startswith("<r>") and value.endswith("</r>"):
                # The library would take it for XML of its own. In three pieces, it is escaped like any text.
                sheet.write_rich_string(number, place, value[:1], value[1:2], value[2:])
            elif isinstance(value, str) and value:
                sheet.write_string(number, place, value, bold if number == title_row else None)
            elif value not in (None, ""):
                sheet.write_number(number, place, value)


def workbook(rows: Iterable[TableRow], name: str, in_memory: bool = False) -> bytes:
    """The first row holds the titles."""
    rest = iter(rows)
    titles = next(rest)
    with new_workbook(in_memory) as (book, file):
        sheet = book.add_worksheet(unreserved(name))
        sheet.freeze_panes(1, 0)
        sheet.set_column(0, len(titles) - 1, width=18)
        write_rows(book, sheet, chain([titles], rest), title_row=0)
    return file.getvalue()
