"""What a policy must do, and how the service's own policies get a plan from the linear program (LP).

A policy has two methods. `plan` does the slow work now and then, and gives an index for each arm and state. `rank`
turns that into the scores of one step.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.estimation.pooling import Fitted
from fairrmab.engine.floors.selection import WITH_GRACE, Care, Ranking
from fairrmab.engine.models.empirical import Empirical
from fairrmab.engine.models.forecast import Forecast, Model, Stages, flat_prior
from fairrmab.engine.planner import Problem, Solution, solve
from fairrmab.engine.record.record import Record
from fairrmab.engine.setup import Setup


@dataclass(frozen=True)
class Plan:
    """How to rank the arms until the next plan."""

    index: Floats  # [arm, state]
    share: Floats  # planned share of steps [arm]
    # These three, `slip`, the wear and `fitted` are copied from the `Forecast`, which says what they are.
    prior: Floats
    prior_rows: Ints
    from_trails: bool = False
    price: float = 0.0  # of an activation
    solved: bool = True  # False where it was made without the LP
    fallback: bool = False  # whether HiGHS made it
    doubt: Floats = field(default_factory=lambda: np.empty(0))  # as in the `Forecast`, but by arm
    slip: float = 0.0
    wear: Floats = field(default_factory=lambda: np.empty(0))
    wear_is_plain: bool = False
    stage_effect: Floats = field(default_factory=lambda: np.empty(0))  # of a call by tenure, where that is plain
    # Arms whose index changes from step to step, and theirs in the steps after the plan's own [step, arm, state].
    passing_arms: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    passing_index: Floats = field(default_factory=lambda: np.empty((0, 0, 0)))
    made_in: int = 0
    fitted: Fitted = field(default_factory=dict)
    notes: Mapping[str, Any] = field(default_factory=dict)  # the policy's own arrays and plain values, stored by name

    def index_in(self, step: int) -> Floats:
        ahead = min(step - self.made_in, len(self.passing_index))
        if ahead <= 0:
            return self.index
        index = self.index.copy()
        index[self.passing_arms] = self.passing_index[ahead - 1]
        return index

    def has_run_out_by(self, step: int) -> bool:
        return len(self.passing_arms) > 0 and step - self.made_in > len(self.passing_index)

    @classmethod
    def blank(cls, setup: Setup, forecast: Forecast | None = None) -> "Plan":
        """A plan in which all arms tie."""
        index = np.zeros((setup.n_arms, setup.rules.n_states))
        share = np.zeros(setup.n_arms)
        if forecast is None:
            prior, prior_rows = flat_prior(setup)
            return cls(index=index, share=share, prior=prior, prior_rows=prior_rows)
        return cls(
            index=index,
            share=share,
            prior=forecast.prior,
            prior_rows=forecast.prior_rows,
            from_trails=forecast.from_trails,
            slip=forecast.slip,
            wear=forecast.wear,
            wear_is_plain=forecast.wear_is_plain,
            stage_effect=forecast.stages.plain_effect if forecast.stages else np.empty(0),
            fitted=forecast.fitted,
        )


class PricedPlan(NamedTuple):
    plan: Plan
    arm_prices: Floats  # what an activation costs each planned arm, once its floor and its cap are counted
    problem: Problem | None = None  # of all arms
    stages: Stages | None = None
    to_spans: float = 1.0  # from the problem's units


class Policy:
    """A policy keeps no state: what it must remember goes into the plan. So steps can be replayed without it."""

    model: Model = Empirical()

    def plan(self, record: Record, last: Plan | None, stale: bool) -> Plan | None:
        """A new plan, or None where the last one stands. It is `stale` once the setup or the history has changed."""
        return Plan.blank(record.setup) if stale else None

    def rank(self, record: Record, plan: Plan, index: Floats) -> Ranking:
        """`index` is the plan's for each arm, in the state that it is in or is believed to be in."""
        return Ranking(index, index)


def is_due(record: Record, stale: bool) -> bool:
    """Whether it is time for a new plan."""
    return stale or record.step % record.setup.rules.episode_length == 0


def guarded(score: Floats) -> Ranking:
    """A ranking under which the floors are kept, and arms are tried early and again to be reached in time."""
    return Ranking(score=score, merit=score, guard=WITH_GRACE, care=Care.IN_TIME)


class LpPolicy(Policy):
    """Solves the optimistic LP at the start of each episode, and ranks by its fair index."""

    def plan(self, record: Record, last: Plan | None, stale: bool) -> Plan | None:
        return self._plan_by_lp(record, last).plan if is_due(record, stale) else None

    def _pose_problem(self, record: Record, forecast: Forecast) -> tuple[Problem, Plan]:
        """The LP over every arm, and the plan that its solution is to fill in."""
        setup = record.setup
        problem = Problem(
            transitions=forecast.transitions,
            rewards=forecast.rewards + forecast.reward_bonus,
            radius=forecast.transition_bonus,
            min_share=setup.min_share,
            budget=setup.budget,
        )
        return problem, Plan.blank(setup, forecast)

    def _solve(self, problem: Problem, price_hint: float | None) -> tuple[Solution, Floats]:
        """The solution, and the index to rank by."""
        solution = solve(problem, price_hint)
        return solution, solution.fair_index

    def _plan_by_lp(self, record: Record, last: Plan | None) -> PricedPlan:
        """Fit the model and solve its LP. The index and the prices are in spans of the reward range."""
        setup = record.setup
        arms = np.flatnonzero(setup.planned)
        if not len(arms):
            return PricedPlan(Plan.blank(setup), arm_prices=np.empty(0))
        forecast = self.model.fit(record, last.fitted if last else None)
        # At a million arms, each large array is worth freeing as soon as it has been used.
        forecast = replace(forecast, transition_error=np.empty(0), reward_error=np.empty(0))
        problem, plan = self._pose_problem(record, forecast)
        to_spans = forecast.unit / setup.rules.scaling.span
        stages = forecast.stages
        del forecast
        planned = problem if len(arms) == setup.n_arms else problem.of_arms(arms, problem.budget)
        solution, index = self._solve(planned, last.price / to_spans if last else None)
        del planned
        plan.index[arms] = index * to_spans
        plan.share[arms] = solution.share
        plan = replace(plan, price=solution.budget_price * to_spans, fallback=solution.fallback)
        return PricedPlan(plan, solution.arm_price * to_spans, problem, stages, to_spans)
