"""Reads one step's sheet: a row for each arm, with how it is doing now and what came of the step before.

Where it says who was reached, it may be a log with a row for each try. Columns that the sender asks to keep,
such as a phone number, are passed on to the call list as they are.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairrmab.files import cells
from fairrmab.files.cells import NOT_OBSERVED
from fairrmab.files.claims import ARM_TITLES, Claims, Extra, finder_for, mark_of_states, mark_of_words, read_fields
from fairrmab.files.columns import Column
from fairrmab.files.headers import REPEATED, NamedColumns
from fairrmab.files.history import UNKNOWN_ARM, FileContext, example_values, label_of
from fairrmab.files.names import Names, distinct_ids
from fairrmab.files.table import KEPT, Table, check_one_sheet
from fairrmab.files.tries import FAILED, NOT_KNOWN, REACHED, Tries, read_outcomes_of_tries
from fairrmab.files.upload import Mappings, Upload
from fairrmab.limits import MAX_ARMS
from fairrmab.wording.message import Message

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


class Sheet(NamedTuple):
    """One entry per row, and the same in all rows of one arm. What the sheet has no column for is None."""

    arms: NDArray[np.int64]
    states: NDArray[np.int8]
    observed: NDArray[np.int8] | None
    rewards: NDArray[np.float64] | None
    outcomes: NDArray[np.int8] | None
    available: NDArray[np.bool_] | None
    include: NDArray[np.bool_] | None
    kept: list[Column]
    table: Table


def _name_of_kept(title: str) -> str:
    return f"{KEPT}{title}"


def sheet_table(
    upload: Upload, terms: FileContext, mappings: Mappings, finder: NamedColumns, once_each: bool = True
) -> Table:
    check_one_sheet(upload)
    marks = {
        "state": mark_of_states(terms.states, mappings.values.get("state", ())),
        "activated": mark_of_words(mappings.values.get("activated", ())),
    }
    claims = Claims(finder, terms.arms, once_each)
    # A word that was said to mean nothing is "not known", which an empty cell need not be.
    words = {word: meaning or NOT_KNOWN[0] for word, meaning in mappings.values.get("activated", {}).items()}
    table = read_fields(upload, claims, terms.names, marks, MAX_ARMS)
    table = table.translated(mappings._replace(values=mappings.values | {"activated": words}))
    return replace(table, mappings=mappings)


def read_sheet(
    upload: Upload,
    terms: FileContext,
    keep: Sequence[str] = (),
    remembered: Mappings | None = None,
    skip_unknown: bool = False,
) -> Sheet:
    mappings = upload.mappings(TITLES, remembered)
    required = [["id"]]
    if mappings.columns.get("state") != "" and len(terms.states) > 1:
        required.append(["state", "measurement", "observed"])
    extras = {_name_of_kept(title): Extra("keep", title, may_repeat=True) for title in keep}
    finder = finder_for(upload, mappings, TITLES, required, extras)
    table = sheet_table(upload, terms, mappings, finder)
    return sheet_in(upload, table, terms, skip_unknown, keep)


def _of_known_arms(table: Table, terms: FileContext, skip_unknown: bool) -> tuple[Table, NDArray[np.int64]]:
    names = Names(terms.arms)
    read_id = partial(names.known_id_in, skip_unknown=skip_unknown)
    if "activated" in table.columns:
        ids = table.columns["id"].convert(read_id, object).tolist()
    else:
        ids = distinct_ids(table.columns["id"], read_id)
    arms = np.array([terms.arms.get(name, UNKNOWN_ARM) for name in ids], np.int64)
    unknown = arms == UNKNOWN_ARM
    if unknown.all():
        raise table.columns["id"].refusal_at(0, Message("cell_unknown_like_every_id"))
    return table.skipping(unknown, "skipped_unknown_ids"), arms[~unknown]


def _kept_columns(table: Table, keep: Sequence[str]) -> list[Column]:
    """In the order of `keep`. A title may stand for several columns, and a column that is named twice comes once."""
    by_title = {}
    for title in keep:
        for name, column in table.columns.items():
            if name.partition(REPEATED)[0] == _name_of_kept(title):
                by_title[column.title] = column
    return list(by_title.values())


def _of_fields_to_read(table: Table, upload: Upload, terms: FileContext) -> Table:
    if terms.reward_range is None:
        table = table.without("reward")
    if terms.state_cuts is None and "state" in table.columns and "measurement" not in upload.given_columns(TITLES):
        table = table.without("measurement")
    return replace(table, columns={name: column for name, column in table.columns.items() if name in TITLES})


def _with_tries_merged(sheet: Sheet) -> Sheet:
    """Whoever was reached once was reached. A single row that says so makes someone unavailable, or included."""
    if len(np.unique(sheet.arms)) == len(sheet.arms):
        return sheet
    columns = sheet.table.columns
    tries = Tries(sheet.arms, sheet.outcomes)
    changes: dict[str, Any] = {}
    if sheet.outcomes is not None:
        changes["outcomes"] = tries.highest(sheet.outcomes)
    if column := columns.get("state") or columns.get("measurement"):
        changes["states"] = tries.agreed(sheet.states, sheet.states != NOT_OBSERVED, column)
    if sheet.observed is not None:
        changes["observed"] = tries.agreed(sheet.observed, sheet.observed != NOT_OBSERVED, columns["observed"])
    if sheet.rewards is not None:
        changes["rewards"] = tries.agreed(sheet.rewards, ~np.isnan(sheet.rewards), columns["reward"])
    if sheet.available is not None:
        changes["available"] = ~tries.highest(~sheet.available)
    if sheet.include is not None:
        changes["include"] = tries.highest(sheet.include)
    return sheet._replace(**changes)


def _with_example(sheet: Sheet, terms: FileContext, measurements: NDArray[np.float64]) -> Sheet:
    """The example is someone who was reached, or where the sheet does not say, someone with a state."""
    suitable = sheet.states != NOT_OBSERVED if sheet.outcomes is None else sheet.outcomes == REACHED
    index = int(suitable.argmax())
    reward = np.nan if sheet.rewards is None else sheet.rewards[index]
    values: dict[str, object] = {"id": sheet.table.columns["id"].cell(index)}
    values |= example_values(terms, sheet.states[index], measurements[index], reward)
    if sheet.observed is not None:
        values["observed"] = label_of(sheet.observed[index], terms)
    if sheet.outcomes is not None:
        values["activated"] = {REACHED: "yes", FAILED: "no"}.get(sheet.outcomes[index])
    for name, flags in (("available", sheet.available), ("include", sheet.include)):
        if flags is not None:
            values[name] = "yes" if flags[index] else "no"
    return sheet._replace(table=sheet.table.with_example(index, values))


def sheet_in(upload: Upload, table: Table, terms: FileContext, skip_unknown: bool, keep: Sequence[str] = ()) -> Sheet:
    """Converts the cells of a `sheet_table`."""
    table, arms = _of_known_arms(table, terms, skip_unknown)
    kept = _kept_columns(table, keep)
    table = _of_fields_to_read(table, upload, terms)
    columns = table.columns

    states = np.full(len(arms), NOT_OBSERVED, np.int8)
    if "state" in columns:
        states = cells.read_states(columns["state"], terms.states)
    measurements = np.full(len(arms), np.nan)
    if column := columns.get("measurement"):
        measurements = cells.read_measurements(column, table.delimiter, terms.state_cuts)
        states = cells.either_state(states, cells.states_by_cuts(measurements, terms.state_cuts or ()), column)
    observed = cells.read_states(columns["observed"], terms.states) if "observed" in columns else None
    rewards = None
    if terms.reward_range and "reward" in columns:
        rewards = cells.read_rewards(columns["reward"], table.delimiter, terms.reward_range)

    sheet = Sheet(
        arms=arms,
        states=states,
        observed=observed,
        rewards=rewards,
        outcomes=read_outcomes_of_tries(columns["activated"]) if "activated" in columns else None,
        available=cells.read_yes_or_no(columns["available"], blank=True) if "available" in columns else None,
        include=cells.read_yes_or_no(columns["include"], blank=False) if "include" in columns else None,
        kept=kept,
        table=table,
    )
    return _with_example(_with_tries_merged(sheet), terms, measurements)
