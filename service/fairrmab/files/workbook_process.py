"""Turns one sheet of a workbook into CSV. `workbook.py` runs it as a program, and reads a line of JSON and the CSV.

calamine gives the values. It does not tell which are shown as percentages, with leading zeros or with text, or
which formulas failed or were never worked out, so those are looked up in the sheet's XML, if it may have any.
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
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.parsers import expat
from zipfile import ZipFile

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

Grid = list[list[Any]]

UNCALCULATED = "#UNCALCULATED!"
BOTH_FORMS = "\x1f"  # as in `columns.py`
_CELLS_AT_ONCE = 5000
_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}
_LITERALS = re.compile(r'"[^"]*"|\\.|\[[^]]*]')
_ZERO_PADDED = re.compile(r"0+")
_SIGNS = re.compile(r'"[^"]*"|\\.|.', re.DOTALL)
_TEXTS = re.compile(rb't="s"[^>]*><(?:\w+:)?v>([0-9]+)<|<(?:\w+:)?t(?: [^>]*)?>([^<]+)<')
_HIDDEN_ROW = re.compile(rb"""<(?:\w+:)?row (?=[^>]*hidden=["'](?:1|true))[^>]*?\br=["']([0-9]+)""")
_TO_BE_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_PLACE = re.compile(r"([A-Z]+)([0-9]+)")
_SIGNS_OF_FORMULAS_OR_ERRORS = (b"<f", b":f", b'"e"', b"'e'")


class _Link(NamedTuple):
    """From one part of a workbook's archive to another."""

    id: str
    type: str
    path: str


def _text(value: Any) -> str:
    if isinstance(value, float):
        if not value.is_integer():
            return repr(value)
        # A spreadsheet keeps 15 digits. The readers know such a number's E notation as an id that was rounded.
        has_all_its_digits = abs(value) < 1e15 or (abs(value) < 2**53 and value % 10 != 0)
        return str(int(value)) if has_all_its_digits else f"{value:.15E}"
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    return value.isoformat() if isinstance(value, date | time) else str(value)


def _as_shown(value: Any, pattern: str) -> Any:
    """In a pattern, 0 and # are digits and a backslash goes before any other sign."""
    if type(value) not in (float, int):
        return value
    if pattern == "%":
        return f"{Decimal(repr(value)).scaleb(2):f}%"
    number = _text(value)
    if not number.isdecimal():
        return value
    signs = re.findall(r"\\.|.", pattern, re.DOTALL)
    digits = list(number)
    shown = ""
    for place, sign in reversed(list(enumerate(signs))):
        if sign not in "0#":
            shown = sign[-1] + shown
        elif {"0", "#"}.isdisjoint(signs[:place]):  # The leftmost place takes all the digits that are left.
            shown = ("".join(digits) or sign.strip("#")) + shown
        else:
            shown = (digits.pop() if digits else sign.strip("#")) + shown
    return shown if _ZERO_PADDED.fullmatch(pattern) else f"{shown}{BOTH_FORMS}{number}"


def _pattern_in(code: str) -> str | None:
    """Of a format for whole numbers that adds zeros or text to them."""
    signs = ""
    for sign in _SIGNS.findall(re.sub(r"\[[^]]*]|[_*].", "", code)):
        if sign[0] in '"\\':
            text = sign[1:-1] if sign[0] == '"' else sign[1:]
            signs += "".join(f"\\{letter}" for letter in text)
        elif sign in "0#?":
            signs += sign.replace("?", "#")
        elif sign in " -+()/:$":
            signs += f"\\{sign}"
        else:
            return None
    has_digits = re.search(r"(?<!\\)[0#]", signs)
    adds_something = signs.lstrip("#") not in ("", "0")
    return signs if has_digits and adds_something else None


def _patterns_of_styles(package: ZipFile) -> dict[str, str]:
    """By number, for the styles that change how a value reads: "%", or a pattern."""
    if "xl/styles.xml" not in package.namelist():
        return {}
    styles = ElementTree.fromstring(package.read("xl/styles.xml"))
    own = {entry.get("numFmtId", ""): entry.get("formatCode", "") for entry in styles.iterfind("{*}numFmts/*")}
    formats = _BUILT_IN_FORMATS | own
    patterns = {}
    for number, style in enumerate(styles.iterfind("{*}cellXfs/*")):
        sections = formats.get(style.get("numFmtId", ""), "").split(";")
        code = sections[-1] if sections[0].startswith("[<") else sections[0]  # as in a phone number's
        pattern = "%" if "%" in _LITERALS.sub("", code) else _pattern_in(code)
        if pattern:
            patterns[str(number)] = pattern
    return patterns


def _links(package: ZipFile, part: str) -> list[_Link]:
    folder, name = posixpath.split(part)
    links = []
    for entry in ElementTree.fromstring(package.read(posixpath.join(folder, "_rels", f"{name}.rels"))):
        path = posixpath.normpath(posixpath.join("/", folder, entry.attrib["Target"].replace("\\", "/")))
        links.append(_Link(entry.attrib["Id"], entry.attrib["Type"], path.lstrip("/")))
    return links


def _rebuilt(data: bytes) -> bytes:
    """With only what is read, under the usual names. calamine looks for those, and is strict about styles."""
    old = ZipFile(io.BytesIO(data))
    names = {name.replace("\\", "/").casefold(): name for name in old.namelist()}
    [book] = (link.path for link in _links(old, "") if link.type.endswith("/officeDocument"))
    new_links = ElementTree.Element("Relationships")
    file = io.BytesIO()
    with ZipFile(file, "w") as new:
        new.writestr("xl/workbook.xml", old.read(names[book.casefold()]))
        for number, link in enumerate(_links(old, book)):
            role = link.type.rpartition("/")[2]
            if role in ("worksheet", "chartsheet"):
                target = f"{role}s/sheet{number}.xml"
            elif role in ("styles", "sharedStrings"):
                target = f"{role}.xml"
            else:
                continue
            content = old.read(names[link.path.casefold()])
            new.writestr(f"xl/{target}", _number_formats_of(content) if role == "styles" else content)
            ElementTree.SubElement(new_links, "Relationship", Id=link.id, Type=link.type, Target=target)
        new.writestr("xl/_rels/workbook.xml.rels", ElementTree.tostring(new_links))
        new.writestr("_rels/.rels", old.read("_rels/.rels").replace(book.encode(), b"xl/workbook.xml"))
    return file.getvalue()


def _number_formats_of(xml: bytes) -> bytes:
    old = ElementTree.fromstring(xml)
    new = ElementTree.Element("styleSheet")
    for outer, inner in (("numFmts", "numFmt"), ("cellXfs", "xf")):
        part = ElementTree.SubElement(new, outer)
        for entry in old.iterfind(f"{{*}}{outer}/*"):
            kept = {name: value for name, value in entry.items() if name in ("numFmtId", "formatCode")}
            ElementTree.SubElement(part, inner, kept)
    return ElementTree.tostring(new, short_empty_elements=False)


def _sheet_part(package: ZipFile, name: str) -> str:
    sheets = ElementTree.fromstring(package.read("xl/workbook.xml")).iterfind("{*}sheets/*")
    named = [sheet for sheet in sheets if sheet.get("name") == name]
    [link_id] = (value for sheet in named for key, value in sheet.items() if key.endswith("}id"))
    return next(link.path for link in _links(package, "xl/workbook.xml") if link.id == link_id)


def _titles(package: ZipFile, name: str) -> set[bytes]:
    """The texts of the fullest of a sheet's first rows, or their numbers among the shared ones. It reads no more."""
    with package.open(_sheet_part(package, name)) as part:
        rows = re.split(rb"<(?:\w+:)?row[ >]", part.read(2**16))[1:8]
    texts = [{shared or own.strip().lower() for shared, own in _TEXTS.findall(row)} for row in rows]
    return next((row for row in texts if len(row) >= 0.6 * max(map(len, texts))), set())


def _alike(data: bytes, name: str, others: list[str]) -> list[str]:
    """The other sheets that have much the same titles."""
    package = ZipFile(io.BytesIO(data))
    own = _titles(package, name)
    theirs = {other: _titles(package, other) for other in others}
    return [other for other, titles in theirs.items() if len(own & titles) >= max(2, min(len(own), len(titles)) / 2)]


class _Restorer:
    """Walks a sheet's XML, and writes into the grid what the values alone leave out."""

    def __init__(self, grid: Grid, styles: dict[str, str]) -> None:
        self.grid = grid
        self.styles = styles
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._start
        self.row = 0
        self.reference = ""  # such as B7: the last that this row gave
        self.cells_since = 0  # that reference
        self.cell_type = "n"
        self.formulas: list[tuple[int, int]] = []

    def _place(self) -> tuple[int, int]:
        """A cell without a reference follows the one before it."""
        row, column = self.row, 0
        if match := _PLACE.fullmatch(self.reference):
            row = int(match[2])
            for letter in match[1]:
                column = 26 * column + ord(letter) - ord("A") + 1
        return row - 1, column + self.cells_since - 1

    def _fill_blank(self, text: str) -> None:
        row, column = self._place()
        self.grid.extend([""] for _ in range(row + 1 - len(self.grid)))
        cells = self.grid[row]
        cells.extend([""] * (column + 1 - len(cells)))
        if cells[column] in ("", UNCALCULATED):
            cells[column] = text

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "c":
            self.parser.CharacterDataHandler = None
            self.cell_type = attributes.get("t", "n")
            if "r" in attributes:
                self.reference = attributes["r"]
                self.cells_since = 0
            else:
                self.cells_since += 1
            if pattern := self.styles.get(attributes.get("s", "0")):
                row, column = self._place()
                with suppress(IndexError):
                    self.grid[row][column] = _as_shown(self.grid[row][column], pattern)
        elif tag == "row":
            self.row = int(attributes.get("r", self.row + 1))
            self.reference = ""
            self.cells_since = 0
        elif tag == "f" and self.cell_type != "str":
            self._fill_blank(UNCALCULATED)
            self.formulas.append(self._place())
        elif tag == "v" and self.cell_type == "e":
            self.parser.CharacterDataHandler = self._fill_blank


class _LeftOut(NamedTuple):
    """What calamine does not tell."""

    styles: dict[str, str]
    xml: bytes  # of the sheet, if it may say more than the values do
    hidden_rows: list[int]
    is_to_be_calculated: bool  # as a program that cannot do so asks


def _left_out(data: bytes, name: str) -> _LeftOut:
    package = ZipFile(io.BytesIO(data))
    styles = _patterns_of_styles(package)
    xml = package.read(_sheet_part(package, name))
    may_say_more = styles or any(sign in xml for sign in _SIGNS_OF_FORMULAS_OR_ERRORS)
    return _LeftOut(
        styles=styles,
        xml=xml if may_say_more else b"",
        hidden_rows=list(map(int, _HIDDEN_ROW.findall(xml))) if b"hidden=" in xml else [],
        is_to_be_calculated=bool(_TO_BE_CALCULATED.search(package.read("xl/workbook.xml"))),
    )


def _restore(grid: Grid, left_out: _LeftOut) -> None:
    restorer = _Restorer(grid, left_out.styles)
    restorer.parser.Parse(left_out.xml, True)
    if not left_out.is_to_be_calculated:
        return
    # A program that cannot work formulas out saves 0 for every result.
    results = (str(grid[row][column]).rpartition(BOTH_FORMS)[2] for row, column in restorer.formulas)
    if all(result == UNCALCULATED or not result.strip("0.%") for result in results):
        for row, column in restorer.formulas:
            grid[row][column] = UNCALCULATED


def _grid(sheet: CalamineSheet, left_out: _LeftOut) -> Grid:
    grid: Grid = sheet.to_python(skip_empty_area=False)
    if left_out.xml:
        _restore(grid, left_out)
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        # A cell that is merged downward speaks for each of its rows. Those of the first row are titles.
        if top == 0 or left != right:
            continue
        for cells in grid[top + 1 : bottom + 1]:
            with suppress(IndexError):
                cells[left] = grid[top][left]
    return grid


def _as_csv(grid: Grid, most_bytes: int) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_ALL)
    text_of = lru_cache(4096, typed=True)(_text)
    rows_at_once = 1 + _CELLS_AT_ONCE // max(map(len, grid), default=1)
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
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    asked = request["sheet"]
    names = visible
    if asked:
        names = [sheet.name for sheet in sheets if sheet.name.strip().casefold() == asked.strip().casefold()]
        if not names:
            return {"fault": "name", "sheets": visible}, b""
    with ThreadPoolExecutor(1) as meanwhile:
        for name in names:
            left_out = meanwhile.submit(_left_out, data, name)
            sheet = book.get_sheet_by_name(name)
            if sheet.end:  # its last cell, if it has any
                break
    if sheet.end and (sheet.end[0] + 1) * (sheet.end[1] + 1) > request["cells"]:
        raise MemoryError
    text = _as_csv(_grid(sheet, left_out.result()), request["bytes"])
    others = [other for other in visible if other != name]
    alike = _alike(data, name, others) if others and not asked else []
    return {"sheet": name, "others": others, "alike": alike, "hidden": left_out.result().hidden_rows}, text


def _read(data: bytes, request: dict[str, Any]) -> tuple[dict[str, Any], bytes]:
    try:
        return _convert(data, request)
    except (CalamineError, KeyError) as error:
        if "limit exceeded" in str(error):
            raise
    return _convert(_rebuilt(data), request)


def main(request: dict[str, Any]) -> None:
    with suppress(ImportError, ValueError, OSError):  # Only Linux is sure to allow it.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (request["memory"], request["memory"]))
    gc.disable()  # The grid holds no cycles, and looking for them takes longer than building it.
    try:
        answer, text = _read(sys.stdin.buffer.read(), request)
    except Exception as error:
        is_too_large = isinstance(error, MemoryError) or "limit exceeded" in str(error)
        answer = {"fault": "size" if is_too_large else "damage"}
        text = b""
    sys.stdout.buffer.writelines([json.dumps(answer).encode(), b"\n", text])


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
