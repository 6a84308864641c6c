"""One step's sheet: an id and a state for each arm, and what came of the step before."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairrmab.files import cells
from fairrmab.files.claims import ARM_TITLES, Claims, Extra, finder_for, mark_of_states, mark_of_words, read_fields
from fairrmab.files.columns import Column, word_in
from fairrmab.files.headers import NamedColumns
from fairrmab.files.history import UNKNOWN_ARM, UNKNOWN_REMEDY, Terms, in_words
from fairrmab.files.names import Names, distinct_ids
from fairrmab.files.table import Table, check_one_sheet
from fairrmab.files.upload import Mappings, Upload
from fairrmab.limits import MAX_ARMS

TITLES: dict[str, Sequence[str]] = {
    "id": ARM_TITLES,
    "state": ("state", "howtheyaredoing"),
    "measurement": ("measurement", "howtheyaredoingasanumber"),
    "observed": ("observed", "howtheyweredoing"),
    "reward": ("reward", "resultasanumber"),
    "activated": ("activated", "reached", "contacted", "called", "answered", "visited"),
    "available": ("available", "availablenow", "canbecalled", "canbecallednow", "cancall", "callable"),
    "include": ("include",),
}
_KEPT = "kept: "


class Sheet(NamedTuple):
    """One entry per row. What the sheet has no column for is None."""

    arms: NDArray[np.int64]
    states: NDArray[np.int8]
    observed: NDArray[np.int8] | None
    rewards: NDArray[np.float64] | None
    activated: NDArray[np.bool_] | None
    available: NDArray[np.bool_] | None
    include: NDArray[np.bool_] | None
    kept: list[Column]
    table: Table


def sheet_table(upload: Upload, terms: Terms, mappings: Mappings, finder: NamedColumns) -> Table:
    check_one_sheet(upload)
    marks = {
        "state": mark_of_states(terms.states, mappings.values.get("state", ())),
        "activated": mark_of_words(mappings.values.get("activated", ())),
    }
    claims = Claims(finder, terms.arms, once_each=True)
    return read_fields(upload, claims, terms.names, marks, MAX_ARMS).translated(mappings)


def read_sheet(
    upload: Upload,
    terms: Terms,
    keep: Sequence[str] = (),
    remembered: Mappings | None = None,
    skip_unknown: bool = False,
) -> Sheet:
    mappings = upload.mappings(TITLES, remembered)
    needs_states = mappings.columns.get("state") != "" and len(terms.states) > 1
    required = [["id"], *[["state", "measurement", "observed"]] * needs_states]
    finder = finder_for(
        upload, mappings, TITLES, required, {_KEPT + title: Extra("keep", title, True) for title in keep}
    )
    table = sheet_table(upload, terms, mappings, finder)
    return sheet_in(upload, table, terms, skip_unknown, keep)


def _of_known_arms(table: Table, terms: Terms, skip_unknown: bool) -> tuple[Table, NDArray[np.int64]]:
    names, remedy = Names(terms.arms), None if skip_unknown else UNKNOWN_REMEDY
    ids = distinct_ids(table.columns["id"], lambda cell: names.known_id_in(cell, remedy))
    arms = np.fromiter((terms.arms.get(name, UNKNOWN_ARM) for name in ids), np.int64, len(ids))
    if (unknown := arms == UNKNOWN_ARM).all():
        raise table.columns["id"].refusal_at(0, "is not on the roster, and nor is anyone else in this file.")
    return table.skipping(unknown, "name{s} nobody on the roster"), arms[~unknown]


def _give_example(sheet: Sheet, terms: Terms, measurements: NDArray[np.float64]) -> None:
    """Of someone who was reached, if anyone was."""
    row = int((sheet.states >= 0 if sheet.activated is None else sheet.activated).argmax())
    flags = {"activated": sheet.activated, "available": sheet.available, "include": sheet.include}
    said = in_words(
        terms, sheet.states[row], measurements[row], np.nan if sheet.rewards is None else sheet.rewards[row]
    )
    if sheet.observed is not None:
        said["observed"] = in_words(terms, sheet.observed[row], np.nan, np.nan)["state"]
    said |= {name: "yes" if cells[row] else "no" for name, cells in flags.items() if cells is not None}
    sheet.table.giving_as_example(row, {"id": sheet.table.columns["id"].cell(row)} | said)


def sheet_in(upload: Upload, table: Table, terms: Terms, skip_unknown: bool, keep: Sequence[str] = ()) -> Sheet:
    table, arms = _of_known_arms(table, terms, skip_unknown)
    kept = {c.title: c for title in keep for name, c in table.columns.items() if name.split("\0")[0] == _KEPT + title}
    table = table.without(*["reward"] * (terms.reward_range is None))
    if terms.state_cuts is None and "state" in table.columns and "measurement" not in upload.given_columns(TITLES):
        table = table.without("measurement")
    columns, measurements = (
        {name: column for name, column in table.columns.items() if name in TITLES},
        np.full(len(arms), np.nan),
    )
    states = (
        cells.read_states(columns["state"], terms.states) if "state" in columns else np.full(len(arms), -1, np.int8)
    )
    if column := columns.get("measurement"):
        measurements = cells.read_measurements(column, table.delimiter, terms.state_cuts)
        states = cells.either_state(states, cells.states_by_cuts(measurements, terms.state_cuts or ()), column)
    observed, rewards, activated, available = map(columns.get, ("observed", "reward", "activated", "available"))
    # A column with nothing in it reports nothing. It does not say that every call failed.
    reports = activated is not None and not set(map(word_in, activated.values)) <= cells.MISSING
    sheet = Sheet(
        arms,
        states,
        cells.read_states(observed, terms.states) if observed else None,
        cells.read_rewards(rewards, table.delimiter, terms.reward_range) if rewards and terms.reward_range else None,
        cells.read_yes_or_no(activated, False) if activated and reports else None,
        cells.read_yes_or_no(available, True) if available else None,
        cells.read_yes_or_no(columns["include"], False) if "include" in columns else None,
        list(kept.values()),
        replace(table, columns=columns),
    )
    _give_example(sheet, terms, measurements)
    return sheet
