"""Algorithm 3 of the paper: the fair index of a model that is given. Like Algorithm 1, it can miss floors."""

import numpy as np

from fairrmab.engine.memory import Memory
from fairrmab.engine.policies.base import Estimates, Policy

_OUTWEIGHS_ANY_DATA = 1e18


class FairIndex(Policy):
    def estimate(self, memory: Memory) -> Estimates:
        rewards = memory.rules.scaled(memory.known_rewards)
        exact = np.zeros_like(rewards)
        prior = memory.known_transitions * _OUTWEIGHS_ANY_DATA
        return Estimates(memory.known_transitions, exact, rewards, exact, prior, np.arange(memory.n_arms))

    def plan_is_due(self, memory: Memory) -> bool:
        return memory.stale
