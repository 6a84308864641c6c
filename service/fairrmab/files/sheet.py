"""One step's sheet: an id and a state for each arm, and what came of the step before."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairrmab.files import cells
from fairrmab.files.columns import Column, trimmed, word_in
from fairrmab.files.fields import ARM_TITLES, Extra, finder_for
from fairrmab.files.headers import Header, Splits
from fairrmab.files.history import Terms
from fairrmab.files.names import Names, distinct_ids
from fairrmab.files.table import Table, read_table
from fairrmab.files.upload import Mappings, Upload
from fairrmab.limits import MAX_ARMS

TITLES: dict[str, Sequence[str]] = {
    "id": ARM_TITLES,
    "state": ("state",),
    "measurement": ("measurement",),
    "observed": ("observed",),
    "reward": ("reward",),
    "activated": ("activated", "reached", "contacted", "called", "answered", "visited"),
    "available": ("available",),
    "include": ("include",),
}
_KEPT, _OTHER = "kept: ", "other: "
_MOST_OTHERS = 20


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
    unread_yes_or_no: list[str]  # titles
    table: Table


def _is_yes_or_no(column: Column) -> bool:
    words = set(map(word_in, column.values[:20])) - cells.MISSING
    return bool(words) and len(column.values) < 20 and words <= cells.YES_OR_NO.keys()


def _table(upload: Upload, terms: Terms, keep: Sequence[str], remembered: Mappings | None) -> Table:
    mappings = upload.mappings(TITLES, remembered)
    required = [
        ["id"],
        *[["state", "measurement", "observed"]] * (mappings.columns.get("state") != "" and len(terms.states) > 1),
    ]
    finder = finder_for(upload, mappings, TITLES, required, {_KEPT + title: Extra("keep", title) for title in keep})

    def with_others(splits: Splits) -> Header:
        """Any of them may be what was meant for `activated`."""
        header = finder(splits)
        if "activated" in header.positions:
            return header
        others = [p for p, cell in enumerate(header.cells) if trimmed(cell) and p not in header.positions.values()]
        return header._replace(positions=header.positions | {f"{_OTHER}{p}": p for p in others[:_MOST_OTHERS]})

    return read_table(upload, with_others, terms.names, MAX_ARMS).translated(mappings)


def read_sheet(upload: Upload, terms: Terms, keep: Sequence[str] = (), remembered: Mappings | None = None) -> Sheet:
    return sheet_in(upload, _table(upload, terms, keep, remembered), terms, keep)


def sheet_in(upload: Upload, table: Table, terms: Terms, keep: Sequence[str] = ()) -> Sheet:
    kept = [table.columns[_KEPT + title] for title in keep]
    others = {name: column for name, column in table.columns.items() if name.startswith(_OTHER)}
    table = table.without(*others, *["reward"] * (terms.reward_range is None))
    if terms.state_cuts is None and "state" in table.columns and "measurement" not in upload.given_columns(TITLES):
        table = table.without("measurement")
    columns = {name: column for name, column in table.columns.items() if name in TITLES}
    names = Names(terms.arms)
    ids = distinct_ids(columns["id"], lambda cell: names.known_id_in(cell, "Add the arm first."))
    states = cells.read_states(columns["state"], terms.states) if "state" in columns else np.full(len(ids), -1, np.int8)
    if column := columns.get("measurement"):
        measurements = cells.read_measurements(column, table.delimiter, terms.state_cuts)
        states = cells.either_state(states, cells.states_by_cuts(measurements, terms.state_cuts or ()), column)
    observed, rewards, activated, available = map(columns.get, ("observed", "reward", "activated", "available"))
    # A column with nothing in it reports nothing. It does not say that every call failed.
    reports = activated is not None and not set(map(word_in, activated.values)) <= cells.MISSING
    return Sheet(
        np.fromiter(map(terms.arms.__getitem__, ids), np.int64, len(ids)),
        states,
        cells.read_states(observed, terms.states) if observed else None,
        cells.read_numbers(rewards, table.delimiter, terms.reward_range) if rewards and terms.reward_range else None,
        cells.read_yes_or_no(activated, False) if activated and reports else None,
        cells.read_yes_or_no(available, True) if available else None,
        cells.read_yes_or_no(columns["include"], False) if "include" in columns else None,
        kept,
        [column.title for column in others.values() if _is_yes_or_no(column)],
        replace(table, columns=columns),
    )
