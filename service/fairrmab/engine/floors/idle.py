"""How does the ledger stand after a run of steps without calls?

Nobody's wait ends in such a run, so whoever becomes violated stays so. A run of ten years then costs as much
as one step.
"""

from fairrmab.engine.arrays import Ints, Mask
from fairrmab.engine.compiling import compiled, compiled_lean
from fairrmab.engine.floors.deadlines import FloorGuarantee, floor_deadline
from fairrmab.engine.floors.ledger import (
    ACTIVATIONS,
    ALLOWED,
    ALLOWED_REST,
    ASSUMED,
    AVAILABLE_STEPS,
    CONFIRMED_GAP,
    CREDIT,
    FLOOR,
    GAP,
    LONGEST_GAP,
    OVER_CONFIRMED_GAP,
    OVER_GAP_ON_ADVICE,
    OWED,
    OWED_REST,
    STEPS_IN_DOUBT,
    STEPS_OVER_GAP,
    STEPS_VIOLATED,
    UNIT,
    WAITING,
    least_activations,
    times,
)


@compiled_lean
def _steps_past(deadline: int, count: int, is_available: bool) -> int:
    """How many of `count` steps end past a deadline, where 1 is the first of them. Time stands still for the absent."""
    if not is_available:
        return count if deadline < 1 else 0
    return max(0, count + 1 - max(1, deadline))


@compiled_lean
def _steps_behind_floor(ledger: Ints, n: int, doubted: int, count: int, is_available: bool) -> int:
    """With `doubted` fewer activations than it has."""
    if not ledger[n, FLOOR]:
        least = least_activations(ledger, n, ledger[n, ALLOWED], ledger[n, ALLOWED_REST])
        return count if ledger[n, ACTIVATIONS] - doubted < least else 0
    ledger[n, ACTIVATIONS] -= doubted
    deadline = floor_deadline(ledger, n, FloorGuarantee(column=ACTIVATIONS, with_grace=True))
    ledger[n, ACTIVATIONS] += doubted
    return _steps_past(deadline, count, is_available)


@compiled_lean
def _accrue_run(ledger: Ints, n: int, count: int) -> None:
    ledger[n, LONGEST_GAP] = max(ledger[n, LONGEST_GAP], ledger[n, GAP] + count - 1)
    for column in (AVAILABLE_STEPS, WAITING, GAP, CONFIRMED_GAP):
        ledger[n, column] += count
    whole, rest = times(ledger[n, FLOOR], count)
    rest += ledger[n, OWED_REST]
    ledger[n, OWED] += whole + rest // UNIT
    ledger[n, OWED_REST] = rest % UNIT


@compiled
def record_idle_steps(
    ledger: Ints, enrolled: Mask, available: Mask, max_gap: Ints, first_gap: Ints, count: int
) -> None:
    """As `record_step` would, `count` times over. The step before them must have had no calls either."""
    for n in range(len(ledger)):
        ledger[n, LONGEST_GAP] = max(ledger[n, LONGEST_GAP], ledger[n, GAP])
        if not enrolled[n]:
            continue
        at_first = min(max_gap[n], first_gap[n])
        gap = max_gap[n] if ledger[n, ACTIVATIONS] else at_first
        confirmed_gap = max_gap[n] if ledger[n, ACTIVATIONS] > ledger[n, ASSUMED] else at_first
        over_gap = _steps_past(gap - ledger[n, GAP], count, available[n])
        over_confirmed_gap = _steps_past(confirmed_gap - ledger[n, CONFIRMED_GAP], count, available[n])
        behind = _steps_behind_floor(ledger, n, 0, count, available[n])
        behind_in_doubt = _steps_behind_floor(ledger, n, ledger[n, ASSUMED], count, available[n])
        ledger[n, STEPS_OVER_GAP] += over_gap
        ledger[n, STEPS_VIOLATED] += max(over_gap, behind)
        ledger[n, STEPS_IN_DOUBT] += max(over_confirmed_gap, behind_in_doubt)
        ledger[n, OVER_CONFIRMED_GAP] = over_confirmed_gap > 0
        if available[n]:
            _accrue_run(ledger, n, count)
        ledger[n, OVER_GAP_ON_ADVICE] = ledger[n, WAITING] >= (max_gap[n] if ledger[n, CREDIT] else at_first)
