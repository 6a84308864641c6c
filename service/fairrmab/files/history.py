"""A history file: step, arm, state or measurement, action, and optionally reward."""

import math
from collections import ChainMap
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any, Literal, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from fairrmab.errors import Invalid
from fairrmab.files import cells
from fairrmab.files.columns import Column, word_in
from fairrmab.files.dates import DAY, Steps, read_steps, with_years
from fairrmab.files.fields import ARM_TITLES, finder_for
from fairrmab.files.headers import NoHeader
from fairrmab.files.names import Names
from fairrmab.files.rolling import RollUp, Runs
from fairrmab.files.table import Table, read_table
from fairrmab.files.upload import Mappings, Upload
from fairrmab.files.wide import find_wide_header, stacked

TITLES: dict[str, Sequence[str]] = {
    "step": ("step", "date", "timestamp", "week", "day", "time", "month", "quarter"),
    "arm": (*ARM_TITLES[1:], "id"),
    "state": ("state",),
    "measurement": ("measurement",),
    "action": ("action", "activated"),
    "reward": ("reward", "rewards"),
    "year": ("year",),
    "month": ("month",),
    "propensity": ("propensity",),
}
UNKNOWN_ARM = -1


class HistoryOptions(NamedTuple):
    date_order: str | None = None
    step_days: float | None = None
    series: str = ""
    skip_unknown_arms: bool = False
    layout: Literal["long", "wide"] = "long"
    default_action: int | None = None
    roll_up: RollUp | None = None
    start: date | None = None


class Terms(NamedTuple):
    """What a file's cells are read as."""

    arms: Mapping[str, int]
    states: Mapping[str, int]
    state_cuts: Sequence[float] | None
    reward_range: tuple[float, float] | None  # Without one, any reward column is ignored.

    @property
    def names(self) -> Container[str]:
        return ChainMap(cast(Any, self.arms), cast(Any, self.states))


class HistoryFile(NamedTuple):
    """One entry per row, or once rolled up per arm and step."""

    steps: Steps
    arms: NDArray[np.int64]
    states: NDArray[np.int8]
    measurements: NDArray[np.float64]
    actions: NDArray[np.int8]
    rewards: NDArray[np.float64]
    origins: NDArray[np.int64]  # each entry's index among the table's rows
    table: Table


def _wide_table(upload: Upload, mappings: Mappings, known: Container[str], measured: bool) -> Table:
    spellings = dict.fromkeys(TITLES, ()) | {"arm": TITLES["arm"]}
    table = read_table(upload, partial(find_wide_header, finder_for(upload, mappings, spellings, [["arm"]])), known)
    numbers = (any(map(cells.looks_like_a_number, c.values)) for name, c in table.columns.items() if name != "arm")
    return stacked(table, "measurement" if measured and any(numbers) else "state")


def history_table(
    upload: Upload,
    options: HistoryOptions,
    known: Container[str],
    measured: bool,
    remembered: Mappings | None = None,
    one_state: bool = False,
) -> Table:
    """`measured` tells whether there are cuts to turn measurements into states."""
    mappings = upload.mappings(TITLES, remembered)
    if options.layout == "wide":
        if options.default_action is None:
            raise Invalid("layout: a wide file has no actions. Say what was done, as with `default_action=0`.")
        return _wide_table(upload, mappings, known, measured).translated(mappings)
    required = [
        ["step"],
        ["arm"],
        *[["state", "measurement"]] * (not one_state),
        *[["action"]] * (options.default_action is None),
    ]
    try:
        table = read_table(upload, finder_for(upload, mappings, TITLES, required), known).translated(mappings)
    except NoHeader as error:
        hints = "For a file without actions give `default_action=0`, and for a column per step `layout=wide`."
        raise NoHeader(f"{error} {hints}") from None
    if not measured and "state" in table.columns and "measurement" not in upload.given_columns(TITLES):
        table = table.without("measurement")
    columns = table.columns
    if "year" in columns and (dates := with_years(columns["step"], columns["year"], columns.get("month"))):
        return replace(table, columns=columns | {"step": dates})
    if "month" in columns and columns["month"].title == columns["step"].title:
        del columns["month"]
    return table.without("year", "month")


def _read_arms(column: Column, known: Mapping[str, int], skip_unknown: bool) -> NDArray[np.int64]:
    names, remedy = Names(known), None if skip_unknown else "Add the arm first, or set `skip_unknown_arms`."

    def parse(cell: str) -> int:
        name = None if skip_unknown and not word_in(cell) else names.known_id_in(cell, remedy)
        return UNKNOWN_ARM if name is None else known[name]

    return column.convert(parse, np.int64)


def read_history(table: Table, options: HistoryOptions, terms: Terms) -> HistoryFile:
    table = table if terms.reward_range else table.without("reward")
    columns, size = table.columns, len(table.rows)
    steps = read_steps(columns["step"], options.date_order)
    arms = _read_arms(columns["arm"], terms.arms, options.skip_unknown_arms)
    unseen = 0 if len(terms.states) == 1 else -1
    states = cells.read_states(columns["state"], terms.states) if "state" in columns else np.full(size, unseen, np.int8)
    measurements = rewards = np.broadcast_to(math.nan, size)
    if column := columns.get("measurement"):
        measurements = cells.read_measurements(column, table.delimiter, terms.state_cuts)
        if not options.roll_up:
            states = cells.either_state(states, cells.states_by_cuts(measurements, terms.state_cuts or ()), column)
    actions = np.full(size, options.default_action or 0, np.int8)
    if column := columns.get("action"):
        blank = None if options.default_action is None else bool(options.default_action)
        actions = cells.read_yes_or_no(column, blank, ", or give `default_action` for empty cells").astype(np.int8)
    if terms.reward_range and (column := columns.get("reward")):
        rewards = cells.read_numbers(column, table.delimiter, terms.reward_range)
    return HistoryFile(steps, arms, states, measurements, actions, rewards, np.arange(size), table)


def rolled_up(
    file: HistoryFile, options: HistoryOptions, cuts: Sequence[float] | None, step_length: int, first_day: int | None
) -> HistoryFile:
    """Steps begin at `start`, or at the `first_day` of earlier files, or at this file's own. Times are in seconds."""
    assert options.roll_up is not None
    times, days = file.steps
    steps = times
    if days is not None:
        if not step_length:
            raise Invalid("roll_up: say how long a step is, as with `step_days=7`.")
        origin = int(days.min()) if first_day is None else first_day
        if options.start:
            origin = (options.start - date(1970, 1, 1)).days * DAY
        steps = origin + ((times if step_length % DAY else days) - origin) // step_length * step_length
    runs = Runs.of(file.arms, steps, times)
    last = runs.last(file.states >= 0)
    measurements = runs.combined(file.measurements, options.roll_up)
    states = np.where(np.isnan(measurements), file.states[last], cells.states_by_cuts(measurements, cuts or ()))
    return HistoryFile(
        Steps(steps[last], None if days is None else steps[last]),
        file.arms[last],
        states,
        measurements,
        runs.any(file.actions),
        runs.combined(file.rewards, "sum"),
        runs.last(~np.isnan(file.rewards)),
        file.table,
    )
