"""How much should a coming deadline change an arm's score?

A guard forces an arm at the last moment, whatever state it is in. So an arm that is running late has its score raised
beforehand, and is served in a good state before it must be forced in a bad one.
"""

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled, compiled_lean
from fairrmab.engine.floors.ledger import CREDIT, FLOOR, UNIT, WAITING, lag_of
from fairrmab.engine.floors.limits import NEVER

HEADROOM = 40  # steps that an arm aims to keep between itself and being forced
AMPLE = 20  # steps beyond that, with which a floor adds nothing to an arm's score
# Where the headroom is worth this many activations, a lead of so many is what lets an arm skip its bad states.
USEFUL_LEAD = 3.0
LATE_FROM = 0.9  # of `max_gap`, from which an arm is late
GAP_WEIGHT = 2.0  # of lateness for a gap, against lateness for a floor


@compiled_lean
def _pace(ledger: Ints, n: int, max_gap: int, grace: int) -> tuple[float, float]:
    """How late the arm is, and where that is below 0, how much time it has to spare, with 1 for ample."""
    floor = ledger[n, FLOOR] / UNIT
    lateness = -np.inf
    spare = np.inf
    if floor > 0:
        behind = lag_of(ledger, n, CREDIT) - 1 + floor * (1 + max(0, HEADROOM - grace))
        lateness = behind / (1 + floor * HEADROOM)
        spare = -behind / floor / AMPLE * max(0.0, 1 - floor * HEADROOM / USEFUL_LEAD)
    if max_gap < NEVER:
        # First advice is welcome at any time, which spreads out a roster that joined together.
        late_from = LATE_FROM if ledger[n, CREDIT] else 0.0
        waited = (ledger[n, WAITING] + 1) / max_gap - late_from
        lateness = max(lateness, GAP_WEIGHT * waited)
        spare = min(spare, -waited / (1 - LATE_FROM))
    return lateness, spare


@compiled
def pushed(index: Floats, subsidy: Floats, ledger: Ints, max_gap: Ints, push: float, grace: int) -> Floats:
    """Raise an arm that is late. Lower one that is early, but by no more than its floor had raised it."""
    score = index.copy()
    for n in range(len(index)):
        lateness, spare = _pace(ledger, n, max_gap[n], grace)
        if lateness > 0:
            score[n] += push * lateness
        elif subsidy[n] > 0 and spare < np.inf:
            score[n] -= min(subsidy[n], subsidy[n] * spare**2 - push * lateness)
    return score
