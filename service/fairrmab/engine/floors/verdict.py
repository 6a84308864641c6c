"""Are each arm's promises kept? Every status, count and sentence on that comes from here.

The ledger has judged each wait by the gap of its step, so a promise that changes does not change the past.
"""

from typing import Literal, NamedTuple

import numpy as np

from fairrmab.engine.arrays import Codes, Ints, Mask
from fairrmab.engine.compiling import compiled_lean
from fairrmab.engine.floors.ledger import (
    ACTIVATIONS,
    ALLOWED,
    ALLOWED_REST,
    CREDIT,
    OVER_GAP_ON_ADVICE,
    OWED,
    STEPS_OVER_GAP,
    awaits_report,
    is_in_doubt,
    is_over_gap,
    least_activations,
)

MET = 0
WITHIN_GRACE = 1
VIOLATED = 2
STATUS_NAMES = ("met", "within_grace", "violated")


def verdict_name(n_broken: int, n_in_doubt: int) -> Literal["kept", "broken", "unconfirmed"]:
    """The one word on all promises. Nobody is in doubt where the advice is itself the action."""
    if n_broken:
        return "broken"
    return "unconfirmed" if n_in_doubt else "kept"


class Verdict(NamedTuple):
    """After the latest step [arm]. An arm that has retired is over no gap."""

    statuses: Codes
    advised_statuses: Codes  # had all advice been carried out
    broken: Mask  # enrolled, and violated
    in_doubt: Mask  # enrolled, and violated unless assumed calls were made
    over_gap: Mask
    overdue_on_list: Mask  # over a gap before the latest step, whose advice has yet to be reported on


@compiled_lean
def _floor_status(ledger: Ints, n: int, column: int) -> int:
    if ledger[n, column] >= ledger[n, OWED]:
        return MET
    least = least_activations(ledger, n, ledger[n, ALLOWED], ledger[n, ALLOWED_REST])
    return WITHIN_GRACE if ledger[n, column] >= least else VIOLATED


@compiled_lean
def _fill_in(verdict: Verdict, ledger: Ints, enrolled: Mask) -> None:
    for n in range(len(ledger)):
        verdict.statuses[n] = _floor_status(ledger, n, ACTIVATIONS)
        verdict.advised_statuses[n] = _floor_status(ledger, n, CREDIT)
        if not enrolled[n]:
            continue
        if is_over_gap(ledger, n):
            verdict.statuses[n] = VIOLATED
            verdict.over_gap[n] = True
        if ledger[n, OVER_GAP_ON_ADVICE]:
            verdict.advised_statuses[n] = VIOLATED
        verdict.broken[n] = verdict.statuses[n] == VIOLATED
        least = least_activations(ledger, n, ledger[n, ALLOWED], ledger[n, ALLOWED_REST])
        verdict.in_doubt[n] = is_in_doubt(ledger, n, least)
        verdict.overdue_on_list[n] = awaits_report(ledger, n) and ledger[n, STEPS_OVER_GAP] > 1


def verdict_on(ledger: Ints, enrolled: Mask) -> Verdict:
    n_arms = len(ledger)
    verdict = Verdict(
        statuses=np.empty(n_arms, np.int8),
        advised_statuses=np.empty(n_arms, np.int8),
        broken=np.zeros(n_arms, np.bool_),
        in_doubt=np.zeros(n_arms, np.bool_),
        over_gap=np.zeros(n_arms, np.bool_),
        overdue_on_list=np.zeros(n_arms, np.bool_),
    )
    _fill_in(verdict, ledger, enrolled)
    return verdict
