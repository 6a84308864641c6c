"""A roster file: an id, and any of the per-arm fields."""

import difflib
from collections.abc import Iterable, Mapping

import numpy as np

from fairrmab.arm_fields import ARM_FIELDS
from fairrmab.contract.requests import ArmSpec
from fairrmab.errors import Invalid, Said
from fairrmab.files.cells import MISSING, NOT_A_VALUE, read_numbers, read_yes_or_no
from fairrmab.files.claims import ARM_TITLES, Claims, Extra, finder_for, read_fields
from fairrmab.files.columns import Column, word_in
from fairrmab.files.features import read_feature
from fairrmab.files.headers import plain_title
from fairrmab.files.listing import Cells, Listing
from fairrmab.files.names import Names
from fairrmab.files.table import Table
from fairrmab.files.upload import Mappings, Upload
from fairrmab.limits import MAX_ARMS, MAX_STEPS
from fairrmab.wording.words import quoted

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


def _read_shares(column: Column, delimiter: str) -> Cells:
    shares = read_numbers(column, delimiter, (0, 1), _BLANK)
    if (wrong := (shares < 0) | (shares > 1)).any():
        raise column.refusal_where(wrong, "is not a share from 0 to 1. Write ten percent as 0.1 or 10%.")
    return Cells(shares, ~np.isnan(shares))


def _read_steps(column: Column, delimiter: str) -> Cells:
    steps = read_numbers(column, delimiter, (1, MAX_STEPS), _BLANK)
    if (wrong := (steps < 1) | (steps > MAX_STEPS) | (steps % 1 > 0)).any():
        raise column.refusal_where(
            wrong, Said(f"is not a whole number of steps from 1 to {MAX_STEPS:,}.", "cell_not_a_gap")
        )
    return Cells(np.nan_to_num(steps).astype(np.int64), ~np.isnan(steps))


def _read_labels(column: Column, known: Iterable[str | None], notes: list[str]) -> Cells:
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

    labels = column.convert(parse, object)
    if merged:
        notes.append(f"In the column {quoted(column.title)}, letter case was ignored: {', '.join(merged[:5])}.")
    return Cells(labels, np.not_equal(labels, np.array(None)))


def _read_field(table: Table, name: str, labels: Mapping[str, Iterable[str | None]]) -> Cells:
    if ARM_FIELDS[name].kind == "label":
        return _read_labels(table.columns[name], labels.get(name, ()), table.notes)
    read = _read_shares if ARM_FIELDS[name].kind == "share" else _read_steps
    return read(table.columns[name], table.delimiter)


def _read_features(table: Table, kinds: Mapping[str, str | None], ids: list[str]) -> Cells:
    features: list[dict[str, object]] = [{} for _ in ids]
    for name, kind in kinds.items():
        values = read_feature(table.columns[f"{name} (a feature)"], table.delimiter, kind, ids)
        for own, value in zip(features, values, strict=True):
            if value is not None:
                own[name] = value
    return Cells(cells := np.array(features, object), cells.astype(np.bool_))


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


def read_listing(
    upload: Upload,
    known: Mapping[str, int],
    labels: Mapping[str, Iterable[str | None]] = {},
    features: Mapping[str, str | None] = {},
    remembered: Mappings | None = None,
) -> tuple[Listing, Table]:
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
    fields = {name: _read_field(table, name, labels) for name in ARM_FIELDS if name in table.columns}
    if column := table.columns.get("retired"):
        fields["retired"] = Cells(retired := read_yes_or_no(column, False), retired)
    first = {name: values.item(0) for name, (values, given) in fields.items() if given[0]}
    table.giving_as_example(0, {"id": ids[0]} | first)
    if features:
        fields["features"] = _read_features(table, features, ids)
    return Listing(ids, fields), table


def read_roster(
    upload: Upload,
    known: Mapping[str, int],
    labels: Mapping[str, Iterable[str | None]] = {},
    features: Mapping[str, str | None] = {},
) -> tuple[list[ArmSpec], Table]:
    """The same, as the `arms` of a request."""
    listing, table = read_listing(upload, known, labels, features)
    return listing.specs, table
