"""What each arm is owed and what it got, in exact integer arithmetic.

The ledger is one int64 array [arm, column]. Floors count in 1/UNIT of an activation, which holds nine decimal places
and thirds, sevenths, ninths, elevenths and thirteenths exactly. Any other floor is rounded up when it accrues and down
when it is summed against the budget, so rounding neither shorts an arm nor refuses floors that fit.
"""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints, Mask
from fairrmab.engine.compiling import compiled, compiled_lean

UNIT = 9009 * 10**9
# Entitlement and its allowance, floor × grace, are each a whole part and a rest below UNIT.
FLOOR, OWED, OWED_REST, ALLOWED, ALLOWED_REST, ACTIVATIONS, ADVISED, OFFERED = range(8)
COLUMNS = 8
MET, WITHIN_GRACE, VIOLATED = range(3)
STATUS_NAMES = ("met", "within_grace", "violated")
_FLOAT_ERROR = 4e-16


class Totals(NamedTuple):
    within_grace: int
    violated: int
    worst_shortfall: float
    total_shortfall: float


def units_of(min_share: Floats) -> Ints:
    return np.ceil(min_share * UNIT * (1 - _FLOAT_ERROR)).astype(np.int64)


def least_budget(min_share: Floats) -> int:
    total = int(np.floor(min_share * UNIT * (1 + _FLOAT_ERROR)).astype(np.uint64).sum())
    return -(-total // UNIT)


@compiled_lean
def times(units: int, steps: int) -> tuple[int, int]:
    """units × steps as a whole part and a rest. The products may wrap around; their difference is still exact."""
    whole = int(units / UNIT * steps)
    rest = units * steps - whole * UNIT
    return whole + rest // UNIT, rest % UNIT


@compiled_lean
def set_floors(ledger: Ints, arms: Ints, units: Ints, grace: int) -> None:
    for i, n in enumerate(arms):
        ledger[n, FLOOR] = units[i]
        ledger[n, ALLOWED], ledger[n, ALLOWED_REST] = times(units[i], grace)


@compiled_lean
def record_step(ledger: Ints, available: Mask, advised: Ints, actions: Codes) -> None:
    """Accrue one step's entitlement, and count the advice as carried out."""
    for n in range(len(ledger)):
        actions[n] = 0
        if available[n]:
            ledger[n, OFFERED] += 1
            ledger[n, OWED_REST] += ledger[n, FLOOR]
            if ledger[n, OWED_REST] >= UNIT:
                ledger[n, OWED_REST] -= UNIT
                ledger[n, OWED] += 1
    for n in advised:
        actions[n] = 1
        ledger[n, ACTIVATIONS] += 1
        ledger[n, ADVISED] += 1


@compiled_lean
def lag_of(ledger: Ints, n: int) -> float:
    """Entitled less activations: negative for an arm that is ahead."""
    return float(ledger[n, OWED] - ledger[n, ACTIVATIONS] + ledger[n, OWED_REST] / UNIT)


@compiled_lean
def _status_of(ledger: Ints, n: int, column: int) -> int:
    behind = ledger[n, OWED] - ledger[n, column]
    if behind <= 0:
        return MET
    borrow = 1 if ledger[n, OWED_REST] < ledger[n, ALLOWED_REST] else 0
    return WITHIN_GRACE if behind <= ledger[n, ALLOWED] + borrow else VIOLATED


@compiled
def statuses(ledger: Ints, column: int) -> Codes:
    """Each arm's status, judged by its ACTIVATIONS or by what was ADVISED."""
    result = np.empty(len(ledger), np.int8)
    for n in range(len(ledger)):
        result[n] = _status_of(ledger, n, column)
    return result


@compiled_lean
def _totals(ledger: Ints) -> tuple[int, int, float, float]:
    within_grace, violated, worst, total = 0, 0, 0.0, 0.0
    for n in range(len(ledger)):
        status, shortfall = _status_of(ledger, n, ACTIVATIONS), max(0.0, lag_of(ledger, n))
        within_grace += status == WITHIN_GRACE
        violated += status == VIOLATED
        worst, total = max(worst, shortfall), total + shortfall
    return within_grace, violated, worst, total


def totals(ledger: Ints) -> Totals:
    return Totals(*_totals(ledger))


def entitled(ledger: Ints) -> Floats:
    return ledger[:, OWED] + ledger[:, OWED_REST] / UNIT


def lags(ledger: Ints, column: int = ACTIVATIONS) -> Floats:
    return ledger[:, OWED] - ledger[:, column] + ledger[:, OWED_REST] / UNIT


@compiled
def falling_due(ledger: Ints, steps: int) -> Ints:
    """How many whole activations each arm becomes entitled to over the coming steps."""
    due = np.empty(len(ledger), np.int64)
    for n in range(len(ledger)):
        whole, rest = times(ledger[n, FLOOR], steps)
        due[n] = whole + (rest + ledger[n, OWED_REST]) // UNIT
    return due
