"""A deployment's steps as a coordinator knows them: numbered from 1, and by their dates.

A page asks about the same few steps many times, so `Weeks` reads each once. It also says when the next one is due.
"""

import time
from datetime import date
from functools import cached_property
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

import numpy as np

from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log.reading import Step
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.dates import day_at
from fairrmab.engine.arrays import Codes, Floats
from fairrmab.engine.record.row import Row

_DAYS_IN = {"day": 1, "week": 7, "fortnight": 14, "month": 30}
_LAST_DAY = date.max.toordinal()
_STEPS_COMPARED = 4


class Ticks(NamedTuple):
    """A step's row as its list shows it, with a cell for each arm."""

    reached: Codes  # the outcomes
    states: Codes
    rewards: Floats

    @classmethod
    def of(cls, row: Row) -> "Ticks":
        return cls(row.all_outcomes, row.states, row.all_rewards)


class Weeks:
    """Every step is as it was at the moment of the standing, and is asked for by its number from 0."""

    def __init__(self, registry: Registry, standing: Standing) -> None:
        self.registry = registry
        self.standing = standing
        self.count = standing.summary.steps
        self._read: dict[int, Step] = {}
        self._ticks: dict[int, Ticks] = {}
        self._days: dict[int, int] = {}

    def __getitem__(self, step: int) -> Step:
        if step not in self._read:
            self.within(range(step, step + 1))
        return self._read[step]

    def within(self, steps: range) -> list[Step]:
        if any(step not in self._read for step in steps):
            with self.registry.log_of(self.standing) as log:
                self._read.update(zip(steps, log.decided_steps(steps), strict=True))
        return [self._read[step] for step in steps]

    def latest(self, count: int) -> list[Step]:
        return self.within(range(max(0, self.count - count), self.count))

    def day(self, step: int) -> int:
        if step in self._read:
            return self._read[step].row.day
        if step not in self._days:
            with self.registry.log_of(self.standing) as log:
                self._days[step] = log.step(step).row.day
        return self._days[step]

    def ticks(self, step: int) -> Ticks:
        if step not in self._ticks:
            self._ticks[step] = Ticks.of(self[step].row.grown(len(self.standing.enrolled)))
        return self._ticks[step]

    def unticked(self, step: int) -> list[str]:
        """Those on its list who have no outcome. Nobody can tick someone who has been erased."""
        roster = self.standing.roster
        return roster.names(np.setdiff1d(self[step].row.assumed, roster.erased).astype(np.int64))

    def name(self, step: int) -> str:
        """As in "week 3 (18 January)". A step that is still to come has no date."""
        if step < self.count:
            return self.standing.words("{week} {n:,} ({day:day})", n=step + 1, day=self.day(step))
        return self.standing.words("{week} {n:,}", n=step + 1)

    @cached_property
    def length(self) -> int:
        """In days, or 0 if unknown: the usual time between the latest lists.

        Until there are three lists to tell that, the programme's word for a step goes first, as "fortnight" does.
        """
        gaps = [later.row.day - earlier.row.day for earlier, later in pairwise(self.latest(_STEPS_COMPARED))]
        usual = median_low(gaps) if gaps else 0
        if usual and len(gaps) > 1:
            return usual
        return _DAYS_IN.get(self.standing.words.own["week"].casefold(), usual)

    def day_expected(self, step: int) -> int:
        """Of a step that is still to come."""
        latest = self.count - 1
        return min(_LAST_DAY, self.day(latest) + (step - latest) * self.length)

    @property
    def next_day(self) -> int:
        """The day to offer for the next list: the expected one, or today if that week is already over."""
        today = day_at(time.time())
        if not self.count:
            return today
        expected = self.day_expected(self.count)
        return expected if today < expected + self.length else today
