"""What does the ledger add up to, over all arms or over those of each group or class?"""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints, Mask
from fairrmab.engine.compiling import compiled, compiled_lean
from fairrmab.engine.floors.ledger import (
    ACTIVATIONS,
    ADVISED,
    ASSUMED,
    AVAILABLE_STEPS,
    CREDIT,
    OVER_GAP_ON_ADVICE,
    STEPS_VIOLATED,
    lag_of,
)
from fairrmab.engine.floors.verdict import VIOLATED

# The columns of `by_label`.
ARMS = 0
N_ACTIVATIONS = 1
STEPS_AVAILABLE = 2
N_VIOLATED = 3
SHORTFALL = 4
N_REWARDS = 5
REWARD = 6
N_ASSUMED = 7
_COLUMNS = 8


class Totals(NamedTuple):
    worst_shortfall: float
    total_shortfall: float
    advice: int
    failures: int
    assumed: int
    ever_violated: int
    # Among the enrolled.
    never_activated: int
    over_gap_on_advice: int


@compiled_lean
def _sums(ledger: Ints, enrolled: Mask) -> tuple[float, float, int, int, int, int, int, int]:
    """The fields of `Totals`, in their order."""
    worst = total = 0.0
    advice = failures = assumed = ever_violated = never_activated = over_gap_on_advice = 0
    for n in range(len(ledger)):
        shortfall = max(0.0, lag_of(ledger, n, ACTIVATIONS))
        worst = max(worst, shortfall)
        total += shortfall
        advice += ledger[n, ADVISED]
        failures += ledger[n, CREDIT] - ledger[n, ACTIVATIONS]
        assumed += ledger[n, ASSUMED]
        ever_violated += ledger[n, STEPS_VIOLATED] > 0
        if enrolled[n]:
            never_activated += ledger[n, ACTIVATIONS] == 0
            over_gap_on_advice += ledger[n, OVER_GAP_ON_ADVICE]
    return worst, total, advice, failures, assumed, ever_violated, never_activated, over_gap_on_advice


def totals(ledger: Ints, enrolled: Mask) -> Totals:
    return Totals(*_sums(ledger, enrolled))


@compiled
def by_label(ledger: Ints, statuses: Codes, counts: Ints, earnings: Floats, labels: Ints, n_labels: int) -> Floats:
    """Sums [label, column].

    `counts` is the ledger, or what a period added to it. `earnings` are [arm, number of rewards | their sum].
    """
    sums = np.zeros((n_labels, _COLUMNS))
    for n, label in enumerate(labels):
        sums[label, ARMS] += 1
        sums[label, N_ACTIVATIONS] += counts[n, ACTIVATIONS]
        sums[label, N_ASSUMED] += counts[n, ASSUMED]
        sums[label, STEPS_AVAILABLE] += counts[n, AVAILABLE_STEPS]
        sums[label, N_VIOLATED] += statuses[n] == VIOLATED
        sums[label, SHORTFALL] += max(0.0, lag_of(ledger, n, ACTIVATIONS))
        sums[label, N_REWARDS] += earnings[n, 0]
        sums[label, REWARD] += earnings[n, 1]
    return sums
