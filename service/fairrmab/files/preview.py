"""All of a file's columns, for someone to choose from."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from fairrmab.errors import Invalid
from fairrmab.files.claims import Claims
from fairrmab.files.columns import Column, trimmed
from fairrmab.files.headers import Header, NamedColumns, Splits, likeliest_header
from fairrmab.files.table import Table, read_table
from fairrmab.files.upload import Upload


class Preview(NamedTuple):
    table: Table
    columns: dict[str, Column]  # by title
    matched: dict[str, str]  # each field's title, where it would be found without help

    def first_rows(self, count: int) -> list[list[str]]:
        rows = range(min(count, len(self.table.rows)))
        return [[column.values[column.codes[row]] for column in self.columns.values()] for row in rows]


def preview(
    upload: Upload, spellings: Mapping[str, Sequence[str]], remembered: Mapping[str, str], roster: Collection[str]
) -> Preview:
    key = "id" if "id" in spellings else "arm"
    finder, matched = NamedColumns(spellings, [[key]], remembered), {}

    def every_column(splits: Splits) -> Header:
        header = likeliest_header(splits)
        with suppress(Invalid):
            named = Claims(finder, roster, once_each=key == "id", takes_newcomers=True)(splits)
            # A file with an unknown title for its ids may still have a cell that reads "id", further down.
            header = named if len(named.positions) > 1 or named.row <= header.row else header
        found = {field: places[0] for field, places in finder.match(header.cells).items()}
        matched.update({field: trimmed(header.cells[place]) for field, place in found.items()})
        places = [place for place, cell in enumerate(header.cells) if trimmed(cell)]
        first = header.positions.get(key, found.get(key, places[0]))
        if key in header.positions:
            matched[key] = trimmed(header.cells[first])
        return header._replace(positions={key if place == first else f"shown {place}": place for place in places})

    table = read_table(upload, every_column, roster)
    return Preview(table, {column.title: column for column in table.columns.values()}, matched)
