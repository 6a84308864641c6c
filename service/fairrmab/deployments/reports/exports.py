"""CSV exports, made a piece at a time. No connection is held while a slow reader takes a piece."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fairrmab.deployments.state.imports import Rows, merged, stored_series
from fairrmab.deployments.state.registry import Registry
from fairrmab.deployments.state.standing import Standing
from fairrmab.deployments.state.steplog import settled_steps, steps_per_read
from fairrmab.engine.arrays import Ints
from fairrmab.engine.estimation.counts import NOT_ENROLLED
from fairrmab.files.writing import text_cell

ROWS_PER_PIECE = 20_000
# Programs may count on the places of these columns, so any other comes after them.
_FIRST_COLUMNS = (
    "id,min_share,class,retired,activations,entitled,share,shortfall,status,steps_available,"
    "advised,advised_shortfall,advised_status"
)


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else text_cell(value) if isinstance(value, str) else str(value)


def compliance_csv(standing: Standing) -> Iterator[str]:
    order = standing.worst_first
    titles = list(dict.fromkeys([*_FIRST_COLUMNS.split(","), *standing.columns(order[:0])]))
    yield ",".join(titles) + "\r\n"
    for start in range(0, len(order), ROWS_PER_PIECE):
        columns = standing.columns(order[start : start + ROWS_PER_PIECE])
        yield "".join(",".join(map(_cell, row)) + "\r\n" for row in zip(*map(columns.__getitem__, titles), strict=True))


def _step_numbers(rows: Rows, step_length: int) -> Ints:
    """Whole numbers that are consecutive exactly where the rows are linked."""
    length = step_length or 1
    first = np.append(True, np.diff(rows.arms) != 0)
    gaps = np.where(rows.continued(step_length)[:-1], 1, np.maximum(2, np.diff(rows.steps) // length))
    walked = np.append(0, gaps).cumsum()
    starts = np.flatnonzero(first)[first.cumsum() - 1]
    return np.asarray(walked - walked[starts] + (rows.steps[starts] - rows.steps.min()) // length)


def _imported_rows(registry: Registry, key: int) -> list[Rows]:
    """Each series is numbered to end before the next begins, and the last before step 0, with a gap between."""
    with registry.journal() as journal:
        series = stored_series(journal, key)
    numbered, next_start = [], 0
    for parts, step_length in reversed(series.values()):
        rows = merged(parts)
        steps = _step_numbers(rows, step_length)
        numbered.append(rows._replace(steps=steps - steps.max() + next_start - 2))
        next_start = int(numbered[-1].steps.min())
    return numbered[::-1]


def _own_rows(registry: Registry, standing: Standing) -> Iterator[Rows]:
    total, batch = standing.summary.steps, steps_per_read(len(standing.enrolled))
    for start in range(0, total, batch):
        with registry.journal() as journal:
            steps = settled_steps(journal, standing.head.deployment, range(start, min(start + batch, total)))
        parts = []
        for settled in steps:
            states = settled.states
            arms, step = np.arange(len(states)), np.full(len(states), settled.decided.step)
            rows = Rows(arms, step, states, settled.activated.view(np.int8), settled.rewards, arms)
            parts.append(rows.pick(states != NOT_ENROLLED))
        yield Rows(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def history_csv(registry: Registry, standing: Standing) -> Iterator[str]:
    """Imported rows under negative steps, then the deployment's own. Actions are what was really done."""
    yield "step,arm,state,action,reward\r\n"
    ids = [text_cell(name) for name in standing.roster.ids]
    labels = [*map(text_cell, standing.settings.states), ""]  # An unobserved state, −1, picks the last.
    for source in (_imported_rows(registry, standing.head.deployment), _own_rows(registry, standing)):
        for rows in source:
            for start in range(0, len(rows.arms), ROWS_PER_PIECE):
                piece = (column[start : start + ROWS_PER_PIECE].tolist() for column in rows[:5])
                yield "".join(
                    f"{step},{ids[arm]},{labels[state]},{action},{'' if math.isnan(reward) else reward}\r\n"
                    for arm, step, state, action, reward in zip(*piece, strict=True)
                )
