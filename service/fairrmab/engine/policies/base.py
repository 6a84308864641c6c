"""What a policy is, and the planning by the LP that the service's own share."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.estimation.pooling import Fitted
from fairrmab.engine.floors.selection import WITH_GRACE, Care, Ranking
from fairrmab.engine.models.empirical import Empirical
from fairrmab.engine.models.forecast import Forecast, Model, flat_prior
from fairrmab.engine.planner import Problem, Solution, solve
from fairrmab.engine.record.record import Record
from fairrmab.engine.setup import Setup


@dataclass(frozen=True)
class Plan:
    """How to rank the arms until the next plan."""

    index: Floats  # [arm, state]
    share: Floats  # planned share of steps [arm]
    # From the forecast, to carry beliefs forward.
    prior: Floats
    prior_rows: Ints
    from_trails: bool = False
    price: float = 0.0  # of an activation
    solved: bool = True  # False where it was made without the LP
    fallback: bool = False  # whether HiGHS made it
    follow_up: Floats = field(default_factory=lambda: np.empty(0))  # the worth of seeing what a call did [arm]
    slip: float = 0.0
    wear: Floats = field(default_factory=lambda: np.empty(0))
    wear_is_plain: bool = False
    fitted: Fitted = field(default_factory=dict)  # the model's own
    notes: Mapping[str, Any] = field(default_factory=dict)  # the policy's own: arrays and plain values

    @classmethod
    def blank(cls, setup: Setup, forecast: Forecast | None = None) -> "Plan":
        """All arms tie."""
        prior = (forecast.prior, forecast.prior_rows) if forecast else flat_prior(setup)
        index, share = np.zeros((setup.n_arms, setup.rules.n_states)), np.zeros(setup.n_arms)
        plan = cls(index, share, *prior)
        if not forecast:
            return plan
        taken_over = ("from_trails", "fitted", "slip", "wear", "wear_is_plain")
        return replace(plan, **{name: getattr(forecast, name) for name in taken_over})


class Policy:
    """It changes nothing, and what it must remember goes into the plan. So steps can be replayed without it."""

    model: Model = Empirical()

    def plan(self, record: Record, last: Plan | None, stale: bool) -> Plan | None:
        """A new plan, or None where the last one stands. It is `stale` once the setup or the history has changed."""
        return Plan.blank(record.setup) if stale else None

    def rank(self, record: Record, plan: Plan, index: Floats) -> Ranking:
        """`index` is the plan's for each arm, in the state that it is in or is believed to be in."""
        return Ranking(index, index)


def is_due(record: Record, stale: bool) -> bool:
    return stale or record.step % record.setup.rules.episode_length == 0


def mean_reach(record: Record) -> Floats | None:
    """The chance that advice for each arm is carried out, or None where it all is."""
    return None if record.reach is None else record.reach.mean


def guarded(score: Floats) -> Ranking:
    """A ranking under which the floors are kept, and arms are tried early and again to be reached in time."""
    return Ranking(score, score, None, WITH_GRACE, Care.IN_TIME)


class LpPolicy(Policy):
    """Solves the optimistic LP at the start of each episode, and ranks by its fair index."""

    def plan(self, record: Record, last: Plan | None, stale: bool) -> Plan | None:
        return self._solved(record, last)[0] if is_due(record, stale) else None

    def _posed(self, record: Record, forecast: Forecast) -> tuple[Problem, Plan]:
        """The LP over every arm, and the plan that its solution is to fill in."""
        setup, rewards = record.setup, forecast.rewards + forecast.reward_bonus
        problem = Problem(forecast.transitions, rewards, forecast.transition_bonus, setup.min_share, setup.budget)
        return problem, Plan.blank(setup, forecast)

    def _solve(self, problem: Problem, price_hint: float | None) -> tuple[Solution, Floats]:
        """The solution, and the index to rank by."""
        solution = solve(problem, price_hint)
        return solution, solution.fair_index

    def _solved(self, record: Record, last: Plan | None) -> tuple[Plan, Floats]:
        """The plan, and the price that each of its arms pays. It counts in spans of the reward range."""
        setup = record.setup
        if not len(arms := np.flatnonzero(setup.planned)):
            return Plan.blank(setup), np.empty(0)
        forecast = self.model.fit(record, last.fitted if last else None)
        # At a million arms, what is done with is worth freeing at once.
        forecast = replace(forecast, transition_error=np.empty(0), reward_error=np.empty(0))
        (problem, plan), units = self._posed(record, forecast), forecast.unit / setup.rules.scaling.span
        del forecast
        if len(arms) < setup.n_arms:
            problem = problem.of_arms(arms, problem.budget)
        solution, index = self._solve(problem, last.price / units if last else None)
        del problem
        plan.index[arms], plan.share[arms] = index * units, solution.share
        return replace(
            plan, price=solution.budget_price * units, fallback=solution.fallback
        ), solution.arm_price * units
