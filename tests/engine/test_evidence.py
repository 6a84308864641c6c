"""What is taken into the evidence, in cases small enough to count on paper."""

import numpy as np
import pytest

from fairrmab.engine.estimation.counts import UNOBSERVED, hoeffding_radius
from fairrmab.engine.record.evidence import History
from fairrmab.engine.record.row import Observation
from fairrmab.engine.rules import Rules
from fairrmab.engine.setup import Enrolment
from tests.support.learners import codes, forecast_of, learner_of, trails_as_text

ACTIVE = np.array([0])
IDLE = np.array([], np.int64)


def one_arm(*steps, **rules):
    """Each step is a state, and whether the arm is active."""
    learner = learner_of("fair-plus", [0], 1, **rules)
    for state, advice in steps:
        learner.replay(Observation(codes(state)), advice)
    return learner


def test_history_fades_by_its_age():
    learner = one_arm(half_life=2)
    history = History(
        arms=np.zeros(3, np.int64),
        steps=np.arange(3),
        states=codes(0, 0, 0),
        actions=codes(1, 1, 1),
        rewards=np.ones(3),
        next_states=codes(0, 1, UNOBSERVED),
        ages=np.array([4, 2, 0]),
    )
    learner.learn_history(history)
    assert learner.record.evidence.faded_tallies[0, 0, 1] == pytest.approx([0.25, 0.5])
    assert learner.record.evidence.faded_sums[0, 0, 1, 0] == pytest.approx(1.75)
    assert learner.record.evidence.tallies[0, 0, 1].tolist() == [1, 1]


def test_a_late_half_life_spreads_what_was_seen_over_the_steps_so_far():
    learner = one_arm(*[(0, ACTIVE)] * 3)
    learner.change(1, Rules(2, half_life=1))
    assert learner.record.evidence.faded_tallies[0, 0, 1, 0] == pytest.approx(2 * (0.25 + 0.5 + 1) / 3)
    learner.change(1, Rules(2))
    assert not learner.record.evidence.faded_tallies.size


def test_sightings_two_steps_apart_make_a_gap_and_no_transition():
    evidence = one_arm((0, ACTIVE), (UNOBSERVED, IDLE), (1, IDLE)).record.evidence
    assert trails_as_text(evidence.trails(Rules(2), 3, np.arange(1))) == {0: "0! ? 1"}
    assert evidence.tallies.sum() == 0
    assert evidence.observations == 1


def test_a_gap_fades_as_a_transition_does():
    """Between sightings, the arm falls to state 0 at first, and later rises to 1."""

    def chance_of_rising(**rules):
        falling = [(0, IDLE), (UNOBSERVED, IDLE)] * 40
        rising = [(1, IDLE), (UNOBSERVED, IDLE)] * 10
        learner = one_arm(*falling, *rising, state_rewards=(0, 1), **rules)
        assert not learner.record.evidence.tallies.any()
        return forecast_of(learner).transitions[0, 0, 0, 1]

    assert chance_of_rising(half_life=3) > 3 * chance_of_rising()


def test_the_states_that_a_caller_sent_are_copied():
    learner = one_arm()
    states = codes(0)
    for state in (0, 1, 1):
        states[0] = state
        learner.replay(Observation(states), IDLE)
    assert learner.record.evidence.tallies[0, :, 0].tolist() == [[0, 1], [0, 1]]


def test_the_window_keeps_each_calls_reward_in_its_place_as_steps_drop_out_and_arms_join(rng):
    learner = learner_of("fair-plus", [0] * 3, 2)
    reported = np.full((5, 600), np.nan)  # [arm, step]
    for step in range(600):
        if step == 550:
            learner.enrol(Enrolment(np.array([3, 4]), {}))
        n_arms = learner.record.setup.n_arms
        rewards = reported[:n_arms, step - 1] if step and (step - 1) % 7 else None
        called = np.sort(rng.permutation(n_arms)[:2])
        learner.replay(Observation(np.zeros(n_arms, np.int8), rewards), called)
        if step % 7:  # Every seventh step gets no report at all.
            reported[called, step] = rng.choice([0.25, 0.5, np.nan], 2)
    reported[:, 599] = np.nan  # No later step brought them.
    evidence = learner.record.evidence
    assert evidence.window.shape == (512, 5)
    np.testing.assert_array_equal(evidence.rewards_along(np.array([1, 4]), 100), reported[[1, 4], 500:600])


def test_a_reward_that_came_before_its_state_is_learned_once_the_state_is_known():
    learner = one_arm((UNOBSERVED, ACTIVE))
    learner.record.latest = learner.record.latest.with_report(np.array([0.5]), states=None)
    assert not learner.record.as_reported().evidence.reward_sums.any()
    learner.replay(Observation(codes(0), observed=codes(1)), IDLE)
    assert learner.record.evidence.reward_sums[0, 1, 1].tolist() == [1, 0.5, 0.25]
    assert learner.record.evidence.reward_counts.sum() == 1
    assert learner.record.total_reward == 0.5


def test_state_rewards_are_earned_in_the_steps_that_were_seen():
    rules = {"state_rewards": (3, 5), "reward_range": (2, 6)}
    record = one_arm((0, IDLE), (UNOBSERVED, IDLE), (1, IDLE), (1, ACTIVE), **rules).record
    assert record.earnings[0].tolist() == [3, 13]
    assert record.total_reward == 13
    assert record.setup.rules.known_rewards(1).tolist() == [[[0.25, 0.25], [0.75, 0.75]]]


def test_the_radius_counts_states_actions_and_arms():
    radius = hoeffding_radius(np.full((5, 3, 2), 8.0), 5, 7, 0.1)
    assert radius == pytest.approx(np.full((5, 3, 2), np.sqrt(np.log(3 * 2 * 5 * 7 / 0.1) / 16)))


def test_a_copy_keeps_its_window_while_both_go_on_in_different_ways():
    def go_on(learner, states):
        for state in states:
            learner.replay(Observation(codes(state), np.array([state / 2])), np.array([0]))

    original, twin = one_arm(), one_arm()
    for learner in (original, twin):
        go_on(learner, [0] * 100)
    copy = original.copy()
    window = original.record.evidence.window
    for _ in range(30):
        go_on(original, [0])
        go_on(copy, [1])
    go_on(twin, [0] * 30)
    for name in ("window", "call_rewards"):
        np.testing.assert_array_equal(getattr(original.record.evidence, name), getattr(twin.record.evidence, name))
    assert copy.record.evidence.call_rewards.tolist() == [0] * 99 + [0.5] * 30
    np.testing.assert_array_equal(window, twin.record.evidence.window[:100])
