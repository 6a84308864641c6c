"""Learners without a service around them."""

import re

import numpy as np

from fairrmab.engine.learner import Learner
from fairrmab.engine.policies import POLICIES
from fairrmab.engine.rules import Rules
from fairrmab.engine.setup import Enrolment


def learner_of(policy, floors, budget, classes=None, model=(None, None), n_states=2, **rules):
    learner = Learner.of(Rules(n_states, **rules), budget, POLICIES[policy]() if policy in POLICIES else policy)
    arms = np.arange(len(floors))
    columns = {"min_share": np.array(floors, float), "class": 0 * arms if classes is None else classes}
    learner.enrol(Enrolment(arms, columns, *model))
    return learner


def forecast_of(learner, step=None):
    """As it would be at that step, if nothing else changed."""
    if step is not None:
        learner.record.latest = learner.record.latest._replace(step=step - 1)
    return learner.policy.model.fit(learner.record)


def codes(*states):
    return np.array(states, np.int8)


def spelt(trails):
    """By arm, from its first report or call: a state or ?, with ! for a call."""
    words = [
        " ".join(f"{state if state >= 0 else '?'}{'!' * (cell & 1)}" for state, cell in zip(*row, strict=True))
        for row in zip(trails.states.tolist(), trails.cells.tolist(), strict=True)
    ]
    return {arm: re.sub(r"^(\? )*", "", text) for arm, text in zip(trails.arms.tolist(), words, strict=True)}
