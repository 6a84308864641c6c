"""Reads a history file: what each arm's state was in past steps, whether it was acted on, and optionally its reward.

`history_table` finds the columns, in a file with a row for each arm and step or in a wide one. `read_history` converts
their cells. `rolled_up` joins several rows of one arm and step, such as a call log has.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairrmab.errors import Invalid
from fairrmab.files import cells, flags, weeks, wide
from fairrmab.files.cells import NOT_OBSERVED
from fairrmab.files.columns import Column, word_in
from fairrmab.files.dates import DAY, Steps, read_steps
from fairrmab.files.kinds import FileContext, FileKind
from fairrmab.files.names import Names
from fairrmab.files.remembering import words_from_other_files
from fairrmab.files.rolling import RollUp, Runs
from fairrmab.files.suggesting import may_tell_who_was_reached, read_fields, which_column
from fairrmab.files.table import Table
from fairrmab.files.upload import NO_MEMORY, Memory, Upload
from fairrmab.limits import MAX_NAME_LENGTH
from fairrmab.wording.message import Message
from fairrmab.wording.words import exact

TITLES: dict[str, Sequence[str]] = {
    "step": ("step", "date", "timestamp", "week", "day", "time", "month", "quarter", "period", "epiweek"),
    "arm": ("arm", "armid", "id"),
    "state": ("state",),
    "measurement": ("measurement",),
    "action": ("action", "activated"),
    "reward": ("reward", "rewards"),
    "year": ("year",),
    "month": ("month",),
    "propensity": ("propensity",),
    "score": (),  # for a backtest, and only where it is named
    "available": ("available", "availability", "avail"),
}
UNKNOWN_ARM = -1

_DIGITS_OF_A_PHONE_NUMBER = 7
_TITLE_OF_YEARS = re.compile("year|yr")
_TITLE_OF_A_PERSONS_YEAR = re.compile("birth|born|dob|enrol|join")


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


def history_kind(terms: FileContext, is_wide: bool = False, needs_actions: bool = False) -> FileKind:
    if is_wide:
        return FileKind(
            "history",
            dict.fromkeys(TITLES, ()) | {"arm": TITLES["arm"]},
            terms.arms,
            key="arm",
            states=terms.states,
            is_wide=True,
        )
    required = [["step"]]
    if len(terms.states) != 1:
        required.append(["state", "measurement"])
    if needs_actions:
        required.append(["action"])
    return FileKind("history", TITLES, terms.arms, key="arm", required=required, states=terms.states, once_each=False)


def _wide_table(upload: Upload, memory: Memory, terms: FileContext) -> Table:
    table = read_fields(upload, history_kind(terms, is_wide=True), memory)
    own_words = table.mappings.values
    words = words_from_other_files("state", memory) | own_words.get("state", {})
    labels = Names(terms.states)

    def could_tell_a_state(cell: str) -> bool:
        if terms.state_cuts and cells.looks_like_a_number(cell):
            whole_part = cell.partition(".")[0]
            if len(whole_part) < _DIGITS_OF_A_PHONE_NUMBER:
                return True
        if word_in(cell) in words:
            return True
        return len(cell) < MAX_NAME_LENGTH and bool(cells.state_in(cell, labels))

    run = wide.run_of_states(table, "measurement" if terms.state_cuts else "state", could_tell_a_state)
    is_measured = terms.state_cuts and any(cells.looks_like_a_number(cell) for one in run for cell in one.values)
    name = "measurement" if is_measured else "state"
    table = wide.stacked(table, run, name)
    column = flags.translated(table.columns[name], own_words.get(name, {}) if is_measured else words)
    return replace(table, columns=table.columns | {name: column})


def _long_table(upload: Upload, memory: Memory, terms: FileContext, options: HistoryOptions) -> Table:
    default_action = options.default_action
    table = read_fields(upload, history_kind(terms, needs_actions=default_action is None), memory)
    if not terms.state_cuts and "state" in table.columns and "measurement" not in upload.given(TITLES).columns:
        table = table.without("measurement")
    lacks_actions = "action" not in table.columns and table.mappings.columns.get("action") != ""
    titles = may_tell_who_was_reached(table) if lacks_actions else []
    if titles:
        table.notes.append(Message("action_column_not_read", action=default_action, titles=titles))
    if not options.roll_up:  # With it, two rows alike are two calls.
        table = table.without_repeats("arm")
    return _with_years(_without_undated(table))


def _is_missing(column: Column) -> NDArray[np.bool_]:
    return np.array([word_in(cell) in cells.MISSING for cell in column.values])[column.codes]


def _without_undated(table: Table) -> Table:
    """Some exports give each person a row of their own, which says nothing of any step."""
    if not _is_missing(table.columns["step"]).any():
        return table
    missing = [_is_missing(column) for name, column in table.columns.items() if name not in ("arm", "year", "month")]
    return table.skipping(np.logical_and.reduce(missing), "skipped_undated_rows")


def _may_be_the_steps_year(column: Column) -> bool:
    title = word_in(column.title)
    if not _TITLE_OF_YEARS.search(title) or _TITLE_OF_A_PERSONS_YEAR.search(title):
        return False
    return weeks.holds_years(column)


def _with_years_under_another_title(table: Table) -> Table:
    """Such as epi_year."""
    years = [column for column in table.unread if _may_be_the_steps_year(column)]
    if not years:
        return table
    if len({column.codes.tobytes() for column in years}) > 1:
        question = Message("several_columns_of_years", field="year", title=table.columns["step"].title)
        raise which_column(question, "year", [column.title for column in years], may_be_none=True)
    return table.reading_too("year", years[0])


def _with_years(table: Table) -> Table:
    """Steps such as week 52 become dates, where their year stands in another column."""
    step = table.columns["step"]
    if "year" not in table.columns and table.mappings.columns.get("year") != "" and weeks.unit_of(step):
        table = _with_years_under_another_title(table)
    columns = dict(table.columns)
    dates = weeks.with_years(step, columns["year"], columns.get("month"), columns["arm"]) if "year" in columns else None
    if dates:
        return replace(table, columns=columns | {"step": dates})
    return replace(table, columns=columns).without("year", "month")


def history_table(upload: Upload, options: HistoryOptions, terms: FileContext, memory: Memory = NO_MEMORY) -> Table:
    if options.layout != "wide":
        return _long_table(upload, memory, terms, options)
    if options.default_action is None:
        raise Invalid(Message("wide_file_needs_default_action"))
    return _wide_table(upload, memory, terms)


def _read_steps(table: Table, date_order: str | None) -> Steps:
    """A calendar of weeks other than ISO's is remembered, so that later files fit this one."""
    column = weeks.with_codes_spelt_out(table.columns["step"])
    if weeks.has_weeks(column):
        calendar = weeks.calendar_of(column)
        if calendar != "iso" and "week" not in column.conventions:
            table.mappings.values.setdefault("step", {})["week"] = calendar
            table.notes.append(Message("weeks_from_sunday"))
        column = weeks.weeks_as_dates(column, calendar)
    return read_steps(column, date_order)


def _read_arms(column: Column, known: Mapping[str, int], skip_unknown: bool) -> NDArray[np.int64]:
    names = Names(known)

    def parse(cell: str) -> int:
        name = names.known_id_in(cell, skip_unknown)
        return UNKNOWN_ARM if name is None else known[name]

    return column.convert(parse, np.int64)


def _read_states(table: Table, terms: FileContext) -> NDArray[np.int8]:
    if "state" in table.columns:
        return cells.read_states(table.columns["state"], terms.states)
    has_one_state = len(terms.states) == 1
    return np.full(len(table.rows), 0 if has_one_state else NOT_OBSERVED, np.int8)


def _read_actions(table: Table, default_action: int | None) -> NDArray[np.int8]:
    if "action" not in table.columns:
        return np.full(len(table.rows), default_action or 0, np.int8)
    blank = None if default_action is None else bool(default_action)
    return cells.read_yes_or_no(table.columns["action"], blank).astype(np.int8)


def label_of(state: int, terms: FileContext) -> str | None:
    return None if state == NOT_OBSERVED else list(terms.states)[state]


def example_values(terms: FileContext, state: int, measurement: float, reward: float) -> dict[str, object]:
    """By field, for a receipt's example row. A number that is missing is left out."""
    values: dict[str, object] = {"state": label_of(state, terms)}
    if not math.isnan(measurement):
        values["measurement"] = exact(measurement)
    if not math.isnan(reward):
        values["reward"] = exact(reward)
    return values


def _with_example(file: HistoryFile, terms: FileContext) -> HistoryFile:
    """The example is the first row that says how a known arm was doing."""
    is_observed = (file.states != NOT_OBSERVED) | ~np.isnan(file.measurements)
    index = int(((file.arms != UNKNOWN_ARM) & is_observed).argmax())
    days = file.steps.days
    values: dict[str, object] = {
        "arm": file.table.columns["arm"].cell(index),
        "step": file.steps.values[index] if days is None else np.datetime64(int(days[index]) // DAY, "D"),
        "action": "yes" if file.actions[index] else "no",
    }
    values |= example_values(terms, file.states[index], file.measurements[index], file.rewards[index])
    return file._replace(table=file.table.with_example(index, values))


def read_history(table: Table, options: HistoryOptions, terms: FileContext) -> HistoryFile:
    if not terms.reward_range:
        table = table.without("reward")
    columns = table.columns
    all_missing = np.broadcast_to(math.nan, len(table.rows))

    steps = _read_steps(table, options.date_order)
    arms = _read_arms(columns["arm"], terms.arms, options.skip_unknown_arms)
    if steps.days is None:
        weeks.check_no_new_year(columns["step"], steps.values, columns["arm"].codes.astype(np.int64))

    states = _read_states(table, terms)
    measurements = all_missing
    if column := columns.get("measurement"):
        measurements = cells.read_measurements(column, table.delimiter, terms.state_cuts)
        if not options.roll_up:  # With it, the cuts apply to each step's combined measurement.
            states = cells.either_state(states, cells.states_by_cuts(measurements, terms.state_cuts or ()), column)

    actions = _read_actions(table, options.default_action)
    rewards = all_missing
    if terms.reward_range and "reward" in columns:
        rewards = cells.read_rewards(columns["reward"], table.delimiter, terms.reward_range)

    file = HistoryFile(
        steps=steps,
        arms=arms,
        states=states,
        measurements=measurements,
        actions=actions,
        rewards=rewards,
        origins=np.arange(len(table.rows)),
        table=table,
    )
    return _with_example(file, terms)


def _starts_of_steps(steps: Steps, start: date | None, step_length: int, first_day: int | None) -> NDArray[np.int64]:
    """When each row's step begins. Step numbers stay as they are."""
    if steps.days is None:
        return steps.values
    if not step_length:
        raise Invalid(Message("roll_up_needs_step_days"))
    if start:
        origin = (start - date(1970, 1, 1)).days * DAY
    elif first_day is not None:
        origin = first_day
    else:
        origin = int(steps.days.min())
    # Steps of whole days go by the day as it is written, whatever the time zone.
    moments = steps.days if step_length % DAY == 0 else steps.values
    return origin + (moments - origin) // step_length * step_length


def rolled_up(
    file: HistoryFile, options: HistoryOptions, cuts: Sequence[float] | None, step_length: int, first_day: int | None
) -> HistoryFile:
    """Steps begin at `start`, or at the `first_day` of earlier files, or at this file's own. Times are in seconds."""
    assert options.roll_up is not None
    steps = _starts_of_steps(file.steps, options.start, step_length, first_day)
    runs = Runs.of(file.arms, steps, file.steps.values)
    last = runs.last(file.states != NOT_OBSERVED)
    measurements = runs.combined(file.measurements, options.roll_up)
    measured_states = cells.states_by_cuts(measurements, cuts or ())
    return HistoryFile(
        steps=Steps(values=steps[last], days=None if file.steps.days is None else steps[last]),
        arms=file.arms[last],
        states=np.where(np.isnan(measurements), file.states[last], measured_states),
        measurements=measurements,
        actions=runs.any(file.actions),
        rewards=runs.combined(file.rewards, "sum"),
        origins=runs.last(~np.isnan(file.rewards)),
        table=file.table,
    )
