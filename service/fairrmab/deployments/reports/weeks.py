"""A deployment's steps as a coordinator knows them: numbered from 1, and by their dates."""

import time
from functools import cached_property
from itertools import pairwise
from statistics import median_low

from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log.reading import Step
from fairrmab.deployments.log.ticks import Ticks, ticks_of
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.dates import day_at

_DAYS_IN = {"day": 1, "week": 7, "fortnight": 14, "month": 30}
_LAST_DAY = 3_652_059  # of the calendar
_STEPS_COMPARED = 4


class Weeks:
    """Each is read once, as it was at the moment of the standing."""

    def __init__(self, registry: Registry, standing: Standing) -> None:
        self.registry, self.standing, self.count = registry, standing, standing.summary.steps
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
            found = self[step]
            with self.registry.log_of(self.standing) as log:
                self._ticks[step] = ticks_of(log, found, len(self.standing.enrolled))
        return self._ticks[step]

    def name(self, step: int) -> str:
        return self.standing.words("{week} {n:,}", n=step + 1) + (
            self.standing.words(" ({day:day})", day=self.day(step)) if step < self.count else ""
        )

    @cached_property
    def length(self) -> int:
        """In days: what the programme's word for it says, or else the usual time between its lists. 0 is unknown."""
        gaps = [later.row.day - earlier.row.day for earlier, later in pairwise(self.latest(_STEPS_COMPARED))]
        usual = median_low(gaps) if gaps else 0
        return usual if len(gaps) > 1 and usual else _DAYS_IN.get(self.standing.words.own["week"].casefold(), usual)

    def day_expected(self, step: int) -> int:
        return min(_LAST_DAY, self.day(self.count - 1) + (step - self.count + 1) * self.length)

    @property
    def next_day(self) -> int:
        """In keeping with the earlier ones, unless that week is over."""
        today = day_at(time.time())
        expected = self.day_expected(self.count) if self.count else today
        return expected if today < expected + self.length else max(today, expected)
