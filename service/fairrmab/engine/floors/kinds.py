"""Arms that are promised alike, and so can share a plain rota.

A kind has n arms, each due within p steps of its last advice and free again b ≤ p steps after it, and L ≥ n/p lanes. It
is safe while each arm can have one turn in the next p steps, at most L in a step, since those turns can be repeated for
ever. Two things keep it so: `needs.py` leaves at most L·h arms due within h steps, and `ceiling` stops rests from
ending together, so that at most L·(p − a + 1) are held back until step a or later, for any a. That always allows L, and
leaves a place empty only where nearly all are pausing. A newcomer is free at once and has p steps, in which a turn is
spare. A kind that pauses takes at least its pool's minimum.
"""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Ints
from fairrmab.engine.floors.limits import NEVER, Limits


class Kind(NamedTuple):
    arms: Ints
    period: int
    pause: int
    lanes: int

    def ceiling(self, waits: Ints) -> int:
        """The most to advise now, so that those who are free only in a steps or more fit the steps from a to p."""
        own = waits[self.arms]
        latest_first = np.sort(own[own > 1].clip(max=self.pause))[::-1]
        rooms = self.lanes * (self.period + 1 - latest_first) - np.arange(1, len(latest_first) + 1)
        return max(self.lanes, int(rooms.min(initial=self.lanes * (self.period + 1 - self.pause))))


def kinds_of(arms: Ints, limits: Limits, least: int) -> list[Kind] | None:
    """Of the arms that have deadlines, or None where a pause is too long for a rota.

    The `least` that the arms must have in each step may all fall on one kind, so one that pauses has as many lanes.
    """
    timed = np.flatnonzero((periods := limits.period) < NEVER)
    pairs = np.stack([limits.pause[timed], periods[timed]])
    if (pairs[0] > pairs[1]).any():
        return None
    order = np.lexsort(pairs)
    starts = np.flatnonzero(np.diff(pairs[:, order], prepend=0).any(axis=0))
    members = np.split(arms[timed[order]], starts)[1:]
    return [
        Kind(own, period, pause, max(-(-len(own) // period), least * (pause > 1)))
        for own, (pause, period) in zip(members, pairs[:, order[starts]].T.tolist(), strict=True)
    ]
