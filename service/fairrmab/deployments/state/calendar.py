"""Which step does a day belong to? With a calendar, step n is the nth period from its start.

Days are ordinals, as in `dates.py`, so a week is seven of them whatever the clocks do. The zone only says which day it
is now. A month that lacks the start's day begins on its last: from 31 January, the next period begins on 28 February.
"""

import time
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property
from typing import Any, Literal
from zoneinfo import ZoneInfo

import numpy as np

from fairrmab.deployments.state.dates import day_text
from fairrmab.engine.arrays import AnyArray, Ints

Unit = Literal["day", "week", "month"]
_DAYS_IN = {"day": 1, "week": 7}
_EPOCH = date(1970, 1, 1).toordinal()
_LATE_SHARE = 0.25  # of a period, after which its list is late


def _months_of(days: AnyArray) -> AnyArray:
    return np.asarray((days - _EPOCH).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64))


def _first_days_of(months: AnyArray) -> AnyArray:
    return np.asarray(months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) + _EPOCH)


@dataclass(frozen=True)
class Calendar:
    unit: Unit
    count: int  # of units in a period
    start: int
    zone: str
    closed: tuple[int, ...] = ()  # days
    end: int | None = None  # the last day
    # These are not 0 where it was added to a running deployment.
    first_step: int = 0  # that it holds for
    step_at_start: int = 0

    def _days_months_later(self, months: AnyArray) -> AnyArray:
        month = _months_of(np.array(self.start)) + months
        day_of_month = date.fromordinal(self.start).day
        return np.asarray(np.minimum(_first_days_of(month) + day_of_month - 1, _first_days_of(month + 1) - 1))

    def steps_of(self, days: AnyArray) -> Ints:
        if self.unit == "month":
            months = _months_of(days) - _months_of(np.array(self.start))
            units = months - (days < self._days_months_later(months))
        else:
            units = (days - self.start) // _DAYS_IN[self.unit]
        return np.asarray(units // self.count + self.step_at_start)

    def step_of(self, day: int) -> int:
        return int(self.steps_of(np.array(day)))

    def first_day(self, step: int) -> int:
        units = (step - self.step_at_start) * self.count
        if self.unit == "month":
            return int(self._days_months_later(np.array(units)))
        return self.start + units * _DAYS_IN[self.unit]

    def begins_at(self, step: int) -> float:
        """In seconds since 1970."""
        day = date.fromordinal(self.first_day(step))
        return datetime(day.year, day.month, day.day, tzinfo=ZoneInfo(self.zone)).timestamp()

    def list_is_late_at(self, step: int) -> float:
        begins = self.begins_at(step)
        return begins + _LATE_SHARE * (self.begins_at(step + 1) - begins)

    def day_at(self, seconds: float) -> int:
        return datetime.fromtimestamp(seconds, ZoneInfo(self.zone)).toordinal()

    def today(self) -> int:
        return self.day_at(time.time())

    def present_step(self) -> int:
        """Today's. After the end, it is the one that would have followed the last."""
        step = self.step_of(self.today())
        return step if self.end is None else min(step, self.step_of(self.end) + 1)

    def was_behind(self, next_step: int, last_written: float) -> bool:
        """Whether that step was already over then, as for someone who tries things out by starting in the past."""
        return self.step_of(self.day_at(last_written)) > next_step

    def has_ended_by(self, step: int) -> bool:
        return self.end is not None and step > self.step_of(self.end)

    @cached_property
    def closed_steps(self) -> Ints:
        return np.unique(self.steps_of(np.array(self.closed, np.int64)))

    def is_closed(self, step: int) -> bool:
        return step in self.closed_steps

    def count_open(self, steps: range) -> int:
        closed = self.closed_steps
        return len(steps) - int(np.count_nonzero((closed >= steps.start) & (closed < steps.stop)))

    @property
    def every(self) -> str:
        return self.unit if self.count == 1 else f"{self.count} {self.unit}s"

    def shown(self) -> dict[str, Any]:
        """As the API gives it."""
        return {
            "every": self.every,
            "start": day_text(self.start),
            "zone": self.zone,
            "closed": [day_text(day) for day in self.closed],
            "end": None if self.end is None else day_text(self.end),
        }
