"""Arms that are promised alike, and so can share a plain rota.

A kind has n arms, each due within p steps of its last advice and free again b ≤ p steps after it, and L ≥ n/p lanes. It
is safe while each arm can have one turn in the next p steps, at most L in a step, since those turns can be repeated for
ever. Two things keep it so: `needs.py` leaves at most L·h arms due within h steps, and `ceiling` stops rests from
ending together, so that at most L·(p − a + 1) are held back until step a or later, for any a. That always allows L, and
leaves a place empty only where nearly all are pausing. A newcomer is free at once and has p steps, in which a turn is
spare. A kind that pauses takes at least its pool's minimum.

Kinds without a pause can share lanes, where their periods divide one another and Σ n/p ≤ L. A kind's places are then a
sequence over the coming steps, and the test is the same: at most as many arms are due within h steps as it has places
in them. The first kind has all the lanes. Each leaves to the next the places that it would not use if it took every
turn as late as it can. Those repeat with its period, and so with the next one's, and hold at least n turns of that. No
schedule leaves more within any h steps, so kinds that could all be served still can after a step.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Ints
from fairrmab.engine.compiling import compiled
from fairrmab.engine.floors.limits import NEVER, Limits
from fairrmab.limits import MAX_STEPS


class Kind(NamedTuple):
    arms: Ints
    period: int
    pause: int
    lanes: int  # 0 where it has the places that the kind before it leaves

    def ceiling(self, waits: Ints) -> int:
        """The most to advise now, so that those who are free only in a steps or more fit the steps from a to p."""
        own = waits[self.arms]
        latest_first = np.sort(own[own > 1].clip(max=self.pause))[::-1]
        rooms = self.lanes * (self.period + 1 - latest_first) - np.arange(1, len(latest_first) + 1)
        return max(self.lanes, int(rooms.min(initial=self.lanes * (self.period + 1 - self.pause))))

    def places_left(self, deadlines: Ints, places: Ints) -> Ints:
        """Over one period, if each of its arms has its turn as late as these places allow."""
        due = np.bincount(deadlines.clip(max=self.period) - 1, minlength=self.period)
        spare_up_to = (np.tile(places, self.period // len(places)) - due).cumsum()
        never_needed = np.minimum.accumulate(spare_up_to[::-1])[::-1].clip(0)
        return np.diff(never_needed, prepend=0)


def places_of(kinds: Sequence[Kind], deadlines: Sequence[Ints]) -> Iterator[Ints]:
    """Each kind's places in this step and the next ones. They repeat from their end."""
    places = np.arange(0)
    for number, kind in enumerate(kinds):
        places = np.array([kind.lanes]) if kind.lanes else kinds[number - 1].places_left(deadlines[number - 1], places)
        yield places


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


@compiled
def _next_in_chain(arms_from: Ints) -> Ints:
    """For each period, the multiple to go on with, or 0, in the chain that takes the fewest places.

    `arms_from` counts the arms with at least each period. Each is rounded down to the chain.
    """
    places, following = np.zeros(len(arms_from)), np.zeros(len(arms_from), np.int64)
    for period in range(len(arms_from) - 1, 0, -1):
        places[period] = arms_from[period] / period
        for multiple in range(2 * period, len(arms_from), period):
            with_it = (arms_from[period] - arms_from[multiple]) / period + places[multiple]
            if with_it < places[period]:
                places[period] = with_it
                following[period] = multiple
    return following


def _chained(kinds: list[Kind]) -> list[Kind]:
    """Kinds without a pause, with periods that divide one another, on shared lanes."""
    if len(kinds) < 2:
        return kinds
    arms = np.concatenate([kind.arms for kind in kinds])
    periods = np.concatenate([np.full(len(kind.arms), min(kind.period, MAX_STEPS)) for kind in kinds])
    following = _next_in_chain(np.bincount(periods)[::-1].cumsum()[::-1].copy())
    chain, period = [], 1
    while period:
        longer = int(following[period])
        if len(own := arms[(periods >= period) & (periods < (longer or NEVER))]):
            chain.append(Kind(own, period, pause=1, lanes=0))
        period = longer
    longest = chain[-1].period
    turns = sum(len(kind.arms) * (longest // kind.period) for kind in chain)
    chain[0] = chain[0]._replace(lanes=-(-turns // longest))
    return chain if chain[0].lanes < sum(kind.lanes for kind in kinds) else kinds


def _joined(kinds: list[Kind]) -> list[Kind]:
    """Kinds that pause. One joins the last with its pause and a shorter period, where that saves a lane."""
    joined: list[Kind] = []
    for kind in sorted(kinds, key=lambda kind: (kind.pause, kind.period)):
        if joined and (last := joined[-1]).pause == kind.pause:
            arms = np.concatenate([last.arms, kind.arms])
            lanes = max(last.lanes, -(-len(arms) // last.period))
            if lanes < last.lanes + kind.lanes:
                joined[-1] = last._replace(arms=arms, lanes=lanes)
                continue
        joined.append(kind)
    return joined


def on_fewer_lanes(kinds: list[Kind]) -> list[Kind]:
    """The same arms, some with their periods rounded down."""
    return _chained([kind for kind in kinds if kind.pause == 1]) + _joined([kind for kind in kinds if kind.pause > 1])
