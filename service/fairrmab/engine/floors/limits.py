"""The contact rules as they bear on each arm: its rest, its longest wait and its cap."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, Mask
from fairrmab.engine.compiling import compiled
from fairrmab.engine.floors.deadlines import Promise, room_of
from fairrmab.engine.floors.ledger import (
    ACTIVATIONS,
    CREDIT,
    FLOOR,
    OFFERED,
    RESTS_FROM,
    UNIT,
    WAITING,
    times,
    units_within,
)

NEVER = 10**15  # steps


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
        return cls(min_share, min_gap, max_gap, first_gap, max_share, units_within(max_share))

    def of_arms(self, arms: Ints) -> "Limits":
        return Limits(*(column[arms] for column in self))  # type: ignore[arg-type]

    @property
    def cap_pause(self) -> Ints:
        """⌈1 / max_share⌉: so many steps after an activation, the cap allows another."""
        with np.errstate(divide="ignore"):
            return np.ceil(np.minimum(1 / self.max_share, NEVER) * (1 - 1e-12)).astype(np.int64)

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
    resting, capped = np.zeros(len(ledger), np.int64), np.zeros(len(ledger), np.int64)
    for n in range(len(ledger)):
        if ledger[n, RESTS_FROM]:
            resting[n] = max(0, ledger[n, RESTS_FROM] - 1 + limits.min_gap[n] - step)
        whole, rest = times(limits.cap[n], ledger[n, OFFERED] + 1)
        excess = ledger[n, ACTIVATIONS] - whole
        if excess > 0 or (excess == 0 and rest == 0):
            capped[n] = (min(excess, 1_000_000) * UNIT - rest) // limits.cap[n] + 1 if limits.cap[n] else NEVER
    return resting, capped


@compiled
def next_deadlines(ledger: Ints, max_gap: Ints) -> tuple[Ints, Mask]:
    """The step by which each arm must be advised, and whether `max_gap` sets it. 1 is this step; less is overdue."""
    deadlines, by_gap = np.full(len(ledger), NEVER), np.zeros(len(ledger), np.bool_)
    for n in range(len(ledger)):
        if ledger[n, FLOOR]:
            deadlines[n] = min(NEVER, -(-room_of(ledger, n, Promise(CREDIT, True)) // ledger[n, FLOOR]))
        if max_gap[n] < NEVER and max_gap[n] - ledger[n, WAITING] < deadlines[n]:
            deadlines[n], by_gap[n] = max_gap[n] - ledger[n, WAITING], True
    return deadlines, by_gap
