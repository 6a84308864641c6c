"""A roster file: an id, and any of the per-arm fields."""

import difflib
import math
from collections.abc import Iterable, Mapping
from typing import Any

from fairrmab.arm_fields import ARM_FIELDS
from fairrmab.contract.requests import ArmSpec
from fairrmab.errors import Invalid, quoted
from fairrmab.files.cells import lookalikes, name_in, read_numbers
from fairrmab.files.features import read_feature
from fairrmab.files.table import Column, Table, named_columns, plain_title, read_table
from fairrmab.limits import MAX_ARMS, MAX_NAME_LENGTH, MAX_STEPS

ARM_TITLES = ("id", "arm", "armid")
_OPTIONAL = {name: (plain_title(name), *field.other_titles) for name, field in ARM_FIELDS.items()}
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


def _read_shares(column: Column, delimiter: str) -> list[float | None]:
    shares = read_numbers(column, delimiter, (0, 1), missing=frozenset([""]))
    if (wrong := (shares < 0) | (shares > 1)).any():
        raise column.refusal_at(int(wrong.argmax()), "is not a share from 0 to 1. Write ten percent as 0.1 or 10%.")
    return [None if math.isnan(share) else share for share in shares.tolist()]


def _read_steps(column: Column, delimiter: str) -> list[int | None]:
    steps = read_numbers(column, delimiter, (1, MAX_STEPS), missing=frozenset([""]))
    if (wrong := (steps < 1) | (steps > MAX_STEPS) | (steps % 1 > 0)).any():
        raise column.refusal_at(int(wrong.argmax()), f"is not a whole number of steps from 1 to {MAX_STEPS:,}.")
    return [None if math.isnan(count) else int(count) for count in steps.tolist()]


def _read_labels(column: Column, known: Iterable[str | None]) -> list[str | None]:
    names = dict.fromkeys(filter(None, known), 0)
    return list(column.convert(lambda cell: _name(cell, names) or None, object))


def _read_field(table: Table, name: str, labels: Mapping[str, Iterable[str | None]]) -> list[Any]:
    """Each row's value, or None where its cell is empty."""
    if ARM_FIELDS[name].kind == "label":
        return _read_labels(table.columns[name], labels.get(name, ()))
    read = _read_shares if ARM_FIELDS[name].kind == "share" else _read_steps
    return read(table.columns[name], table.delimiter)


def _note_missing_floors(table: Table) -> None:
    for title in table.ignored:
        if difflib.get_close_matches(plain_title(title), _OPTIONAL["min_share"], cutoff=0.75):
            raise Invalid(f"The column {quoted(title)} looks like the floors. Name it min_share, or remove it.")
    table.notes.append("There is no min_share column, so new arms have no floor.")


def read_roster(
    data: bytes,
    encoding: str | None,
    known: Mapping[str, int],
    labels: Mapping[str, Iterable[str | None]] = {},
    features: Mapping[str, str | None] = {},
) -> tuple[list[ArmSpec], Table]:
    """An empty cell leaves its field out. A column `group` is read only where there are groups for it to name."""
    has_groups = any(labels.get("group", ()))
    optional = {name: titles for name, titles in _OPTIONAL.items() if has_groups or name != "group"}
    # A column that is named as a feature is not also read as a field.
    required = {"id": ARM_TITLES} | {f"{name} (a feature)": (plain_title(name),) for name in features}
    optional = {name: titles for name, titles in optional.items() if not set(titles) & set(map(plain_title, features))}
    table = read_table(data, named_columns(required, optional), encoding, known, MAX_ARMS)
    if "group" in map(plain_title, table.ignored):
        table.notes.append("The column group was not read, because the deployment has no `groups`.")
    ids = read_ids(table.columns["id"], known)
    _check_newcomers(table, ids, known)
    if "min_share" not in table.columns:
        _note_missing_floors(table)
    arms: list[ArmSpec] = [{"id": name} for name in ids]
    for name in filter(table.columns.__contains__, ARM_FIELDS):
        for arm, value in zip(arms, _read_field(table, name, labels), strict=True):
            if value is not None:
                arm[name] = value
    for name, kind in features.items():
        values = read_feature(table.columns[f"{name} (a feature)"], table.delimiter, kind, ids)
        for arm, value in zip(arms, values, strict=True):
            if value is not None:
                arm.setdefault("features", {})[name] = value
    return arms, table
