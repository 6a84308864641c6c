"""What callers have ticked off on a step's list."""

from typing import NamedTuple

import numpy as np

from fairrmab.deployments.log.events import Ticked
from fairrmab.deployments.log.reading import Log, Step
from fairrmab.engine.arrays import Codes, Floats, Ints, padded

NOT_TICKED, NOT_REACHED, REACHED = -1, 0, 1


class Ticks(NamedTuple):
    """A cell for each arm."""

    reached: Codes
    states: Codes
    rewards: Floats

    def missing(self, advised: Ints, erased: list[int]) -> Ints:
        """Nobody can tick an arm that has been erased."""
        return np.setdiff1d(advised[self.reached[advised] == NOT_TICKED], erased)


def ticks_of(log: Log, step: Step, n_arms: int) -> Ticks:
    """Once the step is confirmed, by ticks or otherwise, its row has the last word."""
    row = step.row.grown(n_arms)
    ticks = Ticks(np.full(n_arms, NOT_TICKED, np.int8), row.states.copy(), row.all_rewards.copy())
    if row.confirmed:
        ticks.reached[padded(step.decided.activate, n_arms)] = NOT_REACHED
        ticks.reached[row.actions > 0] = REACHED
        return ticks
    for revision, _, event in log.events(Ticked, steps=range(row.step, row.step + 1)):
        if revision > step.revision:  # The others were of a list that was taken back.
            ticks.reached[event.arms] = event.reached
            ticks.rewards[event.arms] = event.rewards
    reported = ~np.isnan(row.all_rewards)
    ticks.rewards[reported] = row.all_rewards[reported]
    return ticks
