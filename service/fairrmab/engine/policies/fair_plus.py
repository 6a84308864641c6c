"""The paper's loop with guarded floors, an index from the LP's prices, and estimates pooled between arms."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled
from fairrmab.engine.estimation.pooled_rewards import pool_rewards
from fairrmab.engine.estimation.pooled_transitions import pool_transitions
from fairrmab.engine.estimation.reach import WORTH_TRYING
from fairrmab.engine.floors.ledger import CREDIT, FLOOR, UNIT, lag_of
from fairrmab.engine.floors.selection import WITH_GRACE, Ranking
from fairrmab.engine.memory import Memory, Plan
from fairrmab.engine.planner import Problem, Solution
from fairrmab.engine.policies.base import Estimates, Policy, current_plan
from fairrmab.engine.policies.tries import with_contact_rules

OPTIMISM = 0.5  # standard errors
OPTIMISM_FOR_NEGLECT = 0.25  # more, per unit of log(1 + t / (1 + count))
TRANSITION_OPTIMISM = 0.6  # of that for rewards
LEAST_RADIUS = 1e-6  # keeps every arm unichain and its linear systems well conditioned
REPLAN_ON_GROWTH = 1.1
LEAST_GAIN = 1e-9  # Below this, acting is not expected to help.
PUSH = 0.06  # of the spread of the index, for an arm that is HEADROOM steps late
HEADROOM = 40  # steps that an arm aims to keep between itself and being forced


@compiled
def _pushed(index: Floats, subsidy: Floats, ledger: Ints, push: float, headroom: float, grace: int) -> Floats:
    """Raise an arm that is late. Lower one that is ahead, but by no more than its floor had raised it."""
    score = index.copy()
    for n in range(len(index)):
        floor = ledger[n, FLOOR] / UNIT
        if floor > 0:
            lateness = (lag_of(ledger, n, CREDIT) + floor * (1 + max(0.0, headroom - grace))) / (1 + floor * headroom)
            score[n] += max(push * lateness, -max(subsidy[n], 0.0))
    return score


def _bonus(error: Floats, counts: Floats, step: int) -> Floats:
    """Grows while a state is neglected, so that early bad luck cannot write it off for good.

    Only the active action gets one: an idle arm shows the passive one at no cost.
    """
    bonus = np.zeros_like(error)
    bonus[..., 1] = error[..., 1] * (OPTIMISM + OPTIMISM_FOR_NEGLECT * np.log1p(step / (1 + counts[..., 1])))
    return bonus


class FairPlus(Policy):
    guard = WITH_GRACE
    keeps_contact_rules = True
    favours_late_arms = True

    def __init__(self) -> None:
        self.subsidy = np.empty(0)  # λ less the arm's price: what its floor adds to its index, or its cap takes off
        self.planned_reach = np.empty(0)  # empty where all advice had been carried out
        self.push = 0.0  # index added per unit of lateness
        self.planned_on = 0  # observations

    def dump(self) -> dict[str, Any]:
        return {
            "subsidy": self.subsidy,
            "push": self.push,
            "observations": self.planned_on,
            "reach": self.planned_reach,
        }

    def load(self, state: Mapping[str, Any]) -> None:
        self.subsidy, self.push, self.planned_on = state["subsidy"], state["push"], state["observations"]
        self.planned_reach = state["reach"]

    def estimate(self, memory: Memory) -> Estimates:
        """Posterior means, with posterior standard deviations as the errors."""
        rules = memory.rules
        labels = np.unique(memory.classes, return_inverse=True)[1]
        transitions, transition_error, prior = pool_transitions(memory.tallies, labels)
        rewards = rules.known_rewards(memory.n_arms)
        reward_error = np.zeros_like(rewards)
        if rules.state_rewards is None:
            earning = rules.earning_actions
            rewards[..., earning], reward_error[..., earning] = pool_rewards(memory.reward_sums[:, :, earning], labels)
        return Estimates(transitions, transition_error, rewards, reward_error, prior, labels)

    def problem(self, memory: Memory, estimates: Estimates) -> Problem:
        rewards = estimates.rewards + _bonus(estimates.reward_error, memory.reward_counts, memory.step)
        radius = TRANSITION_OPTIMISM * _bonus(estimates.transition_error, memory.visits, memory.step) + LEAST_RADIUS
        spend_all = memory.rules.spend == "all"
        problem = Problem(estimates.transitions, rewards, radius, memory.min_share, memory.budget, spend_all)
        return with_contact_rules(problem, memory, self.reach(memory))

    def index_of(self, solution: Solution) -> Floats:
        return np.asarray(solution.advantage.round(12))

    def plan_is_due(self, memory: Memory) -> bool:
        return super().plan_is_due(memory) or memory.observations > REPLAN_ON_GROWTH * self.planned_on

    def make_plan(self, memory: Memory) -> Plan:
        plan, solution = self.solved_plan(memory)
        self.subsidy, self.push, self.planned_on = np.zeros(memory.n_arms), 0.0, memory.observations
        self.planned_reach = np.empty(0) if (reach := self.reach(memory)) is None else reach
        if solution:
            self.subsidy[memory.enrolled] = solution.budget_price - solution.arm_price
            self.push = PUSH * float((plan.index - self.subsidy[:, None])[memory.enrolled].std())
        return plan

    def rank(self, memory: Memory) -> Ranking:
        index, reach, useful = super().rank(memory).merit, self.reach(memory), None
        if reach is not None or memory.rules.spend == "useful":
            gain = index + current_plan(memory).price - self.subsidy
            if reach is not None:  # A try that has just failed counts at once, and not from the next plan on.
                index = index + gain * (reach / (self.planned_reach if len(self.planned_reach) else 1) - 1)
            if memory.rules.spend == "useful":
                useful = gain > LEAST_GAIN
        score = _pushed(index, self.subsidy, memory.ledger, self.push, float(HEADROOM), memory.rules.grace)
        if reach is not None:  # Its state hardly matters to an arm that does not answer, so it waits for the guard.
            score = np.where(reach > WORTH_TRYING, score, index - self.subsidy.clip(0))
        return Ranking(score, index, useful)
