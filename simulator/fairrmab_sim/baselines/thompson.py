"""Thompson sampling: each arm on its own, from flat priors."""

import numpy as np
from numpy.random import Generator

from fairrmab.engine.estimation.pooling import Fitted
from fairrmab.engine.models.forecast import Forecast
from fairrmab.engine.policies.fair_plus import FairPlus
from fairrmab.engine.record.record import Record
from fairrmab_sim.baselines.simple import successes


class Drawn:
    """A model that is drawn from the posterior for each fit."""

    def __init__(self, rng: Generator) -> None:
        self.rng = rng

    def fit(self, record: Record, fitted: Fitted | None = None) -> Forecast:
        rules = record.setup.rules
        draws = self.rng.gamma((record.evidence.faded_tallies if rules.half_life else record.evidence.tallies) + 1.0)
        rewards = rules.known_rewards(record.setup.n_arms)
        if rules.state_rewards is None:
            won = successes(record).clip(0)
            drawn = self.rng.beta(1 + won, 1 + (record.evidence.reward_counts - won).clip(0))
            rewards[..., rules.earning_actions] = drawn[..., rules.earning_actions]
        prior = (np.ones((1, rules.n_states, 2, rules.n_states)), np.zeros(record.setup.n_arms, np.int64))
        return Forecast.within_range(
            rules, (draws / draws.sum(axis=3, keepdims=True), rewards), (0 * rewards,) * 2, prior
        )


class Thompson(FairPlus):
    """Plans, ranks and guards as `fair-plus` does."""

    def __init__(self, rng: Generator) -> None:
        self.model = Drawn(rng)
