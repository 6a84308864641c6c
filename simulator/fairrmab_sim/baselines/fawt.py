"""FaWT-U, one of the paper's two baselines."""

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


@compiled
def _windows_first(index: Floats, floors: Floats, ledger: Ints, last_pull: Ints, step: int, budget: int) -> Floats:
    """Earliest deadline first, for as many arms as the later steps could not serve in time."""
    steps_left = np.full(len(index), 1 << 40)
    for n in range(len(index)):
        if ledger[n, ACTIVATIONS] > last_pull[n, 1]:
            last_pull[n, 0], last_pull[n, 1] = step, ledger[n, ACTIVATIONS]
        if ledger[n, FLOOR]:
            steps_left[n] = last_pull[n, 0] + int(1 / floors[n] + 1e-9) - 1 - step
    best_first = np.argsort(-index)
    order = best_first[np.argsort(steps_left[best_first], kind="mergesort")]
    urgent = 0
    for position, n in enumerate(order):
        urgent = max(urgent, position + 1 - budget * max(steps_left[n], 0))
    score = index.copy()
    for position in range(min(urgent, budget)):
        score[order[position]] = 1e12 - position
    return score


class FawtU(Policy):
    """Li and Varakantham (UAI 2022): Whittle indices of a sampled model, and one pull in every ⌊1/η⌋ steps."""

    def __init__(self, rng: Generator) -> None:
        self.rng = rng
        self.last_pull = np.zeros((0, 2), np.int64)  # the step after it, and the activations then

    def plan(self, record: Record, last: Plan | None, stale: bool) -> Plan | None:
        if not is_due(record, stale):
            return None
        known = len(self.last_pull)
        self.last_pull = padded(self.last_pull, record.setup.n_arms)
        self.last_pull[known:, 0] = record.step
        draws = self.rng.gamma(record.evidence.tallies + 1.0)
        indices = whittle_indices(draws / draws.sum(axis=3, keepdims=True), posterior_rewards(record), DISCOUNT)
        return replace(Plan.blank(record.setup), index=indices.clip(-1e9, 1e9))

    def rank(self, record: Record, plan: Plan, index: Floats) -> Ranking:
        setup = record.setup
        score = _windows_first(index, setup.min_share, record.ledger, self.last_pull, record.step, setup.budget)
        return Ranking(score, index)
