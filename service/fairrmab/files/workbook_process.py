"""Run as a program by `workbook.py`: a workbook comes in, and a line of JSON and one sheet as CSV go out.

calamine gives the values. It does not tell which are shown as percentages or with leading zeros, or which formulas
failed or were never worked out, so those are looked up in the sheet's XML, if it may have any.
"""

import csv
import gc
import io
import json
import posixpath
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import date, time
from decimal import Decimal
from functools import lru_cache
from itertools import zip_longest
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat
from zipfile import ZipFile

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

Grid = list[list[Any]]

UNCALCULATED = "#UNCALCULATED!"
_CELLS_AT_ONCE = 5000
_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}
_LITERALS = re.compile(r'"[^"]*"|\\.|\[[^]]*]')
_ZERO_PADDED = re.compile(r"0[0 -]*0")
_PLACE = re.compile(r"([A-Z]+)([0-9]+)")
_SIGNS_OF_FORMULAS_OR_ERRORS = (b"<f", b":f", b'"e"', b"'e'")


def _text(value: Any) -> str:
    if isinstance(value, float):
        if not value.is_integer():
            return repr(value)
        # A spreadsheet keeps 15 digits. The readers know such a number's E notation as an id that was rounded.
        return str(int(value)) if abs(value) < 1e15 or (abs(value) < 2**53 and value % 10) else f"{value:.15E}"
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    return value.isoformat() if isinstance(value, date | time) else str(value)


def _as_shown(value: Any, pattern: str) -> Any:
    if type(value) not in (float, int):
        return value
    if pattern == "%":
        return f"{Decimal(repr(value)).scaleb(2):f}%"
    if not (digits := _text(value)).isdecimal() or len(digits) > pattern.count("0"):
        return value
    return pattern.replace("0", "{}").format(*digits.zfill(pattern.count("0")))


def _telling_styles(package: ZipFile) -> dict[str, str]:
    """By style number: "%", or a pattern of zeros."""
    if "xl/styles.xml" not in package.namelist():
        return {}
    styles = ElementTree.fromstring(package.read("xl/styles.xml"))
    own = {entry.get("numFmtId", ""): entry.get("formatCode", "") for entry in styles.iterfind("{*}numFmts/*")}
    formats, telling = _BUILT_IN_FORMATS | own, {}
    for number, style in enumerate(styles.iterfind("{*}cellXfs/*")):
        code = formats.get(style.get("numFmtId", ""), "").partition(";")[0]
        if "%" in _LITERALS.sub("", code):
            telling[str(number)] = "%"
        elif _ZERO_PADDED.fullmatch(pattern := re.sub(r'["\\]', "", code)):
            telling[str(number)] = pattern
    return telling


def _sheet_xml(package: ZipFile, name: str) -> bytes:
    sheets = ElementTree.fromstring(package.read("xl/workbook.xml")).iterfind("{*}sheets/*")
    [link] = (value for s in sheets if s.get("name") == name for key, value in s.items() if key.endswith("}id"))
    links = ElementTree.fromstring(package.read("xl/_rels/workbook.xml.rels"))
    [target] = (entry.attrib["Target"] for entry in links if entry.get("Id") == link)
    return package.read(posixpath.normpath(posixpath.join("/xl", target)).lstrip("/"))


class _Restorer:
    """Walks a sheet's XML, and writes into the grid what the values alone leave out."""

    def __init__(self, grid: Grid, styles: dict[str, str]) -> None:
        self.grid, self.styles, self.parser = grid, styles, expat.ParserCreate()
        self.parser.StartElementHandler = self._start
        self.row, self.cells_since, self.kind, self.reference = 0, 0, "n", ""

    def _place(self) -> tuple[int, int]:
        """A cell without a reference follows the one before it."""
        column = 0
        if match := _PLACE.fullmatch(self.reference):
            for letter in match[1]:
                column = 26 * column + ord(letter) - ord("A") + 1
        return (int(match[2]) if match else self.row) - 1, column + self.cells_since - 1

    def _fill_blank(self, text: str) -> None:
        row, column = self._place()
        self.grid.extend([""] for _ in range(row + 1 - len(self.grid)))
        cells = self.grid[row]
        cells.extend([""] * (column + 1 - len(cells)))
        if cells[column] in ("", UNCALCULATED):
            cells[column] = text

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag if len(tag) == 1 else tag.rpartition(":")[2]
        if tag == "c":
            self.parser.CharacterDataHandler = None
            self.kind = attributes.get("t", "n")
            if "r" in attributes:
                self.reference, self.cells_since = attributes["r"], 0
            else:
                self.cells_since += 1
            if pattern := self.styles.get(attributes.get("s", "0")):
                row, column = self._place()
                with suppress(IndexError):
                    self.grid[row][column] = _as_shown(self.grid[row][column], pattern)
        elif tag == "row":
            self.row, self.reference, self.cells_since = int(attributes.get("r", self.row + 1)), "", 0
        elif tag == "f" and self.kind != "str":
            self._fill_blank(UNCALCULATED)
        elif tag == "v" and self.kind == "e":
            self.parser.CharacterDataHandler = self._fill_blank


def _left_out(data: bytes, name: str) -> tuple[dict[str, str], bytes]:
    """The telling styles, and the sheet's XML if it may say more than the values do."""
    package = ZipFile(io.BytesIO(data))
    styles, xml = _telling_styles(package), _sheet_xml(package, name)
    return styles, xml if styles or any(sign in xml for sign in _SIGNS_OF_FORMULAS_OR_ERRORS) else b""


def _grid(sheet: CalamineSheet, styles: dict[str, str], xml: bytes) -> Grid:
    grid: Grid = sheet.to_python(skip_empty_area=False)
    if xml:
        _Restorer(grid, styles).parser.Parse(xml, True)
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        # A cell that is merged downward speaks for each of its rows. Those of the first row are titles.
        for cells in grid[top + 1 : bottom + 1] if top and left == right else ():
            with suppress(IndexError):
                cells[left] = grid[top][left]
    return grid


def _as_csv(grid: Grid, most_bytes: int) -> bytes:
    text, text_of = io.StringIO(), lru_cache(4096, typed=True)(_text)
    writer, rows_at_once = csv.writer(text, quoting=csv.QUOTE_ALL), 1 + _CELLS_AT_ONCE // max(map(len, grid), default=1)
    for start in range(0, len(grid), rows_at_once):
        columns = zip_longest(*grid[start : start + rows_at_once], fillvalue="")
        texts = ([cell if type(cell) is str else text_of(cell) for cell in column] for column in columns)
        writer.writerows(zip(*texts, strict=True))
        if text.tell() > most_bytes:
            raise MemoryError
    return text.getvalue().encode()


def _convert(data: bytes, request: dict[str, Any]) -> tuple[dict[str, Any], bytes]:
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if asked := request["sheet"]:
        names = [sheet.name for sheet in sheets if sheet.name.strip().casefold() == asked.strip().casefold()]
        if not names:
            return {"fault": "name", "sheets": visible}, b""
    with ThreadPoolExecutor(1) as meanwhile:
        for name in names:
            left_out = meanwhile.submit(_left_out, data, name)
            if (sheet := book.get_sheet_by_name(name)).end:
                break
    if sheet.end and (sheet.end[0] + 1) * (sheet.end[1] + 1) > request["cells"]:
        raise MemoryError
    text = _as_csv(_grid(sheet, *left_out.result()), request["bytes"])
    return {"sheet": name, "others": [other for other in visible if other != name]}, text


def main(request: dict[str, Any]) -> None:
    with suppress(ImportError, ValueError, OSError):  # Only Linux is sure to allow it.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (request["memory"], request["memory"]))
    gc.disable()  # The grid holds no cycles, and looking for them takes longer than building it.
    try:
        answer, text = _convert(sys.stdin.buffer.read(), request)
    except MemoryError:
        answer, text = {"fault": "size"}, b""
    except Exception as error:
        answer, text = {"fault": "size" if "limit exceeded" in str(error) else "damage"}, b""
    sys.stdout.buffer.writelines([json.dumps(answer).encode(), b"\n", text])


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
