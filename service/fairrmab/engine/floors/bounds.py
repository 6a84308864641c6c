"""How many arms of a group, or of a cadence, may one step take?

A group's maximum is one such bound. The others save arms for later steps. If a group's arms rest after a call, taking
too many now would leave too few for its minimum in the next step.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Ints, Mask, mask_of
from fairrmab.engine.floors.allocation import GROUP_CUT, GROUP_FULL, GROUP_RESERVE, SPREAD_OUT
from fairrmab.engine.floors.limits import NEVER
from fairrmab.engine.floors.pools import Layout, Pool
from fairrmab.engine.floors.team.room import Room
from fairrmab.engine.floors.ties import Choice


class Bound(NamedTuple):
    arms: Ints
    most: int
    reason: int  # of an arm that it holds back

    @property
    def is_strict(self) -> bool:
        """Whether it holds even against a promise that is due."""
        return self.reason in (GROUP_FULL, GROUP_CUT)

    def room(self, taken: Mask) -> int:
        return self.most - int(np.count_nonzero(taken[self.arms]))


def _spare_in_reserve(pool: Pool, pause: int, waits: Ints) -> int:
    """The most that can be taken now from a reserve, if each later step takes all lanes and the minimum stays free."""
    free_by = np.bincount(waits[waits < pause], minlength=pause).cumsum()[1:]
    return int((free_by - pool.lanes * np.arange(pause - 1)).min()) - pool.least


def _group_ceiling(pool: Pool, waits: Ints | None) -> int:
    """The most to take now, so that rests and caps never leave the group short of its minimum.

    While its reserve holds, this is never below the lanes.
    """
    if pool.fixed_rates is not None:
        return 0  # Any further activation would use up a cap that the rota needs.
    reserves = pool.group_reserves
    if waits is None or not reserves or reserves[0].pause == 1:
        return NEVER
    return max(_spare_in_reserve(pool, reserve.pause, waits[reserve.arms]) for reserve in reserves)


def bounds_of(layout: Layout, waits: Ints | None, group_budgets: Mapping[int, int]) -> list[Bound]:
    """The narrower ones first. `waits` are the steps until each arm is free, or None where no arm ever pauses."""
    bounds = []
    for pool in layout.pools:
        for cadence in pool.cadences:
            if cadence.pause > 1 and waits is not None:
                bounds.append(Bound(cadence.arms, cadence.ceiling(waits), SPREAD_OUT))
        ceiling = _group_ceiling(pool, waits)
        if ceiling < NEVER:
            bounds.append(Bound(pool.arms, ceiling, GROUP_RESERVE))
    for part in layout.groups:
        if part.most < NEVER and part.group.number not in group_budgets:
            bounds.append(Bound(part.arms, part.most, GROUP_FULL))
    for number, most in group_budgets.items():
        bounds.append(Bound(np.flatnonzero(layout.labels == number), most, GROUP_CUT))
    return bounds


def within(bounds: Sequence[Bound], arms: Ints, taken: Mask, choice: Choice) -> Ints:
    """Those of the arms for which the bounds have room, beside the `taken` ones. `choice` says who gets the room."""
    if not bounds or not len(arms):
        return arms
    wanted = mask_of(arms, len(taken))
    for bound in bounds:
        candidates = bound.arms[wanted[bound.arms]]
        room = bound.room(taken)
        if len(candidates) > room:
            wanted[candidates] = False
            wanted[choice.first(candidates, room)] = True
    return wanted.nonzero()[0]


def first_with_room(
    bounds: Sequence[Bound], arms: Ints, taken: Mask, choice: Choice, count: int, room: Room | None
) -> Ints:
    """Up to `count` of the arms that `within` allows. With callers, they are given places in the `room`."""
    if room is None:
        return choice.first(within(bounds, arms, taken, choice), count)
    crews = room.team.crews
    added = np.zeros_like(taken)
    while count and len(arms := arms[~room.full[crews[arms]] & ~added[arms]]):
        in_order = choice.in_order(within(bounds, arms, taken | added, choice))
        admitted = room.admit(crews[in_order], count)
        added[in_order[admitted]] = True
        count -= int(admitted.sum())
        if admitted.all():  # Otherwise a bound may have given its room to arms whose callers are full.
            break
    return added.nonzero()[0]
