"""Splits a file into columns. Each distinct cell is kept, and later converted, only once."""

import csv
import io
import itertools
import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fairrmab.contract.answers import FileReading
from fairrmab.errors import Invalid, quoted
from fairrmab.files.text import find_encoding
from fairrmab.limits import MAX_TABLE_CELLS

DELIMITERS = ",;\t|"
ROWS_SEARCHED = 50
MAX_LINE = 2**20
_CELLS_PER_BATCH = 20_000
_PADDING = re.compile(r"^[\s\u200b\ufeff]+|[\s\u200b\ufeff]+$")
_FENCE = re.compile(r"```[a-z]*\s*")
_FORCED_TEXT = re.compile(r'^="(.*)"$', re.DOTALL)


class Header(NamedTuple):
    row: int  # counted from 0
    delimiter: str
    cells: list[str]
    positions: dict[str, int]  # of the columns to read


# Given the first rows as each delimiter splits them.
HeaderFinder = Callable[[Mapping[str, list[list[str]]]], Header]


def trimmed(cell: str) -> str:
    """Without padding, or the ="007" wrapping that keeps a spreadsheet from dropping zeros."""
    if cell.isalnum():
        return cell
    return _FORCED_TEXT.sub(r"\1", _PADDING.sub("", cell))


@dataclass(frozen=True)
class Column:
    title: str
    values: list[str]  # distinct, in order of first appearance
    codes: NDArray[np.int32]  # each row's value
    rows: NDArray[np.int32]  # each row's number in the file, from 1

    def refusal_at(self, index: int, reason: str) -> Invalid:
        value = quoted(self.values[self.codes[index]])
        return Invalid(f"Row {self.rows[index]}, column {quoted(self.title)}: {value} {reason}")

    def refusal_of(self, value: str, reason: str) -> Invalid:
        return self.refusal_at(int(np.argmax(self.codes == self.values.index(value))), reason)

    def convert(self, parse: Callable[[str], Any], dtype: DTypeLike) -> NDArray[Any]:
        """Every row's value. A ValueError's text completes the sentence that names the row, column and cell."""
        parsed = np.empty(len(self.values), dtype)
        for code, value in enumerate(self.values):
            try:
                parsed[code] = parse(value)
            except ValueError as error:
                raise self.refusal_of(value, str(error)) from None
        return np.asarray(parsed[self.codes])


@dataclass(frozen=True)
class Table:
    columns: dict[str, Column]
    rows: NDArray[np.int32]
    encoding: str
    delimiter: str
    ignored: list[str]
    notes: list[str] = field(default_factory=list)

    def reading(self) -> FileReading:
        return {
            "encoding": self.encoding,
            "delimiter": self.delimiter,
            "columns": {name: column.title for name, column in self.columns.items()},
            "ignored_columns": self.ignored,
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


def _find_header(data: bytes, encoding: str, finder: HeaderFinder) -> Header:
    lines = list(itertools.islice(_lines(data, encoding), ROWS_SEARCHED))
    if not any(map(trimmed, lines)):
        raise Invalid("The file is empty. It needs a header row, then the data.")
    delimiters = DELIMITERS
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


def read_table(
    data: bytes,
    finder: HeaderFinder,
    encoding: str | None,
    known_names: Container[str] = (),
    max_rows: int = MAX_TABLE_CELLS,
) -> Table:
    encoding = find_encoding(data, encoding, known_names)
    header = _find_header(data, encoding, finder)
    numbers = array("i")
    codes = {name: array("i") for name in header.positions}
    seen: dict[str, dict[str, int]] = {name: defaultdict(itertools.count().__next__) for name in header.positions}
    rows = _data_rows(data, encoding, header, numbers)
    while batch := list(itertools.islice(rows, max(1, _CELLS_PER_BATCH // len(header.cells)))):
        if len(numbers) > max_rows:
            raise Invalid(f"The file has more rows than the limit of {max_rows:,}. Split it.")
        if len(numbers) * len(codes) > MAX_TABLE_CELLS:
            raise Invalid(f"The file has more than {MAX_TABLE_CELLS:,} cells to read. Split it.")
        for name, position in header.positions.items():
            codes[name].extend(map(seen[name].__getitem__, map(itemgetter(position), batch)))
    if not numbers:
        raise Invalid(f"The file has no rows below its header in row {header.row + 1}.")
    titles, row_numbers = [trimmed(cell) for cell in header.cells], np.array(numbers, np.int32)
    columns = {
        name: Column(titles[position], list(seen[name]), np.array(codes[name], np.int32), row_numbers)
        for name, position in header.positions.items()
    }
    read = set(header.positions.values())
    ignored = [title for position, title in enumerate(titles) if title and position not in read]
    return Table(columns, row_numbers, encoding, header.delimiter, ignored)


def plain_title(cell: str) -> str:
    """ "Min. Share (%)" becomes "minshare"."""
    return re.sub(r"[(\[][^()\[\]]*[)\]]|percent|[\W_]", "", cell.casefold())


def named_columns(required: Mapping[str, Sequence[str]], optional: Mapping[str, Sequence[str]]) -> HeaderFinder:
    """Finds the first row that names every required column. Each name lists its spellings, the best first."""

    def match(cells: list[str]) -> dict[str, int]:
        titles = [plain_title(cell) for cell in cells]
        best = {name: [s for s in spellings if s in titles] for name, spellings in {**required, **optional}.items()}
        return {name: titles.index(spellings[0]) for name, spellings in best.items() if spellings}

    def find(splits: Mapping[str, list[list[str]]]) -> Header:
        headers = [
            Header(number, delimiter, cells, match(cells))
            for delimiter, rows in splits.items()
            for number, cells in enumerate(rows)
        ]
        header = max(
            headers, key=lambda h: (required.keys() <= h.positions.keys(), len(h.positions), -h.row), default=None
        )
        missing = [name for name in required if header is None or name not in header.positions]
        if header is None or missing:
            raise Invalid(
                f"The header lacks the column {', '.join(missing)}. One of the first {ROWS_SEARCHED} rows must name "
                f"the columns: {','.join([*required, *optional])}."
            )
        titles = [plain_title(cell) for cell in header.cells]
        for name, position in header.positions.items():
            if titles.count(titles[position]) > 1:
                raise Invalid(f"Row {header.row + 1} names the column {name!r} twice. Remove or rename one.")
        return header

    return find
