"""A deployment's steps as a coordinator knows them: numbered from 1, and by their dates.

A page asks about the same few steps many times, so `Weeks` reads each once. It also says when the next one is due.
"""

import time
from typing import NamedTuple

import numpy as np

from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log.reading import Step
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.dates import day_at
from fairrmab.deployments.state.timeline import Timeline
from fairrmab.engine.arrays import Codes, Floats
from fairrmab.engine.record.row import Row

_FURTHEST_AHEAD = 1000  # steps that are given a date


class Ticks(NamedTuple):
    """A step's row as its list shows it, with a cell for each arm."""

    reached: Codes  # the outcomes
    states: Codes
    rewards: Floats

    @classmethod
    def of(cls, row: Row, timeline: Timeline) -> "Ticks":
        """A list may have someone under an id that has since turned out to be a duplicate."""
        mains = timeline.mains(len(row.sent))[: len(row.sent)]
        return cls(row.all_outcomes[mains], row.states[mains], row.all_rewards[mains])


class Weeks:
    """Every step is as it was at the moment of the standing, and is asked for by its number from 0."""

    def __init__(self, registry: Registry, standing: Standing) -> None:
        self.registry = registry
        self.standing = standing
        self.calendar = standing.timeline.calendar
        self.count = standing.summary.steps
        self.next_step = self.count - len(standing.unstored)  # the first that can still get a list
        self.latest_list = standing.progress.last_asked  # or −1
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
        """Its first, under a calendar."""
        if self.calendar and step >= self.calendar.first_step:
            return self.calendar.first_day(step)
        if step in self._read:
            return self._read[step].row.day
        if step not in self._days:
            with self.registry.log_of(self.standing) as log:
                self._days[step] = log.step(step).row.day
        return self._days[step]

    def ticks(self, step: int) -> Ticks:
        if step not in self._ticks:
            self._ticks[step] = Ticks.of(self[step].row.grown(len(self.standing.enrolled)), self.standing.timeline)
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

    def day_expected(self, step: int) -> int | None:
        """Of a step that is still to come. Without a calendar, that is known only while the lists keep a rhythm."""
        if self.calendar:
            return self.calendar.first_day(min(step, self.count + _FURTHEST_AHEAD))
        progress = self.standing.progress
        if not progress.usual_days or day_at(time.time()) >= progress.last_day + progress.skip_from:
            return None
        return progress.last_day + min(step - self.latest_list, _FURTHEST_AHEAD) * progress.usual_days

    @property
    def next_day(self) -> int:
        """The day to offer for the next list. Someone who has started in the past is offered each week in turn."""
        calendar = self.calendar
        if calendar is None:
            return self.day_expected(self.count) or max(self.standing.progress.last_day, day_at(time.time()))
        step = self.next_step
        last_written = self[step - 1].recorded_at if step else self.standing.settings.created_at
        if not calendar.was_behind(step, last_written):
            step = max(step, calendar.present_step())
        while calendar.is_closed(step):
            step += 1
        return calendar.today() if step == calendar.step_of(calendar.today()) else calendar.first_day(step)
