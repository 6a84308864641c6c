"""What a team would do without us: a lottery, a rota, and some rules of thumb."""

from dataclasses import replace

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled
from fairrmab.engine.estimation import counts
from fairrmab.engine.floors.ledger import CREDIT, FLOOR, OFFERED, UNIT, lag_of
from fairrmab.engine.floors.selection import WITH_GRACE, Ranking
from fairrmab.engine.memory import Memory, Plan
from fairrmab.engine.policies import Policy
from fairrmab.engine.policies.base import blank_plan
from fairrmab.engine.policies.fair_plus import LEAST_GAIN, REPLAN_ON_GROWTH
from fairrmab.engine.policies.pooled_estimates import pooled_estimates


class RandomChoice(Policy):
    def plan_is_due(self, memory: Memory) -> bool:
        return memory.stale

    def make_plan(self, memory: Memory) -> Plan:
        return blank_plan(memory)


@compiled
def _turn_order(ledger: Ints, spare_per_arm: float) -> Floats:
    score = np.empty(len(ledger))
    for n in range(len(ledger)):
        rate = max(ledger[n, FLOOR] / UNIT + spare_per_arm, 1e-12)
        score[n] = (lag_of(ledger, n, CREDIT) + spare_per_arm * ledger[n, OFFERED] - 1) / rate
    return score


class RoundRobin(RandomChoice):
    """A rota: each arm's rate is its floor plus an equal part of the spare budget, and the next one due goes first."""

    guard = WITH_GRACE

    def make_plan(self, memory: Memory) -> Plan:
        floors = memory.min_share[memory.enrolled]
        self.spare_per_arm = max(0.0, memory.budget - floors.sum()) / max(1, len(floors))
        return blank_plan(memory)

    def rank(self, memory: Memory) -> Ranking:
        score = _turn_order(memory.ledger, self.spare_per_arm)
        return Ranking(score, score)


def successes(memory: Memory) -> Floats:
    """The sums of the rewards, scaled to [0, 1]."""
    origin, span, _ = memory.rules.scaling
    return memory.reward_sums[..., counts.SUM] + memory.reward_counts * (origin - memory.rules.reward_range[0]) / span


def posterior_rewards(memory: Memory) -> Floats:
    """Means under a uniform prior, so that an untried state is not written off."""
    rules = memory.rules
    rewards = rules.known_rewards(memory.n_arms)
    if rules.state_rewards is None:
        means = (successes(memory) + 1) / (memory.reward_counts + 2)
        rewards[..., rules.earning_actions] = means[..., rules.earning_actions]
    return rewards


class Myopic(Policy):
    """The highest mean reward so far, in the arm's present state, with the floor guard."""

    guard = WITH_GRACE

    def make_plan(self, memory: Memory) -> Plan:
        return replace(blank_plan(memory), index=posterior_rewards(memory)[:, :, 1].copy())


class Greedy(Policy):
    """The pooled estimates and the guard of `fair-plus`, ranked by what acting gains in this step and the next.

    It shows what the LP and the optimism add. The next state is worth what an arm earns there at the average rate of
    activation.
    """

    guard = WITH_GRACE
    learns_across_gaps = True

    def __init__(self) -> None:
        self.planned_on = 0  # observations

    def plan_is_due(self, memory: Memory) -> bool:
        return super().plan_is_due(memory) or memory.observations > REPLAN_ON_GROWTH * self.planned_on

    def make_plan(self, memory: Memory) -> Plan:
        self.planned_on = memory.observations
        estimates = pooled_estimates(memory)
        rate = min(1.0, memory.budget / max(1, int(memory.enrolled.sum())))
        gain = (estimates.next_step_gain(rate) / estimates.unit).round(12)
        return replace(blank_plan(memory), index=gain, prior=estimates.prior, prior_rows=estimates.prior_rows)

    def rank(self, memory: Memory) -> Ranking:
        gain, reach = super().rank(memory).merit, self.reach(memory)
        score = gain if reach is None else gain * reach
        return Ranking(score, score, gain > LEAST_GAIN if memory.rules.spend == "useful" else None)


class BestRecord(RandomChoice):
    """Whoever has earned most so far, acted on or not, with the floor guard."""

    guard = WITH_GRACE

    def rank(self, memory: Memory) -> Ranking:
        score = memory.earnings[:, counts.SUM] / memory.earnings[:, counts.COUNT].clip(1)
        return Ranking(score, score)
