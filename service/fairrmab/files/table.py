"""Splits a CSV file or a workbook's sheet into a `Table` of columns, whose cells are still text.

`read_table` finds the encoding and the header, reads the rows below it, and drops totals and the like. The table keeps
notes of what was done, from which a receipt says how the file was read.
"""

import itertools
from array import array
from collections import deque
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairrmab.contract.answers import FileReading
from fairrmab.errors import Invalid, Question, Refusal
from fairrmab.files.columns import BOTH_FORMS, MOST_ROWS_NAMED, Column, also_in, as_a_number, as_shown
from fairrmab.files.csv_rows import DELIMITERS, DataRows, find_header
from fairrmab.files.headers import Header, HeaderFinder, NoHeader, distinct_titles, places_of
from fairrmab.files.margins import TAIL, EdgeRow, margin_rows
from fairrmab.files.text import find_encoding
from fairrmab.files.upload import Mappings, Upload
from fairrmab.files.workbook import Worksheet
from fairrmab.limits import MAX_TABLE_CELLS
from fairrmab.wording.message import Message, joined
from fairrmab.wording.words import quoted

NO_DELIMITER = ""  # of a workbook
# These begin the names of columns that are no field.
UNREAD = "unread: "  # only looked into, in case it holds a field under another title
KEPT = "kept: "  # passed on to the call list
SHOWN = "shown: "  # for a preview

_MOST_UNREAD_WORDS = 60  # An unread column with more distinct cells is let go.
_FIELDS_OF_NAMES = ("id", "arm", "class", "group")
_MOST_EXAMPLE_FIELDS = 6
_LONGEST_EXAMPLE_VALUE = 40
_MOST_SHEETS_OFFERED = 20
_CELLS_PER_BATCH = 20_000
_ROWS_PER_BATCH = 500  # too few to set off the garbage collector


class Example(NamedTuple):
    """What one row was understood to say."""

    row: int
    values: dict[str, str]  # by field


@dataclass(frozen=True)
class Table:
    """The tables that are made from one share its list of `notes`."""

    columns: dict[str, Column]  # by field
    rows: NDArray[np.int32]  # each one's number in the file, from 1
    header_row: int  # counted likewise
    header: list[str]  # its cells as they are written
    encoding: str
    delimiter: str
    ignored: list[str]  # the titles of the columns that are not read
    unread: list[Column]  # those of them that were looked into
    sheet: str | None = None
    notes: list[str] = field(default_factory=list)
    mappings: Mappings = field(default_factory=lambda: Mappings({}, {}))
    example: Example | None = None

    def reading_too(self, name: str, column: Column) -> "Table":
        """With one of the unread columns as that field."""
        return replace(
            self,
            columns=self.columns | {name: replace(column, field=name)},
            ignored=[title for title in self.ignored if title != column.title],
            unread=[other for other in self.unread if other is not column],
        )

    def without(self, *fields: str) -> "Table":
        columns = {name: column for name, column in self.columns.items() if name not in fields}
        dropped = [self.columns[name].title for name in fields if name in self.columns]
        return replace(self, columns=columns, ignored=self.ignored + dropped)

    def translated(self, mappings: Mappings) -> "Table":
        columns = {name: column.translated(mappings.values.get(name, {})) for name, column in self.columns.items()}
        return replace(self, columns=columns, mappings=mappings)

    def skipping(self, skipped: NDArray[np.bool_], note_code: str) -> "Table":
        """Without those rows, and with a note that names them. If they are all the rows, none is skipped."""
        if skipped.all() or not skipped.any():
            return self
        self.notes.append(Message(note_code, rows=np.unique(self.rows[skipped]).tolist(), most=MOST_ROWS_NAMED))
        kept = ~skipped
        return replace(
            self,
            columns={name: column.of_rows(kept) for name, column in self.columns.items()},
            rows=self.rows[kept],
            unread=[column.of_rows(kept) for column in self.unread],
        )

    def with_example(self, index: int, values: Mapping[str, object]) -> "Table":
        """`values` are what the row at that index was understood to say, by field."""
        shown = {
            name: "unknown" if value is None else str(value)[:_LONGEST_EXAMPLE_VALUE]
            for name, value in itertools.islice(values.items(), _MOST_EXAMPLE_FIELDS)
        }
        return replace(self, example=Example(int(self.rows[index]), shown))

    @contextmanager
    def naming_rows(self, ids: Iterable[str]) -> Iterator[None]:
        """A refusal that is about some arms gets their places in the file. `ids` are the rows' own."""
        try:
            yield
        except Refusal as refusal:
            name, arm, *others = refusal.subject
            index_of = {own: index for index, own in enumerate(ids)}
            if arm not in index_of:
                raise
            if name in self.columns:
                place = self.columns[name].place(index_of[arm])
            else:
                place = Message("in_row", row=int(self.rows[index_of[arm]]))
            reason = Message("without_the_fields_name", parts=[refusal.message])
            other_rows = sorted(int(self.rows[index_of[other]]) for other in others if other in index_of)
            raise type(refusal)(joined(place, reason, also_in(other_rows)), **refusal.members) from None

    def _summary(self, titles: dict[str, str]) -> list[str]:
        # Each row of a wide file is in the table once for each of its steps.
        times_stacked = max(1, *(len(column.titles) for column in self.columns.values()))
        n_rows = len(self.rows) // times_stacked
        lines: list[str] = [Message("file_rows_read", rows=n_rows, sheet=self.sheet, titles=titles)]
        if self.ignored:
            lines.append(Message("file_columns_not_read", titles=self.ignored))
        if self.example:
            lines.append(Message("file_example_row", row=self.example.row, values=self.example.values))
        return lines

    def reading(self) -> FileReading:
        """How the file was understood, for a receipt."""
        titles = {name: column.title for name, column in self.columns.items()}
        chosen, meanings = self.mappings
        used = Mappings(
            columns={name: title for name, title in chosen.items() if places_of(title, [titles.get(name, "")])},
            values={name: words for name, words in meanings.items() if name in titles},
        )
        return {
            "encoding": self.encoding,
            "delimiter": self.delimiter,
            "sheet": self.sheet,
            "columns": titles,
            "ignored_columns": self.ignored,
            "options": used.as_options(),
            "notes": self.notes,
            "summary": self._summary(titles),
        }


class _ColumnBuilder:
    """Gathers one column's `values` and `codes`, a batch of rows at a time."""

    def __init__(self, position: int) -> None:
        self.position = position
        self.code_of: dict[str, int] = {}
        self.codes = array("i")

    def add(self, batch: list[list[str]]) -> None:
        code_of = self.code_of
        self.codes.extend([code_of.setdefault(row[self.position], len(code_of)) for row in batch])


class _Gathered(NamedTuple):
    builders: dict[str, _ColumnBuilder]  # by field
    first_row: list[str]
    last_rows: list[list[str]]


def _gather(rows: DataRows, max_rows: int) -> _Gathered:
    """The limits are checked as it goes, so that a huge file is refused before it fills the memory."""
    header = rows.header
    builders = {name: _ColumnBuilder(position) for name, position in header.positions.items()}
    n_columns_read = sum(not name.startswith(UNREAD) for name in builders)
    batch_size = max(1, min(_ROWS_PER_BATCH, _CELLS_PER_BATCH // len(header.cells)))
    first_row = None
    last_rows = deque[list[str]](maxlen=TAIL)
    remaining = iter(rows)
    while batch := list(itertools.islice(remaining, batch_size)):
        if len(rows.numbers) > max_rows:
            raise Invalid(Message("file_has_too_many_rows", most=max_rows))
        if len(rows.numbers) * n_columns_read > MAX_TABLE_CELLS:
            raise Invalid(Message("file_has_too_many_cells", most=MAX_TABLE_CELLS))
        for name, builder in list(builders.items()):
            builder.add(batch)
            if name.startswith(UNREAD) and len(builder.code_of) > _MOST_UNREAD_WORDS:
                del builders[name]
        if first_row is None:
            first_row = batch[0]
        last_rows.extend(batch)
    if first_row is None:
        raise Invalid(Message("file_has_only_a_header", row=header.row + 1))
    return _Gathered(builders, first_row, list(last_rows))


def _in_one_form(name: str, cells: list[str], known: Container[str]) -> list[str]:
    """A workbook's number with a format such as "P"000 is text where it names something, and else a number."""
    if name in _FIELDS_OF_NAMES or name.startswith((KEPT, SHOWN)):
        return [as_shown(cell, known) for cell in cells]
    return [as_a_number(cell) for cell in cells]


def _without_margins(table: Table, gathered: _Gathered, known: Container[str]) -> Table:
    key = next(name for name in ("id", "arm", *table.columns) if name in table.columns)
    position = gathered.builders[key].position
    first = EdgeRow(int(table.rows[0]), gathered.first_row, id_cell=gathered.first_row[position])
    last_numbers = table.rows[-len(gathered.last_rows) :].tolist()
    tail = [
        EdgeRow(number, cells, id_cell=cells[position])
        for number, cells in zip(last_numbers, gathered.last_rows, strict=True)
    ]
    margins = margin_rows(first, tail, table.columns[key], known)
    for note_code in dict.fromkeys(margins.values()):
        numbers = [number for number, code in margins.items() if code == note_code]
        table = table.skipping(np.isin(table.rows, numbers), note_code)
    return table


def _read_below(
    header: Header, data: bytes, encoding: str, known: Container[str], max_rows: int, of_a_workbook: bool
) -> Table:
    rows = DataRows(data, encoding, header, allows_cells_beside=of_a_workbook)
    gathered = _gather(rows, max_rows)
    numbers = np.array(rows.numbers, np.int32)
    titles = distinct_titles(header.cells)
    has_both_forms = of_a_workbook and BOTH_FORMS.encode() in data
    columns = {}
    unread = []
    for name, builder in gathered.builders.items():
        values = list(builder.code_of)
        if has_both_forms:
            values = _in_one_form(name, values, known)
        codes = np.array(builder.codes, np.int32)
        column = Column(field=name, title=titles[builder.position], values=values, codes=codes, rows=numbers)
        if name.startswith(UNREAD):
            unread.append(column)
        else:
            columns[name] = column
    positions_read = {header.positions[name] for name in columns}
    table = Table(
        columns=columns,
        rows=numbers,
        header_row=header.row + 1,
        header=[as_shown(cell) for cell in header.cells],
        encoding=encoding,
        delimiter=header.delimiter,
        ignored=[title for position, title in enumerate(titles) if title and position not in positions_read],
        unread=unread,
    )
    if rows.n_with_cells_beside:
        table.notes.append(Message("cells_beside_the_table", rows=rows.n_with_cells_beside))
    return _without_margins(table, gathered, known)


def _read_worksheet(
    sheet: Worksheet, was_named: bool, finder: HeaderFinder, known: Container[str], max_rows: int
) -> Table:
    which_sheet = None
    if sheet.others and not was_named:
        which_sheet = Message("first_worksheet_read", sheet=sheet.name, others=sheet.others)
    try:
        header = find_header(sheet.csv, "utf-8", finder, delimiters=",")
    except NoHeader as error:
        if which_sheet is None:
            raise
        raise NoHeader(joined(error.message, " ", which_sheet)) from None
    table = _read_below(header, sheet.csv, "utf-8", known, max_rows, of_a_workbook=True)
    if which_sheet:
        table.notes.insert(0, which_sheet)
    if hidden := np.intersect1d(table.rows, sheet.hidden_rows).tolist():
        table.notes.append(Message("hidden_rows_read", rows=hidden, most=MOST_ROWS_NAMED))
    return replace(table, delimiter=NO_DELIMITER, sheet=sheet.name)


def read_table(
    upload: Upload, finder: HeaderFinder, known: Container[str] = (), max_rows: int = MAX_TABLE_CELLS
) -> Table:
    """The `known` names help to tell the encoding, and data from the rows around it."""
    if upload.worksheet is not None:
        return _read_worksheet(upload.worksheet, bool(upload.sheet), finder, known, max_rows)
    encoding = find_encoding(upload.data, upload.encoding, known)
    header = find_header(upload.data, encoding, finder, DELIMITERS)
    return _read_below(header, upload.data, encoding, known, max_rows, of_a_workbook=False)


def check_one_sheet(upload: Upload) -> None:
    """A workbook may hold a sheet for each step, and then a file of one step must say which is meant."""
    sheet = upload.worksheet
    if sheet and sheet.alike and not upload.sheet:
        names = [sheet.name, *sheet.alike][-_MOST_SHEETS_OFFERED:]
        choices = {f"sheet={name}": f"the sheet {quoted(name)}" for name in names}
        raise Question(Message("several_worksheets_alike"), choices)
