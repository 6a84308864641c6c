"""How have a deployment's steps come so far: which had a list, how many were missed, and at what rhythm?

Without a calendar, steps are only counted. But where their dates have come every week and then skip seven, a promise of
"every 8 steps" no longer means what its maker thinks. That is worth a warning.
"""

from itertools import pairwise
from typing import NamedTuple

from fairrmab.engine.record.row import MISSED, Row

MOST_SLIPS = 20
_GAPS_COMPARED = 3
_WEEK = 7
_LONG_WEEKEND = 4  # days from one list to the next, which a daily rhythm allows


class Slip(NamedTuple):
    """A step that came much sooner or later than the rhythm had it."""

    step: int
    day_before: int
    day: int
    usual_days: int  # 0 where there was no rhythm yet


class Progress(NamedTuple):
    steps_missed: int = 0
    last_asked: int = -1  # the latest step that was asked for,
    last_with_calls: int = -1  # and that had places
    last_day: int = 0  # of the one that was asked for last
    gaps: tuple[int, ...] = ()  # in days, between the latest steps
    usual_days: int = 0  # 0 without a plain rhythm
    slips: tuple[Slip, ...] = ()

    @property
    def skip_from(self) -> int:
        """The fewest days between two steps that count as a skipped one."""
        return max(_LONG_WEEKEND + 1, round(1.75 * self.usual_days))

    def slip_at(self, step: int, day: int) -> Slip | None:
        gap = day - self.last_day
        if self.usual_days and (gap >= self.skip_from or 2 * gap < self.usual_days):
            return Slip(step, self.last_day, day, self.usual_days)
        return None

    def after(self, row: Row) -> "Progress":
        if row.listless:
            return self._replace(steps_missed=self.steps_missed + (1 if row.listless == MISSED else 0))
        gaps = (*self.gaps, row.day - self.last_day)[-_GAPS_COMPARED:] if self.last_day else ()
        slip = self.slip_at(row.step, row.day)
        usual_days = _usual_days(gaps)
        return self._replace(
            last_asked=row.step,
            last_with_calls=row.step if row.budget else self.last_with_calls,
            last_day=row.day,
            gaps=gaps,
            usual_days=self.usual_days if usual_days is None else usual_days,
            slips=(*self.slips, slip)[-MOST_SLIPS:] if slip else self.slips,
        )


def _usual_days(gaps: tuple[int, ...]) -> int | None:
    """None where the latest gaps show no rhythm. Two alike are enough from a week up, and months differ a little."""
    needed = 2 if gaps and gaps[-1] >= _WEEK - 1 else _GAPS_COMPARED
    latest = gaps[-needed:]
    if len(latest) < needed or any(abs(one - other) > max(one, other) // _WEEK for one, other in pairwise(latest)):
        return None
    return round(sum(latest) / needed)
