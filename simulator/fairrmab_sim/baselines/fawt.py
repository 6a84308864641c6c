"""FaWT-U, one of the paper's two baselines.

It ranks by Whittle index, and puts an arm first when it would otherwise go a whole window of steps without a pull.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from fairrmab.engine.arrays import Floats, Ints, padded
from fairrmab.engine.compiling import compiled
from fairrmab.engine.floors.ledger import ACTIVATIONS, FLOOR
from fairrmab.engine.floors.selection import Ranking
from fairrmab.engine.policies import Policy
from fairrmab.engine.policies.base import Plan, is_due
from fairrmab.engine.record.record import Record
from fairrmab_sim.baselines.simple import posterior_rewards
from fairrmab_sim.baselines.whittle import whittle_indices

DISCOUNT = 0.999
NO_DEADLINE = 1 << 40  # steps
LARGEST_INDEX = 1e9
URGENT_SCORE = 1e12  # far above any index
WINDOW_START, PULLS = range(2)  # the columns of `windows`: the step after the last pull, and the activations then


@compiled
def _windows_first(index: Floats, floors: Floats, ledger: Ints, windows: Ints, step: int, budget: int) -> Floats:
    """Earliest deadline first, for as many arms as the later steps could not serve in time. It updates `windows`."""
    steps_left = np.full(len(index), NO_DEADLINE)
    for n in range(len(index)):
        if ledger[n, ACTIVATIONS] > windows[n, PULLS]:
            windows[n, WINDOW_START] = step
            windows[n, PULLS] = ledger[n, ACTIVATIONS]
        if ledger[n, FLOOR]:
            length = int(1 / floors[n] + 1e-9)
            steps_left[n] = windows[n, WINDOW_START] + length - 1 - step
    best_first = np.argsort(-index)
    order = best_first[np.argsort(steps_left[best_first], kind="mergesort")]
    urgent = 0
    for position, n in enumerate(order):
        urgent = max(urgent, position + 1 - budget * max(steps_left[n], 0))
    score = index.copy()
    for position in range(min(urgent, budget)):
        score[order[position]] = URGENT_SCORE - position
    return score


class FawtU(Policy):
    """Li and Varakantham (UAI 2022): Whittle indices of a sampled model, and one pull in every ⌊1/η⌋ steps."""

    def __init__(self, rng: Generator) -> None:
        self.rng = rng
        self.windows = np.zeros((0, 2), np.int64)

    def plan(self, record: Record, last: Plan | None, stale: bool) -> Plan | None:
        if not is_due(record, stale):
            return None
        known = len(self.windows)
        self.windows = padded(self.windows, record.setup.n_arms)
        self.windows[known:, WINDOW_START] = record.step
        draws = self.rng.gamma(record.evidence.tallies + 1.0)
        transitions = draws / draws.sum(axis=3, keepdims=True)
        indices = whittle_indices(transitions, posterior_rewards(record), DISCOUNT)
        return replace(Plan.blank(record.setup), index=indices.clip(-LARGEST_INDEX, LARGEST_INDEX))

    def rank(self, record: Record, plan: Plan, index: Floats) -> Ranking:
        setup = record.setup
        score = _windows_first(index, setup.min_share, record.ledger, self.windows, record.step, setup.budget)
        return Ranking(score, index)
