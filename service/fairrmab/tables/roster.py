"""A roster file: id, min_share, class."""

import difflib
from collections.abc import Iterable, Mapping

import numpy as np

from fairrmab.contract.requests import ArmSpec
from fairrmab.errors import Invalid, quoted
from fairrmab.limits import MAX_ARMS, MAX_NAME_LENGTH
from fairrmab.tables.cells import lookalikes, name_in, read_numbers
from fairrmab.tables.table import Column, Table, named_columns, plain_title, read_table

ARM_TITLES = ("id", "arm", "armid")
_OPTIONAL = {"min_share": ("minshare", "minimumshare", "floor"), "class": ("class",)}
FOOTERS = ("total", "totals", "grand total", "sum", "total:")


def _name(cell: str, known: Mapping[str, int] | None = None) -> str:
    if len(name := name_in(cell, known)) > MAX_NAME_LENGTH:
        raise ValueError(f"is longer than {MAX_NAME_LENGTH} characters.")
    return name


def read_ids(column: Column, known: Mapping[str, int]) -> list[str]:
    """One distinct id per row."""
    ids: list[str] = column.convert(lambda cell: _name(cell, known), object).tolist()
    first_row: dict[str, int] = {}
    for index, name in enumerate(ids):
        if not name:
            raise column.refusal_at(index, "is empty. Every row needs an id.")
        if first_row.setdefault(name, index) != index:
            raise column.refusal_at(index, f"is also in row {column.rows[first_row[name]]}. List each arm once.")
    return ids


def _check_newcomers(table: Table, ids: list[str], known: Mapping[str, int]) -> None:
    """Catch rows that would enrol an arm that no one meant."""
    column, similar, listed = table.columns["id"], lookalikes(known), set(ids)
    if ids[-1].casefold() in FOOTERS and ids[-1] not in known:
        raise column.refusal_at(len(ids) - 1, "looks like a row of totals. Remove it, or move an arm of that name up.")
    for index, name in enumerate(ids if known else ()):
        if name not in known and (twins := [twin for twin in similar(name) if twin not in listed]):
            raise column.refusal_at(
                index, f"looks like the arm {quoted(twins[0])}. Write it the same way, or list both to add a new arm."
            )


def read_roster(
    data: bytes, encoding: str | None, known: Mapping[str, int], classes: Iterable[str | None] = ()
) -> tuple[list[ArmSpec], Table]:
    """An empty cell leaves its field out."""
    table = read_table(data, named_columns({"id": ARM_TITLES}, _OPTIONAL), encoding, known, MAX_ARMS)
    ids = read_ids(table.columns["id"], known)
    arms: list[ArmSpec] = [{"id": name} for name in ids]
    _check_newcomers(table, ids, known)
    if column := table.columns.get("min_share"):
        floors = read_numbers(column, table.delimiter, (0, 1), missing=frozenset([""]))
        if (wrong := (floors < 0) | (floors > 1)).any():
            raise column.refusal_at(int(wrong.argmax()), "is not a share from 0 to 1. Write ten percent as 0.1 or 10%.")
        for index in np.flatnonzero(~np.isnan(floors)).tolist():
            arms[index]["min_share"] = float(floors[index])
    else:
        for title in table.ignored:
            if difflib.get_close_matches(plain_title(title), _OPTIONAL["min_share"], cutoff=0.75):
                raise Invalid(f"The column {quoted(title)} looks like the floors. Name it min_share, or remove it.")
        table.notes.append("There is no min_share column, so new arms have no floor.")
    if column := table.columns.get("class"):
        known_classes = dict.fromkeys(filter(None, classes), 0)
        for arm, name in zip(arms, column.convert(lambda cell: _name(cell, known_classes), object), strict=True):
            if name:
                arm["class"] = name
    return arms, table
