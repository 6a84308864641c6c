"""The paper's model: each arm's own averages, with Hoeffding's radius. A reward that is known gets no bonus."""

import numpy as np

from fairrmab.engine.arrays import Floats
from fairrmab.engine.estimation import counts
from fairrmab.engine.estimation.pooling import Fitted
from fairrmab.engine.models.forecast import Forecast, flat_prior
from fairrmab.engine.record.record import Record


def _radius(record: Record, visits: Floats) -> Floats:
    rules = record.setup.rules
    steps_before = max(record.step // rules.episode_length, 1) * rules.episode_length
    return counts.hoeffding_radius(visits, max(1, record.setup.n_enrolled), steps_before, rules.epsilon)


class Empirical:
    def fit(self, record: Record, fitted: Fitted | None = None) -> Forecast:
        rules = record.setup.rules
        evidence = record.evidence
        rewards = rules.known_rewards(record.setup.n_arms)
        reward_radius = np.zeros_like(rewards)
        if rules.state_rewards is None:
            earning = rules.earning_actions
            origin = (rules.scaling.origin - rules.reward_range[0]) / rules.scaling.span
            rewards[..., earning] = counts.empirical_rewards(evidence.reward_sums, origin)[..., earning]
            reward_radius[..., earning] = _radius(record, evidence.reward_counts)[..., earning]
        return Forecast.on_unit_scale(
            rules,
            model=(counts.empirical_transitions(evidence.tallies), rewards),
            errors=(_radius(record, evidence.visits), reward_radius),
            prior=flat_prior(record.setup),
        )
