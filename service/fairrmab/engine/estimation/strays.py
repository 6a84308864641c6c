"""Finds *strays*: rewards that lie far outside all others, as a typing mistake does.

The few highest and lowest rewards are remembered. One that lies further from the rest than ten times their range is
learned from as if it were at their edge. If several more like it follow, they are the truth and count in full.
"""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints
from fairrmab.engine.compiling import compiled_lean
from fairrmab.engine.estimation.counts import COUNT, SUM, SUM_OF_SQUARES, Scaling
from fairrmab.engine.estimation.pooling import TINY
from fairrmab.engine.estimation.tuning import FAR, MOST_STRAYS

# The extremes are [highest | lowest, KEPT, column], each side with its furthest first.
VALUE, ARM, STEP, IMPORTED, STATE, ACTION, WEIGHT = range(7)
KEPT = 8
_SIGNS = (1.0, -1.0)
_Entry = tuple[float, float, float, float, float, float, float]


class Stray(NamedTuple):
    entry: list[float]  # its columns of the extremes
    edge: float  # of the other rewards, on its side


def no_extremes() -> Floats:
    extremes = np.zeros((2, KEPT, WEIGHT + 1))
    extremes[:, :, VALUE] = np.array([[-np.inf], [np.inf]])
    return extremes


@compiled_lean
def _insert(side: Floats, sign: float, entry: _Entry) -> None:
    """Put the entry in its place, and drop the least extreme one."""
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
    """Remember the rewards that are among the highest or lowest so far. `weights` has one per arm, or one for all."""
    is_imported = 1.0 if imported else 0.0
    for i, n in enumerate(arms):
        if not (actions[i] or passive_rewards):
            continue
        for side, sign in enumerate(_SIGNS):
            if sign * rewards[i] > sign * extremes[side, KEPT - 1, VALUE]:
                weight = weights[min(i, len(weights) - 1)]
                entry = (rewards[i], float(n), float(step), is_imported, float(states[i]), float(actions[i]), weight)
                _insert(extremes[side], sign, entry)


def _count_strays(own: list[float], other: list[float], sign: float) -> int:
    """How many of one side's extreme values are strays. `other` holds those of the other side."""
    for count in range(MOST_STRAYS, 0, -1):
        edge = own[count]
        # The range of the rest leaves out what could be strays on the other side, unless nothing is then left.
        spread = sign * (edge - other[MOST_STRAYS])
        if spread <= 0:
            spread = sign * (edge - other[0])
        if 0 < FAR * spread < sign * (own[count - 1] - edge):
            return count
    return 0


def find_strays(extremes: Floats) -> list[Stray]:
    values = extremes[:, :, VALUE].tolist()
    has_seen_enough = values[0][-1] > -np.inf
    if not has_seen_enough:
        return []
    strays = []
    for side, sign in enumerate(_SIGNS):
        count = _count_strays(values[side], values[1 - side], sign)
        strays += [Stray(entry, edge=values[side][count]) for entry in extremes[side, :count].tolist()]
    return strays


def without_strays(sums: Floats, extremes: Floats, scaling: Scaling) -> Floats:
    """The reward sums, with each stray moved to the edge. Its cell's scatter, lost to rounding, is dropped."""
    strays = [stray for stray in find_strays(extremes) if stray.entry[STATE] >= 0]
    if not strays:
        return sums
    sums = sums.copy()
    for entry, edge in strays:
        cell = sums[int(entry[ARM]), int(entry[STATE]), int(entry[ACTION])]
        cell[SUM] -= entry[WEIGHT] * (entry[VALUE] - edge) / scaling.span
        cell[SUM_OF_SQUARES] = cell[SUM] ** 2 / max(cell[COUNT], TINY)
    return sums
