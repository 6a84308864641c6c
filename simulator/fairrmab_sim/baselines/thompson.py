"""Thompson sampling: each arm on its own, from flat priors."""

import numpy as np
from numpy.random import Generator

from fairrmab.engine.memory import Memory
from fairrmab.engine.policies.base import Estimates
from fairrmab.engine.policies.fair_plus import FairPlus
from fairrmab_sim.baselines.simple import successes


class Thompson(FairPlus):
    """Plans, ranks and guards as `fair-plus` does, but on a model that is drawn from the posterior for each plan."""

    learns_across_gaps = False

    def __init__(self, rng: Generator) -> None:
        super().__init__()
        self.rng = rng

    def estimate(self, memory: Memory) -> Estimates:
        rules = memory.rules
        draws = self.rng.gamma((memory.faded_tallies if rules.half_life else memory.tallies) + 1.0)
        rewards = rules.known_rewards(memory.n_arms)
        if rules.state_rewards is None:
            won = successes(memory).clip(0)
            drawn = self.rng.beta(1 + won, 1 + (memory.reward_counts - won).clip(0))
            rewards[..., rules.earning_actions] = drawn[..., rules.earning_actions]
        prior = (np.ones((1, rules.n_states, 2, rules.n_states)), np.zeros(memory.n_arms, np.int64))
        return Estimates.within_range(
            rules, (draws / draws.sum(axis=3, keepdims=True), rewards), (0 * rewards,) * 2, prior
        )
