"""Whose turn is it, in a pool with caps or group bounds and no gaps?

A cap can forbid serving an arm early, so such a pool runs the proportionate-fair rota PD².

An arm with rate w may have its k-th activation once it is entitled to more than k − 1, and must have it when it is
entitled to k. PD² (Anderson and Srinivasan) keeps all such windows whenever the rates fit the lanes, also where some
activations are made early by other means. Inside a window an arm is below its floor, and so below its cap. The rota's
only state is each arm's lag.
"""

import math

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, Mask
from fairrmab.engine.compiling import compiled, compiled_lean
from fairrmab.engine.floors.ledger import ALLOWED, ALLOWED_REST, AVAILABLE_STEPS, CREDIT, UNIT, lags
from fairrmab.engine.floors.pools import Pool
from fairrmab.engine.floors.ties import Lottery, soonest

TOLERANCE = 1e-6  # steps
# Added to a deadline, to order the arms that share it.
_NO_OVERLAP = 0.75
_OVERLAP = 0.5
_HEAVY = 0.5  # the rate from which overlapping windows come in runs


@compiled_lean
def _priority(lag: float, rate: float) -> float:
    """PD²'s order as one number, lowest first, or infinity where the arm's window has not opened.

    The earlier deadline goes first, then a window that overlaps the next, then the longer run of such overlaps.
    """
    if not rate > 0 or lag / rate + 1 <= TOLERANCE:
        return np.inf
    steps = (1 - lag) / rate
    deadline = np.ceil(steps - TOLERANCE)
    if deadline - steps <= TOLERANCE:
        return float(deadline + _NO_OVERLAP)
    if not _HEAVY <= rate < 1:
        return float(deadline + _OVERLAP)
    idle_steps = np.ceil(deadline * (1 - rate) - lag - TOLERANCE)
    end_of_run = max(0.0, np.ceil((idle_steps + lag) / (1 - rate) - TOLERANCE))
    return float(deadline + _OVERLAP / (1 + end_of_run))


@compiled
def _priorities(behind: Floats, rates: Floats) -> Floats:
    return np.array([_priority(behind[i], rates[i]) for i in range(len(rates))])


def by_floors(pool: Pool, lanes: int, ledger: Ints, free: Mask, score: Floats, lottery: Lottery) -> Ints:
    """This step's arms, where the rates are the floors and every window comes as late as the grace allows."""
    accounts = ledger[pool.arms]
    behind = lags(accounts, CREDIT) - accounts[:, ALLOWED] - accounts[:, ALLOWED_REST] / UNIT
    priorities = _priorities(behind, pool.limits.min_share)
    ready = free[pool.arms] & np.isfinite(priorities)
    return soonest(pool.arms[ready], lanes, priorities[ready], score, lottery)


def by_fixed_rates(pool: Pool, rates: Floats, ledger: Ints, free: Mask, score: Floats, lottery: Lottery) -> Ints:
    """This step's arms, where the rates keep a group's minimum.

    An imagined idle arm takes up what the rates leave of the last lane. The lanes are then full in every step.
    """
    behind = rates * ledger[pool.arms, AVAILABLE_STEPS] - ledger[pool.arms, CREDIT]
    priorities = _priorities(behind, rates)
    ready = free[pool.arms] & np.isfinite(priorities)
    lanes = pool.lanes
    idle_priority = _priority(-math.fsum(behind), lanes - math.fsum(rates))
    if idle_priority < np.inf and np.count_nonzero(priorities[ready] <= idle_priority) < lanes:
        lanes -= 1
    return soonest(pool.arms[ready], lanes, priorities[ready], score, lottery)
