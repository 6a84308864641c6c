"""The guard of a pool with caps or group bounds, and no gaps: the proportionate-fair rota PD².

An arm with rate w may have its k-th activation once it is entitled to more than k − 1, and must have it when it is
entitled to k. PD² (Anderson and Srinivasan) keeps all such windows whenever the rates fit the lanes, also where some
activations are made early by other means. Inside a window an arm is below its floor, and so below its cap. The rota's
only state is each arm's lag.
"""

import math

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, Mask
from fairrmab.engine.compiling import compiled, compiled_lean
from fairrmab.engine.floors.ledger import ALLOWED, ALLOWED_REST, CREDIT, OFFERED, UNIT, lags
from fairrmab.engine.floors.pools import Pool
from fairrmab.engine.floors.ties import Lottery, soonest

TOLERANCE = 1e-6  # steps


@compiled_lean
def _turn(lag: float, rate: float) -> float:
    """PD²'s order as one number, lowest first, or infinity where the arm's window has not opened.

    The earlier deadline goes first, then a window that overlaps the next, then the longer run of such overlaps.
    """
    if not rate > 0 or lag / rate + 1 <= TOLERANCE:
        return np.inf
    steps = (1 - lag) / rate
    deadline = np.ceil(steps - TOLERANCE)
    if deadline - steps <= TOLERANCE:
        return float(deadline + 0.75)
    if not 0.5 <= rate < 1:
        return float(deadline + 0.5)
    idle_steps = np.ceil(deadline * (1 - rate) - lag - TOLERANCE)
    return float(deadline + 0.5 / (1 + max(0.0, np.ceil((idle_steps + lag) / (1 - rate) - TOLERANCE))))


@compiled
def _turns(behind: Floats, rates: Floats) -> Floats:
    return np.array([_turn(behind[i], rates[i]) for i in range(len(rates))])


def by_floors(pool: Pool, lanes: int, ledger: Ints, free: Mask, score: Floats, lottery: Lottery) -> Ints:
    """The rates are the floors, and every window comes as late as the grace allows."""
    own = ledger[pool.arms]
    turns = _turns(lags(own, CREDIT) - own[:, ALLOWED] - own[:, ALLOWED_REST] / UNIT, pool.limits.min_share)
    ready = free[pool.arms] & np.isfinite(turns)
    return soonest(pool.arms[ready], lanes, turns[ready], score, lottery)


def by_fixed_rates(pool: Pool, rates: Floats, ledger: Ints, free: Mask, score: Floats, lottery: Lottery) -> Ints:
    """An idle arm takes up what the rates leave of the last lane. The lanes are then full in every step."""
    behind = rates * ledger[pool.arms, OFFERED] - ledger[pool.arms, CREDIT]
    turns = _turns(behind, rates)
    ready = free[pool.arms] & np.isfinite(turns)
    lanes, idle_turn = pool.lanes, _turn(-math.fsum(behind), pool.lanes - math.fsum(rates))
    if idle_turn < np.inf and np.count_nonzero(turns[ready] <= idle_turn) < lanes:
        lanes -= 1
    return soonest(pool.arms[ready], lanes, turns[ready], score, lottery)
