"""Reads a sheet of an .xlsx workbook as CSV, which the other readers then take like any file."""

import csv
import io
import re
import time
import warnings
import zipfile
from collections.abc import Iterator
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

import openpyxl
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from fairrmab.errors import Invalid, Refusal
from fairrmab.files.number_formats import as_text, pattern_of
from fairrmab.limits import MAX_BODY_BYTES, MAX_TABLE_CELLS, MAX_WORKBOOK_BYTES
from fairrmab.wording.message import Message

MEDIA_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
UNCALCULATED = "#UNCALCULATED!"
MOST_SECONDS = 120
MOST_PARTS = 10_000
MOST_ELEMENTS = 12_000_000  # of XML. A cell has about two.

_ZIP = b"PK\x03\x04"
_ZIP_ENTRY = b"PK\x01\x02"
_ENCRYPTED_FLAG = 1
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"  # as an .xls or an encrypted workbook begins
_MOST_HELD = 8 * 2**20  # bytes of XML, of which the library builds one tree. It lets go of each row and text.
_END_OF_A_PIECE = re.compile(rb"(?:row|si)>")
_FIRST_ROWS = 8
_NAME_OF_NOTES = re.compile(r"read ?me|notes?|instructions?|help|cover|about|info|legend|code ?book", re.IGNORECASE)


class Worksheet(NamedTuple):
    name: str
    others: list[str]  # the visible sheets that were not read
    csv: bytes
    alike: list[str]  # those of the others that have the same titles
    hidden_rows: list[int]


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND_FILE))


def _too_large() -> Invalid:
    return Invalid(Message("worksheet_too_large"))


def _check_size(package: zipfile.ZipFile) -> None:
    """Unpacking takes a hundredth of the time that parsing does, and no memory."""
    n_elements = 0
    for part in package.infolist():
        if not part.filename.endswith((".xml", ".rels")):
            continue
        with package.open(part) as content:
            while piece := content.read(_MOST_HELD):
                n_elements += piece.count(b"<") - piece.count(b"</")
                if n_elements > MOST_ELEMENTS or (len(piece) == _MOST_HELD and not _END_OF_A_PIECE.search(piece)):
                    raise _too_large()


def _check_package(data: bytes) -> None:
    if data.startswith(_COMPOUND_FILE):
        if "EncryptedPackage".encode("utf-16-le") in data:
            raise Invalid(Message("workbook_encrypted"))
        raise Invalid(Message("workbook_old_format"))
    if data.count(_ZIP_ENTRY) > MOST_PARTS:
        raise Invalid(Message("workbook_has_too_many_parts", most=MOST_PARTS))
    try:
        package = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise Invalid(Message("workbook_cut_short")) from None
    parts = package.infolist()
    if any(part.flag_bits & _ENCRYPTED_FLAG for part in parts):
        raise Invalid(Message("workbook_encrypted"))
    if not any(part.filename.casefold().endswith(("workbook.xml", "book.xml.rels")) for part in parts):
        raise Invalid(Message("workbook_not_xlsx"))
    size = sum(part.file_size for part in parts)
    if size > MAX_WORKBOOK_BYTES:
        raise Invalid(Message("workbook_unpacks_too_large", size=size, most_mib=MAX_WORKBOOK_BYTES // 2**20))
    _check_size(package)


class _Cells(WorkSheetParser):  # type: ignore[misc]
    """The parser under a read-only sheet. The sheet itself does not tell of formulas, merged cells or hidden rows."""

    def __init__(self, sheet: Any) -> None:
        book = sheet.parent
        super().__init__(sheet._get_source(), sheet._shared_strings, True, book.epoch, book._date_formats)
        self.pattern_of_style = cache(
            lambda style: pattern_of(ReadOnlyCell(sheet, 0, 0, None, style_id=style).number_format)
        )
        self.formulas: list[tuple[int, int]] = []  # each one's row and column, from 0

    def parse_cell(self, element: Any) -> tuple[int, str]:
        cell = super().parse_cell(element)
        value = cell["value"]
        if element.find(FORMULA_TAG) is not None and cell["data_type"] not in ("s", "str"):
            self.formulas.append((cell["row"] - 1, cell["column"] - 1))
            value = UNCALCULATED if value is None else value
        if value is None or type(value) is str:
            return cell["column"], value or ""
        return cell["column"], as_text(value, self.pattern_of_style(cell["style_id"]) if cell["style_id"] else None)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Those that hold anything, each with its number."""
        for number, cells in self.parse():
            texts = {column: text for column, text in cells if text}
            if texts:
                yield number, [texts.get(column, "") for column in range(1, max(texts) + 1)]


def _grid(cells: _Cells, deadline: float) -> list[list[str]]:
    grid: list[list[str]] = []
    width = 0
    n_characters = 0
    for number, row in cells.rows():
        width = max(width, len(row))
        n_characters += sum(map(len, row))
        if max(number, len(grid)) * width > MAX_TABLE_CELLS or n_characters > MAX_BODY_BYTES:
            raise _too_large()
        if time.monotonic() > deadline:
            raise Invalid(Message("workbook_too_slow", seconds=MOST_SECONDS))
        grid += [[] for _ in range(number - 1 - len(grid))]
        grid.append(row)
    return grid


def _spread_merged_cells(grid: list[list[str]], cells: _Cells) -> None:
    """A cell that is merged downward speaks for each of its rows. Those of the first row are titles."""
    for merged in cells.merged_cells.mergeCell if cells.merged_cells else ():
        left, top, right, bottom = merged.bounds
        if left == right and 1 < top <= len(grid) and left <= len(grid[top - 1]):
            for row in grid[top:bottom]:
                row += [""] * (left - len(row))
                row[left - 1] = grid[top - 1][left - 1]


def _mark_made_up_results(grid: list[list[str]], cells: _Cells) -> None:
    """A program that cannot work formulas out saves 0 for every result, and asks for them to be calculated."""
    results = (grid[row][column] for row, column in cells.formulas)
    if all(result == UNCALCULATED or not re.search("[1-9A-Z]", result) for result in results):
        for row, column in cells.formulas:
            grid[row][column] = UNCALCULATED


def _titles(rows: list[list[str]]) -> set[str]:
    """The texts of the first row that is nearly as full as any."""
    texts = [{cell.strip().casefold() for cell in row if cell} for row in rows]
    return next((row for row in texts if len(row) >= 0.6 * max(map(len, texts))), set())


def _is_notes(name: str, rows: list[list[str]]) -> bool:
    filled = [[cell for cell in row if cell] for row in rows]
    is_prose = all(len(cells) == 1 for cells in filled) and 2 * sum(" " in cells[0] for cells in filled) > len(rows) + 1
    return is_prose or bool(_NAME_OF_NOTES.fullmatch(name.strip()))


def _read(book: Any, asked: str | None, deadline: float) -> Worksheet:
    visible = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
    alike = []
    if asked:
        named = [sheet.title for sheet in book.worksheets if sheet.title.strip().casefold() == asked.strip().casefold()]
        if not named:
            raise Invalid(Message("no_such_worksheet", sheets=visible))
        name = named[0]
    else:
        tops = {name: [row for _, row in islice(_Cells(book[name]).rows(), _FIRST_ROWS)] for name in visible}
        name = min(visible, key=lambda name: (not tops[name], _is_notes(name, tops[name])))
        own = _titles(tops.pop(name))
        for other, rows in tops.items():
            if len(own & _titles(rows)) >= max(2, min(len(own), len(_titles(rows))) / 2):
                alike.append(other)
    cells = _Cells(book[name])
    grid = _grid(cells, deadline)
    if book.calculation and book.calculation.fullCalcOnLoad:
        _mark_made_up_results(grid, cells)
    _spread_merged_cells(grid, cells)
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows(grid)
    return Worksheet(
        name=name,
        others=[other for other in visible if other != name],
        csv=text.getvalue().encode(errors="replace"),
        alike=alike,
        hidden_rows=[int(row) for row, marks in cells.row_dimensions.items() if marks.get("hidden") in ("1", "true")],
    )


def read_worksheet(data: bytes, name: str | None) -> Worksheet:
    """Without a name, the first visible sheet that holds anything but notes."""
    deadline = time.monotonic() + MOST_SECONDS
    try:
        _check_package(data)
        with warnings.catch_warnings(action="ignore"):  # of features that it does not keep
            return _read(openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False), name, deadline)
    except Refusal:
        raise
    except Exception:  # The library has no error of its own for a part that it cannot read.
        raise Invalid(Message("workbook_damaged")) from None
