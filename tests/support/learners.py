"""Learners without a service around them, for the tests of the engine."""

import numpy as np

from fairrmab.engine.learner import Learner
from fairrmab.engine.policies import POLICIES
from fairrmab.engine.rules import Rules
from fairrmab.engine.setup import Enrolment


def learner_of(policy, floors, budget, classes=None, model=(None, None), n_states=2, **rules):
    """`policy` is a name or an instance. `model` is the transitions and rewards, for a policy that is given them."""
    if policy in POLICIES:
        policy = POLICIES[policy]()
    learner = Learner.of(Rules(n_states, **rules), budget, policy)
    arms = np.arange(len(floors))
    columns = {"min_share": np.array(floors, float), "class": np.zeros_like(arms) if classes is None else classes}
    transitions, rewards = model
    learner.enrol(Enrolment(arms, columns, transitions=transitions, rewards=rewards))
    return learner


def forecast_of(learner, step=None):
    """The model's forecast as it would be at that step, if nothing else changed."""
    if step is not None:
        learner.record.latest = learner.record.latest._replace(step=step - 1)
    return learner.policy.model.fit(learner.record)


def codes(*states):
    return np.array(states, np.int8)


def _spelt_cell(state, cell):
    word = str(state) if state >= 0 else "?"
    return f"{word}!" if cell & 1 else word


def trails_as_text(trails):
    """Each arm's trail as text, from its first report or call. "0! ? 1" is a call in state 0, a gap, and state 1."""
    texts = {}
    for arm, states, cells in zip(trails.arms.tolist(), trails.states.tolist(), trails.cells.tolist(), strict=True):
        text = " ".join(_spelt_cell(state, cell) for state, cell in zip(states, cells, strict=True))
        while text.startswith("? "):
            text = text.removeprefix("? ")
        texts[arm] = text
    return texts
