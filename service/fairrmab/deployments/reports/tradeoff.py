"""What higher floors would cost, and what more budget would buy, by the LP on today's estimates."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairrmab.contract.answers import Tradeoff, TradeoffPoint
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.arrays import Floats
from fairrmab.engine.floors.ledger import least_budget
from fairrmab.engine.planner import Problem, solve
from fairrmab.engine.policies.tries import most_tries, with_reach

FLOOR_SCALES = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 3.0)
BUDGET_SCALES = (0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
SAMPLE_ENTRIES = 40_000  # arms × states² beyond which a sample of the arms stands for all
LEAST_SAMPLE = 200
CONDITIONING_RADIUS = 1e-7  # keeps every arm unichain, so that no point needs HiGHS


class _Model(NamedTuple):
    sample: Problem | None
    floors: Floats  # of every enrolled arm
    budget: int

    def solve(self, floor_scale: float, budget: int) -> tuple[float, float] | None:
        """The value and the budget's price, or None where the floors do not fit."""
        floors = np.minimum(self.floors * floor_scale, 1)
        if least_budget(floors) > budget:
            return None
        if self.sample is None:
            return 0.0, 0.0
        own_floors = np.minimum(self.sample.min_share * floor_scale, 1)
        fraction = len(own_floors) / len(floors)
        # The sample keeps the roster's ratio of floors to arms, so that it fits exactly when the roster does.
        if fraction < 1 and own_floors.any():
            own_floors = np.minimum(own_floors * (floors.mean() / own_floors.mean()), 1)
        own_budget = max(budget * fraction, float(own_floors.sum()))
        caps = np.maximum(self.sample.caps, own_floors)
        solution = solve(replace(self.sample, min_share=own_floors, max_share=caps, budget=own_budget))
        return solution.value / fraction, solution.budget_price

    def point(self, floor_scale: float, budget: int) -> TradeoffPoint:
        solved = self.solve(floor_scale, budget)
        total = round(float(np.minimum(self.floors * floor_scale, 1).sum()), 9)
        return {"floor_scale": floor_scale, "budget": budget, "min_share_sum": total, "value": solved and solved[0]}


def _model(deployment: Deployment) -> _Model:
    record, setup = deployment.record.as_reported(), deployment.setup
    arms = np.flatnonzero(setup.enrolled)
    floors = setup.min_share[arms]
    if not len(arms):
        return _Model(None, floors, setup.budget)
    size = max(LEAST_SAMPLE, SAMPLE_ENTRIES // setup.rules.n_states**2)
    if len(arms) > size:
        arms = np.random.default_rng(0).choice(arms, size, replace=False)
    estimates = deployment.learner.policy.model.fit(record)
    rewards = estimates.user_rewards[arms]
    radius = np.full_like(rewards, CONDITIONING_RADIUS)
    sample = Problem(estimates.transitions[arms], rewards, radius, setup.min_share[arms], setup.budget)
    if not deployment.settings.is_published:
        reach, limits = None if record.reach is None else record.reach.mean[arms], setup.layout.limits.of_arms(arms)
        sample = replace(with_reach(sample, reach), max_share=most_tries(limits, reach))
    return _Model(sample, floors, setup.budget)


def tradeoff(registry: Registry, deployment_id: str) -> Tradeoff:
    model = _model(registry.copy_of(deployment_id))
    scales = set(FLOOR_SCALES)
    if (total := float(model.floors.sum())) > 1e-9:
        scales.add(max(1.0, float(np.floor(model.budget / total * 1000) / 1000)))  # The floors then fill the budget.
    budgets = {max(1, round(model.budget * scale)) for scale in BUDGET_SCALES} | {model.budget + 1}
    value, price = model.solve(1.0, model.budget) or (0.0, 0.0)
    return {
        "deployment": deployment_id,
        "value": value,
        "budget_price": price,
        "arms_solved": len(model.sample.min_share) if model.sample else 0,
        "floors": [model.point(scale, model.budget) for scale in sorted(scales)],
        "budgets": [model.point(1.0, budget) for budget in sorted(budgets)],
    }
