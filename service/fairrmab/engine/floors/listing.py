"""In which order should a step's picks be called, and which rule is each one there for?

Those who were asked for come first, then those whom a rule needs, the earliest deadline first, and then the
rest by merit. In each function, `forced` marks the picks that only a rule, or its push, put on the list.
"""

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints, Mask
from fairrmab.engine.floors.allocation import (
    FOR_ARREARS,
    FOR_FIRST_GAP,
    FOR_FLOOR,
    FOR_GROUP,
    FOR_MAX_GAP,
    FOR_RETRY,
    INCLUDED,
    NO_RULE,
)

_OWED_NOW = 1.5  # as a deadline: after the promises that fall due in this step, and before those of the next


def _is_owed_now(reasons: Codes) -> Mask:
    return np.asarray((reasons == FOR_GROUP) | (reasons == FOR_RETRY) | (reasons == FOR_ARREARS))


def calling_order(reasons: Codes, forced: Mask, deadlines: Ints, merit: Floats, gaps: Ints) -> Ints:
    """Positions among the picks, the most needed first. Each argument has one value for each pick.

    Of equals, whoever has gone longest without an activation comes first, since callers may not get to the end.
    """
    urgency = np.where(forced | (deadlines <= 1), deadlines, np.inf)
    owed_now = forced & _is_owed_now(reasons)
    urgency[owed_now] = np.minimum(urgency[owed_now], _OWED_NOW)
    urgency[reasons == INCLUDED] = -np.inf
    return np.lexsort((-gaps, -merit, urgency))


def final_reasons(reasons: Codes, forced: Mask, by_gap: Mask) -> Codes:
    """The picks' reasons, with a rule named only where it made the difference.

    The guards give FOR_FLOOR for any deadline. `by_gap` marks the picks whose deadline comes from `max_gap`.
    """
    final = reasons.copy()
    for_deadline = ~_is_owed_now(reasons) & (reasons != FOR_FIRST_GAP)
    final[for_deadline & by_gap] = FOR_MAX_GAP
    final[for_deadline & ~by_gap] = FOR_FLOOR
    final[~forced] = NO_RULE
    final[reasons == INCLUDED] = INCLUDED
    return final
