"""How many of some arms one step may take: a group's maximum, and what a group or a kind must save for later steps."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Ints, Mask, mask_of
from fairrmab.engine.floors.allocation import GROUP_CUT, GROUP_FULL, GROUP_RESERVE, SPREAD_OUT
from fairrmab.engine.floors.limits import NEVER
from fairrmab.engine.floors.pools import Layout, Pool

Choice = Callable[[Ints, int], Ints]  # so many of the arms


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


def _spare(pool: Pool, pause: int, waits: Ints) -> int:
    """The most that can be taken now from a reserve, if each later step takes all lanes and the minimum stays free."""
    free_by = np.bincount(waits[waits < pause], minlength=pause).cumsum()[1:]
    return int((free_by - pool.lanes * np.arange(pause - 1)).min()) - pool.least


def _ceiling(pool: Pool, waits: Ints | None) -> int:
    """So that rests and caps never leave the group short. While its reserve holds, this is never below the lanes."""
    if pool.fixed_rates is not None:
        return 0  # Any further activation would use up a cap that the rota needs.
    if waits is None or not pool.reserves or pool.reserves[0][0] == 1:
        return NEVER
    return max(_spare(pool, pause, waits[arms]) for pause, arms in pool.reserves)


def bounds_of(layout: Layout, waits: Ints | None, group_budgets: Mapping[int, int]) -> Iterator[Bound]:
    """The narrower ones first. `waits` are the steps until each arm is free."""
    for pool in layout.pools:
        for kind in pool.kinds:
            if kind.pause > 1 and waits is not None:
                yield Bound(kind.arms, kind.ceiling(waits), SPREAD_OUT)
        if (ceiling := _ceiling(pool, waits)) < NEVER:
            yield Bound(pool.arms, ceiling, GROUP_RESERVE)
        if pool.group and pool.most < NEVER and pool.group.number not in group_budgets:
            yield Bound(pool.arms, pool.most, GROUP_FULL)
    for number, most in group_budgets.items():
        yield Bound(np.flatnonzero(layout.labels == number), most, GROUP_CUT)


def within(bounds: Sequence[Bound], arms: Ints, taken: Mask, choose: Choice) -> Ints:
    """Those of the arms for which the bounds have room, beside the `taken` ones."""
    if not bounds or not len(arms):
        return arms
    wanted = mask_of(arms, len(taken))
    for bound in bounds:
        if len(own := bound.arms[wanted[bound.arms]]) > (room := bound.room(taken)):
            wanted[own] = False
            wanted[choose(own, room)] = True
    return wanted.nonzero()[0]
