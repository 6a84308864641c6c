"""SoftFair, one of the paper's two baselines.

It draws arms at random, with weights that grow with what acting gains. The sharpness c says how steeply they grow.
"""

import numpy as np
from numpy.random import Generator

from fairrmab.engine.arrays import Codes, Floats, Mask, padded
from fairrmab.engine.compiling import compiled
from fairrmab.engine.floors.selection import Ranking
from fairrmab.engine.policies import Policy
from fairrmab.engine.policies.base import Plan, is_due
from fairrmab.engine.record.record import Record
from fairrmab_sim.baselines.simple import posterior_rewards

DISCOUNT = 0.999
SHARPNESS_SWEEP = (3.0, 10.0, 30.0, 100.0, 1000.0)  # values of c


@compiled
def _soft_backup(
    transitions: Floats, rewards: Floats, values: Floats, states: Codes, enrolled: Mask, sharpness: float, budget: int
) -> Floats:
    """Each arm's log weight c·(Q(s, 1) − Q(s, 0)), after which the visited states' values are updated."""
    q = np.zeros((len(states), 2))
    for n, a in np.ndindex(q.shape):
        if states[n] >= 0:
            q[n, a] = rewards[n, states[n], a]
            for j in range(values.shape[1]):
                q[n, a] += DISCOUNT * transitions[n, states[n], a, j] * values[n, j]
    log_weights = sharpness * (q[:, 1] - q[:, 0])
    weights = np.where(enrolled, np.exp(log_weights - log_weights.max()), 0.0)
    total = weights.sum() + 1e-300  # All the enrolled arms' weights may underflow.
    for n in range(len(states)):
        if states[n] >= 0:
            chance_drawn = 1 - (1 - weights[n] / total) ** budget
            values[n, states[n]] = chance_drawn * q[n, 1] + (1 - chance_drawn) * q[n, 0]
    return log_weights


class SoftFair(Policy):
    """Li and Varakantham (2022): softmax value iteration on the posterior mean. It guarantees no floor."""

    def __init__(self, rng: Generator, sharpness: float) -> None:
        self.rng = rng
        self.sharpness = sharpness
        self.values: Floats = np.empty((0, 0))

    def plan(self, record: Record, last: Plan | None, stale: bool) -> Plan | None:
        if not is_due(record, stale):
            return None
        pseudo_counts = record.evidence.tallies + 1.0
        self.transitions = pseudo_counts / pseudo_counts.sum(axis=3, keepdims=True)
        self.rewards = posterior_rewards(record)
        self.values = padded(self.values, record.setup.n_arms) if last else np.zeros(self.rewards.shape[:2])
        return Plan.blank(record.setup)

    def rank(self, record: Record, plan: Plan, index: Floats) -> Ranking:
        setup = record.setup
        states = record.evidence.states
        score = _soft_backup(
            self.transitions, self.rewards, self.values, states, setup.enrolled, self.sharpness, setup.budget
        )
        # The top B of log weights plus Gumbel noise is a weighted draw without replacement.
        score += self.rng.gumbel(size=len(score))
        return Ranking(score, score)
