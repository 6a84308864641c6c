"""Counts who waits longer than promised. Like `dynamics.py`, it owes nothing to the engine's ledger."""

import math

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Mask
from fairrmab.engine.compiling import compiled_lean
from fairrmab_sim.worlds.world import World

YEAR = 52  # steps
WAITED, IS_LATE, TIMES_LATE, STEPS_PRESENT, GAP = range(5)


@compiled_lean
def _count(table: Floats, max_gaps: Floats, present: Mask, offered: Mask, actions: Codes, below: Mask) -> None:
    for n in range(len(table)):
        if not present[n]:
            continue
        if actions[n]:
            table[n, WAITED] = 0
            table[n, GAP] = max_gaps[n]
        elif offered[n]:
            table[n, WAITED] += 1
        is_late = below[n] or table[n, WAITED] >= table[n, GAP]
        table[n, TIMES_LATE] += is_late and not table[n, IS_LATE]
        table[n, IS_LATE] = is_late
        table[n, STEPS_PRESENT] += 1


class Lateness:
    """An arm becomes late when its wait reaches its gap, or it falls below its floor's guarantee."""

    def __init__(self, world: World) -> None:
        self._max_gaps = world.promised_gaps("max_gap")
        self._table = np.zeros((world.n_arms, GAP + 1))
        self._table[:, GAP] = np.minimum(self._max_gaps, world.promised_gaps("first_gap"))
        self._is_promised = bool(np.isfinite(self._table[:, GAP]).any() or world.min_share.any())

    def count_step(self, present: Mask, offered: Mask, actions: Codes, below_guarantee: Mask) -> None:
        _count(self._table, self._max_gaps, present, offered, actions, below_guarantee)

    @property
    def per_hundred_years(self) -> float:
        """How often an arm became late, for every 100 arms and 52 steps. NaN where nothing is promised."""
        times, steps = self._table[:, [TIMES_LATE, STEPS_PRESENT]].sum(axis=0)
        return float(100 * YEAR * times / steps) if self._is_promised else math.nan

    @property
    def share_ever(self) -> float:
        took_part = self._table[:, STEPS_PRESENT] > 0
        return float((self._table[took_part, TIMES_LATE] > 0).mean()) if self._is_promised else math.nan
