"""The guard of a pool with gaps.

Each arm has a window of s steps before its next deadline, in which neither a rest nor a cap can hold it back, and its
deadlines lie at least s apart (`Pool.windows`). So an arm whose deadline F is within h steps needs at most
1 + (h − F)/s places in them. The guard keeps the sum of that at or below R·h for every h, where R = Σ 1/s. That takes
at most ⌈R⌉ arms in a step, and as many are always inside their windows, because the others need at most (h − 1)/s each.
For h = 1 it says that no deadline is missed. Advice for any other reason only moves a deadline back, and a newcomer
adds no more to the sum than to R·h. Using R and not the whole budget spreads out a roster that joined together.
"""

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, Mask
from fairrmab.engine.floors.deadlines import Jobs, needed_now
from fairrmab.engine.floors.pools import Pool
from fairrmab.engine.floors.ties import Lottery

_UP = 1 - 1e-6  # added to demand, which is then rounded down


def within_windows(pool: Pool, deadlines: Ints, available: Mask, free: Mask, score: Floats, lottery: Lottery) -> Ints:
    """`deadlines` are those of all arms. An overdue arm counts as due now, and an absent one's clock stands still."""
    arms, windows = pool.timed
    own = deadlines[arms].clip(1) + ~available[arms]
    is_open = np.zeros(len(free), np.bool_)
    is_open[arms] = free[arms] & (own <= windows)
    jobs = Jobs(arms, own, 1 / windows, 1 - own / windows)
    return needed_now(jobs, is_open, pool.deadline_lanes, pool.demand, _UP, score, lottery)[0]
