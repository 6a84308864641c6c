"""Runs all compiled code once, so that no request ever waits for the compiler."""

import numpy as np

from fairrmab.engine.floors import ledger
from fairrmab.engine.learner import Enrolment, Learner, Observation
from fairrmab.engine.memory import Memory, Rules
from fairrmab.engine.planner import Problem, solve
from fairrmab.engine.policies import POLICIES


def warm_up() -> None:
    # Distinct arms, since the search for the price is over at once where all are alike.
    rng = np.random.default_rng(0)
    rewards, radius = rng.random((2, 50, 3, 2))
    solve(Problem(rng.dirichlet(np.ones(3), (50, 3, 2)), rewards, radius / 10, np.full(50, 0.1), budget=10))
    for name in ("fair-plus", "g-fair-ucrl"):
        learner = Learner(Memory.empty(Rules(n_states=2, state_rewards=(0, 1)), budget=1), POLICIES[name]())
        learner.enrol(Enrolment(np.arange(3), {"min_share": np.full(3, 0.1), "class": np.arange(3)}))
        for _ in range(2):
            learner.decide(Observation(np.array([0, 1, -1], np.int8), np.zeros(3)))
        ledger.totals(learner.memory.ledger)
        ledger.statuses(learner.memory.ledger, ledger.ACTIVATIONS)
