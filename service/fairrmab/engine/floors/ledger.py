"""What is each arm owed, and what has it had? The ledger counts both in exact integer arithmetic.

The ledger is one int64 array [arm, column]. Floors count in 1/UNIT of an activation, which holds nine decimal places
and thirds, sevenths, ninths, elevenths and thirteenths exactly. Any other floor is rounded up when it accrues and down
when it is summed against the budget, so rounding neither shorts an arm nor refuses floors that fit.

A step is written twice: by `record_step` when it is decided, and by `settle_step` when it is known who was activated.
"""

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints, Mask
from fairrmab.engine.compiling import compiled, compiled_lean

UNIT = 9009 * 10**9

# The columns, whose order is stored. Entitlement and its allowance are each a whole part and a rest below UNIT.
FLOOR = 0  # in units
OWED = 1  # its entitlement: the floor, summed over its available steps
OWED_REST = 2
ALLOWED = 3  # how far it may lag behind that: floor × grace
ALLOWED_REST = 4
ACTIVATIONS = 5
ADVISED = 6
AVAILABLE_STEPS = 7  # steps in which it was available
CREDIT = 8  # advice, and activations that were not advised: what the guarantee counts
TRIES = 9  # advice that is settled: all before the latest step, and in that step what has been reported on
STREAK = 10  # failed tries since it was last known to be reached
RESTS_FROM = 11  # the step after the last activation, or 0
WAITING = 12  # available steps since the last credit
GAP = 13  # available steps since the last activation that has been reported on
LONGEST_GAP = 14  # up to the step before the latest
FORGET_UP_TO = 15  # the tries that had been advised when its reach was last reset
FORGOTTEN = 16  # the failures among those
ASSUMED = 17  # advice whose outcome is unknown, and which counts as an activation
STEPS_VIOLATED = 18  # after which it was violated, by the promises of the time
STEPS_OVER_GAP = 19  # in a row, up to the latest, after which GAP had reached the gap of the time
OVER_GAP_ON_ADVICE = 20  # 1 if WAITING had, after the latest step
LAST_TRY_FAILED = 21  # 1 if so, and there has been no activation since
# As GAP, STEPS_OVER_GAP and STEPS_VIOLATED would be if no assumed call had been made.
CONFIRMED_GAP = 22
OVER_CONFIRMED_GAP = 23  # 1 or 0
STEPS_IN_DOUBT = 24
COLUMNS = 25

# The outcome of one call. They are ordered, so that of several tries the best counts. These numbers are stored.
UNKNOWN = -1
FAILED = 0
REACHED = 1

_FLOAT_ERROR = 4e-16


def units_of(min_share: Floats) -> Ints:
    """Rounded up."""
    return np.ceil(min_share * UNIT * (1 - _FLOAT_ERROR)).astype(np.int64)


def units_within(share: Floats) -> Ints:
    """Rounded down."""
    return np.floor(share * UNIT * (1 + _FLOAT_ERROR)).astype(np.int64)


def least_budget(min_share: Floats) -> int:
    """The sum of the floors, rounded up to whole places."""
    total = int(units_within(min_share).astype(np.uint64).sum())
    return (total + UNIT - 1) // UNIT


@compiled_lean
def divide_up(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)


@compiled_lean
def times(units: int, steps: int) -> tuple[int, int]:
    """units × steps as a whole part and a rest. The products may wrap around; their difference is still exact."""
    whole = int(units / UNIT * steps)
    rest = int(np.int64(units) * steps - np.int64(whole) * UNIT)
    return whole + rest // UNIT, rest % UNIT


@compiled_lean
def _larger(first: tuple[int, int], second: tuple[int, int]) -> tuple[int, int]:
    return first if first > second else second


@compiled_lean
def least_activations(ledger: Ints, n: int, allowed: int, allowed_rest: int) -> int:
    """With fewer, its floor is violated."""
    return int(ledger[n, OWED] - allowed - (1 if ledger[n, OWED_REST] < allowed_rest else 0))


@compiled_lean
def set_floors(ledger: Ints, arms: Ints, units: Ints, grace: int, kept: Ints) -> None:
    """Lowering a floor never makes an arm `violated`: it may stay as far behind as the old floor allowed.

    `kept` are the allowances of the latest step, or none [arm, whole | rest].
    """
    for i, n in enumerate(arms):
        old = (kept[n, 0], kept[n, 1]) if n < len(kept) else (0, 0)
        ledger[n, FLOOR] = units[i]
        ledger[n, ALLOWED], ledger[n, ALLOWED_REST] = _larger(old, times(units[i], grace))


@compiled_lean
def awaits_report(ledger: Ints, n: int) -> bool:
    """Whether its latest advice has yet to be reported on. It counts as carried out until then."""
    return bool(ledger[n, ADVISED] > ledger[n, TRIES])


@compiled_lean
def is_over_gap(ledger: Ints, n: int) -> bool:
    return bool(ledger[n, STEPS_OVER_GAP] > 0 and not awaits_report(ledger, n))


@compiled_lean
def is_in_doubt(ledger: Ints, n: int, least: int) -> bool:
    """Whether it would be violated if no assumed call had been made. `least` is as `least_activations` gives it."""
    return bool(ledger[n, ACTIVATIONS] - ledger[n, ASSUMED] < least or ledger[n, OVER_CONFIRMED_GAP] > 0)


@compiled_lean
def _count_violation(ledger: Ints, n: int, allowances: Ints, sign: int) -> None:
    """Add the latest step to those after which it was violated or in doubt, or with a `sign` of −1 take it back.

    `allowances` are that step's, where they have changed since.
    """
    if n < len(allowances):
        least = least_activations(ledger, n, allowances[n, 0], allowances[n, 1])
    else:
        least = least_activations(ledger, n, ledger[n, ALLOWED], ledger[n, ALLOWED_REST])
    if ledger[n, ACTIVATIONS] < least or is_over_gap(ledger, n):
        ledger[n, STEPS_VIOLATED] += sign
    if is_in_doubt(ledger, n, least):
        ledger[n, STEPS_IN_DOUBT] += sign


@compiled_lean
def _accrue(ledger: Ints, n: int) -> None:
    ledger[n, AVAILABLE_STEPS] += 1
    ledger[n, WAITING] += 1
    ledger[n, GAP] += 1
    ledger[n, CONFIRMED_GAP] += 1
    ledger[n, OWED_REST] += ledger[n, FLOOR]
    if ledger[n, OWED_REST] >= UNIT:
        ledger[n, OWED_REST] -= UNIT
        ledger[n, OWED] += 1


@compiled_lean
def _credit(ledger: Ints, n: int) -> None:
    ledger[n, ACTIVATIONS] += 1
    ledger[n, CREDIT] += 1
    ledger[n, WAITING] = 0
    ledger[n, OVER_GAP_ON_ADVICE] = 0


@compiled_lean
def _judge_gaps(ledger: Ints, n: int, enrolled: bool, max_gap: int, first_gap: int) -> None:
    """Note whether the arm has waited too long, for an activation and for advice. `first_gap` binds until the first."""
    gap_at_first = min(max_gap, first_gap)
    gap_for_activation = max_gap if ledger[n, ACTIVATIONS] else gap_at_first
    gap_for_advice = max_gap if ledger[n, CREDIT] else gap_at_first
    if enrolled and ledger[n, GAP] >= gap_for_activation:
        ledger[n, STEPS_OVER_GAP] += 1
    else:
        ledger[n, STEPS_OVER_GAP] = 0
    ledger[n, OVER_GAP_ON_ADVICE] = enrolled and ledger[n, WAITING] >= gap_for_advice
    confirmed_gap = max_gap if ledger[n, ACTIVATIONS] > ledger[n, ASSUMED] else gap_at_first
    ledger[n, OVER_CONFIRMED_GAP] = enrolled and ledger[n, CONFIRMED_GAP] >= confirmed_gap


@compiled_lean
def record_step(
    ledger: Ints, enrolled: Mask, available: Mask, max_gap: Ints, first_gap: Ints, advised: Ints, actions: Codes
) -> None:
    """Accrue one step's entitlement, and count the advice as carried out until `settle_step` knows better.

    It also marks the advised arms in `actions`.
    """
    for n in advised:
        actions[n] = 1
    no_allowances = ledger[:0]
    for n in range(len(ledger)):
        ledger[n, LONGEST_GAP] = max(ledger[n, LONGEST_GAP], ledger[n, GAP])
        if available[n]:
            _accrue(ledger, n)
        _judge_gaps(ledger, n, enrolled[n], max_gap[n], first_gap[n])
        if actions[n]:
            _credit(ledger, n)
            ledger[n, ADVISED] += 1
            ledger[n, ASSUMED] += 1
        if enrolled[n]:
            _count_violation(ledger, n, no_allowances, 1)


@compiled_lean
def _shrink_allowance(ledger: Ints, n: int, grace: int) -> None:
    """Take back what is left of an earlier, larger allowance, as far as the arm has caught up."""
    allowed = (ledger[n, ALLOWED], ledger[n, ALLOWED_REST])
    usual = times(ledger[n, FLOOR], grace)
    if allowed != usual:
        lag = (ledger[n, OWED] - ledger[n, ACTIVATIONS], ledger[n, OWED_REST])
        still_needed = lag if lag < allowed else allowed
        ledger[n, ALLOWED], ledger[n, ALLOWED_REST] = _larger(usual, still_needed)


@compiled_lean
def _settle_failure(ledger: Ints, n: int) -> None:
    ledger[n, ACTIVATIONS] -= 1
    if ledger[n, TRIES] > ledger[n, FORGET_UP_TO]:
        ledger[n, STREAK] += 1
        ledger[n, LAST_TRY_FAILED] = 1
    else:
        ledger[n, FORGOTTEN] += 1


@compiled_lean
def _settle_call(ledger: Ints, n: int, outcome: int, next_step: int) -> None:
    """An unknown call ends a wait and starts a rest, as one that got through does. It says nothing of reach."""
    if awaits_report(ledger, n):
        ledger[n, TRIES] += 1
        if outcome != UNKNOWN:
            ledger[n, ASSUMED] -= 1
    else:
        _credit(ledger, n)
    if outcome == FAILED:
        _settle_failure(ledger, n)
        return
    ledger[n, GAP] = 0
    ledger[n, STEPS_OVER_GAP] = 0
    ledger[n, RESTS_FROM] = next_step
    ledger[n, LAST_TRY_FAILED] = 0
    if outcome == REACHED:
        ledger[n, STREAK] = 0
        ledger[n, CONFIRMED_GAP] = 0
        ledger[n, OVER_CONFIRMED_GAP] = 0


@compiled_lean
def settle_step(
    ledger: Ints, arms: Ints, outcomes: Codes, is_final: bool, next_step: int, grace: int, allowances: Ints
) -> None:
    """Take in the outcomes of the latest step. Unless they are final, the unknown calls go on awaiting a report.

    `arms` were enrolled in that step, and `allowances` are its own, where they have changed since.
    """
    for n in arms:
        is_settled_advice = awaits_report(ledger, n) and (is_final or outcomes[n] != UNKNOWN)
        if is_settled_advice or outcomes[n] == REACHED:
            # The step was judged on the advice. That is taken back, and it is judged again.
            _count_violation(ledger, n, allowances, -1)
            _settle_call(ledger, n, outcomes[n], next_step)
            _count_violation(ledger, n, allowances, 1)
        _shrink_allowance(ledger, n, grace)


@compiled_lean
def lag_of(ledger: Ints, n: int, column: int) -> float:
    """How far its ACTIVATIONS or its CREDIT are behind its entitlement. Negative for an arm that is ahead."""
    return float(ledger[n, OWED] - ledger[n, column] + ledger[n, OWED_REST] / UNIT)


def awaiting_report(ledger: Ints) -> Mask:
    """`awaits_report`, for every arm."""
    return np.asarray(ledger[:, ADVISED] > ledger[:, TRIES])


def longest_gaps(ledger: Ints) -> Ints:
    """The most available steps in a row without an activation."""
    return np.asarray(np.maximum(ledger[:, LONGEST_GAP], np.where(awaiting_report(ledger), 0, ledger[:, GAP])))


@compiled_lean
def any_failures(ledger: Ints) -> bool:
    failed = 0
    for n in range(len(ledger)):
        failed += ledger[n, CREDIT] - ledger[n, ACTIVATIONS]
    return failed > 0


def forget_failures(ledger: Ints, arms: Ints) -> None:
    """Leave their failed tries out of the estimate of reach. So too the latest advice, should that turn out to fail."""
    ledger[arms, FORGET_UP_TO] = ledger[arms, ADVISED]
    ledger[arms, FORGOTTEN] = ledger[arms, CREDIT] - ledger[arms, ACTIVATIONS]
    ledger[arms, STREAK] = 0
    ledger[arms, LAST_TRY_FAILED] = 0


def tries_failures_streaks(ledger: Ints) -> tuple[Ints, Ints, Ints]:
    """Each arm's tries with a known outcome, those that failed, and its streak. Forgotten failures are left out."""
    forgotten = ledger[:, FORGOTTEN]
    failures = ledger[:, CREDIT] - ledger[:, ACTIVATIONS] - forgotten
    return ledger[:, ADVISED] - ledger[:, ASSUMED] - forgotten, failures, ledger[:, STREAK].copy()


def entitled(ledger: Ints) -> Floats:
    return ledger[:, OWED] + ledger[:, OWED_REST] / UNIT


def lags(ledger: Ints, column: int = ACTIVATIONS) -> Floats:
    """`lag_of`, for every arm."""
    return ledger[:, OWED] - ledger[:, column] + ledger[:, OWED_REST] / UNIT


@compiled
def falling_due(ledger: Ints, steps: int) -> Ints:
    """How many whole activations each arm becomes entitled to over the coming steps."""
    due = np.empty(len(ledger), np.int64)
    for n in range(len(ledger)):
        whole, rest = times(ledger[n, FLOOR], steps)
        due[n] = whole + (rest + ledger[n, OWED_REST]) // UNIT
    return due
