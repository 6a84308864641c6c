"""Restates the LP in tries, which is what the budget buys when advice can fail."""

from dataclasses import replace

import numpy as np

from fairrmab.engine.arrays import Floats
from fairrmab.engine.estimation.tuning import WORTH_TRYING
from fairrmab.engine.floors.limits import NEVER, Limits
from fairrmab.engine.planner import Problem
from fairrmab.engine.setup import Setup


def _when_tried(table: Floats, reach: Floats) -> Floats:
    """A failed try leaves the arm idle. The table is [arm, state, action, ...]."""
    tried = table.copy()
    tried[:, :, 1] -= (1 - reach).reshape(-1, *[1] * (table.ndim - 2)) * (table[:, :, 1] - table[:, :, 0])
    return tried


def with_reach(problem: Problem, reach: Floats | None) -> Problem:
    if reach is None:
        return problem
    transitions, rewards, radius = (
        _when_tried(t, reach) for t in (problem.transitions, problem.rewards, problem.radius)
    )
    return replace(problem, transitions=transitions, rewards=rewards, radius=radius)


def most_tries(limits: Limits, reach: Floats | None) -> Floats:
    """The largest share of steps in which an arm's cap and rests let it be tried."""
    chance = 1.0 if reach is None else reach
    return np.asarray(np.minimum(limits.max_share / chance, 1 / (1 + chance * (limits.min_gap - 1))))


def with_contact_rules(problem: Problem, setup: Setup, reach: Floats | None) -> Problem:
    """A floor costs its retries too, `max_gap` is a floor on advice, and a rest is a cap. Groups are not planned."""
    limits = setup.layout.limits
    if reach is None and not setup.layout.holds_arms_back and setup.layout.has_floors_alone:
        return problem
    chance = np.ones(setup.n_arms) if reach is None else reach
    promised = np.maximum(problem.min_share, np.where(limits.max_gap < NEVER, 1 / limits.max_gap, 0))
    caps = most_tries(limits, reach).clip(promised, 1)
    tries = np.where(chance > WORTH_TRYING, np.minimum(1 / chance, 1 + setup.rules.retries), 1)
    retries = (problem.min_share * tries).clip(promised, caps) - promised
    budget = max(problem.budget, float(promised[setup.planned].sum()))  # A side's own part may fall short of them.
    spare = budget - promised[setup.planned].sum()
    retries *= min(1.0, spare / max(retries[setup.planned].sum(), 1e-300))
    return replace(with_reach(problem, reach), min_share=promised + retries, max_share=caps, budget=budget)
