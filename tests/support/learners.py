"""Learners without a service around them."""

import numpy as np

from fairrmab.engine.learner import Enrolment, Learner
from fairrmab.engine.memory import Memory, Rules
from fairrmab.engine.policies import POLICIES


def learner_of(policy, floors, budget, classes=None, model=(None, None), n_states=2, **rules):
    learner = Learner(
        Memory.empty(Rules(n_states, **rules), budget), POLICIES[policy]() if policy in POLICIES else policy
    )
    arms = np.arange(len(floors))
    columns = {"min_share": np.array(floors, float), "class": 0 * arms if classes is None else classes}
    learner.enrol(Enrolment(arms, columns, *model))
    return learner


def codes(*states):
    return np.array(states, np.int8)
