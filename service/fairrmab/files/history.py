"""A history file: step, arm, state or measurement, action, and optionally reward."""

import math
import re
from collections import ChainMap
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any, Literal, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from fairrmab.errors import Invalid, Said
from fairrmab.files import cells, weeks
from fairrmab.files.claims import (
    ARM_TITLES,
    Claims,
    finder_for,
    mark_of_states,
    mark_of_words,
    read_fields,
    which_column,
)
from fairrmab.files.columns import Column, word_in
from fairrmab.files.dates import DAY, Steps, read_steps
from fairrmab.files.doubts import may_tell_who_was_reached
from fairrmab.files.headers import NoHeader
from fairrmab.files.names import Names
from fairrmab.files.rolling import RollUp, Runs
from fairrmab.files.table import Table, read_table
from fairrmab.files.upload import Mappings, Upload
from fairrmab.files.wide import find_wide_header, stacked
from fairrmab.wording.words import exact, quoted, some_of

TITLES: dict[str, Sequence[str]] = {
    "step": ("step", "date", "timestamp", "week", "day", "time", "month", "quarter", "period", "epiweek"),
    "arm": (*ARM_TITLES[1:], "id"),
    "state": ("state",),
    "measurement": ("measurement",),
    "action": ("action", "activated"),
    "reward": ("reward", "rewards"),
    "year": ("year",),
    "month": ("month",),
    "propensity": ("propensity",),
    "available": ("available", "availability", "avail"),
}
UNKNOWN_ARM = -1
UNKNOWN_REMEDY = "Check the id, or pass over such rows with `skip_unknown_arms`. A newcomer must be added first."


class HistoryOptions(NamedTuple):
    date_order: str | None = None
    step_days: float | None = None
    series: str = ""
    skip_unknown_arms: bool = False
    layout: Literal["long", "wide"] = "long"
    default_action: int | None = None
    roll_up: RollUp | None = None
    start: date | None = None
    name: str = ""  # of the file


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


def _wide_table(upload: Upload, mappings: Mappings, terms: Terms) -> Table:
    spellings, labels = dict.fromkeys(TITLES, ()) | {"arm": TITLES["arm"]}, Names(terms.states)
    claims = Claims(finder_for(upload, mappings, spellings, [["arm"]]), terms.arms, once_each=True)

    def fits(cell: str) -> bool:
        is_measured = terms.state_cuts and cells.looks_like_a_number(cell) and len(cell.partition(".")[0]) < 7
        return bool(
            is_measured
            or word_in(cell) in mappings.values.get("state", ())
            or (len(cell) < 200 and cells.state_in(cell, labels))
        )

    finder = partial(find_wide_header, claims, "measurement" if terms.state_cuts else "state", fits)
    table = read_table(upload, finder, terms.names)
    table.notes.extend(claims.notes)
    numbers = (any(map(cells.looks_like_a_number, c.values)) for name, c in table.columns.items() if name != "arm")
    return stacked(table, "measurement" if terms.state_cuts and any(numbers) else "state")


def _without_undated(table: Table) -> Table:
    """Some exports give each person a row of their own, which says nothing of any step."""
    columns = [column for name, column in table.columns.items() if name not in ("arm", "year", "month")]
    if not any(word_in(cell) in cells.MISSING for cell in table.columns["step"].values):
        return table
    blank = [np.array([word_in(cell) in cells.MISSING for cell in c.values])[c.codes] for c in columns]
    return table.skipping(np.logical_and.reduce(blank), "say{s} nothing of any date")


def _with_years(table: Table) -> Table:
    """Under a title such as epi_year too."""
    step = table.columns["step"]
    years = [c for c in table.unread if re.search("year|yr", word_in(c.title)) and weeks.holds_years(c)]
    years = [c for c in years if not re.search("birth|born|dob|enrol|join", word_in(c.title))]
    if "year" not in table.columns and table.mappings.columns.get("year") != "" and weeks.unit_of(step) and years:
        if len({column.codes.tobytes() for column in years}) > 1:
            raise which_column(
                "year", [c.title for c in years], f"Several columns could be the year of {quoted(step.title)}.", True
            )
        table = table.reading_too("year", years[0])
    columns = table.columns
    if "year" in columns and (dates := weeks.with_years(step, columns["year"], columns.get("month"))):
        return replace(table, columns=columns | {"step": dates})
    if "month" in columns and columns["month"].title == step.title:
        del columns["month"]
    return table.without("year", "month")


def history_table(upload: Upload, options: HistoryOptions, terms: Terms, remembered: Mappings | None = None) -> Table:
    mappings = upload.mappings(TITLES, remembered)
    if options.layout == "wide":
        if options.default_action is None:
            raise Invalid("layout: a wide file has no actions. Say what was done, as with `default_action=0`.")
        return _wide_table(upload, mappings, terms).translated(mappings)
    required = [
        ["step"],
        ["arm"],
        *[["state", "measurement"]] * (len(terms.states) != 1),
        *[["action"]] * (options.default_action is None),
    ]
    marks = {
        "state": mark_of_states(terms.states, mappings.values.get("state", ())),
        "action": mark_of_words(mappings.values.get("action", ())),
    }
    try:
        claims = Claims(finder_for(upload, mappings, TITLES, required), terms.arms, once_each=False)
        table = read_fields(upload, claims, terms.names, marks).translated(mappings)
    except NoHeader as error:
        hints = "For a file without actions give `default_action=0`, and for a column per step `layout=wide`."
        raise NoHeader(Said(f"{error} {hints}", "parts", parts=[error.message])) from None
    if not terms.state_cuts and "state" in table.columns and "measurement" not in upload.given_columns(TITLES):
        table = table.without("measurement")
    if (
        "action" not in table.columns
        and mappings.columns.get("action") != ""
        and (titles := may_tell_who_was_reached(table.unread))
    ):
        table.notes.append(
            Said(
                f"Every action is taken as {options.default_action}, and {some_of(titles, 5)} was not read as one.",
                "calls_not_read",
                titles=titles,
            )
        )
    return _with_years(_without_undated(table))


def _read_steps(table: Table, date_order: str | None) -> Steps:
    """A calendar of weeks other than ISO's is remembered, so that later files fit this one."""
    column = weeks.spelt_out(table.columns["step"])
    if weeks.has_weeks(column):
        if (calendar := weeks.calendar_of(column)) != "iso" and "week" not in column.terms:
            table.mappings.values.setdefault("step", {})["week"] = calendar
            table.notes.append(
                Said(
                    "Weeks were read as the CDC's, which begin on a Sunday. With `value=step:week=iso` they are ISO's.",
                    "weeks_from_sunday",
                )
            )
        column = weeks.weeks_as_dates(column, calendar)
    return read_steps(column, date_order)


def in_words(terms: Terms, state: int, measurement: float, reward: float) -> dict[str, object]:
    numbers = {"measurement": measurement, "reward": reward}
    label = list(terms.states)[state] if state >= 0 else None
    return {"state": label} | {name: exact(value) for name, value in numbers.items() if not math.isnan(value)}


def _read_arms(column: Column, known: Mapping[str, int], skip_unknown: bool) -> NDArray[np.int64]:
    names, remedy = Names(known), None if skip_unknown else UNKNOWN_REMEDY

    def parse(cell: str) -> int:
        name = None if skip_unknown and not word_in(cell) else names.known_id_in(cell, remedy)
        return UNKNOWN_ARM if name is None else known[name]

    return column.convert(parse, np.int64)


def read_history(table: Table, options: HistoryOptions, terms: Terms) -> HistoryFile:
    table = table if terms.reward_range else table.without("reward")
    columns, size = table.columns, len(table.rows)
    steps = _read_steps(table, options.date_order)
    arms = _read_arms(columns["arm"], terms.arms, options.skip_unknown_arms)
    if steps.days is None:
        weeks.check_no_new_year(columns["step"], steps.values, columns["arm"].codes.astype(np.int64))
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
        rewards = cells.read_rewards(column, table.delimiter, terms.reward_range)
    first = int(((arms >= 0) & ((states >= 0) | ~np.isnan(measurements))).argmax())
    when = steps.values[first] if steps.days is None else np.datetime64(int(steps.days[first]) // DAY, "D")
    said = {"arm": columns["arm"].cell(first), "step": when, "action": "yes" if actions[first] else "no"}
    table.giving_as_example(first, said | in_words(terms, states[first], measurements[first], rewards[first]))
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
            raise Invalid(Said("roll_up: say how long a step is, as with `step_days=7`.", "length_needed"))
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
