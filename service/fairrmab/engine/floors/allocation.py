"""What is asked of one step's list, and what it came to."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Codes, Ints

# The rule that chose an arm or held it back. These numbers are stored.
NO_RULE, FOR_FLOOR, FOR_MAX_GAP, FOR_GROUP, FOR_RETRY, RESTING, CAPPED, GROUP_FULL, GROUP_RESERVE, USELESS = range(10)
INCLUDED, FOR_ARREARS, GROUP_CUT, SPREAD_OUT, BY_ROTA, FOR_FIRST_GAP = range(10, 16)
NO_PLACE = 16  # It was due, and the places ran out.
GIVEN_UP = 17  # It was due, and gets no further tries.
N_REASONS = 18


class StepOptions(NamedTuple):
    """Of the caller, for this step alone."""

    include: Ints | None = None
    group_budgets: Mapping[int, int] = {}  # by the number of the group's label
    reserves: int | None = None
    ranked: bool = False


class Allocation(NamedTuple):
    """A step's picks, and the reason for each arm as it was then."""

    activate: Ints
    forced: Ints  # those among them that the ranking alone would have left out
    reasons: Codes  # [arm]
    order: Ints | None = None  # places in `activate`, the most needed first
    reserves: Ints | None = None  # the best first
    replanned: bool = False

    @classmethod
    def of(cls, activate: Ints, n_arms: int) -> "Allocation":
        """Picks that were made elsewhere."""
        return cls(activate, activate[:0], np.zeros(n_arms, np.int8))
