"""The ledger, summed over arms."""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, Mask
from fairrmab.engine.compiling import compiled, compiled_lean
from fairrmab.engine.floors.ledger import (
    ACTIVATIONS,
    ADVISED,
    ASSUMED,
    CREDIT,
    GAP,
    OFFERED,
    STEPS_VIOLATED,
    TRIES,
    VIOLATED,
    WAITING,
    WITHIN_GRACE,
    lag_of,
    status_of,
)

# The columns of `by_label`.
ARMS, N_ACTIVATIONS, STEPS_AVAILABLE, N_VIOLATED, SHORTFALL, N_REWARDS, REWARD, N_ASSUMED = range(8)


class Totals(NamedTuple):
    within_grace: int
    violated: int
    worst_shortfall: float
    total_shortfall: float
    violated_on_advice: int
    tries: int
    failures: int
    assumed: int
    ever_violated: int
    # Among the enrolled.
    violated_enrolled: int
    never_activated: int
    past_max_gap: int  # without advice
    over_gap: int  # without an activation
    waiting_too_long: int  # the same, with those whose advice is yet to be reported on


@compiled_lean
def totals(ledger: Ints, enrolled: Mask, max_gap: Ints) -> Totals:
    within_grace, violated, worst, total, on_advice, tries, failures = 0, 0, 0.0, 0.0, 0, 0, 0
    violated_enrolled, never_activated, past_max_gap, over_gap, assumed, ever_violated = 0, 0, 0, 0, 0, 0
    waiting_too_long = 0
    for n in range(len(ledger)):
        status, shortfall = status_of(ledger, n, ACTIVATIONS), max(0.0, lag_of(ledger, n, ACTIVATIONS))
        within_grace += status == WITHIN_GRACE
        violated += status == VIOLATED
        worst, total = max(worst, shortfall), total + shortfall
        on_advice += status_of(ledger, n, CREDIT) == VIOLATED
        tries += ledger[n, TRIES]
        failures += ledger[n, CREDIT] - ledger[n, ACTIVATIONS]
        assumed += ledger[n, ASSUMED]
        ever_violated += ledger[n, STEPS_VIOLATED] > 0
        if enrolled[n]:
            over_gap += ledger[n, GAP] >= max_gap[n] and ledger[n, ADVISED] == ledger[n, TRIES]
            waiting_too_long += ledger[n, GAP] - (ledger[n, ADVISED] - ledger[n, TRIES]) >= max_gap[n]
            violated_enrolled += status == VIOLATED
            never_activated += ledger[n, ACTIVATIONS] == 0
            past_max_gap += ledger[n, WAITING] >= max_gap[n]
    return Totals(
        within_grace,
        violated,
        worst,
        total,
        on_advice,
        tries,
        failures,
        assumed,
        ever_violated,
        violated_enrolled,
        never_activated,
        past_max_gap,
        over_gap,
        waiting_too_long,
    )


@compiled
def by_label(ledger: Ints, counts: Ints, earnings: Floats, labels: Ints, n_labels: int) -> Floats:
    """`counts` is the ledger, or what a period added to it."""
    sums = np.zeros((n_labels, N_ASSUMED + 1))
    for n, label in enumerate(labels):
        sums[label, ARMS] += 1
        sums[label, N_ACTIVATIONS] += counts[n, ACTIVATIONS]
        sums[label, N_ASSUMED] += counts[n, ASSUMED]
        sums[label, STEPS_AVAILABLE] += counts[n, OFFERED]
        sums[label, N_VIOLATED] += status_of(ledger, n, ACTIVATIONS) == VIOLATED
        sums[label, SHORTFALL] += max(0.0, lag_of(ledger, n, ACTIVATIONS))
        sums[label, N_REWARDS] += earnings[n, 0]
        sums[label, REWARD] += earnings[n, 1]
    return sums
