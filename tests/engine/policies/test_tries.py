"""The LP restated in tries, and the gain over one step, worked out on paper."""

import numpy as np
import pytest

from fairrmab.engine.models.forecast import Forecast
from fairrmab.engine.planner import Problem
from fairrmab.engine.policies.tries import with_contact_rules, with_reach
from fairrmab.engine.rules import Rules
from tests.support.learners import learner_of

TRANSITIONS = np.array([[[[1, 0], [0.2, 0.8]], [[0.5, 0.5], [0, 1]]]])
REWARDS = np.array([[[0, 0.4], [1, 1.0]]])
RADIUS = np.array([[[0.1, 0.5], [0.2, 0.2]]])
PROBLEM = Problem(transitions=TRANSITIONS, rewards=REWARDS, radius=RADIUS, min_share=np.array([0.1]), budget=1)


def test_a_try_is_an_activation_as_often_as_it_succeeds():
    tried = with_reach(PROBLEM, np.array([0.25]))
    assert tried.transitions[0] == pytest.approx(np.array([[[1, 0], [0.8, 0.2]], [[0.5, 0.5], [0.375, 0.625]]]))
    assert tried.rewards[0] == pytest.approx(np.array([[0, 0.1], [1, 1]]))
    assert tried.radius[0] == pytest.approx(np.array([[0.1, 0.2], [0.2, 0.2]]))


@pytest.mark.parametrize(
    ("rules", "reach", "least", "most"),
    [
        ({}, 0.5, 0.2, 1),
        ({}, 0.25, 0.3, 1),  # Two retries at most.
        ({}, 0.1, 0.1, 1),  # Not worth a retry.
        ({"max_share": 0.3}, 0.5, 0.2, 0.6),
        ({"min_gap": 4}, 0.5, 0.2, 0.4),  # Two tries, then three steps of rest.
        ({"min_gap": 4, "max_gap": 8}, 1, 0.125, 0.25),
    ],
)
def test_floors_and_caps_are_counted_in_tries(rules, reach, least, most):
    setup = learner_of("fair-plus", [0.1], 1, **rules).record.setup
    problem = with_contact_rules(PROBLEM, setup, np.array([reach], float))
    assert problem.min_share[0] == pytest.approx(least)
    assert problem.max_share[0] == pytest.approx(most)


def test_the_gain_over_the_next_step():
    prior = (TRANSITIONS, np.zeros(1, np.int64))
    estimates = Forecast.on_unit_scale(Rules(2), (TRANSITIONS, REWARDS), (RADIUS, RADIUS), prior)
    # At a rate of a quarter, the states are worth 0.1 and 1 in the next step.
    assert estimates.next_step_gain(0.25)[0] == pytest.approx([0.4 + 0.8 * 0.9, 0.5 * 0.9])
