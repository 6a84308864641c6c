"""Splits a file into columns."""

import csv
import io
import itertools
import re
from array import array
from collections import defaultdict, deque
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from fairrmab.contract.answers import FileReading
from fairrmab.errors import Invalid, Question, Refusal, Said, in_parts
from fairrmab.files.columns import (
    BOTH_FORMS,
    Column,
    also_in,
    as_a_number,
    as_shown,
    rows_named,
    trimmed,
)
from fairrmab.files.headers import ROWS_SEARCHED, Header, HeaderFinder, NoHeader, distinct_titles, places_of
from fairrmab.files.margins import TAIL, margin_rows
from fairrmab.files.text import find_encoding
from fairrmab.files.upload import Mappings, Upload
from fairrmab.limits import MAX_TABLE_CELLS
from fairrmab.wording.words import counted, quoted, some_of

DELIMITERS = ",;\t|"
NO_DELIMITER = ""  # of a workbook
MAX_LINE = 2**20
UNREAD = "unread: "  # begins the name of a column that is only looked into
FEW_WORDS = 60  # With more, such a column is let go.
MOST_IN_AN_EXAMPLE = 6
_CELLS_PER_BATCH = 20_000
_ROWS_PER_BATCH = 500  # too few to set off the garbage collector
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
    header: list[str] = field(default_factory=list)  # its cells as they are written
    unread: list[Column] = field(default_factory=list)
    example: dict[str, str] = field(default_factory=dict)  # by field, what one row's cells were taken for

    def reading_too(self, name: str, column: Column) -> "Table":
        return replace(
            self,
            columns=self.columns | {name: replace(column, field=name)},
            ignored=[title for title in self.ignored if title != column.title],
            unread=[other for other in self.unread if other is not column],
        )

    def of_rows(self, kept: NDArray[np.bool_]) -> "Table":
        columns = {name: column.of_rows(kept) for name, column in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[kept], unread=[c.of_rows(kept) for c in self.unread])

    def skipping(self, skipped: NDArray[np.bool_], why: str) -> "Table":
        """With a note. `why` follows the numbers of the rows, and has {s} where one alone needs it."""
        if not (numbers := np.unique(self.rows[skipped]).tolist()) or skipped.all():
            return self
        listed = rows_named(numbers)
        one = len(numbers) == 1
        self.notes.append(
            f"Row{'s' * (not one)} {listed} {why.format(s='s' * one)}, and {'was' if one else 'were'} skipped."
        )
        return self.of_rows(~skipped)

    def giving_as_example(self, index: int, values: Mapping[str, object]) -> None:
        """What the row at that index was understood to say."""
        shown = {name: "unknown" if value is None else str(value)[:40] for name, value in values.items()}
        self.example.update({"row": str(self.rows[index])} | dict(list(shown.items())[:MOST_IN_AN_EXAMPLE]))

    def _summary(self) -> list[str]:
        where = f" of the sheet {quoted(self.sheet)}" if self.sheet else ""
        read = ", ".join(f"{name} from {quoted(column.title)}" for name, column in list(self.columns.items())[:20])
        n_rows = len(self.rows) // max(1, *(len(column.titles) for column in self.columns.values()))
        lines: list[str] = [
            Said(f"Read {counted(n_rows, 'row')}{where}, with {read}.", "rows_read", rows=n_rows, sheet=self.sheet)
        ]
        lines += [f"Not read: {some_of(self.ignored)}."] * bool(self.ignored)
        if self.example:
            cells = ", ".join(f"{name} {value}" for name, value in self.example.items() if name != "row")
            lines.append(
                Said(f"For example, row {self.example['row']} is taken as: {cells}.", "example_row", cells=self.example)
            )
        return lines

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
            name, arm, *others = refusal.subject
            places = {own: index for index, own in enumerate(ids)}
            if (index := places.get(arm)) is None:
                raise
            place = self.columns[name].place(index) if name in self.columns else f"Row {self.rows[index]}"
            also = also_in(sorted(int(self.rows[places[other]]) for other in others if other in places))
            text = f"{place}: {str(refusal).split(': ', 1)[-1]}{also}"
            raise type(refusal)(
                Said(text, "parts", parts=[f"{place}: ", refusal.message, also]), **refusal.members
            ) from None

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
            "summary": self._summary(),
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


def _data_rows(
    data: bytes, encoding: str, header: Header, numbers: "array[int]", beside: set[int] | None
) -> Iterator[list[str]]:
    """Rows below the header, with their numbers appended to `numbers`.

    Cells beyond the last title are a fault of quoting, unless there is a set to note their rows in.
    """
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
                if beside is None:
                    raise Invalid(
                        f"Row {number} has more cells than the header's {width}. "
                        f"Put quotes around any cell that holds {header.delimiter!r}, and give every column a title."
                    )
                beside.add(number)
                if not "".join(row[:width]).strip():
                    continue
            numbers.append(number)
            yield row if len(row) >= width else row + [""] * (width - len(row))
    except csv.Error as error:
        raise Invalid(f"Row {number + 1} is not valid CSV: {error}. Check its quotes.") from None


def _in_one_form(name: str, cells: list[str], known: Container[str]) -> list[str]:
    """A workbook's number with a format such as "P"000 is text where it names something, and else a number."""
    if name in ("id", "arm", "class", "group") or name.startswith(("kept", "shown")):
        return [as_shown(cell, known) for cell in cells]
    return list(map(as_a_number, cells))


def _split(
    data: bytes, encoding: str, header: Header, known: Container[str], max_rows: int, of_a_workbook: bool
) -> Table:
    numbers, positions, beside = array("i"), dict(header.positions), set[int]() if of_a_workbook else None
    codes = {name: array("i") for name in positions}
    seen: dict[str, dict[str, int]] = {name: defaultdict(itertools.count().__next__) for name in positions}
    rows, first, tail = _data_rows(data, encoding, header, numbers, beside), None, deque[list[str]](maxlen=TAIL)
    read = {name: position for name, position in positions.items() if not name.startswith(UNREAD)}
    batch_size = max(1, min(_ROWS_PER_BATCH, _CELLS_PER_BATCH // len(header.cells)))
    while batch := list(itertools.islice(rows, batch_size)):
        if len(numbers) > max_rows:
            raise Invalid(f"The file has more rows than the limit of {max_rows:,}. Split it.")
        if len(numbers) * len(read) > MAX_TABLE_CELLS:
            raise Invalid(f"The file has more than {MAX_TABLE_CELLS:,} cells to read. Split it.")
        for name, position in list(positions.items()):
            codes[name].extend(map(seen[name].__getitem__, map(itemgetter(position), batch)))
            if name not in read and len(seen[name]) > FEW_WORDS:
                del positions[name]
        first = first or batch[0]
        tail.extend(batch[-TAIL:])
    if first is None:
        raise Invalid(f"The file has no rows below its header in row {header.row + 1}.")
    titles, row_numbers, columns = distinct_titles(header.cells), np.array(numbers, np.int32), {}
    has_both_forms = of_a_workbook and BOTH_FORMS.encode() in data
    for name, position in positions.items():
        values = _in_one_form(name, list(seen[name]), known) if has_both_forms else list(seen[name])
        columns[name] = Column(name, titles[position], values, np.array(codes[name], np.int32), row_numbers)
    ignored = [title for position, title in enumerate(titles) if title and position not in read.values()]
    unread = [columns.pop(name) for name in positions if name not in read]
    table = Table(columns, row_numbers, header.row + 1, encoding, header.delimiter, None, ignored, [])
    table = replace(table, header=list(map(as_shown, header.cells)), unread=unread)
    if beside:
        table.notes.append(f"Cells beside the table, without a title, were not read in {counted(len(beside), 'row')}.")
    key = next(name for name in ("id", "arm", *columns) if name in columns)
    last = list(zip(numbers[-len(tail) :], tail, strict=True))
    margins = dict(margin_rows((numbers[0], first), last, columns[key], read[key], known))
    for kind in dict.fromkeys(margins.values()):
        of_its_kind = np.isin(table.rows, [number for number in margins if margins[number] == kind])
        table = table.skipping(of_its_kind, f"look{{s}} like {kind}")
    return table


def check_one_sheet(upload: Upload) -> None:
    """For a file of one step, of which a workbook may hold a tab for each."""
    if (sheet := upload.worksheet) and sheet.alike and not upload.sheet:
        names = [sheet.name, *sheet.alike]
        choices = {f"sheet={name}": f"the sheet {quoted(name)}" for name in names[-20:]}
        raise Question(
            Said("The workbook has several sheets with the same titles. Which is of this step?", "which_sheet"), choices
        )


def read_table(
    upload: Upload, finder: HeaderFinder, known: Container[str] = (), max_rows: int = MAX_TABLE_CELLS
) -> Table:
    """The `known` names help to tell the encoding, and data from the rows around it."""
    if (sheet := upload.worksheet) is None:
        encoding = find_encoding(upload.data, upload.encoding, known)
        header = _find_header(upload.data, encoding, finder, DELIMITERS)
        return _split(upload.data, encoding, header, known, max_rows, of_a_workbook=False)
    others = ""
    if sheet.others and not upload.sheet:
        others = Said(
            f"The sheet {quoted(sheet.name)} was read. Give `sheet` to read one of {some_of(sheet.others)}.",
            "sheet_read",
            sheet=sheet.name,
        )
    try:
        header = _find_header(sheet.csv, "utf-8", finder, ",")
    except NoHeader as error:
        raise NoHeader(in_parts(error.message, " " * bool(others), others)) from None
    table = _split(sheet.csv, "utf-8", header, known, max_rows, of_a_workbook=True)
    if hidden := np.intersect1d(table.rows, sheet.hidden_rows).tolist():
        table.notes.append(f"{counted(len(hidden), 'hidden row')} counted like any other: {rows_named(hidden)}.")
    return replace(table, delimiter=NO_DELIMITER, sheet=sheet.name, notes=[*filter(None, [others]), *table.notes])
