"""Thompson sampling: each plan is made for a model drawn from the posterior, arm by arm, from flat priors."""

import numpy as np
from numpy.random import Generator

from fairrmab.engine.estimation.pooling import Fitted
from fairrmab.engine.models.forecast import Forecast
from fairrmab.engine.policies.fair_plus import FairPlus
from fairrmab.engine.record.record import Record
from fairrmab_sim.baselines.simple import successes


class DrawnModel:
    """A model that is drawn from the posterior for each fit."""

    def __init__(self, rng: Generator) -> None:
        self.rng = rng

    def fit(self, record: Record, fitted: Fitted | None = None) -> Forecast:
        rules = record.setup.rules
        evidence = record.evidence
        n_arms = record.setup.n_arms
        tallies = evidence.faded_tallies if rules.half_life else evidence.tallies
        draws = self.rng.gamma(tallies + 1.0)
        transitions = draws / draws.sum(axis=3, keepdims=True)
        rewards = rules.known_rewards(n_arms)
        if rules.state_rewards is None:
            won = successes(record).clip(0)
            lost = (evidence.reward_counts - won).clip(0)
            drawn = self.rng.beta(1 + won, 1 + lost)
            rewards[..., rules.earning_actions] = drawn[..., rules.earning_actions]
        no_error = np.zeros_like(rewards)  # The draw explores, so no optimism is added.
        flat_prior = np.ones((1, rules.n_states, 2, rules.n_states))
        prior_rows = np.zeros(n_arms, np.int64)
        return Forecast.on_unit_scale(rules, (transitions, rewards), (no_error, no_error), (flat_prior, prior_rows))


class Thompson(FairPlus):
    """Plans, ranks and guards as `fair-plus` does."""

    def __init__(self, rng: Generator) -> None:
        self.model = DrawnModel(rng)
