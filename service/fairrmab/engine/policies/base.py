"""What a policy is, and the parts that the LP-based ones share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fairrmab.engine.arrays import AnyArray, Floats, Ints
from fairrmab.engine.estimation.beliefs import index_now
from fairrmab.engine.floors.deadlines import Promise
from fairrmab.engine.floors.selection import NO_GUARD, Ranking
from fairrmab.engine.memory import Memory, Plan
from fairrmab.engine.planner import Problem, Solution, solve


@dataclass(frozen=True)
class Estimates:
    """A policy's best guess of the model, with rewards scaled to [0, 1], and how far off it may be."""

    transitions: Floats  # [arm, state, action, next]
    transition_error: Floats  # [arm, state, action]
    rewards: Floats  # [arm, state, action]
    reward_error: Floats  # [arm, state, action]
    prior: Floats  # see Plan
    prior_rows: Ints


class Policy:
    """Plans at episode boundaries and ranks by the plan's index. A subclass says what is planned on.

    A policy may keep state of its own, which `dump` and `load` carry over a restart. That state may change only
    together with the plan: steps in between are replayed without asking the policy.
    """

    guard: Promise | None = NO_GUARD
    keeps_contact_rules = False
    favours_late_arms = False

    def dump(self) -> dict[str, Any]:
        """Arrays and plain values. The names are part of the stored format."""
        return {}

    def load(self, state: Mapping[str, Any]) -> None:
        pass

    def estimate(self, memory: Memory) -> Estimates:
        raise NotImplementedError

    def reach(self, memory: Memory) -> Floats | None:
        """The chance that advice for each arm is carried out, or None where it all is."""
        return memory.reach

    def problem(self, memory: Memory, estimates: Estimates) -> Problem:
        """The optimistic LP over every arm: the errors are the radius and the reward bonus."""
        rewards = estimates.rewards + estimates.reward_error
        return Problem(estimates.transitions, rewards, estimates.transition_error, memory.min_share, memory.budget)

    def solve(self, problem: Problem, price_hint: float | None) -> Solution:
        return solve(problem, price_hint)

    def index_of(self, solution: Solution) -> Floats:
        return solution.fair_index

    def plan_is_due(self, memory: Memory) -> bool:
        return memory.stale or memory.step % memory.rules.episode_length == 0

    def replan(self, memory: Memory) -> bool:
        """Replace the plan if that is due. Tells whether the LP was solved."""
        if due := self.plan_is_due(memory):
            memory.plan = self.make_plan(memory)
        return due

    def make_plan(self, memory: Memory) -> Plan:
        return self.solved_plan(memory)[0]

    def solved_plan(self, memory: Memory) -> tuple[Plan, Solution | None]:
        """The plan, and the solution for the enrolled arms if there are any."""
        arms = np.flatnonzero(memory.enrolled)
        if not len(arms):
            return blank_plan(memory), None
        estimates = self.estimate(memory)
        plan = replace(blank_plan(memory), prior=estimates.prior, prior_rows=estimates.prior_rows)
        problem = self.problem(memory, estimates)
        del estimates  # At a million arms the errors are worth freeing before the solve.
        if len(arms) < memory.n_arms:
            problem = problem.of_arms(arms, problem.budget)
        solution = self.solve(problem, memory.plan.price if memory.plan else None)
        plan.index[arms] = self.index_of(solution)
        plan.share[arms] = solution.share
        return replace(plan, price=solution.budget_price, fallback=solution.fallback), solution

    def rank(self, memory: Memory) -> Ranking:
        index = index_now(current_plan(memory).index, memory.states, memory.belief)
        return Ranking(index, index)


def current_plan(memory: Memory) -> Plan:
    assert memory.plan is not None, "the first decision always plans"
    return memory.plan


def flat_prior(memory: Memory) -> tuple[Floats, AnyArray]:
    """A prior so weak that it only speaks in rows that were never visited."""
    size = memory.rules.n_states
    return np.full((1, size, 2, size), 1e-9), np.zeros(memory.n_arms, np.int64)


def blank_plan(memory: Memory) -> Plan:
    """A plan under which all arms tie."""
    return Plan(np.zeros((memory.n_arms, memory.rules.n_states)), np.zeros(memory.n_arms), *flat_prior(memory))
