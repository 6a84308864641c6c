"""What a policy is, and the parts that the LP-based ones share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fairrmab.engine.arrays import AnyArray, Codes, Floats, Ints
from fairrmab.engine.estimation.beliefs import index_now
from fairrmab.engine.estimation.chain_doubt import ChainDoubt
from fairrmab.engine.floors.deadlines import Promise
from fairrmab.engine.floors.selection import NO_GUARD, Ranking
from fairrmab.engine.memory import Memory, Plan, Rules
from fairrmab.engine.planner import Problem, Solution, solve

OUTWEIGHS_ANY_DATA = 1e18  # as a pseudo-count


@dataclass(frozen=True)
class Estimates:
    """A policy's best guess of the model, how far off it may be, and how much better it hopes that it is."""

    transitions: Floats  # [arm, state, action, next]
    transition_error: Floats  # [arm, state, action]
    rewards: Floats  # in the policy's own units [arm, state, action]
    reward_error: Floats
    prior: Floats  # see Plan
    prior_rows: Ints
    unit: float  # of those rewards, in the user's
    offsets: Floats  # what a reward of 0 is in the user's units [action]
    transition_bonus: Floats
    reward_bonus: Floats
    relevance: Floats  # the chance that each feature matters
    doubt: ChainDoubt | None = None  # about the classes' chains, where those are mostly learned across gaps

    @classmethod
    def within_range(
        cls, rules: Rules, model: tuple[Floats, Floats], errors: tuple[Floats, Floats], prior: tuple[Floats, Ints]
    ) -> "Estimates":
        """As in the paper: rewards are scaled to [0, 1], and the hope is the whole error. Transitions come first."""
        return cls(
            model[0], errors[0], model[1], errors[1], *prior, rules.scaling.span, rules.offsets, *errors, np.empty(0)
        )

    @property
    def user_rewards(self) -> Floats:
        return self.rewards * self.unit + self.offsets

    def next_step_gain(self, rate: float) -> Floats:
        """What acting gains in this step and the next [arm, state], where a later step is active at this rate."""
        rewards = self.user_rewards
        value = rewards + np.einsum("nsaj,nj->nsa", self.transitions, rewards @ np.array([1 - rate, rate]))
        return np.asarray(value[:, :, 1] - value[:, :, 0])


class Policy:
    """Plans at episode boundaries and ranks by the plan's index. A subclass says what is planned on.

    A policy may keep state of its own, which `dump` and `load` carry over a restart. That state may change only
    together with the plan: steps in between are replayed without asking the policy.
    """

    guard: Promise | None = NO_GUARD
    keeps_contact_rules = False
    learns_across_gaps = False  # and from features, and with a half-life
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
        return None if memory.reach is None else memory.reach.mean

    def problem(self, memory: Memory, estimates: Estimates) -> Problem:
        """The optimistic LP over every arm."""
        rewards = estimates.rewards + estimates.reward_bonus
        return Problem(estimates.transitions, rewards, estimates.transition_bonus, memory.min_share, memory.budget)

    def note_estimates(self, memory: Memory, estimates: Estimates, units: float) -> None:
        """Keep what ranking needs of those that a plan is made from. `units` turns their rewards into the plan's."""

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
        """The plan, and the solution for the arms that it serves, if there are any."""
        arms = np.flatnonzero(memory.planned)
        if not len(arms):
            return blank_plan(memory), None
        estimates = self.estimate(memory)
        plan = replace(blank_plan(memory), prior=estimates.prior, prior_rows=estimates.prior_rows)
        problem = self.problem(memory, estimates)
        units = estimates.unit / memory.rules.scaling.span  # A plan counts in spans of the reward range.
        self.note_estimates(memory, estimates, units)
        del estimates  # At a million arms the errors are worth freeing before the solve.
        if len(arms) < memory.n_arms:
            problem = problem.of_arms(arms, problem.budget)
        solution = self.solve(problem, memory.plan.price / units if memory.plan else None)
        del problem
        plan.index[arms] = self.index_of(solution) * units
        plan.share[arms] = solution.share
        solution = replace(solution, budget_price=solution.budget_price * units, arm_price=solution.arm_price * units)
        return replace(plan, price=solution.budget_price, fallback=solution.fallback), solution

    def index_in(self, memory: Memory, states: Codes) -> Floats:
        """Of the first arms, which are in these states."""
        return index_now(current_plan(memory).index[: len(states)], states, memory.belief[: len(states)])

    def rank(self, memory: Memory) -> Ranking:
        index = self.index_in(memory, memory.states)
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
