"""Totals by group, in which a call counts for the group that its arm was in at the time.

The ledger is by arm. So when an arm moves, what it has so far is credited to its old group, and debited from
its new one.
"""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, padded
from fairrmab.engine.floors import totals
from fairrmab.engine.floors.ledger import ACTIVATIONS, ASSUMED, AVAILABLE_STEPS

# The columns of `totals.by_label` that add up over steps.
COUNTED = [totals.N_ACTIVATIONS, totals.N_ASSUMED, totals.STEPS_AVAILABLE, totals.N_REWARDS, totals.REWARD]


class GroupBooks(NamedTuple):
    groups: Ints = np.empty(0, np.int64)  # of the arms in the latest step
    moved_in: Ints = np.empty(0, np.int64)  # the first step of each arm's latest move, or 0
    carried: Floats = np.empty((0, len(COUNTED)))  # by label

    def after_moves(self, groups: Ints, ledger: Ints, earnings: Floats, step: int) -> "GroupBooks":
        """With the arms in these groups from that step on."""
        if np.array_equal(groups, self.groups):
            return self
        movers = np.flatnonzero(groups[: len(self.groups)] != self.groups)
        so_far = np.column_stack([ledger[movers][:, [ACTIVATIONS, ASSUMED, AVAILABLE_STEPS]], earnings[movers]])
        n_labels = max(len(self.carried), 1 + groups.max(initial=0), 1 + self.groups.max(initial=0))
        carried = padded(self.carried, n_labels).copy()
        np.add.at(carried, self.groups[movers], so_far)
        np.subtract.at(carried, groups[movers], so_far)
        moved_in = padded(self.moved_in, len(groups)).copy()
        moved_in[movers] = step
        return GroupBooks(groups, moved_in, carried)

    def corrected(self, sums: Floats) -> Floats:
        """`sums` are by the groups that it has, as `totals.by_label` gives them."""
        sums[: len(self.carried), COUNTED] += self.carried
        return sums
