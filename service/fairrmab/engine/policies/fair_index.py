"""Algorithm 3 of the paper: the fair index of a model that is given. Like Algorithm 1, it can miss floors."""

import numpy as np

from fairrmab.engine.memory import Memory
from fairrmab.engine.policies.base import OUTWEIGHS_ANY_DATA, Estimates, Policy


class FairIndex(Policy):
    def estimate(self, memory: Memory) -> Estimates:
        rewards = memory.rules.scaled(memory.known_rewards)
        exact = np.zeros_like(rewards)
        prior = memory.known_transitions * OUTWEIGHS_ANY_DATA
        return Estimates.within_range(
            memory.rules, (memory.known_transitions, rewards), (exact, exact), (prior, np.arange(memory.n_arms))
        )

    def plan_is_due(self, memory: Memory) -> bool:
        return memory.stale
