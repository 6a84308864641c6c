"""How an arm's recent reports and calls are kept, in order.

A *cell* is one byte for one arm and step: 2 × (state + 2) + action. So 0 is an arm that is not enrolled, 3 a call
without a report, and 4 an idle arm in state 0. A *trail* is an arm's cells, the latest last.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairrmab.engine.arrays import Codes, Ints, Mask
from fairrmab.engine.compiling import compiled_inline
from fairrmab.engine.estimation.counts import NOT_ENROLLED
from fairrmab.engine.estimation.tuning import LEAST_STEPS, MOST_STEPS

Cells = NDArray[np.uint8]

NOT_ENROLLED_CELL = 0
FIRST_SEEN = -2 * NOT_ENROLLED  # the lowest cell that has a state
FITTING_CELLS = 2**17  # enough to fit what all arms share
MOST_CELLS = 2**25  # that a deployment keeps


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
        pairs = seen.sum() - seen.any(axis=1).sum()
        adjacent = (seen[:, 1:] & seen[:, :-1]).sum()
        return int(pairs - adjacent)


def cells_of(states: Codes, actions: Codes | int) -> Cells:
    return np.asarray(((states - NOT_ENROLLED) * 2 + actions).view(np.uint8))


@compiled_inline
def report_in(cell: int) -> int:
    """The state, or UNOBSERVED or NOT_ENROLLED."""
    return int(cell) // 2 + NOT_ENROLLED


@compiled_inline
def action_in(cell: int) -> int:
    return int(cell) % 2


def kept_steps(n_arms: int) -> int:
    """How long the trails of a roster are. A small roster needs more steps to learn as much."""
    n_arms = max(1, n_arms)
    wanted = max(FITTING_CELLS // n_arms, LEAST_STEPS)
    return min(wanted, MOST_STEPS, MOST_CELLS // n_arms)


def stacked(*parts: Trails) -> Trails:
    """All these trails in one table. Shorter ones are padded at their start."""
    length = max(part.cells.shape[1] for part in parts)
    cells = [np.pad(part.cells, ((0, 0), (length - part.cells.shape[1], 0))) for part in parts]
    return Trails(np.concatenate(cells), np.concatenate([part.arms for part in parts]))


def sample_size(length: int, n_states: int) -> int:
    """Enough trails to fit what all arms share, so that the cost stops growing. A cell costs states²."""
    return max(1, 4 * FITTING_CELLS // (length * max(2, n_states) ** 2))
