"""Splits a roster into pools that are guarded apart: each group with a bound, and all other arms as one.

A pool has *lanes*, the places per step that keeping its rules can take. The rules can be promised when the lanes of all
pools fit the budget; `admission.py` checks that. Where they do not, the roster is *crowded*, and each pool takes the
guard with the fewest lanes, even if that one must sometimes leave a place empty. Where that is not enough either, it is
*packed*: kinds share lanes too, and so have less room for a newcomer.

Small pools share K ≥ 2R lanes, for floors that sum to R. Each offers its most urgent job whose window is open, and the
lanes take the earliest deadlines. Suppose that a job were missed, and count only jobs due by then. Its pool could have
been served in under half of the steps in which it had jobs waiting, so the lanes were full in the rest. Take the
longest stretch up to the miss in which they were full more often than not. They served more than R jobs a step in it.
But a pool with a backlog at its start had been served in over half of the steps since that began, or the stretch would
be longer. So at most R a step were there to serve.

A group keeps its minimum if n of its arms have a pause of at most b, and n ≥ lanes × (b − 1) + minimum. It is then
never given so many on merit that b − 1 more steps at full lanes would leave fewer than the minimum free. Where its arms
are too few for that, and it has no gaps, it runs PD² at fixed rates between each arm's floor and cap, which add up to
the minimum. Such a group gets no retries and nothing on merit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, Mask
from fairrmab.engine.floors.kinds import Kind, kinds_of, on_fewer_lanes
from fairrmab.engine.floors.ledger import UNIT, least_budget, units_of
from fairrmab.engine.floors.limits import NEVER, Group, Limits

ROOMY, CROWDED, PACKED = range(3)


@dataclass(frozen=True)
class Pool:
    group: Group | None
    arms: Ints  # enrolled
    limits: Limits  # of those arms
    crowding: int = ROOMY

    @property
    def least(self) -> int:
        return self.group.min_per_step if self.group else 0

    @property
    def most(self) -> int:
        return NEVER if self.group is None or self.group.max_per_step is None else self.group.max_per_step

    @cached_property
    def has_gaps(self) -> bool:
        """Whether any deadline has to be kept together with a gap."""
        limits = self.limits
        return bool(((limits.max_gap < NEVER) | ((limits.min_gap > 1) & (limits.min_share > 0))).any())

    @cached_property
    def windows(self) -> Ints:
        """The steps before each deadline in which the arm is sure to be free, and which no other of its own shares.

        Served at a floor's deadline, an arm has ⌊1/η⌋ steps to the next. Served anywhere in a window, it has `max_gap`
        steps, of which the window itself may take half. An arm without deadlines has NEVER.
        """
        limits, periods = self.limits, self.limits.floor_period
        for_floor = np.where(periods < NEVER, periods + 1 - limits.min_gap, NEVER)
        for_gap = np.minimum((limits.max_gap + 1) // 2, limits.max_gap + 1 - limits.pause)
        return np.asarray(np.minimum(for_floor, np.where(limits.max_gap < NEVER, for_gap, NEVER)).clip(1))

    @cached_property
    def timed(self) -> tuple[Ints, Ints]:
        """The arms that have deadlines, and their windows."""
        return self.arms[self.windows < NEVER], self.windows[self.windows < NEVER]

    @cached_property
    def demand(self) -> float:
        """The places per step that its deadlines can take."""
        return float((1 / self.timed[1] if self.has_gaps else self.limits.min_share).sum())

    @property
    def _window_lanes(self) -> int:
        return math.ceil(self.demand * (1 - 1e-12))

    @cached_property
    def kinds(self) -> list[Kind]:
        """Empty, unless it is guarded by kinds and not by windows."""
        kinds = (kinds_of(self.arms, self.limits, self.least) if self.has_gaps else None) or []
        if self.crowding == PACKED:
            kinds = on_fewer_lanes(kinds)
        suits = self.crowding > ROOMY or all(kind.pause == 1 for kind in kinds)
        return kinds if suits and sum(kind.lanes for kind in kinds) <= self._window_lanes else []

    @cached_property
    def deadline_lanes(self) -> int:
        if not self.has_gaps:
            return least_budget(self.limits.min_share)
        return sum(kind.lanes for kind in self.kinds) or self._window_lanes

    @cached_property
    def shares_lanes(self) -> bool:
        """Whether it would leave most of a lane of its own idle."""
        return self.crowding > ROOMY and not self.least and not self.has_gaps and 0 < self.demand < 0.5

    @property
    def lanes(self) -> int:
        return max(self.least, self.deadline_lanes)

    def reserve_pauses(self, least: int) -> list[int]:
        """The shortest and longest pause b such that the arms with no longer a pause can keep this minimum alone.

        They can if `least` of them are still free after b − 1 steps that each took all the lanes.
        """
        pauses, counts = np.unique(self.limits.pause, return_counts=True)
        enough = pauses[counts.cumsum() >= max(least, self.deadline_lanes) * (pauses - 1.0) + least]
        return sorted({int(enough[0]), int(enough[-1])}) if len(enough) else []

    @cached_property
    def reserves(self) -> list[tuple[int, Ints]]:
        """Each such pause for the pool's own minimum, with its arms."""
        pauses = self.reserve_pauses(self.least) if self.least else []
        return [(pause, self.arms[self.limits.pause <= pause]) for pause in pauses]

    @cached_property
    def can_run_a_fixed_rota(self) -> bool:
        return not self.has_gaps and bool((self.limits.min_gap == 1).all())

    def can_keep(self, least: int) -> bool:
        """As its minimum."""
        if not least or self.reserve_pauses(least):
            return True
        return self.can_run_a_fixed_rota and least * UNIT <= int(
            units_of(self.limits.max_share).astype(np.uint64).sum()
        )

    @cached_property
    def fixed_rates(self) -> Floats | None:
        """Where the caps leave no reserve: rates between floor and cap that add up to the minimum."""
        if not self.least or self.reserves or not self.can_run_a_fixed_rota:
            return None
        floors, room = self.limits.min_share, self.limits.max_share - self.limits.min_share
        return np.asarray(floors + room * np.clip((self.least - floors.sum()) / max(room.sum(), 1e-300), 0, 1))


@dataclass(frozen=True)
class Layout:
    limits: Limits  # of all arms
    labels: Ints  # of their groups
    pools: list[Pool]  # the arms without a bounded group come last

    @classmethod
    def of(cls, limits: Limits, enrolled: Mask, labels: Ints, groups: Sequence[Group], budget: int) -> "Layout":
        bounded = [group for group in groups if group.is_bounded]
        pool_of = np.full(max([labels.max(initial=0), *(group.number for group in bounded)]) + 1, len(bounded))
        pool_of[[group.number for group in bounded]] = np.arange(len(bounded))
        arms = np.flatnonzero(enrolled)
        pools = pool_of[labels[arms]]
        ends = np.bincount(pools, minlength=len(bounded) + 1).cumsum()
        members = np.split(arms[np.argsort(pools, kind="stable")], ends[:-1])
        own_limits = (limits if len(own) == len(enrolled) else limits.of_arms(own) for own in members)
        layout = cls(limits, labels, list(map(Pool, [*bounded, None], members, own_limits)))
        for crowding in (CROWDED, PACKED):
            if layout.fits(budget) and all(pool.can_keep(pool.least) for pool in layout.pools):
                break
            layout = replace(layout, pools=[replace(pool, crowding=crowding) for pool in layout.pools])
        return layout

    @cached_property
    def shared_lanes(self) -> int:
        return math.ceil(2 * math.fsum(pool.demand for pool in self.pools if pool.shares_lanes) * (1 - 1e-12))

    @cached_property
    def lanes(self) -> int:
        return self.shared_lanes + sum(pool.lanes for pool in self.pools if not pool.shares_lanes)

    def fits(self, budget: int) -> bool:
        return self.lanes <= budget and all(pool.deadline_lanes <= pool.most for pool in self.pools)

    @cached_property
    def holds_arms_back(self) -> bool:
        return bool((self.limits.pause > 1).any())

    @cached_property
    def promises_a_gap(self) -> bool:
        return any((np.minimum(pool.limits.max_gap, pool.limits.first_gap) < NEVER).any() for pool in self.pools)

    @cached_property
    def has_floors_alone(self) -> bool:
        """No group has a bound, and no other rule bears on an arm that has deadlines."""
        rest = self.pools[-1]
        capped_floors = (rest.limits.min_share > 0) & (rest.limits.max_share < 1)
        return len(self.pools) == 1 and not rest.has_gaps and not capped_floors.any()
