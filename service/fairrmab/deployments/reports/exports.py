"""The tables that can be downloaded: each arm's compliance, the history, and a blank sheet for the next step.

They are made a piece at a time, and no connection is held while a slow reader takes a piece.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log.imports import HistoryRows, SeriesByName, concatenated, series_of, walked
from fairrmab.deployments.log.reading import Step, steps_per_read
from fairrmab.deployments.standing.standing import Standing
from fairrmab.engine.arrays import Ints
from fairrmab.engine.estimation.counts import NOT_ENROLLED
from fairrmab.engine.record.row import Row
from fairrmab.files.writing import csv_lines

ROWS_PER_PIECE = 20_000
Table = Iterator[Sequence[Any]]  # Its first line has the titles.
_HISTORY_TITLES = ("step", "arm", "state", "action", "reward")
# Programs may count on the places of these columns, so any other comes after them.
_FIRST_COLUMNS = (
    "id,min_share,class,retired,activations,entitled,share,shortfall,status,steps_available,"
    "advised,advised_shortfall,advised_status"
)
_LEAST_UNLINKED_DISTANCE = 2  # Rows that are one step apart would be read as a transition.


def _csv_pieces(table: Table) -> Iterator[str]:
    lines = csv_lines(table)
    yield next(lines)
    while piece := "".join(islice(lines, ROWS_PER_PIECE)):
        yield piece


def compliance_rows(standing: Standing) -> Table:
    titles = _FIRST_COLUMNS.split(",")
    no_arms = np.empty(0, np.int64)
    titles += [title for title in standing.columns(no_arms) if title not in titles]
    yield titles
    arms = standing.worst_first
    for start in range(0, len(arms), ROWS_PER_PIECE):
        columns = standing.columns(arms[start : start + ROWS_PER_PIECE])
        yield from zip(*(columns[title] for title in titles), strict=True)


def compliance_csv(standing: Standing) -> Iterator[str]:
    return _csv_pieces(compliance_rows(standing))


def blank_sheet_rows(standing: Standing) -> Table:
    """For the next step, to be filled in."""
    rules = standing.settings.rules
    titles = ["id", "measurement" if rules.state_cuts else "state"]
    if standing.summary.steps > 0:
        titles.append("activated")
        if rules.state_rewards is None:
            titles.append("reward")
    yield [*titles, "available"]
    for name in standing.roster.names(np.flatnonzero(standing.enrolled)):
        yield [name]


def _step_numbers(rows: HistoryRows, step_length: int) -> Ints:
    """Whole numbers that are consecutive exactly where the rows are linked."""
    length = step_length or 1
    is_linked = rows.continued(step_length)[:-1]
    distances = np.where(is_linked, 1, np.maximum(_LEAST_UNLINKED_DISTANCE, np.diff(rows.steps) // length))
    return walked(rows.arms, distances, (rows.steps - rows.steps.min()) // length)


def imported_rows(series: SeriesByName) -> list[HistoryRows]:
    """Each series is numbered to end before the next begins, and the last before step 0, with a gap between."""
    numbered = []
    next_start = 0
    for rows, step_length in reversed(series.values()):
        steps = _step_numbers(rows, step_length)
        last_step = next_start - _LEAST_UNLINKED_DISTANCE
        steps = steps - steps.max() + last_step
        numbered.append(rows._replace(steps=steps))
        next_start = int(steps.min())
    return numbered[::-1]


def _as_history(row: Row) -> HistoryRows:
    arms = np.arange(len(row.states))
    steps = np.full(len(arms), row.step)
    rows = HistoryRows(
        arms=arms, steps=steps, states=row.states, actions=row.actions, rewards=row.all_rewards, origins=arms
    )
    return rows.pick(row.states != NOT_ENROLLED)


def own_rows(read: Callable[[range], list[Step]], steps: range, n_arms: int) -> Iterator[HistoryRows]:
    """The steps that the deployment decided itself, a batch at a time, in the form of an imported history."""
    batch = steps_per_read(n_arms)
    for start in range(0, len(steps), batch):
        yield concatenated([_as_history(step.row) for step in read(steps[start : start + batch])])


def _history_parts(registry: Registry, standing: Standing, period: range | None) -> Iterator[HistoryRows]:
    """Imported rows under negative steps, unless a period is asked for, and then the deployment's own."""

    def read(steps: range) -> list[Step]:
        with registry.log_of(standing) as log:
            return log.decided_steps(steps)

    if not period:
        with registry.log_of(standing) as log:
            series = series_of(logged.event for logged in log.imports.values())
        yield from imported_rows(series)
    yield from own_rows(read, period or range(standing.summary.steps), len(standing.enrolled))


def history_rows(registry: Registry, standing: Standing, period: range | None = None) -> Table:
    yield _HISTORY_TITLES
    labels = standing.settings.states
    for rows in _history_parts(registry, standing, period):
        for start in range(0, len(rows.arms), ROWS_PER_PIECE):
            piece = slice(start, start + ROWS_PER_PIECE)
            yield from zip(
                rows.steps[piece].tolist(),
                standing.roster.names(rows.arms[piece]),
                [labels[state] if state >= 0 else "" for state in rows.states[piece].tolist()],
                rows.actions[piece].tolist(),
                [None if math.isnan(reward) else reward for reward in rows.rewards[piece].tolist()],
                strict=True,
            )


def history_csv(registry: Registry, standing: Standing, period: range | None = None) -> Iterator[str]:
    return _csv_pieces(history_rows(registry, standing, period))
