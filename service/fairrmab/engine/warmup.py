"""Runs all compiled code once, so that no request has to compile any."""

from dataclasses import replace

import numpy as np

from fairrmab.engine.floors import totals
from fairrmab.engine.floors.limits import Group
from fairrmab.engine.floors.verdict import verdict_on
from fairrmab.engine.learner import Learner
from fairrmab.engine.planner import Problem, solve
from fairrmab.engine.policies import POLICIES
from fairrmab.engine.record.row import Observation
from fairrmab.engine.rules import Rules
from fairrmab.engine.setup import Enrolment


def _play(policy: str, rules: Rules) -> None:
    learner = Learner.of(rules, 2, POLICIES[policy]())
    columns = {"min_share": np.full(3, 0.1), "class": np.arange(3), "group": np.array([0, 1, 1])}
    learner.enrol(Enrolment(np.arange(3), columns | {"max_gap": np.array([4 * bool(rules.groups), 0, 0])}))
    if rules.half_life:
        learner.enrol(Enrolment(np.arange(3), {}, features=np.eye(3), is_text=np.arange(3) > 0))
    for step, budget in enumerate((2, 0, 2, 1)):
        states = np.array([0, 1 - step % 2 * 2, -1], np.int8)
        observed = np.array([-1, -1, 0], np.int8) if step else None
        learner.decide(Observation(states, np.zeros(3), np.arange(0), budget=budget, observed=observed))
    record = learner.record
    statuses = verdict_on(record.ledger, record.setup.enrolled).statuses
    totals.totals(record.ledger, record.setup.enrolled)
    totals.by_label(record.ledger, statuses, record.ledger, record.earnings, record.setup.classes, 3)


def _share_a_lane() -> None:
    learner = Learner.of(Rules(n_states=2), 1, POLICIES["fair-plus"]())
    learner.enrol(Enrolment(np.arange(3), {"max_gap": np.array([2, 4, 4])}))
    learner.decide(Observation(np.zeros(3, np.int8)))


def _solve(n_states: int) -> None:
    # Distinct arms, since the search for the price is over at once where all are alike.
    rng = np.random.default_rng(0)
    rewards, radius = rng.random((2, 50, n_states, 2))
    transitions = rng.dirichlet(np.ones(n_states), (50, n_states, 2))
    solve(Problem(transitions, rewards, radius / 10, np.full(50, 0.1), budget=10))


def _see_on_contact() -> None:
    learner = Learner.of(Rules(n_states=2, state_rewards=(0, 1)), 1, POLICIES["fair-plus"]())
    learner.enrol(Enrolment(np.arange(2), {"class": np.arange(2)}))
    for step in range(5):
        seen = np.where(learner.record.latest.actions, 0, -1).astype(np.int8)
        learner.replay(Observation(np.full(2, -1, np.int8), observed=seen), np.array([step % 2]))
    learner.decide(Observation(np.full(2, -1, np.int8)))


def warm_up() -> None:
    _solve(n_states=2)
    _see_on_contact()
    _share_a_lane()
    _play("g-fair-ucrl", Rules(n_states=2, grace=0, state_rewards=(0, 1)))
    _play("fair-plus", Rules(n_states=2, grace=0, state_rewards=(0, 1)))
    _play("fair-plus", often := Rules(n_states=2, episode_length=1))
    for max_share in (0.3, 1.0):
        _play("fair-plus", replace(often, half_life=9, max_share=max_share, groups=(Group("", 1, min_per_step=1),)))
