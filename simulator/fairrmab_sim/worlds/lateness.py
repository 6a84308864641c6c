"""How often does an arm wait longer than it was promised?

Like `dynamics.py`, this counts by itself and does not use the engine's ledger.
"""

import math
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints, Mask
from fairrmab.engine.compiling import compiled_lean
from fairrmab_sim.worlds.world import World

YEAR = 52  # steps


class _Waits(NamedTuple):
    """Each field has an entry per arm."""

    waited: Ints  # steps in which it was available, since its last activation
    gap: Floats  # the promise that applies to this wait, or infinity
    is_late: Mask
    times_late: Ints
    steps_present: Ints


@compiled_lean
def _count(waits: _Waits, max_gaps: Floats, present: Mask, offered: Mask, actions: Codes, below: Mask) -> None:
    for n in range(len(present)):
        if not present[n]:
            continue
        if actions[n]:
            waits.waited[n] = 0
            waits.gap[n] = max_gaps[n]
        elif offered[n]:
            waits.waited[n] += 1
        is_late = below[n] or waits.waited[n] >= waits.gap[n]
        if is_late and not waits.is_late[n]:
            waits.times_late[n] += 1
        waits.is_late[n] = is_late
        waits.steps_present[n] += 1


class Lateness:
    """An arm becomes late when its wait reaches its gap, or it falls below its floor's guarantee."""

    def __init__(self, world: World) -> None:
        self._max_gaps = world.promised_gaps("max_gap")
        self._waits = _Waits(
            waited=np.zeros(world.n_arms, np.int64),
            gap=np.minimum(self._max_gaps, world.promised_gaps("first_gap")).astype(np.float64),
            is_late=np.zeros(world.n_arms, np.bool_),
            times_late=np.zeros(world.n_arms, np.int64),
            steps_present=np.zeros(world.n_arms, np.int64),
        )
        self._is_promised = bool(np.isfinite(self._waits.gap).any() or world.min_share.any())

    def count_step(self, present: Mask, offered: Mask, actions: Codes, below_guarantee: Mask) -> None:
        _count(self._waits, self._max_gaps, present, offered, actions, below_guarantee)

    @property
    def per_hundred_years(self) -> float:
        """How often an arm became late, for every 100 arms and 52 steps. NaN where nothing is promised."""
        if not self._is_promised:
            return math.nan
        return float(100 * YEAR * self._waits.times_late.sum() / self._waits.steps_present.sum())

    @property
    def share_ever(self) -> float:
        """The share of the arms that were ever late. NaN where nothing is promised."""
        if not self._is_promised:
            return math.nan
        took_part = self._waits.steps_present > 0
        return float((self._waits.times_late[took_part] > 0).mean())
