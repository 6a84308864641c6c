"""Runs all compiled code once, so that no request has to compile any.

numba compiles a function at its first call. Each tiny deployment here leads the engine down a different path.
"""

from dataclasses import replace

import numpy as np

from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.engine.floors import totals
from fairrmab.engine.floors.limits import Group
from fairrmab.engine.floors.team.crews import Caller
from fairrmab.engine.floors.verdict import verdict_on
from fairrmab.engine.learner import Learner
from fairrmab.engine.planner import Problem, solve
from fairrmab.engine.policies import POLICIES
from fairrmab.engine.record.record import Stays
from fairrmab.engine.record.row import Observation
from fairrmab.engine.rules import Rules
from fairrmab.engine.setup import Enrolment


def _play(policy: str, rules: Rules) -> None:
    """Three arms for four steps, with missing states, late states and changing budgets. Then the reports' totals."""
    arms = np.arange(3)
    columns = {
        "min_share": np.full(3, 0.1),
        "class": np.arange(3),
        "group": np.array([0, 1, 1]),
        "max_gap": np.array([4 if rules.groups else 0, 0, 0]),
    }
    learner = Learner.of(rules, budget=2, policy=POLICIES[policy]())
    learner.enrol(Enrolment(arms, columns))
    if rules.half_life:
        learner.enrol(Enrolment(arms, {}, features=np.eye(3), is_text=np.array([False, True, True])))
    for step, budget in enumerate((2, 0, 2, 1)):
        states = np.array([0, UNOBSERVED if step % 2 else 1, UNOBSERVED], np.int8)
        observed = np.array([UNOBSERVED, UNOBSERVED, 0], np.int8) if step else None
        nobody = np.arange(0)
        learner.decide(Observation(states, rewards=np.zeros(3), activated=nobody, budget=budget, observed=observed))
    record = learner.record
    statuses = verdict_on(record.ledger, record.setup.enrolled).statuses
    totals.totals(record.ledger, record.setup.enrolled)
    totals.by_label(record.ledger, statuses, record.ledger, record.earnings, record.setup.classes, 3)


def _play_gaps_at_full_load() -> None:
    """Two of the arms must take turns in the steps that the first leaves free."""
    learner = Learner.of(Rules(n_states=2), budget=1, policy=POLICIES["fair-plus"]())
    learner.enrol(Enrolment(np.arange(3), {"max_gap": np.array([2, 4, 4])}))
    learner.decide(Observation(np.zeros(3, np.int8)))
    learner.decide(Observation(np.zeros(3, np.int8), budget=0))
    learner.record.repeat_idle_step(1)


def _play_states_seen_only_on_contact() -> None:
    learner = Learner.of(Rules(n_states=2, state_rewards=(0, 1)), budget=1, policy=POLICIES["fair-plus"]())
    learner.enrol(Enrolment(np.arange(2), {"class": np.arange(2)}))
    hidden = np.full(2, UNOBSERVED, np.int8)
    for step in range(5):
        seen = np.where(learner.record.latest.actions, 0, UNOBSERVED).astype(np.int8)
        learner.replay(Observation(hidden, observed=seen), activate=np.array([step % 2]))
    learner.decide(Observation(hidden))


def _play_people_who_pass_through() -> None:
    learner = Learner.of(Rules(n_states=2), budget=1, policy=POLICIES["fair-plus"]())
    learner.enrol(Enrolment(np.arange(2), {}))
    learner.record.stays = Stays(first_steps=np.array([-1, 0]), last_steps=np.array([2, 3]))
    learner.decide(Observation(np.zeros(2, np.int8)))


def _play_three_states_without_floors() -> None:
    learner = Learner.of(Rules(n_states=3), budget=1, policy=POLICIES["fair-plus"]())
    learner.enrol(Enrolment(np.arange(2), {}))
    learner.decide(Observation(np.zeros(2, np.int8)))


def _solve() -> None:
    # Distinct arms, since the search for the price is over at once where all are alike.
    n_arms, n_states = 50, 2
    rng = np.random.default_rng(0)
    rewards, radius = rng.random((2, n_arms, n_states, 2))
    transitions = rng.dirichlet(np.ones(n_states), (n_arms, n_states, 2))
    solve(Problem(transitions, rewards, radius=radius / 10, min_share=np.full(n_arms, 0.1), budget=10))


def warm_up() -> None:
    _solve()
    _play_states_seen_only_on_contact()
    _play_gaps_at_full_load()
    _play_people_who_pass_through()
    _play_three_states_without_floors()
    without_grace = Rules(n_states=2, grace=0, state_rewards=(0, 1))
    _play("g-fair-ucrl", without_grace)
    _play("fair-plus", without_grace)
    planned_every_step = Rules(n_states=2, episode_length=1)
    _play("fair-plus", planned_every_step)
    _play("fair-plus", replace(planned_every_step, callers=(Caller("", number=1, capacity=2, serves={}, away=()),)))
    groups = (Group("", 1, min_per_step=1),)
    for max_share in (0.3, 1.0):
        _play("fair-plus", replace(planned_every_step, half_life=9, max_share=max_share, groups=groups))
