"""The rows of history that a deployment has imported."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fairrmab.deployments.log.events import Imported
from fairrmab.engine.arrays import Codes, Floats, Ints, Mask
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.engine.estimation.trails import Trails, cells_of, kept_steps

EARLIER_FILE = -1
STORED_CELLS = 2**22  # of a series' trails, with each file


class Rows(NamedTuple):
    arms: Ints
    steps: Ints
    states: Codes
    actions: Codes
    rewards: Floats
    origins: Ints  # the index in the file being read, or EARLIER_FILE

    def pick(self, which: Mask | Ints) -> "Rows":
        return Rows._make(column[which] for column in self)

    def continued(self, step_length: int) -> Mask:
        """Which rows the next one follows by about one step. Months differ in length, and a weekly call may slip."""
        gaps = np.diff(self.steps)
        return np.append((np.diff(self.arms) == 0) & (2 * gaps > step_length) & (2 * gaps < 3 * step_length), False)

    def ages(self, step_length: int) -> Ints:
        return np.asarray(((self.steps.max() if len(self.steps) else 0) - self.steps) // step_length)

    def trails(self, step_length: int) -> Trails:
        """Each ends with its arm's last row. A step without a row was idle."""
        if not len(self.arms):
            return Trails(np.empty((0, 0), np.uint8), self.arms)
        distances = ((2 * np.diff(self.steps) + step_length - 1) // (2 * step_length)).clip(1, 2**20)
        positions, (arms, rows) = np.append(0, distances.cumsum()), np.unique(self.arms, return_inverse=True)
        back = positions[np.flatnonzero(np.diff(self.arms, append=-1))][rows] - positions
        length = min(int(back.max()) + 1, kept_steps(len(arms)))
        cells, near = np.full((len(arms), length), cells_of(np.array([UNOBSERVED], np.int8), 0)), back < length
        cells[rows[near], length - 1 - back[near]] = cells_of(self.states, self.actions)[near]
        if len(arms) * length <= STORED_CELLS:
            return Trails(cells, arms)
        return Trails(cells, arms).pick(np.random.default_rng(0).permutation(len(arms))[: STORED_CELLS // length])


def walked(arms: Ints, distances: Ints, own_steps: Ints) -> Ints:
    """Sorted rows as whole steps. An arm's first row has its own, and each later one lies its distance further on."""
    first, total = np.append(True, np.diff(arms) != 0), np.append(0, distances).cumsum()
    starts = np.flatnonzero(first)[first.cumsum() - 1]
    return np.asarray(total - total[starts] + own_steps[starts])


def joined(parts: Iterable[Rows]) -> Rows:
    return Rows(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def merged(parts: Iterable[Rows]) -> Rows:
    """Sorted by arm and step. Equal rows keep their order."""
    rows = joined(parts)
    return rows.pick(np.lexsort((rows.steps, rows.arms)))


class Series(NamedTuple):
    rows: Rows
    step_length: int


SeriesByName = dict[tuple[str, bool], Series]  # and by whether it is dated


def no_rows() -> Rows:
    return Rows(*(np.empty(0, kind) for kind in (np.int64, np.int64, np.int8, np.int8, np.float64, np.int64)))  # type: ignore[arg-type]


def new_rows(event: Imported) -> Rows:
    origins = np.full(len(event.new), EARLIER_FILE)
    return Rows(event.arms, event.steps, event.states, event.actions, event.rewards, origins).pick(event.new)


def series_of(imports: Iterable[Imported]) -> SeriesByName:
    """Where a later file filled a row's blanks, its version stands."""
    by_name: dict[tuple[str, bool], list[Imported]] = {}
    for event in (event for event in imports if event.new.any()):
        by_name.setdefault((event.series, event.dated), []).append(event)
    series = {}
    for name, events in by_name.items():
        rows = merged(map(new_rows, events))
        latest = np.append((np.diff(rows.arms) != 0) | (np.diff(rows.steps) != 0), True)[: len(rows.arms)]
        series[name] = Series(rows.pick(latest), events[-1].step_length)
    return series
