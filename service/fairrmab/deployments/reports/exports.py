"""Exports, made a piece at a time. No connection is held while a slow reader takes a piece."""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log.imports import Rows, SeriesByName, joined, series_of, walked
from fairrmab.deployments.log.reading import Step, steps_per_read
from fairrmab.deployments.standing.standing import Standing
from fairrmab.engine.arrays import Ints
from fairrmab.engine.estimation.counts import NOT_ENROLLED
from fairrmab.files.writing import Row, csv_lines, text_cell

ROWS_PER_PIECE = 20_000
_HISTORY_TITLES = ("step", "arm", "state", "action", "reward")
# Programs may count on the places of these columns, so any other comes after them.
_FIRST_COLUMNS = (
    "id,min_share,class,retired,activations,entitled,share,shortfall,status,steps_available,"
    "advised,advised_shortfall,advised_status"
)


def compliance_rows(standing: Standing) -> Iterator[Row]:
    order = standing.worst_first
    yield (titles := list(dict.fromkeys([*_FIRST_COLUMNS.split(","), *standing.columns(order[:0])])))
    for start in range(0, len(order), ROWS_PER_PIECE):
        yield from zip(*map(standing.columns(order[start : start + ROWS_PER_PIECE]).__getitem__, titles), strict=True)


def compliance_csv(standing: Standing) -> Iterator[str]:
    lines = csv_lines(compliance_rows(standing))
    return iter(lambda: "".join(islice(lines, ROWS_PER_PIECE)), "")


def blank_sheet_rows(standing: Standing) -> Iterator[Row]:
    """For the next step, to be filled in."""
    rules, later = standing.settings.rules, standing.summary.steps > 0
    outcomes = ["activated", *["reward"] * (rules.state_rewards is None)] if later else []
    yield ["id", "measurement" if rules.state_cuts else "state", *outcomes, "available"]
    yield from ([name] for name in standing.roster.names(np.flatnonzero(standing.enrolled)))


def _step_numbers(rows: Rows, step_length: int) -> Ints:
    """Whole numbers that are consecutive exactly where the rows are linked."""
    length = step_length or 1
    gaps = np.where(rows.continued(step_length)[:-1], 1, np.maximum(2, np.diff(rows.steps) // length))
    return walked(rows.arms, gaps, (rows.steps - rows.steps.min()) // length)


def imported_rows(series: SeriesByName) -> list[Rows]:
    """Each series is numbered to end before the next begins, and the last before step 0, with a gap between."""
    numbered, next_start = [], 0
    for rows, step_length in reversed(series.values()):
        steps = _step_numbers(rows, step_length)
        numbered.append(rows._replace(steps=steps - steps.max() + next_start - 2))
        next_start = int(numbered[-1].steps.min())
    return numbered[::-1]


def own_rows(read: Callable[[range], list[Step]], steps: range, n_arms: int) -> Iterator[Rows]:
    for start in range(0, len(steps), batch := steps_per_read(n_arms)):
        parts = []
        for *_, row in read(steps[start : start + batch]):
            arms = np.arange(len(row.states))
            rows = Rows(arms, np.full(len(arms), row.step), row.states, row.actions, row.all_rewards, arms)
            parts.append(rows.pick(row.states != NOT_ENROLLED))
        yield joined(parts)


def _history_pieces(
    registry: Registry, standing: Standing, period: range | None
) -> Iterator[Iterator[tuple[int, int, int, int, float]]]:
    """Imported rows under negative steps, unless a period is asked for, and then the deployment's own."""

    def read(steps: range) -> list[Step]:
        with registry.log_of(standing) as log:
            return log.decided_steps(steps)

    with registry.log_of(standing) as log:
        series = series_of(logged.event for logged in (() if period else log.imports.values()))
    for source in (
        imported_rows(series),
        own_rows(read, period or range(standing.summary.steps), len(standing.enrolled)),
    ):
        for rows in source:
            for start in range(0, len(rows.arms), ROWS_PER_PIECE):
                yield zip(*(column[start : start + ROWS_PER_PIECE].tolist() for column in rows[:5]), strict=True)


def history_rows(registry: Registry, standing: Standing, period: range | None = None) -> Iterator[Row]:
    yield _HISTORY_TITLES
    ids, labels = standing.roster.ids, [*standing.settings.states, ""]  # An unobserved state, −1, picks the last.
    for piece in _history_pieces(registry, standing, period):
        for arm, step, state, action, reward in piece:
            yield step, ids[arm], labels[state], action, None if math.isnan(reward) else reward


def history_csv(registry: Registry, standing: Standing, period: range | None = None) -> Iterator[str]:
    """The same rows, with each name escaped once."""
    yield from csv_lines([_HISTORY_TITLES])
    ids, labels = list(map(text_cell, standing.roster.ids)), [*map(text_cell, standing.settings.states), ""]
    for piece in _history_pieces(registry, standing, period):
        yield "".join(
            f"{step},{ids[arm]},{labels[state]},{action},{'' if math.isnan(reward) else reward}\r\n"
            for arm, step, state, action, reward in piece
        )
