"""The paper's loop with guarded floors, an index from the LP's prices, and estimates pooled between arms."""

from dataclasses import replace

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, kernel
from fairrmab.engine.ledger import FLOOR, UNIT, lag_of
from fairrmab.engine.memory import Memory, Plan
from fairrmab.engine.planner import Problem, Solution
from fairrmab.engine.policies.base import Estimates, Policy, current_plan
from fairrmab.engine.pooled_rewards import pool_rewards
from fairrmab.engine.pooled_transitions import pool_transitions
from fairrmab.engine.selection import WITH_GRACE

REWARD_OPTIMISM = 0.7  # standard errors, times √log(1 + t / (1 + count))
TRANSITION_OPTIMISM = 0.5  # standard errors, on active rows
LEAST_RADIUS = 1e-6  # keeps every arm unichain and its linear systems well conditioned
REPLAN_ON_GROWTH = 1.1
PUSH = 0.06  # of the spread of the index, for an arm that is HEADROOM steps late
HEADROOM = 40  # steps that an arm aims to keep between itself and being forced


@kernel
def _pushed(index: Floats, subsidy: Floats, ledger: Ints, push: float, headroom: float, grace: int) -> Floats:
    """Raise an arm that is late. Lower one that is ahead, but by no more than its floor had raised it."""
    score = index.copy()
    for n in range(len(index)):
        floor = ledger[n, FLOOR] / UNIT
        if floor > 0:
            lateness = (lag_of(ledger, n) + floor * (1 + max(0.0, headroom - grace))) / (1 + floor * headroom)
            score[n] += max(push * lateness, -subsidy[n])
    return score


class FairPlus(Policy):
    guard = WITH_GRACE

    def estimate(self, memory: Memory) -> Estimates:
        """Posterior means, with posterior standard deviations as the errors."""
        rules = memory.rules
        groups = np.unique(memory.classes, return_inverse=True)[1]
        transitions, transition_error, prior = pool_transitions(memory.tallies, groups)
        rewards = rules.known_rewards(memory.n_arms)
        reward_error = np.zeros_like(rewards)
        if rules.state_rewards is None:
            earning = rules.earning_actions
            rewards[..., earning], reward_error[..., earning] = pool_rewards(memory.reward_sums[:, :, earning], groups)
        return Estimates(transitions, transition_error, rewards, reward_error, prior, groups)

    def problem(self, memory: Memory, estimates: Estimates) -> Problem:
        # The bonus of a neglected state grows, so that early bad luck cannot write it off for good.
        optimism = REWARD_OPTIMISM * np.sqrt(np.log1p(memory.step / (1 + memory.reward_counts)))
        # Only active rows are optimistic: an idle arm shows its passive rows at no cost.
        rewards = estimates.rewards + estimates.reward_error * optimism * [0, 1]
        radius = estimates.transition_error * [0, TRANSITION_OPTIMISM] + LEAST_RADIUS
        return Problem(estimates.transitions, rewards, radius, memory.min_share, memory.budget, spend_all=True)

    def index_of(self, solution: Solution) -> Floats:
        return np.asarray(solution.advantage.round(12))

    def plan_is_due(self, memory: Memory) -> bool:
        return super().plan_is_due(memory) or memory.observations > REPLAN_ON_GROWTH * current_plan(memory).observations

    def make_plan(self, memory: Memory) -> Plan:
        plan = super().make_plan(memory)
        floor_free = (plan.index - plan.subsidy[:, None])[memory.enrolled]
        return replace(plan, push=PUSH * float(floor_free.std()) if len(floor_free) else 0.0)

    def rank(self, memory: Memory) -> tuple[Floats, Floats]:
        index, plan = super().rank(memory)[0], current_plan(memory)
        return _pushed(index, plan.subsidy, memory.ledger, plan.push, float(HEADROOM), memory.rules.grace), index
