"""Algorithm 1 of the paper, as published. It keeps the floors in its plan only, and can miss them in its decisions."""

from fairrmab.engine.estimation import counts
from fairrmab.engine.memory import Memory
from fairrmab.engine.policies.base import Estimates, Policy, flat_prior


class FairUcrl(Policy):
    def estimate(self, memory: Memory) -> Estimates:
        """Empirical averages and Hoeffding's radius. A reward that is known gets no bonus."""
        rules = memory.rules
        steps_before = max(memory.step // rules.episode_length, 1) * rules.episode_length
        confidence = (max(1, int(memory.enrolled.sum())), steps_before, rules.epsilon)
        rewards = rules.known_rewards(memory.n_arms)
        bonus = 0 * rewards
        if rules.state_rewards is None:
            earning, origin = rules.earning_actions, (rules.scaling.origin - rules.reward_range[0]) / rules.scaling.span
            rewards[..., earning] = counts.empirical_rewards(memory.reward_sums, origin)[..., earning]
            bonus[..., earning] = counts.hoeffding_radius(memory.reward_counts, *confidence)[..., earning]
        radius = counts.hoeffding_radius(memory.visits, *confidence)
        return Estimates.within_range(
            rules, (counts.empirical_transitions(memory.tallies), rewards), (radius, bonus), flat_prior(memory)
        )
