"""What a policy is, and the parts that the LP-based ones share."""

from dataclasses import dataclass, replace

import numpy as np

from fairrmab.engine.arrays import AnyArray, Floats, Ints
from fairrmab.engine.beliefs import index_now
from fairrmab.engine.memory import NO_ARMS, Memory, Plan
from fairrmab.engine.planner import Problem, Solution, solve
from fairrmab.engine.selection import NO_GUARD


@dataclass(frozen=True)
class Estimates:
    """A policy's best guess of the model, with rewards scaled to [0, 1], and how far off it may be."""

    transitions: Floats  # [arm, state, action, next]
    transition_error: Floats  # [arm, state, action]
    rewards: Floats  # [arm, state, action]
    reward_error: Floats  # [arm, state, action]
    prior: Floats  # see Plan
    groups: Ints


class Policy:
    """Plans at episode boundaries and ranks by the plan's index. A subclass says what is planned on."""

    guard = NO_GUARD

    def estimate(self, memory: Memory) -> Estimates:
        raise NotImplementedError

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

    def replan(self, memory: Memory) -> Plan | None:
        """A new plan, or None where the present one stands."""
        return self.make_plan(memory) if self.plan_is_due(memory) else None

    def make_plan(self, memory: Memory) -> Plan:
        arms = np.flatnonzero(memory.enrolled)
        if not len(arms):
            return blank_plan(memory)
        estimates = self.estimate(memory)
        plan = replace(blank_plan(memory), prior=estimates.prior, groups=estimates.groups)
        problem = self.problem(memory, estimates)
        del estimates  # At a million arms the errors are worth freeing before the solve.
        if len(arms) < memory.n_arms:
            problem = problem.of_arms(arms, problem.budget)
        solution = self.solve(problem, memory.plan.price if memory.plan else None)
        plan.index[arms] = self.index_of(solution)
        plan.share[arms] = solution.share
        plan.subsidy[arms] = solution.budget_price - solution.arm_price
        return replace(plan, price=solution.budget_price, fallback=solution.fallback)

    def rank(self, memory: Memory) -> tuple[Floats, Floats]:
        """Each arm's score, and the same without any push for the floors."""
        index = index_now(current_plan(memory).index, memory.states, memory.belief)
        return index, index


def current_plan(memory: Memory) -> Plan:
    assert memory.plan is not None, "the first decision always plans"
    return memory.plan


def flat_prior(memory: Memory) -> tuple[Floats, AnyArray]:
    """A prior so weak that it only speaks in rows that were never visited."""
    size = memory.rules.n_states
    return np.full((1, size, 2, size), 1e-9), np.zeros(memory.n_arms, np.int64)


def blank_plan(memory: Memory) -> Plan:
    """A plan under which all arms tie."""
    prior, groups = flat_prior(memory)
    return Plan(
        index=np.zeros((memory.n_arms, memory.rules.n_states)),
        share=np.zeros(memory.n_arms),
        subsidy=np.zeros(memory.n_arms),
        targets=NO_ARMS,
        prior=prior,
        groups=groups,
        price=0.0,
        push=0.0,
        quota_ends=0,
        observations=memory.observations,
        fallback=False,
    )
