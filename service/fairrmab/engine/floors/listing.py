"""Puts a step's picks in order, and settles which of them are there for a rule."""

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints, Mask
from fairrmab.engine.compiling import compiled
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
from fairrmab.engine.floors.ties import Lottery, tickets

_OWED_NOW = 1.5  # as a deadline: after the promises that fall due in this step, and before those of the next


@compiled
def _urgencies(picks: Ints, ruled: Mask, deadlines: Ints, by_gap: Mask, reasons: Codes) -> Floats:
    """Lowest first. It also leaves `reasons` true only where a rule made the difference."""
    urgencies = np.full(len(picks), np.inf)
    for i, n in enumerate(picks):
        if reasons[n] == INCLUDED:
            urgencies[i] = -np.inf
            continue
        if ruled[i] or deadlines[i] <= 1:
            urgencies[i] = deadlines[i]
        if not ruled[i]:
            reasons[n] = NO_RULE
        elif reasons[n] == FOR_GROUP or reasons[n] == FOR_RETRY or reasons[n] == FOR_ARREARS:
            urgencies[i] = min(urgencies[i], _OWED_NOW)
        elif reasons[n] != FOR_FIRST_GAP:
            reasons[n] = FOR_MAX_GAP if by_gap[i] else FOR_FLOOR
    return urgencies


def listed(
    picks: Ints, ruled: Mask, deadlines: Ints, by_gap: Mask, merit: Floats, reasons: Codes, gaps: Ints
) -> tuple[Ints, Ints]:
    """The forced picks, and the order of all. `ruled` are those that only a rule or its push put on the list.

    Of equals, whoever has gone longest without an activation comes first, since callers may not get to the end.
    """
    urgencies = _urgencies(picks, ruled, deadlines, by_gap, reasons)
    return picks[ruled], np.lexsort((-gaps, -merit[picks], urgencies))


def in_order(arms: Ints, score: Floats, lottery: Lottery) -> Ints:
    return np.asarray(arms[np.lexsort((tickets(lottery, arms), -score[arms]))])
