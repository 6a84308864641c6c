"""Which arms must be on this step's list, where there are gaps, caps or group bounds as well as floors?

Each pool has a guard that suits its rules. `cadences.py`, `rota.py` and `pools.py` say why theirs are enough.

Any other pool goes by windows. In the s steps of its window before a deadline, an arm is neither resting nor capped,
and its deadlines lie at least s apart. So an arm whose deadline F is within h steps needs at most 1 + (h − F)/s places
in them. The guard keeps the sum of that at most h × Σ 1/s for every h. That takes no more than the lanes in a step, and
as many arms are always inside their windows. For h = 1 it says that no deadline is missed. A newcomer adds no more to
the sum than to its bound.

A guard needs no more than its lanes, unless arms have left, been absent or lost places. It then takes the lanes that
its deadlines call for, and asks for spare places until it is back within its own.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, Mask
from fairrmab.engine.floors import rota
from fairrmab.engine.floors.cadences import places_of
from fairrmab.engine.floors.deadlines import Jobs, needed_now
from fairrmab.engine.floors.pools import Layout, Pool
from fairrmab.engine.floors.ties import Lottery, soonest

_ROUND_UP = 1 - 1e-6  # added to demand, which is then rounded down
_LOAD_ERROR = 1e-9  # relative


class Needs(NamedTuple):
    now: Ints
    to_catch_up: Ints  # arms that should have any spare places


@dataclass(frozen=True, kw_only=True)
class PoolGuards:
    """One step, as the guards see it."""

    ledger: Ints
    deadlines: Ints  # 1 is this step
    available: Mask
    free: Mask
    budget: int
    score: Floats
    lottery: Lottery

    def needs(self, layout: Layout) -> Needs:
        """Of all pools together."""
        parts = []
        for pool in layout.pools:
            if pool.cadences:
                parts += self._by_cadences(pool)
            elif pool.has_gaps:
                parts.append(self._by_windows(pool))
            elif pool.fixed_rates is not None:
                arms = rota.by_fixed_rates(pool, pool.fixed_rates, self.ledger, self.free, self.score, self.lottery)
                parts.append(_only_now(arms))
            elif not pool.shares_lanes:
                parts.append(_only_now(self._by_floors(pool)))
        parts += [_only_now(self._on_shared_lanes(*shared)) for shared in layout.shared_lanes.values()]
        return Needs(
            now=np.concatenate([part.now for part in parts]),
            to_catch_up=np.concatenate([part.to_catch_up for part in parts]),
        )

    def _deadlines_of(self, arms: Ints) -> Ints:
        """An overdue arm counts as due now, and an absent one's clock stands still."""
        deadlines = np.maximum(self.deadlines[arms], 1)
        return np.where(self.available[arms], deadlines, deadlines + 1)

    def _needs_for(self, jobs: Jobs, eligible: Mask, lanes: int, places: Floats, rounding: float) -> Needs:
        arms, load = needed_now(jobs, eligible, max(lanes, self.budget), places, rounding, self.score, self.lottery)
        lanes = max(lanes, int(np.ceil(load * (1 - _LOAD_ERROR))))
        return Needs(now=arms[:lanes], to_catch_up=arms[lanes:])

    def _by_cadences(self, pool: Pool) -> list[Needs]:
        all_deadlines = [self._deadlines_of(cadence.arms) for cadence in pool.cadences]
        all_places = places_of(pool.cadences, all_deadlines)
        needs = []
        for cadence, deadlines, places in zip(pool.cadences, all_deadlines, all_places, strict=True):
            soon = np.flatnonzero(deadlines <= cadence.period)
            jobs = Jobs(
                arms=cadence.arms[soon],
                deadlines=deadlines[soon],
                rates=np.zeros(len(soon)),
                head_starts=np.ones(len(soon)),
            )
            needs.append(self._needs_for(jobs, self.free, int(places[0]), places.astype(np.float64), rounding=0.0))
        return needs

    def _by_windows(self, pool: Pool) -> Needs:
        arms, windows = pool.windows
        deadlines = self._deadlines_of(arms)
        in_window = np.zeros(len(self.free), np.bool_)
        in_window[arms] = self.free[arms] & (deadlines <= windows)
        jobs = Jobs(arms=arms, deadlines=deadlines, rates=1 / windows, head_starts=1 - deadlines / windows)
        return self._needs_for(jobs, in_window, pool.deadline_lanes, np.array([pool.demand]), rounding=_ROUND_UP)

    def _lanes_for(self, arms: Ints, usual_lanes: int) -> int:
        """The usual lanes, or as many more as the next deadline of each arm calls for."""
        deadlines = np.sort(self._deadlines_of(arms))
        return int((np.arange(len(arms)) // deadlines + 1).max(initial=usual_lanes))

    def _by_floors(self, pool: Pool) -> Ints:
        lanes = self._lanes_for(pool.arms[pool.limits.min_share > 0], pool.deadline_lanes)
        return rota.by_floors(pool, lanes, self.ledger, self.free, self.score, self.lottery)

    def _on_shared_lanes(self, pools: list[Pool], shared_lanes: int) -> Ints:
        offered = np.concatenate([self._by_floors(pool) for pool in pools])
        lanes = self._lanes_for(np.concatenate([pool.arms for pool in pools]), shared_lanes)
        return soonest(offered, lanes, self.deadlines[offered], self.score, self.lottery)


def _only_now(arms: Ints) -> Needs:
    return Needs(now=arms, to_catch_up=np.arange(0))
