"""Splits a file into columns."""

import csv
import io
import itertools
import re
from array import array
from collections import defaultdict, deque
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from fairrmab.contract.answers import FileReading
from fairrmab.errors import Invalid, Refusal, quoted, some_of
from fairrmab.files.columns import Column, trimmed
from fairrmab.files.headers import ROWS_SEARCHED, Header, HeaderFinder, NoHeader, places_of
from fairrmab.files.margins import TAIL, margin_rows
from fairrmab.files.text import find_encoding
from fairrmab.files.upload import Mappings, Upload
from fairrmab.limits import MAX_TABLE_CELLS

DELIMITERS = ",;\t|"
NO_DELIMITER = ""  # of a workbook
MAX_LINE = 2**20
_CELLS_PER_BATCH = 20_000
_FENCE = re.compile(r"```[a-z]*\s*")


@dataclass(frozen=True)
class Table:
    columns: dict[str, Column]
    rows: NDArray[np.int32]
    header_row: int  # counted from 1, like the rows
    encoding: str
    delimiter: str
    sheet: str | None
    ignored: list[str]
    notes: list[str]
    mappings: Mappings = field(default_factory=lambda: Mappings({}, {}))

    def translated(self, mappings: Mappings) -> "Table":
        columns = {name: column.translated(mappings.values.get(name, {})) for name, column in self.columns.items()}
        return replace(self, columns=columns, mappings=mappings)

    def without(self, *fields: str) -> "Table":
        ignored = [*self.ignored, *(self.columns[name].title for name in fields if name in self.columns)]
        return replace(self, columns={n: c for n, c in self.columns.items() if n not in fields}, ignored=ignored)

    @contextmanager
    def naming_rows(self, ids: Iterable[str]) -> Iterator[None]:
        """A refusal that is about one arm gets its place in the file. `ids` are the rows' own."""
        try:
            yield
        except Refusal as refusal:
            name, arm = refusal.subject or ("", "")
            if (index := next((index for index, own in enumerate(ids) if own == arm), None)) is None:
                raise
            place = self.columns[name].place(index) if name in self.columns else f"Row {self.rows[index]}"
            raise type(refusal)(f"{place}: {str(refusal).split(': ', 1)[-1]}", **refusal.members) from None

    def reading(self) -> FileReading:
        titles = {name: column.title for name, column in self.columns.items()}
        used = Mappings(
            {name: title for name, title in self.mappings.columns.items() if places_of(title, [titles.get(name, "")])},
            {name: words for name, words in self.mappings.values.items() if name in titles},
        )
        return {
            "encoding": self.encoding,
            "delimiter": self.delimiter,
            "sheet": self.sheet,
            "columns": titles,
            "ignored_columns": self.ignored,
            "options": used.as_options(),
            "notes": self.notes,
        }


def _lines(data: bytes, encoding: str) -> Iterator[str]:
    stream = io.TextIOWrapper(io.BytesIO(data), encoding, newline="")
    for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE), ""), 1):
        if len(line) == MAX_LINE or "\0" in line:
            raise Invalid(f"Line {number} holds a NUL or over {MAX_LINE:,} characters. Save the file as CSV UTF-8.")
        # A table that was pasted from a chat or a wiki may still be in its fence.
        yield "\n" if line.startswith("```") and _FENCE.fullmatch(line) else line.lstrip("\ufeff").rstrip("\x1a")


def _first_rows(lines: list[str], delimiter: str) -> list[list[str]]:
    try:
        return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _find_header(data: bytes, encoding: str, finder: HeaderFinder, delimiters: str) -> Header:
    lines = list(itertools.islice(_lines(data, encoding), ROWS_SEARCHED))
    if not any(trimmed(line.replace('""', "").replace(",", "")) for line in lines):
        raise Invalid("The file is empty. It needs a header row, then the data.")
    if declared := re.match(r'"?sep=([^"\r\n])', lines[0], re.IGNORECASE):
        delimiters, lines[0] = declared[1], "\n"
    return finder({delimiter: _first_rows(lines, delimiter) for delimiter in delimiters})


def _data_rows(data: bytes, encoding: str, header: Header, numbers: "array[int]") -> Iterator[list[str]]:
    """Rows below the header, with their numbers appended to `numbers`."""
    reader = csv.reader(_lines(data, encoding), delimiter=header.delimiter, skipinitialspace=True)
    number = sum(1 for _ in itertools.islice(reader, header.row + 1))
    # A title may hold stray quotes, but an unclosed one in the data would swallow the rows after it.
    rest = itertools.islice(_lines(data, encoding), reader.line_num, None)
    width = max(position for position, cell in enumerate(header.cells) if trimmed(cell)) + 1
    try:
        for row in csv.reader(rest, delimiter=header.delimiter, skipinitialspace=True, strict=True):
            number += 1
            if not "".join(row).strip() or row == header.cells:
                continue
            if len(row) > width and "".join(row[width:]).strip():
                raise Invalid(
                    f"Row {number} has more cells than the header's {width}. "
                    f"Put quotes around any cell that holds {header.delimiter!r}, and give every column a title."
                )
            numbers.append(number)
            yield row if len(row) >= width else row + [""] * (width - len(row))
    except csv.Error as error:
        raise Invalid(f"Row {number + 1} is not valid CSV: {error}. Check its quotes.") from None


def _without_margins(table: Table, margins: dict[int, str]) -> Table:
    if not margins or not (kept := ~np.isin(table.rows, list(margins))).any():
        return table
    for kind in dict.fromkeys(margins.values()):
        numbers = [str(number) for number in sorted(margins) if margins[number] == kind]
        rows = f"Row {numbers[0]} looks" if len(numbers) == 1 else f"Rows {', '.join(numbers[:20])} look"
        table.notes.append(f"{rows} like {kind}, and {'was' if len(numbers) == 1 else 'were'} skipped.")
    columns = {name: column.of_rows(kept) for name, column in table.columns.items()}
    return replace(table, columns=columns, rows=table.rows[kept])


def _split(data: bytes, encoding: str, header: Header, known: Container[str], max_rows: int) -> Table:
    numbers = array("i")
    codes = {name: array("i") for name in header.positions}
    seen: dict[str, dict[str, int]] = {name: defaultdict(itertools.count().__next__) for name in header.positions}
    rows, first, tail = _data_rows(data, encoding, header, numbers), None, deque[list[str]](maxlen=TAIL)
    while batch := list(itertools.islice(rows, max(1, _CELLS_PER_BATCH // len(header.cells)))):
        if len(numbers) > max_rows:
            raise Invalid(f"The file has more rows than the limit of {max_rows:,}. Split it.")
        if len(numbers) * len(codes) > MAX_TABLE_CELLS:
            raise Invalid(f"The file has more than {MAX_TABLE_CELLS:,} cells to read. Split it.")
        for name, position in header.positions.items():
            codes[name].extend(map(seen[name].__getitem__, map(itemgetter(position), batch)))
        first = first or batch[0]
        tail.extend(batch[-TAIL:])
    if first is None:
        raise Invalid(f"The file has no rows below its header in row {header.row + 1}.")
    titles, row_numbers = [trimmed(cell) for cell in header.cells], np.array(numbers, np.int32)
    columns = {
        name: Column(name, titles[position], list(seen[name]), np.array(codes[name], np.int32), row_numbers)
        for name, position in header.positions.items()
    }
    read = set(header.positions.values())
    ignored = [title for position, title in enumerate(titles) if title and position not in read]
    table = Table(columns, row_numbers, header.row + 1, encoding, header.delimiter, None, ignored, [])
    key = next(name for name in ("id", "arm", *columns) if name in columns)
    last = list(zip(numbers[-len(tail) :], tail, strict=True))
    return _without_margins(
        table, dict(margin_rows((numbers[0], first), last, columns[key], header.positions[key], known))
    )


def read_table(
    upload: Upload, finder: HeaderFinder, known: Container[str] = (), max_rows: int = MAX_TABLE_CELLS
) -> Table:
    """The `known` names help to tell the encoding, and data from the rows around it."""
    if (sheet := upload.worksheet) is None:
        encoding = find_encoding(upload.data, upload.encoding, known)
        header = _find_header(upload.data, encoding, finder, DELIMITERS)
        return _split(upload.data, encoding, header, known, max_rows)
    others = ""
    if sheet.others and not upload.sheet:
        others = f"The sheet {quoted(sheet.name)} was read. Give `sheet` to read one of {some_of(sheet.others)}."
    try:
        header = _find_header(sheet.csv, "utf-8", finder, ",")
    except NoHeader as error:
        raise NoHeader(f"{error} {others}".strip()) from None
    table = _split(sheet.csv, "utf-8", header, known, max_rows)
    return replace(table, delimiter=NO_DELIMITER, sheet=sheet.name, notes=[*filter(None, [others]), *table.notes])
