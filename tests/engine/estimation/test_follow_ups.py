from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

from fairrmab.engine.estimation.chain_doubt import ChainDoubt
from fairrmab.engine.estimation.follow_ups import AGES, Stakes, gains_of, worth_now, worth_of_sightings
from fairrmab.engine.policies.hidden_states import follow_up_chance
from fairrmab.engine.record.row import Observation
from tests.support.learners import codes, learner_of


def chains_with(*lifts):
    """An action adds its class's lift to the chance of the good state."""
    good = np.array([[[0.1, 0.1 + lift], [0.6, 0.6 + lift]] for lift in lifts])
    return np.stack([1 - good, good], axis=3)


def worth_with(lifts, sizes, seen=200):
    """Where arms settle is well known, as it is after long gaps."""
    chains, rewards = chains_with(*lifts), np.tile([[0.0, 0], [1, 1]], (len(lifts), 1, 1))
    direct = seen * np.array([[1000], [1]]) * chains
    doubt = ChainDoubt(chains, direct, np.empty((0, 2, 2, 2)), np.empty(0, int), np.empty(0))
    return worth_of_sightings(doubt, Stakes(rewards, np.array(sizes), 50, 100))


def test_the_slope_of_a_gain_is_its_derivative(rng):
    logs, move = rng.normal(size=(2, 2, 3, 2, 3))
    stakes = Stakes(rng.random((2, 3, 2)), np.array([30, 70]), 20, 50)
    below, (_, slopes), above = (gains_of(softmax(logs + step * move, axis=3), stakes) for step in (-1e-6, 0, 1e-6))
    assert (slopes * move).sum(axis=(1, 2, 3)) == pytest.approx((above[0] - below[0]) / 2e-6, rel=1e-5)


def test_a_sighting_is_worth_most_soon_after_acting_on_a_class_that_may_yet_win_or_lose():
    leader, rival, hopeless = worth_with([0.3, 0.29, -0.05], [100, 100, 100])
    assert (np.diff(leader[:, :5]) < 0).all()
    assert (leader[:, -1] < leader[:, 0] / 100).all()
    assert min(leader[:, 0].min(), rival[:, 0].min()) > 1000 * hopeless.max()


def test_a_sighting_is_worth_less_as_more_is_known_and_nothing_for_a_class_without_arms():
    early, late = (worth_with([0.3, 0.3, 0.3], [100, 0, 100], seen) for seen in (100, 10_000))
    assert (late[0] < early[0] / 100).all()
    assert not early[1].any()


def test_an_arm_has_an_age_only_if_it_has_rested_since_the_action_that_showed_it():
    worth = np.arange(1.0, 2 * AGES + 1).reshape(1, 2, AGES)
    paths = np.array([0b11, 0b1100, 0b1101, 0b100, 0b11 << 30, 0b11, 0b11])
    classes, states = np.array([0, 0, 0, 0, 0, 0, 1]), codes(-1, -1, -1, -1, -1, 0, -1)
    found = worth_now(worth, classes, states, codes(1, 0, 0, 0, 0, 0, 0), paths)
    assert found.tolist() == [AGES + 1, 3, AGES, AGES, AGES, 0, 0]


def run(rng, classes, by_contact):
    n_arms, chain = len(classes), chains_with(0.2)[0]
    learner = learner_of("fair-plus", [0] * n_arms, 20, classes, state_rewards=(0, 1))
    states, observed = rng.integers(2, size=n_arms), None
    for _ in range(30):
        learner.decide(Observation(np.full(n_arms, -1, np.int8), observed=observed))
        actions = learner.record.latest.actions
        observed = np.where(actions if by_contact else rng.random(n_arms) < 0.1, states, -1).astype(np.int8)
        states = (rng.random(n_arms) < chain[states, actions, 1]).astype(int)
    return learner


def test_arms_are_followed_up_only_where_acting_shows_them_and_classes_compete(rng):
    two = np.arange(200) % 2
    contact, survey, alike = run(rng, two, True), run(rng, two, False), run(rng, 0 * two, True)
    assert follow_up_chance(survey.record) < 0.2
    assert follow_up_chance(contact.record) == pytest.approx(1)
    assert not len(alike.plan.sighting_worth)
    with_worth = contact.index()
    contact.plan = replace(contact.plan, sighting_worth=np.empty(0))
    assert (with_worth > contact.index()).all()
