"""An arm's recent reports and calls, in order. A *cell* is a byte for one step, and a *trail* is a row of them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairrmab.engine.arrays import Codes, Ints, Mask
from fairrmab.engine.estimation.counts import NOT_ENROLLED
from fairrmab.engine.estimation.tuning import LEAST_STEPS, MOST_STEPS

Cells = NDArray[np.uint8]

FIRST_SEEN = -2 * NOT_ENROLLED  # the lowest cell that has a state; 0 is an arm that is not enrolled
FITTING_CELLS = 2**17
MOST_CELLS = 2**25


class Trails(NamedTuple):
    cells: Cells  # [trail, step], the latest last
    arms: Ints

    def pick(self, which: Ints | Mask | slice) -> "Trails":
        return Trails(self.cells[which], self.arms[which])

    @property
    def states(self) -> Codes:
        return np.asarray((self.cells >> 1).view(np.int8) + NOT_ENROLLED)

    @property
    def n_gaps(self) -> int:
        """Pairs of sightings that are more than a step apart."""
        seen = self.cells >= FIRST_SEEN
        return int(seen.sum() - seen.any(axis=1).sum() - (seen[:, 1:] & seen[:, :-1]).sum())


def cells_of(states: Codes, actions: Codes | int) -> Cells:
    return np.asarray(((states - NOT_ENROLLED) * 2 + actions).view(np.uint8))


def kept_steps(n_arms: int) -> int:
    """A small roster needs more steps to learn as much."""
    return min(max(FITTING_CELLS // max(1, n_arms), LEAST_STEPS), MOST_STEPS, MOST_CELLS // max(1, n_arms))


def stacked(*parts: Trails) -> Trails:
    """The shorter ones begin later."""
    length = max(part.cells.shape[1] for part in parts)
    cells = [np.pad(part.cells, ((0, 0), (length - part.cells.shape[1], 0))) for part in parts]
    return Trails(np.concatenate(cells), np.concatenate([part.arms for part in parts]))


def sample_size(length: int, n_states: int) -> int:
    """Enough trails to fit what all arms share, so that the cost stops growing. A cell costs states²."""
    return max(1, 4 * FITTING_CELLS // (length * max(2, n_states) ** 2))
