"""How many arms a group may be given in a step, so that rests and caps never leave it short of its minimum."""

import numpy as np

from fairrmab.engine.arrays import Ints
from fairrmab.engine.floors.pools import Pool


def _spare(pool: Pool, pause: int, waits: Ints) -> int:
    """The most that can be taken now from a reserve, if each later step takes all lanes and the minimum stays free."""
    free_by = np.bincount(waits[waits < pause], minlength=pause).cumsum()[1:]
    return int((free_by - pool.lanes * np.arange(pause - 1)).min()) - pool.least


def ceiling(pool: Pool, waits: Ints | None) -> int:
    """`waits` are the steps until each arm is free. While the reserve holds, this is never below the lanes."""
    if pool.fixed_rates is not None:
        return 0  # Any further activation would use up a cap that the rota needs.
    if waits is None or not pool.reserves or pool.reserves[0][0] == 1:
        return pool.most
    return min(pool.most, max(_spare(pool, pause, waits[arms]) for pause, arms in pool.reserves))
