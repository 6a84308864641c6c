"""Whether each arm's promises are kept. Every status, count and sentence on that comes from here.

The ledger has judged each wait by the gap of its step, so a promise that changes does not change the past.
"""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Codes, Ints, Mask
from fairrmab.engine.compiling import compiled, compiled_lean
from fairrmab.engine.floors.ledger import (
    ACTIVATIONS,
    ALLOWED,
    ALLOWED_REST,
    CREDIT,
    OVER_GAP_ON_ADVICE,
    OWED,
    STEPS_OVER_GAP,
    awaits_report,
    is_over_gap,
    least_activations,
)

MET, WITHIN_GRACE, VIOLATED = range(3)
STATUS_NAMES = ("met", "within_grace", "violated")


class Verdict(NamedTuple):
    """After the latest step [arm]. An arm that has retired is over no gap."""

    statuses: Codes
    advised_statuses: Codes  # had all advice been carried out
    broken: Mask  # enrolled, and violated
    over_gap: Mask
    overdue_on_list: Mask  # over a gap before the latest step, whose advice has yet to be reported on


@compiled_lean
def _floor_status(ledger: Ints, n: int, column: int) -> int:
    if ledger[n, column] >= ledger[n, OWED]:
        return MET
    least = least_activations(ledger, n, ledger[n, ALLOWED], ledger[n, ALLOWED_REST])
    return WITHIN_GRACE if ledger[n, column] >= least else VIOLATED


@compiled
def _judge(ledger: Ints, enrolled: Mask) -> tuple[Codes, Codes, Mask, Mask, Mask]:
    size = len(ledger)
    statuses, advised_statuses = np.empty(size, np.int8), np.empty(size, np.int8)
    over_gap, overdue_on_list = np.zeros(size, np.bool_), np.zeros(size, np.bool_)
    for n in range(size):
        statuses[n] = _floor_status(ledger, n, ACTIVATIONS)
        advised_statuses[n] = _floor_status(ledger, n, CREDIT)
        if not enrolled[n]:
            continue
        if is_over_gap(ledger, n):
            statuses[n] = VIOLATED
            over_gap[n] = True
        if ledger[n, OVER_GAP_ON_ADVICE]:
            advised_statuses[n] = VIOLATED
        overdue_on_list[n] = awaits_report(ledger, n) and ledger[n, STEPS_OVER_GAP] > 1
    return statuses, advised_statuses, enrolled & (statuses == VIOLATED), over_gap, overdue_on_list


def verdict_on(ledger: Ints, enrolled: Mask) -> Verdict:
    return Verdict(*_judge(ledger, enrolled))
