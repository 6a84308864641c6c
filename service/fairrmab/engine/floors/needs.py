"""What each pool's promises need of this step. `kinds.py`, `rota.py` and `pools.py` say why their guards are enough.

Any other pool goes by windows. In the s steps of its window before a deadline, an arm is neither resting nor capped,
and its deadlines lie at least s apart. So an arm whose deadline F is within h steps needs at most 1 + (h − F)/s places
in them. The guard keeps the sum of that at most h × Σ 1/s for every h. That takes no more than the lanes in a step, and
as many arms are always inside their windows. For h = 1 it says that no deadline is missed. A newcomer adds no more to
the sum than to its bound.

A guard needs no more than its lanes, unless arms have left, been absent or lost places. It then takes the lanes that
its deadlines call for, and asks for spare places until it is back within its own.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, Mask
from fairrmab.engine.floors import rota
from fairrmab.engine.floors.deadlines import Jobs, needed_now
from fairrmab.engine.floors.kinds import places_of
from fairrmab.engine.floors.pools import Layout, Pool
from fairrmab.engine.floors.ties import Lottery, soonest

_UP = 1 - 1e-6  # added to demand, which is then rounded down


class Needs(NamedTuple):
    """One step, as the guards see it."""

    ledger: Ints
    deadlines: Ints  # 1 is this step
    available: Mask
    free: Mask
    budget: int
    score: Floats
    lottery: Lottery

    def _own_deadlines(self, arms: Ints) -> Ints:
        """An overdue arm counts as due now, and an absent one's clock stands still."""
        return np.asarray(self.deadlines[arms].clip(1) + ~self.available[arms])

    def _walk(self, jobs: Jobs, is_open: Mask, lanes: int, places: Floats, rounding: float) -> tuple[Ints, Ints]:
        arms, load = needed_now(jobs, is_open, max(lanes, self.budget), places, rounding, self.score, self.lottery)
        lanes = max(lanes, int(np.ceil(load * (1 - 1e-9))))
        return arms[:lanes], arms[lanes:]

    def _by_kinds(self, pool: Pool) -> Iterator[tuple[Ints, Ints]]:
        deadlines = [self._own_deadlines(kind.arms) for kind in pool.kinds]
        for kind, own, places in zip(pool.kinds, deadlines, places_of(pool.kinds, deadlines), strict=True):
            soon = np.flatnonzero(own <= kind.period)
            jobs = Jobs(kind.arms[soon], own[soon], np.zeros(len(soon)), np.ones(len(soon)))
            yield self._walk(jobs, self.free, int(places[0]), places.astype(np.float64), 0.0)

    def _by_windows(self, pool: Pool) -> tuple[Ints, Ints]:
        arms, windows = pool.timed
        own, is_open = self._own_deadlines(arms), np.zeros(len(self.free), np.bool_)
        is_open[arms] = self.free[arms] & (own <= windows)
        jobs = Jobs(arms, own, 1 / windows, 1 - own / windows)
        return self._walk(jobs, is_open, pool.deadline_lanes, np.array([pool.demand]), _UP)

    def _lanes_for(self, arms: Ints, lanes: int) -> int:
        """Those, or as many more as the next deadline of each arm calls for."""
        deadlines = np.sort(self._own_deadlines(arms))
        return int((np.arange(len(arms)) // deadlines + 1).max(initial=lanes))

    def _by_floors(self, pool: Pool) -> Ints:
        lanes = self._lanes_for(pool.arms[pool.limits.min_share > 0], pool.deadline_lanes)
        return rota.by_floors(pool, lanes, self.ledger, self.free, self.score, self.lottery)

    def of(self, layout: Layout) -> Iterator[tuple[Ints, Ints]]:
        """From each guard, the arms that it needs now, and those that it would take to catch up."""
        none = np.arange(0)
        for pool in layout.pools:
            if pool.kinds:
                yield from self._by_kinds(pool)
            elif pool.has_gaps:
                yield self._by_windows(pool)
            elif pool.fixed_rates is not None:
                yield (
                    rota.by_fixed_rates(pool, pool.fixed_rates, self.ledger, self.free, self.score, self.lottery),
                    none,
                )
            elif not pool.shares_lanes:
                yield self._by_floors(pool), none
        if sharing := [pool for pool in layout.pools if pool.shares_lanes]:
            offered = np.concatenate([self._by_floors(pool) for pool in sharing])
            lanes = self._lanes_for(np.concatenate([pool.arms for pool in sharing]), layout.shared_lanes)
            yield soonest(offered, lanes, self.deadlines[offered], self.score, self.lottery), none
