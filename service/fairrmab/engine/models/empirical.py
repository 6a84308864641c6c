"""The paper's model: each arm's own averages, with Hoeffding's radius. A reward that is known gets no bonus."""

from fairrmab.engine.estimation import counts
from fairrmab.engine.estimation.pooling import Fitted
from fairrmab.engine.models.forecast import Forecast, flat_prior
from fairrmab.engine.record.record import Record


class Empirical:
    def fit(self, record: Record, fitted: Fitted | None = None) -> Forecast:
        setup, rules, evidence = record.setup, record.setup.rules, record.evidence
        steps_before = max(record.step // rules.episode_length, 1) * rules.episode_length
        confidence = (max(1, setup.n_enrolled), steps_before, rules.epsilon)
        rewards = rules.known_rewards(setup.n_arms)
        bonus = 0 * rewards
        if rules.state_rewards is None:
            earning, origin = rules.earning_actions, (rules.scaling.origin - rules.reward_range[0]) / rules.scaling.span
            rewards[..., earning] = counts.empirical_rewards(evidence.reward_sums, origin)[..., earning]
            bonus[..., earning] = counts.hoeffding_radius(evidence.reward_counts, *confidence)[..., earning]
        transitions = counts.empirical_transitions(evidence.tallies)
        radius = counts.hoeffding_radius(evidence.visits, *confidence)
        return Forecast.within_range(rules, (transitions, rewards), (radius, bonus), flat_prior(setup))
