"""A roster file: an id, and any of the per-arm fields."""

import difflib
import math
from collections.abc import Iterable, Mapping
from itertools import compress
from typing import Any

import numpy as np

from fairrmab.arm_fields import ARM_FIELDS
from fairrmab.contract.requests import ArmSpec
from fairrmab.errors import Invalid, Said, quoted
from fairrmab.files.cells import MISSING, NOT_A_VALUE, read_numbers, read_yes_or_no
from fairrmab.files.claims import ARM_TITLES, Claims, Extra, finder_for, read_fields
from fairrmab.files.columns import Column, word_in
from fairrmab.files.features import read_feature
from fairrmab.files.headers import plain_title
from fairrmab.files.names import Names
from fairrmab.files.table import Table
from fairrmab.files.upload import Mappings, Upload
from fairrmab.limits import MAX_ARMS, MAX_STEPS

TITLES = {"id": ARM_TITLES} | {name: (plain_title(name), *field.other_titles) for name, field in ARM_FIELDS.items()}
TITLES["retired"] = ("retired",)

NO_FLOORS = Said("There is no min_share column, so new arms have no floor.", "no_floors")

_BLANK = MISSING - {"none", "-", "--", "---", "–", "—", "?"}  # These could mean "no floor" as well as "as before".


def _check_newcomers(column: Column, ids: list[str], names: Names) -> None:
    """Catch rows that would enrol an arm that no one meant."""
    listed = set(ids) if (doubtful := names.with_lookalikes(ids)) else set()
    twins = {n: twin for n in doubtful for twin in reversed(names.lookalikes(ids[n])) if twin not in listed}
    if twins:
        remedy = "Write it the same way, or list both to add a new arm."
        wrong = np.isin(np.arange(len(ids)), list(twins))
        raise column.refusal_where(
            wrong,
            Said(f"looks like the arm {quoted(twins[min(twins)])}. {remedy}", "cell_lookalike", twin=twins[min(twins)]),
        )


def _read_shares(column: Column, delimiter: str) -> list[float | None]:
    shares = read_numbers(column, delimiter, (0, 1), _BLANK)
    if (wrong := (shares < 0) | (shares > 1)).any():
        raise column.refusal_where(wrong, "is not a share from 0 to 1. Write ten percent as 0.1 or 10%.")
    return (
        [None if math.isnan(share) else share for share in shares.tolist()]
        if np.isnan(shares).any()
        else shares.tolist()
    )


def _read_steps(column: Column, delimiter: str) -> list[int | None]:
    steps = read_numbers(column, delimiter, (1, MAX_STEPS), _BLANK)
    if (wrong := (steps < 1) | (steps > MAX_STEPS) | (steps % 1 > 0)).any():
        raise column.refusal_where(
            wrong, Said(f"is not a whole number of steps from 1 to {MAX_STEPS:,}.", "cell_not_a_gap")
        )
    return [None if math.isnan(count) else int(count) for count in steps.tolist()]


def _read_labels(column: Column, known: Iterable[str | None], notes: list[str]) -> list[str | None]:
    """Spellings that differ only in letter case are one label: a known one, or else the first."""
    names = Names(dict.fromkeys(filter(None, known)))
    spellings, merged = {word_in(name): name for name in reversed(list(names.known))}, []

    def parse(cell: str) -> str | None:
        if (name := names.name_in(cell)) in names.known:
            return name
        if word_in(name) in NOT_A_VALUE:
            return None
        if (usual := spellings.setdefault(word_in(name), name)) != name:
            merged.append(f"{quoted(name)} as {quoted(usual)}")
        return usual

    labels = list(column.convert(parse, object))
    if merged:
        notes.append(f"In the column {quoted(column.title)}, letter case was ignored: {', '.join(merged[:5])}.")
    return labels


def _read_field(table: Table, name: str, labels: Mapping[str, Iterable[str | None]]) -> list[Any]:
    """Each row's value, or None where its cell is empty."""
    if ARM_FIELDS[name].kind == "label":
        return _read_labels(table.columns[name], labels.get(name, ()), table.notes)
    read = _read_shares if ARM_FIELDS[name].kind == "share" else _read_steps
    return read(table.columns[name], table.delimiter)


def _note_missing_floors(table: Table) -> None:
    for title in table.ignored if "min_share" not in table.mappings.columns else ():
        if difflib.get_close_matches(plain_title(title), TITLES["min_share"], cutoff=0.75):
            raise Invalid(
                Said(
                    f"The column {quoted(title)} looks like the floors. Read it with `column=min_share={title[:40]}`, "
                    "or pass over it with `column=min_share=`.",
                    "looks_like_floors",
                    title=title,
                )
            )
    table.notes.append(NO_FLOORS)


def read_roster(
    upload: Upload,
    known: Mapping[str, int],
    labels: Mapping[str, Iterable[str | None]] = {},
    features: Mapping[str, str | None] = {},
    remembered: Mappings | None = None,
) -> tuple[list[ArmSpec], Table]:
    """An empty cell leaves its field out. A column `group` is read only where there are groups for it to name."""
    mappings, has_groups = upload.mappings(TITLES, remembered), any(labels.get("group", ()))
    # A column that is named as a feature is not also read as a field.
    as_features = set(map(plain_title, features))
    spellings = {
        name: titles if name == "id" or (as_features.isdisjoint(titles) and (has_groups or name != "group")) else ()
        for name, titles in TITLES.items()
    }
    extras = {f"{name} (a feature)": Extra("features", name) for name in features}
    finder = finder_for(upload, mappings, spellings, [["id"]], extras)
    table = read_fields(
        upload, Claims(finder, known, once_each=True, takes_newcomers=True), known, {}, MAX_ARMS
    ).translated(mappings)
    if not has_groups and "group" in map(plain_title, table.ignored):
        table.notes.append(
            Said("The column group was not read, because the deployment has no `groups`.", "groups_not_read")
        )
    names = Names(known)
    ids = names.ids_in(table.columns["id"])
    _check_newcomers(table.columns["id"], ids, names)
    if "min_share" not in table.columns:
        _note_missing_floors(table)
    arms: list[ArmSpec] = [{"id": name} for name in ids]
    for name in filter(table.columns.__contains__, ARM_FIELDS):
        for arm, value in zip(arms, _read_field(table, name, labels), strict=True):
            if value is not None:
                arm[name] = value
    if column := table.columns.get("retired"):
        for arm in compress(arms, read_yes_or_no(column, False)):
            arm["retired"] = True
    for name, kind in features.items():
        values = read_feature(table.columns[f"{name} (a feature)"], table.delimiter, kind, ids)
        for arm, value in zip(arms, values, strict=True):
            if value is not None:
                arm.setdefault("features", {})[name] = value
    table.giving_as_example(0, {name: value for name, value in arms[0].items() if name != "features"})
    return arms, table
