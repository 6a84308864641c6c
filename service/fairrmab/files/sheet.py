"""Reads one step's sheet: a row for each arm, with how it is doing now and what came of the step before.

Where it says who was reached, it may be a log with a row for each try. Columns that the sender asks to keep,
such as a phone number, are passed on to the call list as they are. A file of outcomes is a sheet with fewer fields, all
of one earlier step.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairrmab.files import cells, life_columns
from fairrmab.files.bars import read_bars
from fairrmab.files.cells import NOT_OBSERVED
from fairrmab.files.columns import Column
from fairrmab.files.history import UNKNOWN_ARM, example_values, label_of
from fairrmab.files.kinds import ID_TITLES, Extra, FileContext, FileKind
from fairrmab.files.names import Names, distinct_ids
from fairrmab.files.suggesting import read_fields
from fairrmab.files.table import KEPT, Table
from fairrmab.files.tries import FAILED, REACHED, Tries, read_outcomes_of_tries
from fairrmab.files.upload import Memory, Upload
from fairrmab.wording.message import Message

TITLES: dict[str, Sequence[str]] = {
    "id": ID_TITLES,
    "state": ("state", "howtheyaredoing"),
    "measurement": ("measurement", "howtheyaredoingasanumber"),
    "observed": ("observed", "howtheyweredoing"),
    "reward": ("reward", "resultasanumber"),
    "activated": ("activated", "reached", "contacted", "called", "answered", "visited"),
    "available": ("available", "availablenow", "canbecalled", "canbecallednow", "cancall", "callable"),
    "include": ("include",),
    "score": ("score",),
    **{name: life_columns.TITLES[name] for name in ("call_back", "until", "away", "away_from", "away_to")},
}
_OUTCOMES = ("activated", "reward", "observed", "state", "measurement")


class ListDay(NamedTuple):
    """What a sheet's dates are held against."""

    day: int
    of_its_step: range


class Sheet(NamedTuple):
    """One entry per row, and the same in all rows of one arm. What the sheet has no column for is None."""

    arms: NDArray[np.int64]
    states: NDArray[np.int8]
    observed: NDArray[np.int8] | None
    rewards: NDArray[np.float64] | None
    outcomes: NDArray[np.int8] | None
    scores: NDArray[np.float64] | None
    barred: NDArray[np.bool_]
    include: NDArray[np.bool_] | None
    kept: list[Column]
    table: Table


def _name_of_kept(title: str) -> str:
    return f"{KEPT}{title}"


def sheet_kind(terms: FileContext, keep: Sequence[str] = ()) -> FileKind:
    """Scores can do without states. But under `state_cuts`, a lone column titled Score may be the measurement."""
    tellers = ["state", "measurement", "observed", *([] if terms.state_cuts else ["score"])]
    return FileKind(
        "sheet",
        TITLES,
        terms.arms,
        required=[tellers] if len(terms.states) > 1 else [],
        states=terms.states,
        extras={_name_of_kept(title): Extra("keep", title, may_repeat=True) for title in keep},
        is_of_one_step=True,
    )


def outcomes_kind(terms: FileContext) -> FileKind:
    titles = {name: TITLES[name] for name in ("id", *_OUTCOMES)}
    return FileKind(
        "feedback", titles, terms.arms, required=[_OUTCOMES], states=terms.states, once_each=False, is_of_one_step=True
    )


def read_sheet(
    upload: Upload, terms: FileContext, when: ListDay, keep: Sequence[str], memory: Memory, skip_unknown: bool
) -> Sheet:
    kind = sheet_kind(terms, keep)
    return _sheet_in(upload, read_fields(upload, kind, memory), kind, terms, when, skip_unknown)


def read_outcomes(upload: Upload, terms: FileContext, today: int, memory: Memory, skip_unknown: bool) -> Sheet:
    """Beside `observed`, a state is that of the step after, as in a step's sheet, and is not read."""
    kind = outcomes_kind(terms)
    table = read_fields(upload, kind, memory)
    if "observed" in table.columns:
        table = table.without("state", "measurement")
    found = _sheet_in(upload, table, kind, terms, ListDay(today, range(today, today + 1)), skip_unknown)
    return found if found.observed is None else found._replace(states=found.observed)


def _of_known_arms(table: Table, terms: FileContext, skip_unknown: bool) -> tuple[Table, NDArray[np.int64]]:
    names = Names(terms.arms)
    table = table.without_repeats("id")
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


def _kept_columns(table: Table) -> list[Column]:
    """In the order of `keep`. A title may stand for several columns, and a column that is named twice comes once."""
    return list({column.title: column for name, column in table.columns.items() if name.startswith(KEPT)}.values())


def _of_fields_to_read(table: Table, upload: Upload, terms: FileContext) -> Table:
    if terms.reward_range is None:
        table = table.without("reward")
    if terms.state_cuts is None and "state" in table.columns and "measurement" not in upload.given(TITLES).columns:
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
    if sheet.scores is not None:
        changes["scores"] = tries.agreed(sheet.scores, ~np.isnan(sheet.scores), columns["score"])
    changes["barred"] = tries.highest(sheet.barred)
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
    for name, flags in (("available", ~sheet.barred), ("include", sheet.include)):
        if flags is not None and name in sheet.table.columns:
            values[name] = "yes" if flags[index] else "no"
    return sheet._replace(table=sheet.table.with_example(index, values))


def _sheet_in(
    upload: Upload, table: Table, kind: FileKind, terms: FileContext, when: ListDay, skip_unknown: bool
) -> Sheet:
    table, arms = _of_known_arms(table, terms, skip_unknown)
    kept = _kept_columns(table)
    bars = read_bars(table, kind, when.day)
    table = bars.table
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
        scores=cells.read_scores(columns["score"], table.delimiter) if "score" in columns else None,
        barred=bars.barred | life_columns.kept_away(table, when.of_its_step, when.day, upload.date_order),
        include=cells.read_yes_or_no(columns["include"], blank=False) if "include" in columns else None,
        kept=kept,
        table=table,
    )
    return _with_example(_with_tries_merged(sheet), terms, measurements)
