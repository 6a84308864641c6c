"""How many places per step do arms with the same promise need, if they share a plain rota?

A *cadence* is the n arms that have one *period* p and one *pause* b ≤ p. Each is due within p steps of its last advice,
and free again b steps after it. The cadence has L ≥ n/p lanes, or places per step: 40 arms with a `max_gap` of 8 get 5.

It is safe while each arm can have one turn in the next p steps, at most L in a step, since those turns can be repeated
for ever. Two things keep it so: `needs.py` leaves at most L·h arms due within h steps, and `ceiling` stops rests from
ending together, so that at most L·(p − a + 1) are held back until step a or later, for any a. That always allows L, and
leaves a place empty only where nearly all are pausing. A newcomer is free at once and has p steps, in which a turn is
spare. A cadence that pauses takes at least its pool's minimum.

Cadences without a pause can share lanes, where their periods divide one another and Σ n/p ≤ L. A cadence's places are
then a sequence over the coming steps, and the test is the same: at most as many arms are due within h steps as it has
places in them. The first cadence has all the lanes. Each leaves to the next the places that it would not use if it took
every turn as late as it can. Those repeat with its period, and so with the next one's, and hold at least n turns of
that. No schedule leaves more within any h steps, so cadences that could all be served still can after a step.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Ints
from fairrmab.engine.compiling import compiled
from fairrmab.engine.floors.limits import NEVER, Limits
from fairrmab.limits import MAX_STEPS


class Cadence(NamedTuple):
    arms: Ints
    period: int
    pause: int
    lanes: int  # 0 where it has the places that the cadence before it leaves

    def ceiling(self, waits: Ints) -> int:
        """The most to advise now, so that those who are free only in a steps or more fit the steps from a to p."""
        own_waits = waits[self.arms]
        longest_first = np.sort(own_waits[own_waits > 1].clip(max=self.pause))[::-1]
        rooms = self.lanes * (self.period + 1 - longest_first) - np.arange(1, len(longest_first) + 1)
        room_after_pause = self.lanes * (self.period + 1 - self.pause)
        return max(self.lanes, int(rooms.min(initial=room_after_pause)))

    def places_left(self, deadlines: Ints, places: Ints) -> Ints:
        """What it leaves of these places in each step of one period, if each arm has its turn as late as can be."""
        due = np.bincount(deadlines.clip(max=self.period) - 1, minlength=self.period)
        spare_up_to = (np.tile(places, self.period // len(places)) - due).cumsum()
        never_needed = np.minimum.accumulate(spare_up_to[::-1])[::-1].clip(0)
        return np.diff(never_needed, prepend=0)


def places_of(cadences: Sequence[Cadence], deadlines: Sequence[Ints]) -> list[Ints]:
    """Each cadence's places in this step and the next ones. They repeat from their end."""
    places: list[Ints] = []
    for i, cadence in enumerate(cadences):
        if cadence.lanes:
            places.append(np.array([cadence.lanes]))
        else:
            places.append(cadences[i - 1].places_left(deadlines[i - 1], places[i - 1]))
    return places


def cadences_of(arms: Ints, limits: Limits, least: int) -> list[Cadence]:
    """Of the arms that have deadlines, by rising period. There are none where any pause is too long for a rota.

    The `least` that the arms must have in each step may all fall on one cadence, so one that pauses has as many lanes.
    """
    timed = limits.period < NEVER
    periods = limits.period[timed]
    pauses = limits.pause[timed]
    if not timed.any() or (pauses > periods).any():
        return []
    order = np.lexsort((pauses, periods))
    differs_from_next = (np.diff(periods[order]) != 0) | (np.diff(pauses[order]) != 0)
    timed_arms = arms[timed]
    cadences = []
    for members in np.split(order, np.flatnonzero(differs_from_next) + 1):
        period = int(periods[members[0]])
        pause = int(pauses[members[0]])
        lanes = math.ceil(len(members) / period)
        if pause > 1:
            lanes = max(lanes, least)
        cadences.append(Cadence(arms=timed_arms[members], period=period, pause=pause, lanes=lanes))
    return cadences


@compiled
def _next_in_chain(arms_from: Ints) -> Ints:
    """For each period, the multiple to go on with, or 0, in the chain that takes the fewest places.

    `arms_from` counts the arms with at least each period. Each is rounded down to the chain.
    """
    places = np.zeros(len(arms_from))
    following = np.zeros(len(arms_from), np.int64)
    for period in range(len(arms_from) - 1, 0, -1):
        places[period] = arms_from[period] / period
        for multiple in range(2 * period, len(arms_from), period):
            with_it = (arms_from[period] - arms_from[multiple]) / period + places[multiple]
            if with_it < places[period]:
                places[period] = with_it
                following[period] = multiple
    return following


def _chained(cadences: list[Cadence]) -> list[Cadence]:
    """Round the periods of cadences without a pause down until they divide one another, where that saves a lane."""
    if len(cadences) < 2:
        return cadences
    arms = np.concatenate([cadence.arms for cadence in cadences])
    periods = np.concatenate([np.full(len(cadence.arms), min(cadence.period, MAX_STEPS)) for cadence in cadences])
    arms_from = np.bincount(periods)[::-1].cumsum()[::-1].copy()
    following = _next_in_chain(arms_from)
    chain = []
    period = 1
    while period:
        longer = int(following[period])
        members = arms[(periods >= period) & (periods < (longer or NEVER))]
        if len(members):
            chain.append(Cadence(arms=members, period=period, pause=1, lanes=0))
        period = longer
    longest = chain[-1].period
    turns = sum(len(cadence.arms) * (longest // cadence.period) for cadence in chain)
    lanes = math.ceil(turns / longest)
    if lanes >= lanes_of(cadences):
        return cadences
    chain[0] = chain[0]._replace(lanes=lanes)
    return chain


def _merged(cadences: list[Cadence]) -> list[Cadence]:
    """Merge each cadence into the last one with its pause and a shorter period, where that saves a lane."""
    merged: list[Cadence] = []
    for cadence in sorted(cadences, key=lambda cadence: (cadence.pause, cadence.period)):
        if merged and merged[-1].pause == cadence.pause:
            last = merged[-1]
            arms = np.concatenate([last.arms, cadence.arms])
            lanes = max(last.lanes, math.ceil(len(arms) / last.period))
            if lanes < last.lanes + cadence.lanes:
                merged[-1] = last._replace(arms=arms, lanes=lanes)
                continue
        merged.append(cadence)
    return merged


def lanes_of(cadences: Sequence[Cadence]) -> int:
    return sum(cadence.lanes for cadence in cadences)


def on_fewer_lanes(cadences: list[Cadence]) -> list[Cadence]:
    """The same arms, some with their periods rounded down."""
    without_pause = [cadence for cadence in cadences if cadence.pause == 1]
    with_pause = [cadence for cadence in cadences if cadence.pause > 1]
    return _chained(without_pause) + _merged(with_pause)
