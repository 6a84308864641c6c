"""What do the contact rules mean for one arm: when is it free again, and by when must it be advised?

The rules come down to two numbers. With a `min_share` of 0.1 and a `max_gap` of 8, the arm's *period* is 8: it needs
advice once in 8 steps. With a `min_gap` of 2 and a `max_share` of 0.25, its *pause* is 4.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, Mask
from fairrmab.engine.compiling import compiled
from fairrmab.engine.floors.deadlines import FloorGuarantee, floor_deadline
from fairrmab.engine.floors.ledger import (
    ACTIVATIONS,
    AVAILABLE_STEPS,
    CREDIT,
    FLOOR,
    RESTS_FROM,
    UNIT,
    WAITING,
    times,
    units_within,
)

NEVER = 10**15  # steps
ROUNDING_ERROR = 1e-12  # relative. It is taken off a float before that is rounded up.
_MOST_EXCESS = 1_000_000  # activations over a cap. More would overflow in units.


@dataclass(frozen=True)
class Group:
    id: str
    number: int  # of its label
    min_per_step: int = 0
    max_per_step: int | None = None

    @property
    def is_bounded(self) -> bool:
        return self.min_per_step > 0 or self.max_per_step is not None


class Limits(NamedTuple):
    """Per arm, with the deployment's value where the arm has none of its own."""

    min_share: Floats
    min_gap: Ints
    max_gap: Ints  # NEVER where there is none
    first_gap: Ints  # likewise
    max_share: Floats
    cap: Ints  # `max_share` in units

    @classmethod
    def of(cls, min_share: Floats, min_gap: Ints, max_gap: Ints, first_gap: Ints, max_share: Floats) -> "Limits":
        return cls(
            min_share=min_share,
            min_gap=min_gap,
            max_gap=max_gap,
            first_gap=first_gap,
            max_share=max_share,
            cap=units_within(max_share),
        )

    def of_arms(self, arms: Ints) -> "Limits":
        return Limits._make(column[arms] for column in self)

    @property
    def cap_pause(self) -> Ints:
        """⌈1 / max_share⌉: so many steps after an activation, the cap allows another."""
        with np.errstate(divide="ignore"):
            return np.ceil(np.minimum(1 / self.max_share, NEVER) * (1 - ROUNDING_ERROR)).astype(np.int64)

    @property
    def floor_period(self) -> Ints:
        """⌊1 / min_share⌋, or NEVER."""
        floors = units_within(self.min_share)
        return np.where(floors > 0, UNIT // np.maximum(floors, 1), NEVER)

    @property
    def period(self) -> Ints:
        """Advice once in so many steps keeps both the floor and `max_gap`."""
        return np.asarray(np.minimum(self.floor_period, self.max_gap))

    @property
    def pause(self) -> Ints:
        """So many steps after an activation, the arm is free again."""
        return np.asarray(np.maximum(self.min_gap, self.cap_pause))


@compiled
def steps_until_free(ledger: Ints, limits: Limits, step: int) -> tuple[Ints, Ints]:
    """How many more steps each arm's rest, and its cap, hold it back. 0 lets it be advised now."""
    resting = np.zeros(len(ledger), np.int64)
    capped = np.zeros(len(ledger), np.int64)
    for n in range(len(ledger)):
        if ledger[n, RESTS_FROM]:
            resting[n] = max(0, ledger[n, RESTS_FROM] - 1 + limits.min_gap[n] - step)
        whole, rest = times(limits.cap[n], ledger[n, AVAILABLE_STEPS] + 1)
        excess = ledger[n, ACTIVATIONS] - whole
        is_at_cap = excess > 0 or (excess == 0 and rest == 0)
        if is_at_cap and limits.cap[n] == 0:
            capped[n] = NEVER
        elif is_at_cap:
            capped[n] = (min(excess, _MOST_EXCESS) * UNIT - rest) // limits.cap[n] + 1
    return resting, capped


@compiled
def next_deadlines(ledger: Ints, max_gap: Ints) -> tuple[Ints, Mask]:
    """The step by which each arm must be advised, and whether `max_gap` sets it. 1 is this step; less is overdue."""
    deadlines = np.full(len(ledger), NEVER)
    by_gap = np.zeros(len(ledger), np.bool_)
    for n in range(len(ledger)):
        if ledger[n, FLOOR]:
            deadlines[n] = min(NEVER, floor_deadline(ledger, n, FloorGuarantee(column=CREDIT, with_grace=True)))
        gap_deadline = max_gap[n] - ledger[n, WAITING]
        if max_gap[n] < NEVER and gap_deadline < deadlines[n]:
            deadlines[n] = gap_deadline
            by_gap[n] = True
    return deadlines, by_gap
