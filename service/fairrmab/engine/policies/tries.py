"""How the LP changes when advice can fail, or when contact rules limit how often an arm is called.

The budget then buys *tries*, and a try becomes an activation with the chance that is the arm's *reach*. With a reach of
0.5, a floor of 0.1 takes a try in 0.2 of the steps.
"""

from dataclasses import replace

import numpy as np

from fairrmab.engine.arrays import Floats
from fairrmab.engine.estimation.pooling import TINY
from fairrmab.engine.estimation.tuning import WORTH_TRYING
from fairrmab.engine.floors.limits import NEVER, Limits
from fairrmab.engine.planner import Problem
from fairrmab.engine.setup import Setup


def _when_tried(table: Floats, reach: Floats) -> Floats:
    """A failed try leaves the arm idle. The table is [arm, state, action, ...]."""
    tried = table.copy()
    lift = table[:, :, 1] - table[:, :, 0]
    failure = np.expand_dims(1 - reach, tuple(range(1, lift.ndim)))
    tried[:, :, 1] -= failure * lift
    return tried


def with_reach(problem: Problem, reach: Floats | None) -> Problem:
    """The problem in which the active action is a try."""
    if reach is None:
        return problem
    return replace(
        problem,
        transitions=_when_tried(problem.transitions, reach),
        rewards=_when_tried(problem.rewards, reach),
        radius=_when_tried(problem.radius, reach),
    )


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
    tries_per_activation = np.where(chance > WORTH_TRYING, np.minimum(1 / chance, 1 + setup.rules.retries), 1)
    retries = (problem.min_share * tries_per_activation).clip(promised, caps) - promised
    all_promised = float(promised[setup.planned].sum())
    budget = max(problem.budget, all_promised)  # Beside a holdout, the plan's part may fall short of the promises.
    spare = budget - all_promised
    retries *= min(1.0, spare / max(retries[setup.planned].sum(), TINY))
    return replace(with_reach(problem, reach), min_share=promised + retries, max_share=caps, budget=budget)
