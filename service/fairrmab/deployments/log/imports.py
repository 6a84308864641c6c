"""Imported history as arrays, with an entry for each arm and step. Files of one series are read as one."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fairrmab.deployments.log.events import Imported
from fairrmab.engine.arrays import Codes, Floats, Ints, Mask
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.engine.estimation.trails import Trails, cells_of, kept_steps

EARLIER_FILE = -1
STORED_CELLS = 2**22  # of a series' trails, with each file
LONGEST_DISTANCE = 2**20  # steps between two rows, which is more than any trail holds


class HistoryRows(NamedTuple):
    arms: Ints
    steps: Ints
    states: Codes
    actions: Codes
    rewards: Floats
    origins: Ints  # the index in the file being read, or EARLIER_FILE

    def pick(self, which: Mask | Ints) -> "HistoryRows":
        return HistoryRows._make(column[which] for column in self)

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
        arms, trail_of = np.unique(self.arms, return_inverse=True)
        steps_apart = ((2 * np.diff(self.steps) + step_length - 1) // (2 * step_length)).clip(1, LONGEST_DISTANCE)
        positions = np.append(0, steps_apart.cumsum())
        last_rows = np.flatnonzero(np.diff(self.arms, append=-1))
        steps_back = positions[last_rows][trail_of] - positions
        length = min(int(steps_back.max()) + 1, kept_steps(len(arms)))
        kept = steps_back < length
        cells = np.full((len(arms), length), cells_of(np.array([UNOBSERVED], np.int8), 0))
        cells[trail_of[kept], length - 1 - steps_back[kept]] = cells_of(self.states, self.actions)[kept]
        if len(arms) * length <= STORED_CELLS:
            return Trails(cells, arms)
        sample = np.random.default_rng(0).permutation(len(arms))[: STORED_CELLS // length]
        return Trails(cells, arms).pick(sample)


def walked(arms: Ints, distances: Ints, own_steps: Ints) -> Ints:
    """Sorted rows as whole steps. An arm's first row has its own, and each later one lies its distance further on."""
    first = np.append(True, np.diff(arms) != 0)
    total = np.append(0, distances).cumsum()
    starts = np.flatnonzero(first)[first.cumsum() - 1]
    return np.asarray(total - total[starts] + own_steps[starts])


def concatenated(parts: Iterable[HistoryRows]) -> HistoryRows:
    return HistoryRows(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def merged(parts: Iterable[HistoryRows]) -> HistoryRows:
    """Sorted by arm and step. Equal rows keep their order."""
    rows = concatenated(parts)
    return rows.pick(np.lexsort((rows.steps, rows.arms)))


class Series(NamedTuple):
    rows: HistoryRows
    step_length: int


SeriesByName = dict[tuple[str, bool], Series]  # and by whether it is dated


def no_rows() -> HistoryRows:
    ints, codes = np.empty(0, np.int64), np.empty(0, np.int8)
    return HistoryRows(arms=ints, steps=ints, states=codes, actions=codes, rewards=np.empty(0), origins=ints)


def new_rows(event: Imported) -> HistoryRows:
    rows = HistoryRows(
        arms=event.arms,
        steps=event.steps,
        states=event.states,
        actions=event.actions,
        rewards=event.rewards,
        origins=np.full(len(event.new), EARLIER_FILE),
    )
    return rows.pick(event.new)


def series_of(imports: Iterable[Imported]) -> SeriesByName:
    """Where a later file filled a row's blanks, its version stands."""
    by_name: dict[tuple[str, bool], list[Imported]] = {}
    for event in imports:
        if event.new.any():
            by_name.setdefault((event.series, event.dated), []).append(event)
    series = {}
    for name, events in by_name.items():
        rows = merged(map(new_rows, events))
        latest = np.append((np.diff(rows.arms) != 0) | (np.diff(rows.steps) != 0), True)[: len(rows.arms)]
        series[name] = Series(rows.pick(latest), events[-1].step_length)
    return series
