"""Splits a CSV file or a workbook's sheet into a `Table` of columns, whose cells are still text.

`read_table` finds the header and reads the rows below it. Its columns are all unread until each is taken for a field.
The table keeps notes of what was done, from which a receipt says how the file was read.
"""

import itertools
from array import array
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairrmab.contract.answers import FileReading, Notice
from fairrmab.errors import Invalid, Question, Refusal
from fairrmab.files.columns import BOTH_FORMS, MOST_ROWS_NAMED, Column, also_in, as_a_number, as_shown, plain
from fairrmab.files.csv_rows import DELIMITERS, DataRows, find_header
from fairrmab.files.headers import Header, HeaderFinder, distinct_titles, places_of
from fairrmab.files.margins import TAIL, EdgeRow, margin_rows
from fairrmab.files.text import find_encoding
from fairrmab.files.upload import Mappings, Upload
from fairrmab.limits import MAX_TABLE_CELLS
from fairrmab.wording.message import Message, joined
from fairrmab.wording.words import quoted

NO_DELIMITER = ""  # of a workbook
KEPT = "kept: "  # begins the name of a column that is passed on to the call list
REPEATED = "\0"  # between such a name and a number, for a further column of the same title

_MOST_UNWANTED_WORDS = 1_000_000  # Beyond so many distinct cells, the largest columns that nothing names are let go.
_FIELDS_OF_NAMES = ("id", "arm", "class", "group", "same_as")
_MOST_EXAMPLE_FIELDS = 6
_LONGEST_EXAMPLE_VALUE = 40
_MOST_SHEETS_OFFERED = 20
_BYTES_PER_COUNT = 2**20
_CELLS_PER_BATCH = 20_000
_ROWS_PER_BATCH = 500  # too few to set off the garbage collector


class Example(NamedTuple):
    """What one row was understood to say."""

    row: int
    values: dict[str, str]  # by field


@dataclass(frozen=True)
class Table:
    """The tables that are made from one share its lists of messages."""

    columns: dict[str, Column]  # by field
    unread: list[Column]
    rows: NDArray[np.int32]  # each one's number in the file, from 1
    header_row: int  # counted likewise
    header: list[str]  # its cells as they are written
    encoding: str
    delimiter: str
    ignored: list[str]  # the titles of the columns that are not read
    sheet: str | None = None
    about_the_sheet: tuple[str, ...] = ()  # where another might have been meant
    notes: list[str] = field(default_factory=list)
    effects: list[str] = field(default_factory=list)  # of its usual columns of yes and no
    warnings: list[Message] = field(default_factory=list)  # about columns that were not read
    mappings: Mappings = field(default_factory=lambda: Mappings({}, {}))
    as_written: Mapping[str, Column] = field(default_factory=dict)  # by field, before the sender's words were applied
    example: Example | None = None

    @property
    def titles(self) -> list[str]:
        return [title for title in distinct_titles(self.header) if title]

    @property
    def in_order(self) -> list[Column]:
        """Each column of the file, once."""
        by_place = {column.place_in_file: column for column in (*self.columns.values(), *self.unread)}
        return [by_place[place] for place in sorted(by_place)]

    @property
    def free(self) -> list[Column]:
        """The unread columns, but for those that the sender has said do not matter."""
        return [column for column in self.unread if not places_of(column.title, self.mappings.ignored)]

    @property
    def notices(self) -> list[Notice]:
        return [Notice(code="available_assumed", detail=warning) for warning in self.warnings]

    def titled(self, title: str) -> list[Column]:
        places = places_of(title, self.header)
        return [column for column in self.in_order if column.place_in_file in places]

    def passing_on(self, name: str, column: Column) -> "Table":
        """A workbook's number with a format such as "P"000 is text where it names something, and else a number."""
        if column.bare and name not in _FIELDS_OF_NAMES and not name.startswith(KEPT):
            column = replace(column, values=[column.bare.get(value, value) for value in column.values])
        ignored = [title for title in self.ignored if title != column.title]
        return replace(self, columns=self.columns | {name: replace(column, field=name)}, ignored=ignored)

    def reading_too(self, name: str, column: Column) -> "Table":
        """With one of the unread columns as that field."""
        unread = [other for other in self.unread if other.place_in_file != column.place_in_file]
        return replace(self.passing_on(name, column), unread=unread)

    def without(self, *fields: str) -> "Table":
        columns = {name: column for name, column in self.columns.items() if name not in fields}
        dropped = [self.columns[name].title for name in fields if name in self.columns]
        return replace(self, columns=columns, ignored=self.ignored + dropped)

    def skipping(self, skipped: NDArray[np.bool_], note_code: str) -> "Table":
        """Without those rows, and with a note that names them. If they are all the rows, none is skipped."""
        if skipped.all() or not skipped.any():
            return self
        self.notes.append(Message(note_code, rows=np.unique(self.rows[skipped]).tolist(), most=MOST_ROWS_NAMED))
        kept = ~skipped
        return replace(
            self,
            columns={name: column.of_rows(kept) for name, column in self.columns.items()},
            as_written={name: column.of_rows(kept) for name, column in self.as_written.items()},
            rows=self.rows[kept],
            unread=[column.of_rows(kept) for column in self.unread],
        )

    def without_margins(self, key: str, known: Container[str]) -> "Table":
        """The `known` ids help to tell data from the rows around it."""
        ids, columns = self.columns[key], self.in_order

        def edge_row(index: int) -> EdgeRow:
            cells = [column.values[column.codes[index]] for column in columns]
            return EdgeRow(int(self.rows[index]), cells, id_cell=ids.values[ids.codes[index]])

        tail = [edge_row(index) for index in range(len(self.rows))[-TAIL:]]
        margins = margin_rows(edge_row(0), tail, ids, known)
        table = self
        for note_code in dict.fromkeys(margins.values()):
            numbers = [number for number, code in margins.items() if code == note_code]
            table = table.skipping(np.isin(table.rows, numbers), note_code)
        return table

    def of_people(self, key: str, known: Container[str]) -> "Table":
        table = self.without_margins(key, known)
        return table.skipping(table.columns[key].where(lambda cell: not plain(cell)), "skipped_without_an_id")

    def without_repeats(self, key: str) -> "Table":
        """Of rows that are the same in every column, only the first."""
        if len(self.columns[key].values) == len(self.rows):
            return self
        numbers = np.zeros(len(self.rows), np.int64)
        for column in self.in_order:
            _, firsts, numbers = np.unique(
                numbers * len(column.values) + column.codes, return_index=True, return_inverse=True
            )
        return self.skipping(~np.isin(np.arange(len(self.rows)), firsts), "skipped_repeats")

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
        lines += self.effects
        if self.example:
            lines.append(Message("file_example_row", row=self.example.row, values=self.example.values))
        return lines

    def reading(self) -> FileReading:
        """How the file was understood, for a receipt."""
        titles = {name: column.title for name, column in self.columns.items()}
        chosen, meanings, ignored = self.mappings
        used = Mappings(
            columns={name: title for name, title in chosen.items() if places_of(title, [titles.get(name, "")])},
            values={name: words for name, words in meanings.items() if name in titles or self.titled(name)},
            ignored=[title for title in ignored if self.titled(title)],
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

    def __init__(self, place: int) -> None:
        self.place = place
        self.code_of: dict[str, int] = {}
        self.codes = array("i")

    def add(self, batch: list[list[str]]) -> None:
        code_of = self.code_of
        self.codes.extend([code_of.setdefault(row[self.place], len(code_of)) for row in batch])


def _gather(rows: DataRows, max_rows: int) -> list[_ColumnBuilder]:
    """The limits are checked as it goes, so that a huge file is refused before it fills the memory."""
    header = rows.header
    wanted = [_ColumnBuilder(place) for place in header.wanted]
    others = [_ColumnBuilder(place) for place in header.titled_places if place not in header.wanted]
    batch_size = max(1, min(_ROWS_PER_BATCH, _CELLS_PER_BATCH // len(header.cells)))
    remaining = iter(rows)
    while batch := list(itertools.islice(remaining, batch_size)):
        if len(rows.numbers) > max_rows:
            raise Invalid(Message("file_has_too_many_rows", most=max_rows))
        if len(rows.numbers) * len(header.titled_places) > MAX_TABLE_CELLS:
            raise Invalid(Message("file_has_too_many_cells", most=MAX_TABLE_CELLS))
        for builder in wanted + others:
            builder.add(batch)
        if sum(len(builder.code_of) for builder in others) > _MOST_UNWANTED_WORDS:
            others.remove(max(others, key=lambda builder: len(builder.code_of)))
    if not rows.numbers:
        raise Invalid(Message("file_has_only_a_header", row=header.row + 1))
    return sorted(wanted + others, key=lambda builder: builder.place)


def _ends_of_cells(data: bytes, delimiter: str) -> int:
    """How many delimiters and line ends stand outside quotes."""
    count = 0
    is_quoted = np.zeros(1, np.bool_)
    for start in range(0, len(data), _BYTES_PER_COUNT):
        part = np.frombuffer(data[start : start + _BYTES_PER_COUNT], np.uint8)
        is_quoted = np.logical_xor.accumulate(part == ord('"')) ^ is_quoted[-1]
        count += int(np.count_nonzero(((part == ord(delimiter)) | (part == ord("\n"))) & ~is_quoted))
    return count


def _check_count_of_cells(data: bytes, header: Header) -> None:
    """Counting refuses a file that is too large at once, where parsing would take seconds."""
    if len(data) > MAX_TABLE_CELLS and _ends_of_cells(data, header.delimiter) > MAX_TABLE_CELLS + len(header.cells):
        raise Invalid(Message("file_has_too_many_cells", most=MAX_TABLE_CELLS))


def _read_below(header: Header, rows: DataRows, known: Container[str], max_rows: int) -> Table:
    if not header.titled_places:
        raise Invalid(Message("file_empty"))
    _check_count_of_cells(rows.data, header)
    builders = _gather(rows, max_rows)
    numbers = np.array(rows.numbers, np.int32)
    titles = distinct_titles(header.cells)
    has_both_forms = rows.allows_cells_beside and BOTH_FORMS.encode() in rows.data
    columns = []
    for builder in builders:
        codes = np.array(builder.codes, np.int32)
        column = Column("", titles[builder.place], list(builder.code_of), codes, numbers, place_in_file=builder.place)
        if has_both_forms:
            bare = {as_shown(cell, known): as_a_number(cell) for cell in column.values if BOTH_FORMS in cell}
            column = replace(column, values=[as_shown(cell, known) for cell in column.values], bare=bare)
        columns.append(column)
    table = Table(
        columns={},
        unread=columns,
        rows=numbers,
        header_row=header.row + 1,
        header=[as_shown(cell) for cell in header.cells],
        encoding=rows.encoding,
        delimiter=header.delimiter,
        ignored=[title for title in titles if title],
    )
    if rows.n_with_cells_beside:
        table.notes.append(Message("cells_beside_the_table", rows=rows.n_with_cells_beside))
    return table


def read_table(
    upload: Upload, finder: HeaderFinder, known: Container[str] = (), max_rows: int = MAX_TABLE_CELLS
) -> Table:
    """A workbook's id is read as a bare number where only that is `known`."""
    sheet = upload.worksheet
    if sheet is None:
        encoding = upload.encoding or find_encoding(upload.data)
        header = find_header(upload.data, encoding, finder, DELIMITERS)
        return _read_below(header, DataRows(upload.data, encoding, header, allows_cells_beside=False), known, max_rows)
    header = find_header(sheet.csv, "utf-8", finder, delimiters=",")
    table = _read_below(header, DataRows(sheet.csv, "utf-8", header, allows_cells_beside=True), known, max_rows)
    if sheet.others and not upload.sheet:
        table.notes.insert(0, Message("first_worksheet_read", sheet=sheet.name, others=sheet.others))
        table = replace(table, about_the_sheet=(" ", table.notes[0]))
    if hidden := np.intersect1d(table.rows, sheet.hidden_rows).tolist():
        table.notes.append(Message("hidden_rows_read", rows=hidden, most=MOST_ROWS_NAMED))
    return replace(table, delimiter=NO_DELIMITER, sheet=sheet.name)


def check_one_sheet(upload: Upload) -> None:
    """A workbook may hold a sheet for each step, and then a file of one step must say which is meant."""
    sheet = upload.worksheet
    if sheet and sheet.alike and not upload.sheet:
        names = [sheet.name, *sheet.alike][-_MOST_SHEETS_OFFERED:]
        choices = {f"sheet={name}": f"the sheet {quoted(name)}" for name in names}
        raise Question(Message("several_worksheets_alike"), choices)
