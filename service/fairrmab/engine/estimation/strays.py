"""Rewards that lie far outside all others, as a slip of the keyboard does.

The few highest and lowest rewards are remembered. One that lies further from the rest than ten times their range is
learned from as if it were at their edge. If several more like it follow, they are the truth and count in full.
"""

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints
from fairrmab.engine.compiling import compiled_lean
from fairrmab.engine.estimation.counts import COUNT, SUM, SUM_OF_SQUARES, Scaling
from fairrmab.engine.estimation.tuning import FAR, MOST_STRAYS

# The extremes are [highest | lowest, KEPT, column], each side with its furthest first.
VALUE, ARM, STEP, IMPORTED, STATE, ACTION, WEIGHT = range(7)
KEPT = 8
_SIGNS = (1.0, -1.0)
_Entry = tuple[float, float, float, float, float, float, float]


def no_extremes() -> Floats:
    extremes = np.zeros((2, KEPT, WEIGHT + 1))
    extremes[:, :, VALUE] = np.array([[-np.inf], [np.inf]])
    return extremes


@compiled_lean
def _insert(side: Floats, sign: float, entry: _Entry) -> None:
    place = KEPT - 1
    while place and sign * entry[VALUE] > sign * side[place - 1, VALUE]:
        for column in range(len(entry)):
            side[place, column] = side[place - 1, column]
        place -= 1
    for column in range(len(entry)):
        side[place, column] = entry[column]


@compiled_lean
def note_extremes(
    extremes: Floats,
    arms: Ints,
    states: Codes,
    actions: Codes,
    rewards: Floats,
    weights: Floats,
    step: int,
    imported: bool,
    passive_rewards: bool,
) -> None:
    """`weights` has one for each arm, or one for all."""
    for i, n in enumerate(arms):
        for side, sign in enumerate(_SIGNS):
            if sign * rewards[i] > sign * extremes[side, KEPT - 1, VALUE] and (actions[i] or passive_rewards):
                which = (rewards[i], float(n), float(step), 1.0 * imported)
                weight = weights[min(i, len(weights) - 1)]
                _insert(extremes[side], sign, (*which, float(states[i]), float(actions[i]), weight))


def find_strays(extremes: Floats) -> list[tuple[list[float], float]]:
    """Each stray's row of the extremes, and the edge of the other rewards on its side."""
    (highest, lowest), strays = extremes[:, :, VALUE].tolist(), []
    if highest[-1] == -np.inf:
        return []
    for side, (own, other) in enumerate(((highest, lowest), (lowest, highest))):
        sign = _SIGNS[side]
        for count in range(MOST_STRAYS, 0, -1):
            # The far end of the rest leaves out what could be strays on that side.
            spread = max(sign * (own[count] - other[MOST_STRAYS]), 0) or sign * (own[count] - other[0])
            if 0 < FAR * spread < sign * (own[count - 1] - own[count]):
                strays += [(row, own[count]) for row in extremes[side, :count].tolist()]
                break
    return strays


def without_strays(sums: Floats, extremes: Floats, scaling: Scaling) -> Floats:
    """The reward sums, with each stray moved to the edge. Its cell's scatter, lost to rounding, is dropped."""
    strays = [(row, edge) for row, edge in find_strays(extremes) if row[STATE] >= 0]
    sums = sums.copy() if strays else sums
    for row, edge in strays:
        cell = sums[int(row[ARM]), int(row[STATE]), int(row[ACTION])]
        cell[SUM] -= row[WEIGHT] * (row[VALUE] - edge) / scaling.span
        cell[SUM_OF_SQUARES] = cell[SUM] ** 2 / max(cell[COUNT], 1e-300)
    return sums
