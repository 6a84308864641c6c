"""The paper's loop with guarded floors, an index from the LP's prices, and estimates pooled between arms."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fairrmab.engine.arrays import Codes, Floats
from fairrmab.engine.estimation.follow_ups import worth_now
from fairrmab.engine.estimation.reach import WORTH_TRYING, hoped_for
from fairrmab.engine.estimation.reporting import ACTIVE_ARMS
from fairrmab.engine.floors.pacing import pushed
from fairrmab.engine.floors.selection import WITH_GRACE, Ranking
from fairrmab.engine.memory import Memory, Plan
from fairrmab.engine.planner import Problem, Solution
from fairrmab.engine.policies.base import Estimates, Policy, current_plan
from fairrmab.engine.policies.hidden_states import explored_transitions, sighting_worth
from fairrmab.engine.policies.pooled_estimates import pooled_estimates, steps_left
from fairrmab.engine.policies.tries import with_contact_rules

LEAST_RADIUS = 1e-6  # keeps every arm unichain and its linear systems well conditioned
REPLAN_ON_GROWTH = 1.1
LEAST_GAIN = 1e-4  # of the largest; below this, acting is not expected to help
PUSH = 0.06  # of the spread of the index, per unit of lateness


class FairPlus(Policy):
    guard = WITH_GRACE
    keeps_contact_rules = True
    learns_across_gaps = True
    favours_late_arms = True
    explores_reach = True

    def __init__(self) -> None:
        self.subsidy = np.empty(0)  # λ less the arm's price: what its floor adds to its index, or its cap takes off
        self.planned_reach = np.empty(0)  # empty where all advice had been carried out
        self.sighting_worth = np.empty(0)  # see `follow_ups.py`; empty where no sighting is worth acting for
        self.push = 0.0  # index added per unit of lateness
        self.planned_on = 0  # observations

    def dump(self) -> dict[str, Any]:
        return {
            "subsidy": self.subsidy,
            "push": self.push,
            "observations": self.planned_on,
            "reach": self.planned_reach,
            "sightings": self.sighting_worth,
        }

    def load(self, state: Mapping[str, Any]) -> None:
        self.subsidy, self.push, self.planned_on = state["subsidy"], state["push"], state["observations"]
        self.planned_reach, self.sighting_worth = state["reach"], state.get("sightings", np.empty(0))

    def estimate(self, memory: Memory) -> Estimates:
        return pooled_estimates(memory)

    def problem(self, memory: Memory, estimates: Estimates) -> Problem:
        rewards, spend_all = estimates.rewards + estimates.reward_bonus, memory.rules.spend == "all"
        rewards[..., 1] += (estimates.offsets[1] - estimates.offsets[0]) / estimates.unit
        if spend_all and memory.rules.earners == ACTIVE_ARMS and estimates.offsets[1] <= 0:
            # Where rewards are mostly costs, an arm must not be preferred because advice for it fails.
            rewards[..., 1] += 1 - rewards[..., 1].min()
        radius = estimates.transition_bonus + LEAST_RADIUS
        transitions = explored_transitions(memory, estimates)
        problem = Problem(transitions, rewards, radius, memory.min_share, memory.planned_budget, spend_all)
        return with_contact_rules(problem, memory, self.reach(memory))

    def note_estimates(self, memory: Memory, estimates: Estimates, units: float) -> None:
        self.sighting_worth = sighting_worth(memory, estimates) * units

    def index_of(self, solution: Solution) -> Floats:
        return np.asarray(solution.advantage.round(12))

    def plan_is_due(self, memory: Memory) -> bool:
        return super().plan_is_due(memory) or memory.observations > REPLAN_ON_GROWTH * self.planned_on

    def make_plan(self, memory: Memory) -> Plan:
        plan, solution = self.solved_plan(memory)
        self.subsidy, self.push, self.planned_on = np.zeros(memory.n_arms), 0.0, memory.observations
        self.planned_reach = np.empty(0) if (reach := self.reach(memory)) is None else reach
        if solution:
            self.subsidy[memory.planned] = solution.budget_price - solution.arm_price
            self.push = PUSH * float((plan.index - self.subsidy[:, None])[memory.planned].std())
        return plan

    def _hoped_reach(self, memory: Memory, reach: Floats) -> Floats:
        if not self.explores_reach or memory.reach is None:
            return reach
        share = min(1.0, memory.budget / max(1, int(np.count_nonzero(memory.enrolled))))
        return hoped_for(memory.reach, share * steps_left(memory))

    def index_in(self, memory: Memory, states: Codes) -> Floats:
        index = super().index_in(memory, states)
        if len(self.sighting_worth):
            index += worth_now(self.sighting_worth, memory.classes, states, memory.trail_states, memory.trail_paths)
        return index

    def rank(self, memory: Memory) -> Ranking:
        index, reach, useful = super().rank(memory).merit, self.reach(memory), None
        if reach is not None or memory.rules.spend == "useful":
            gain = index + current_plan(memory).price - self.subsidy
            if reach is not None:  # A try that has just failed counts at once, and not from the next plan on.
                planned = self.planned_reach if len(self.planned_reach) else 1
                index = index + gain * (self._hoped_reach(memory, reach) / planned - 1)
            if memory.rules.spend == "useful":
                useful = gain > LEAST_GAIN * np.abs(gain).max(initial=0)
        score = pushed(index, self.subsidy, memory.ledger, memory.layout.limits.max_gap, self.push, memory.rules.grace)
        if reach is not None:  # Its state hardly matters to an arm that does not answer, so it waits for the guard.
            score = np.where(reach > WORTH_TRYING, score, index - self.subsidy.clip(0))
        return Ranking(score, index, useful)
