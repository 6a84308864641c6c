"""What a request can ask of one step's list, and the list that results, with a reason for each arm."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints, padded

# The rule that chose an arm or held it back. These numbers are stored.
NO_RULE = 0
FOR_FLOOR = 1
FOR_MAX_GAP = 2
FOR_GROUP = 3  # to keep its group's minimum
FOR_RETRY = 4
RESTING = 5
CAPPED = 6
GROUP_FULL = 7
GROUP_RESERVE = 8  # Its group has to keep arms free for the minimum of later steps.
USELESS = 9
INCLUDED = 10  # The request asked for it.
FOR_ARREARS = 11
GROUP_CUT = 12  # The request limited its group in this step.
SPREAD_OUT = 13  # Too many arms of its cadence would end their pauses together.
BY_ROTA = 14  # It is on the rota's side of a holdout.
FOR_FIRST_GAP = 15
NO_PLACE = 16  # It was due, and the places ran out.
GIVEN_UP = 17  # It was due, and gets no further tries.
FOR_CALL_BACK = 18
TOLD_LATER = 19  # Only after the step did it become known that the arm was enrolled in it.
NO_CALLER = 20  # Nobody who serves it was at work.
CALLERS_FULL = 21
BY_SCORE = 22  # The request's own scores put it on the list, or left it off.
N_REASONS = 23


class StepOptions(NamedTuple):
    """What the request asks for in this step alone."""

    include: Ints | None = None
    group_budgets: Mapping[int, int] = {}  # by the number of the group's label
    reserves: int | None = None
    ranked: bool = False
    capacities: Mapping[str, int] = {}  # by the caller's id
    scores: Floats | None = None  # in place of merit, and NaN for none [arm]
    request_digest: str | None = None  # of the request's id. The engine never reads it.


class Allocation(NamedTuple):
    """A step's picks, and the reason for each arm as it was then."""

    activate: Ints
    forced: Ints  # those among them that the ranking alone would have left out
    reasons: Codes  # [arm]
    order: Ints | None = None  # places in `activate`, the most needed first
    reserves: Ints | None = None  # the best first
    replanned: bool = False
    callers: Ints | None = None  # the number of each pick's and each reserve's caller, and else 0 [arm]

    @classmethod
    def of(cls, activate: Ints, n_arms: int) -> "Allocation":
        """Picks that were made elsewhere."""
        return cls(activate=activate, forced=activate[:0], reasons=np.zeros(n_arms, np.int8))

    def grown(self, n_arms: int) -> "Allocation":
        callers = None if self.callers is None else padded(self.callers, n_arms)
        return self._replace(reasons=padded(self.reasons, n_arms), callers=callers)
