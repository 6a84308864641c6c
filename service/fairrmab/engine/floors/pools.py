"""How many places per step can a roster's rules take, and which guard keeps them?

The roster is split into *pools* that are guarded apart: each group with a bound, and all other arms as one, and each
of those again by the crew of callers that serves it. A pool has *lanes*, the places per step that keeping its rules can
take. The rules can be promised when the lanes of all pools fit the budget and the callers' capacities; `admission.py`
checks that. Where they do not, the roster is *crowded*, and each pool takes the guard with the fewest lanes, even if
that one must sometimes leave a place empty. Where that is not enough either, it is *packed*: cadences share lanes too,
and so have less room for a newcomer.

A crew's small pools share K ≥ 2R lanes, for floors that sum to R. Each offers its most urgent job whose window is open,
and the lanes take the earliest deadlines. Suppose that a job were missed, and count only jobs due by then. Its pool
could have been served in under half of the steps in which it had jobs waiting, so the lanes were full in the rest. Take
the longest stretch up to the miss in which they were full more often than not. They served more than R jobs a step in
it. But a pool with a backlog at its start had been served in over half of the steps since that began, or the stretch
would be longer. So at most R a step were there to serve.

A group keeps its minimum if n of its arms have a pause of at most b, and n ≥ lanes × (b − 1) + minimum. It is then
never given so many on merit that b − 1 more steps at full lanes would leave fewer than the minimum free. Where its arms
are too few for that, and it has no gaps, it runs PD² at fixed rates between each arm's floor and cap, which add up to
the minimum. Such a group gets no retries and nothing on merit.
"""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, Mask
from fairrmab.engine.floors.cadences import Cadence, cadences_of, lanes_of, on_fewer_lanes
from fairrmab.engine.floors.ledger import UNIT, least_budget, units_of
from fairrmab.engine.floors.limits import NEVER, ROUNDING_ERROR, Group, Limits
from fairrmab.engine.floors.team.crews import Team
from fairrmab.engine.floors.team.room import Room

SMALL_POOL = 0.5  # places per step, below which a pool would leave most of a lane of its own idle
_TINY = 1e-300  # in place of a divisor of 0


class Crowding(Enum):
    ROOMY = auto()
    CROWDED = auto()
    PACKED = auto()


class Windows(NamedTuple):
    arms: Ints  # those of a pool that have deadlines
    lengths: Ints


class GroupReserve(NamedTuple):
    """Arms that can keep their group's minimum by themselves."""

    pause: int  # the longest among them
    arms: Ints


@dataclass(frozen=True)
class Pool:
    group: Group | None
    arms: Ints  # enrolled
    limits: Limits  # of those arms
    crew: int = 0
    least: int = 0  # its part of the group's minimum
    crowding: Crowding = Crowding.ROOMY

    @cached_property
    def has_gaps(self) -> bool:
        """Whether any arm has a `max_gap`, or has both a floor and a rest."""
        limits = self.limits
        rests_with_floor = (limits.min_gap > 1) & (limits.min_share > 0)
        return bool(((limits.max_gap < NEVER) | rests_with_floor).any())

    @cached_property
    def windows(self) -> Windows:
        """The steps before each deadline in which the arm is sure to be free, and which no other of its own shares.

        Served at a floor's deadline, an arm has ⌊1/η⌋ steps to the next. Served anywhere in a window, it has `max_gap`
        steps, of which the window itself may take half.
        """
        limits = self.limits
        periods = limits.floor_period
        for_floor = np.where(periods < NEVER, periods + 1 - limits.min_gap, NEVER)
        for_gap = np.minimum((limits.max_gap + 1) // 2, limits.max_gap + 1 - limits.pause)
        for_gap[limits.max_gap >= NEVER] = NEVER
        lengths = np.minimum(for_floor, for_gap).clip(min=1)
        timed = lengths < NEVER
        return Windows(self.arms[timed], lengths[timed])

    @cached_property
    def demand(self) -> float:
        """The places per step that its deadlines can take."""
        rates = 1 / self.windows.lengths if self.has_gaps else self.limits.min_share
        return float(rates.sum())

    @property
    def _window_lanes(self) -> int:
        return math.ceil(self.demand * (1 - ROUNDING_ERROR))

    @cached_property
    def cadences(self) -> list[Cadence]:
        """Empty, unless it is guarded by cadences and not by windows."""
        if not self.has_gaps:
            return []
        cadences = cadences_of(self.arms, self.limits, self.least)
        if self.crowding is Crowding.PACKED:
            cadences = on_fewer_lanes(cadences)
        may_leave_places_empty = any(cadence.pause > 1 for cadence in cadences)
        if may_leave_places_empty and self.crowding is Crowding.ROOMY:
            return []
        return cadences if lanes_of(cadences) <= self._window_lanes else []

    @cached_property
    def deadline_lanes(self) -> int:
        """The lanes that its arms' promises take, apart from the group's minimum."""
        if not self.has_gaps:
            return least_budget(self.limits.min_share)
        return lanes_of(self.cadences) if self.cadences else self._window_lanes

    @cached_property
    def shares_lanes(self) -> bool:
        """Whether it is a small pool of floors, on lanes that it shares with the other small ones."""
        if self.crowding is Crowding.ROOMY or self.least or self.has_gaps:
            return False
        return 0 < self.demand < SMALL_POOL

    @property
    def lanes(self) -> int:
        return max(self.least, self.deadline_lanes)

    def _reserve_pauses(self, least: int) -> list[int]:
        """The shortest and longest pause b such that the arms with no longer a pause can keep this minimum alone.

        They can if `least` of them are still free after b − 1 steps that each took all the lanes.
        """
        pauses, counts = np.unique(self.limits.pause, return_counts=True)
        arms_needed = max(least, self.deadline_lanes) * (pauses - 1.0) + least
        enough = pauses[counts.cumsum() >= arms_needed]
        if not len(enough):
            return []
        return sorted({int(enough[0]), int(enough[-1])})

    @cached_property
    def group_reserves(self) -> list[GroupReserve]:
        """For the pool's own minimum, the shorter pause first."""
        if not self.least:
            return []
        return [
            GroupReserve(pause, self.arms[self.limits.pause <= pause]) for pause in self._reserve_pauses(self.least)
        ]

    @cached_property
    def _can_run_a_fixed_rota(self) -> bool:
        return not self.has_gaps and bool((self.limits.min_gap == 1).all())

    def can_keep_minimum(self, least: int) -> bool:
        if not least or self._reserve_pauses(least):
            return True
        caps = int(units_of(self.limits.max_share).astype(np.uint64).sum())
        return self._can_run_a_fixed_rota and least * UNIT <= caps

    def most_kept(self, least: int) -> int:
        """The largest minimum up to that one which it can keep."""
        return bisect_left(range(1, least + 1), True, key=lambda count: not self.can_keep_minimum(count))

    @cached_property
    def fixed_rates(self) -> Floats | None:
        """Where the caps leave no reserve: rates between floor and cap that add up to the minimum."""
        if not self.least or self.group_reserves or not self._can_run_a_fixed_rota:
            return None
        floors = self.limits.min_share
        room = self.limits.max_share - floors
        part_used = np.clip((self.least - floors.sum()) / max(room.sum(), _TINY), 0, 1)
        return np.asarray(floors + room * part_used)


def _pools_of(limits: Limits, arms: Ints, labels: Ints, groups: Sequence[Group], team: Team | None) -> list[Pool]:
    """A bounded group without arms has one too, and so have the arms without such a group, which come last."""
    bounded = [group for group in groups if group.is_bounded]
    numbers = [group.number for group in bounded]
    n_labels = max([labels.max(initial=0), *numbers]) + 1
    part_of_label = np.full(n_labels, len(bounded))
    part_of_label[numbers] = np.arange(len(bounded))
    parts = part_of_label[labels[arms]]
    n_crews = max(1, len(team.members)) if team else 1
    keys = parts * n_crews + (team.crews[arms] if team else 0)
    empty_parts = np.flatnonzero(np.bincount(parts, minlength=len(bounded) + 1) == 0)
    distinct = np.union1d(keys, empty_parts * n_crews)
    order = np.argsort(keys, kind="stable")
    members = np.split(arms[order], np.searchsorted(keys[order], distinct[1:]))
    pools = []
    for key, own_arms in zip(distinct.tolist(), members, strict=True):
        part, crew = divmod(key, n_crews)
        group = bounded[part] if part < len(bounded) else None
        own_limits = limits if len(own_arms) == len(labels) else limits.of_arms(own_arms)  # A copy takes memory.
        pools.append(Pool(group, own_arms, own_limits, crew, least=group.min_per_step if group else 0))
    return pools


class GroupPools(NamedTuple):
    """A group with a bound."""

    group: Group
    pools: list[Pool]
    arms: Ints

    @property
    def most(self) -> int:
        return NEVER if self.group.max_per_step is None else self.group.max_per_step

    @property
    def lanes(self) -> int:
        return sum(pool.lanes for pool in self.pools)


def _by_group(pools: list[Pool]) -> list[list[Pool]]:
    return [list(own) for _, own in groupby(pools, lambda pool: pool.group)]


def _with_minimum_shared(pools: list[Pool], minimum: int, room: Room) -> list[Pool]:
    """One group's pools. Lanes that they have anyway count first, and the rest goes by their size where it has room."""
    could_keep = np.array([pool.most_kept(minimum) for pool in pools])
    anyway = np.minimum(could_keep, [pool.deadline_lanes for pool in pools])
    parts = np.diff(anyway.cumsum().clip(max=minimum), prepend=0)
    sizes = np.array([len(pool.arms) for pool in pools])
    offers = np.repeat(np.arange(len(pools)), could_keep - parts)
    counts = np.concatenate([np.arange(part, most) + 1 for part, most in zip(parts, could_keep, strict=True)])
    offers = offers[np.argsort(counts / sizes[offers], kind="stable")]
    lacking = minimum - int(parts.sum())
    admitted = room.admit(np.array([pool.crew for pool in pools])[offers], lacking)
    # What has no room is given out all the same, for admission to refuse.
    taken = offers[np.argsort(~admitted, kind="stable")[:lacking]]
    parts += np.bincount(taken, minlength=len(pools))
    parts[sizes.argmax()] += lacking - len(taken)
    return [replace(pool, least=part) for pool, part in zip(pools, parts.tolist(), strict=True)]


def _with_minimums_shared(pools: list[Pool], team: Team | None) -> list[Pool]:
    """Where a group has several crews, each of its pools keeps a part of its minimum."""
    groups = _by_group(pools)
    to_share = {place: own[0].least for place, own in enumerate(groups) if len(own) > 1 and own[0].least}
    if team is None or not to_share:
        return pools
    for place in to_share:
        groups[place] = [replace(pool, least=0) for pool in groups[place]]
    room = Room(team, team.capacities)
    for pool in chain(*groups):
        room.admit(np.full(min(pool.lanes, len(pool.arms)), pool.crew))
    for place, minimum in to_share.items():
        groups[place] = _with_minimum_shared(groups[place], minimum, room)
    return list(chain(*groups))


class SharedLanes(NamedTuple):
    pools: list[Pool]  # of one crew
    lanes: int


class Uncovered(NamedTuple):
    """Lanes for which the callers have no capacity."""

    lanes: Ints  # the crew of each
    full_crews: Mask  # those that vie for the same callers [crew]


@dataclass(frozen=True)
class Layout:
    """A roster's pools."""

    limits: Limits  # of all arms
    labels: Ints  # of their groups
    pools: list[Pool]  # by group. An arm that no caller serves is in none.
    team: Team | None

    @classmethod
    def of(
        cls, limits: Limits, enrolled: Mask, labels: Ints, groups: Sequence[Group], budget: int, team: Team | None
    ) -> "Layout":
        """The least crowded one that fits, or else the packed one."""
        arms = np.flatnonzero(enrolled & team.served(team.capacities) if team else enrolled)
        pools = _pools_of(limits, arms, labels, groups, team)
        for crowding in Crowding:
            crowded = [replace(pool, crowding=crowding) for pool in pools]
            layout = cls(limits, labels, _with_minimums_shared(crowded, team), team)
            if layout.fits(budget) and all(pool.can_keep_minimum(pool.least) for pool in layout.pools):
                break
        return layout

    @cached_property
    def groups(self) -> list[GroupPools]:
        return [
            GroupPools(pools[0].group, pools, np.concatenate([pool.arms for pool in pools]))
            for pools in _by_group(self.pools)
            if pools[0].group
        ]

    @cached_property
    def shared_lanes(self) -> dict[int, SharedLanes]:
        """By crew."""
        sharing = sorted((pool for pool in self.pools if pool.shares_lanes), key=lambda pool: pool.crew)
        shared = {}
        for crew, of_the_crew in groupby(sharing, lambda pool: pool.crew):
            pools = list(of_the_crew)
            demand = math.fsum(pool.demand for pool in pools)
            shared[crew] = SharedLanes(pools, math.ceil(2 * demand * (1 - ROUNDING_ERROR)))
        return shared

    @cached_property
    def lanes_by_crew(self) -> Counter[int]:
        lanes = Counter({crew: shared.lanes for crew, shared in self.shared_lanes.items()})
        for pool in self.pools:
            if not pool.shares_lanes:
                lanes[pool.crew] += pool.lanes
        return lanes

    @property
    def lanes(self) -> int:
        return self.lanes_by_crew.total()

    @cached_property
    def uncovered(self) -> Uncovered | None:
        if self.team is None:
            return None
        with_arms = {pool.crew for pool in self.pools if len(pool.arms)}
        crews = np.array([crew for crew in self.lanes_by_crew.elements() if crew in with_arms], np.int64)
        room = Room(self.team, self.team.capacities)
        admitted = room.admit(crews)
        return None if admitted.all() else Uncovered(crews[~admitted], room.full)

    def fits(self, budget: int) -> bool:
        return self.lanes <= budget and all(part.lanes <= part.most for part in self.groups) and not self.uncovered

    @cached_property
    def holds_arms_back(self) -> bool:
        return bool((self.limits.pause > 1).any())

    @cached_property
    def promises_a_gap(self) -> bool:
        return any((np.minimum(pool.limits.max_gap, pool.limits.first_gap) < NEVER).any() for pool in self.pools)

    @cached_property
    def has_floors_alone(self) -> bool:
        """There is one pool, and no other rule bears on an arm that has deadlines."""
        if len(self.pools) > 1:
            return False
        [pool] = self.pools
        capped_floors = (pool.limits.min_share > 0) & (pool.limits.max_share < 1)
        return not pool.has_gaps and not capped_floors.any()
