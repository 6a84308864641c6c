"""What would higher floors cost, and what would more budget buy?

Each point of the two curves is the value of the LP on today's estimates, with the floors or the budget scaled.
On a large roster a sample of the arms stands for all.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairrmab.contract.answers import Tradeoff, TradeoffPoint
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.floors.ledger import least_budget
from fairrmab.engine.planner import Problem, solve
from fairrmab.engine.policies.tries import most_tries, with_reach

FLOOR_SCALES = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 3.0)
BUDGET_SCALES = (0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
SAMPLE_ENTRIES = 40_000  # arms × states² beyond which a sample of the arms stands for all
LEAST_SAMPLE = 200
CONDITIONING_RADIUS = 1e-7  # keeps every arm unichain, so that no point needs HiGHS
_NEGLIGIBLE_FLOORS = 1e-9  # in sum


class _Optimum(NamedTuple):
    value: float
    budget_price: float


_NOTHING_EARNED = _Optimum(0.0, 0.0)


def _scaled(floors: Floats, scale: float) -> Floats:
    return np.minimum(floors * scale, 1)


class _Model(NamedTuple):
    sample: Problem | None  # None where nobody is enrolled
    floors: Floats  # of every enrolled arm
    budget: int

    def solve(self, floor_scale: float, budget: int) -> _Optimum | None:
        """For the whole roster. None where the floors do not fit."""
        floors = _scaled(self.floors, floor_scale)
        if least_budget(floors) > budget:
            return None
        if self.sample is None:
            return _NOTHING_EARNED
        sample_floors = _scaled(self.sample.min_share, floor_scale)
        fraction = len(sample_floors) / len(floors)
        # The sample keeps the roster's ratio of floors to arms, so that it fits exactly when the roster does.
        if fraction < 1 and sample_floors.any():
            sample_floors = _scaled(sample_floors, floors.mean() / sample_floors.mean())
        sample_budget = max(budget * fraction, float(sample_floors.sum()))
        caps = np.maximum(self.sample.caps, sample_floors)
        solution = solve(replace(self.sample, min_share=sample_floors, max_share=caps, budget=sample_budget))
        return _Optimum(solution.value / fraction, solution.budget_price)

    def point(self, floor_scale: float, budget: int) -> TradeoffPoint:
        optimum = self.solve(floor_scale, budget)
        return {
            "floor_scale": floor_scale,
            "budget": budget,
            "min_share_sum": round(float(_scaled(self.floors, floor_scale).sum()), 9),
            "value": None if optimum is None else optimum.value,
        }


def _problem_for(deployment: Deployment, arms: Ints) -> Problem:
    setup = deployment.setup
    record = deployment.record.as_reported()
    estimates = deployment.learner.policy.model.fit(record)
    rewards = estimates.user_rewards[arms]
    problem = Problem(
        transitions=estimates.transitions[arms],
        rewards=rewards,
        radius=np.full_like(rewards, CONDITIONING_RADIUS),
        min_share=setup.min_share[arms],
        budget=setup.budget,
    )
    if deployment.settings.is_published:
        return problem
    reach = None if record.reach is None else record.reach.mean[arms]
    return replace(with_reach(problem, reach), max_share=most_tries(setup.layout.limits.of_arms(arms), reach))


def _model(deployment: Deployment) -> _Model:
    setup = deployment.setup
    arms = np.flatnonzero(setup.enrolled)
    floors = setup.min_share[arms]
    if not len(arms):
        return _Model(None, floors, setup.budget)
    sample_size = max(LEAST_SAMPLE, SAMPLE_ENTRIES // setup.rules.n_states**2)
    if len(arms) > sample_size:
        arms = np.random.default_rng(0).choice(arms, sample_size, replace=False)
    return _Model(_problem_for(deployment, arms), floors, setup.budget)


def _floor_scales(model: _Model) -> list[float]:
    """The usual ones, and the one at which the floors fill the budget, rounded down to three places."""
    scales = set(FLOOR_SCALES)
    total = float(model.floors.sum())
    if total > _NEGLIGIBLE_FLOORS:
        filling = float(np.floor(model.budget / total * 1000) / 1000)
        scales.add(max(1.0, filling))
    return sorted(scales)


def tradeoff(registry: Registry, deployment_id: str) -> Tradeoff:
    model = _model(registry.copy_of(deployment_id))
    budgets = {max(1, round(model.budget * scale)) for scale in BUDGET_SCALES} | {model.budget + 1}
    today = model.solve(1.0, model.budget) or _NOTHING_EARNED
    return {
        "deployment": deployment_id,
        "value": today.value,
        "budget_price": today.budget_price,
        "arms_solved": 0 if model.sample is None else len(model.sample.min_share),
        "floors": [model.point(scale, model.budget) for scale in _floor_scales(model)],
        "budgets": [model.point(1.0, budget) for budget in sorted(budgets)],
    }
