"""Reads every column of a file, so that a page can show them and someone can choose which holds what."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from fairrmab.errors import Invalid
from fairrmab.files.claims import Claims
from fairrmab.files.columns import Column, trimmed
from fairrmab.files.headers import Header, NamedColumns, Splits, likeliest_header
from fairrmab.files.table import SHOWN, Table, read_table
from fairrmab.files.upload import Upload


class Preview(NamedTuple):
    table: Table
    columns: dict[str, Column]  # by title
    matched: dict[str, str]  # each field's title, where it would be found without help

    def first_rows(self, count: int) -> list[list[str]]:
        indices = range(min(count, len(self.table.rows)))
        return [[column.values[column.codes[index]] for column in self.columns.values()] for index in indices]


def _best_header(claims: Claims, splits: Splits) -> Header:
    """As a reader would find it, or else by the look of the rows."""
    by_looks = likeliest_header(splits)
    try:
        by_titles = claims(splits)
    except Invalid:
        return by_looks
    # A file with an unknown title for its ids may still have a cell that reads "id", further down.
    return by_titles if len(by_titles.positions) > 1 or by_titles.row <= by_looks.row else by_looks


def preview(
    upload: Upload, spellings: Mapping[str, Sequence[str]], remembered: Mapping[str, str], roster: Collection[str]
) -> Preview:
    key = "id" if "id" in spellings else "arm"
    finder = NamedColumns(spellings, required=[[key]], chosen=remembered)
    claims = Claims(finder, roster, once_each=key == "id", takes_newcomers=True)
    matched: dict[str, str] = {}

    def every_column(splits: Splits) -> Header:
        header = _best_header(claims, splits)
        found = {field: places[0] for field, places in finder.match(header.cells).items()}
        if key in header.positions:
            found[key] = header.positions[key]
        matched.update({field: trimmed(header.cells[place]) for field, place in found.items()})
        places = header.titled_places
        place_of_ids = found.get(key, places[0])
        positions = {(key if place == place_of_ids else f"{SHOWN}{place}"): place for place in places}
        return header._replace(positions=positions)

    table = read_table(upload, every_column, roster)
    return Preview(table, {column.title: column for column in table.columns.values()}, matched)
