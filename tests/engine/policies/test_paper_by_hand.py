"""One episode of Algorithm 1, worked out on paper: two arms, two states, B = 1, H = 400, ε = 0.1.

Arm a has a floor of 0.75 and arm b none. Both alternate between the states, and are activated in turn for two steps.
Arm a earns 0.1 in state 0 and 0.5 in state 1. Arm b earns 0.9 in either.
"""

import math

import numpy as np
import pytest

from fairrmab.engine.floors import ledger
from fairrmab.engine.policies.published import QuotaNotes
from fairrmab.engine.record.row import Observation
from tests.support.learners import codes, forecast_of, learner_of

# Every C(s, a) is 100, and δ = √(log(S·A·N·(k − 1)H / ε) / 2C).
RADIUS = math.sqrt(math.log(2 * 2 * 2 * 400 / 0.1) / 200)


@pytest.fixture
def after_one_episode():
    learner = learner_of("fair-ucrl", [0.75, 0], 1, episode_length=400)
    rewards = None
    for step in range(400):
        state = step % 2
        active = step // 2 % 2
        learner.replay(Observation(codes(state, state), rewards), np.array([active]))
        rewards = np.array([np.nan, 0.9] if active else [(0.1, 0.5)[state], np.nan])
    return learner, learner.decide(Observation(codes(0, 0), rewards))


def test_counts_estimates_and_radius(after_one_episode):
    learner, _ = after_one_episode
    estimates = forecast_of(learner)
    assert (learner.record.evidence.visits == 100).all()
    assert estimates.transitions[0].tolist() == [[[0, 1], [0, 1]], [[1, 0], [1, 0]]]
    assert estimates.rewards == pytest.approx(np.array([[[0, 0.1], [0, 0.5]], [[0, 0.9], [0, 0.9]]]))
    assert estimates.transition_error == pytest.approx(np.full((2, 2, 2), RADIUS))
    assert estimates.reward_error == pytest.approx(np.tile([0, RADIUS], (2, 2, 1)))


def test_the_plan_and_its_index(after_one_episode):
    learner, decision = after_one_episode
    # Arm b pays more, so a gets just its floor. Optimism keeps a in state 1 with chance δ, so it is there 1/(2 − δ) of
    # the time, always active. The rest of its floor falls in state 0.
    in_good_state = 1 / (2 - RADIUS)
    assert decision.replanned
    assert learner.plan.share == pytest.approx([0.75, 0.25])
    assert learner.plan.index[0] == pytest.approx([(0.75 - in_good_state) / (1 - in_good_state), 1])
    assert learner.plan.price == pytest.approx(0.9 + RADIUS)


def test_the_highest_index_is_activated_and_the_plan_stands_for_the_episode(after_one_episode):
    learner, _ = after_one_episode
    # Arm b's index averages 0.25 over its states, so it is below 1 in both.
    decision = learner.decide(Observation(codes(1, 1)))
    assert decision.activate.tolist() == [0]
    assert not decision.replanned


@pytest.mark.parametrize(("step", "steps_before"), [(0, 400), (799, 400), (800, 800), (1999, 1600)])
def test_the_radius_counts_the_steps_of_the_episodes_before(after_one_episode, step, steps_before):
    learner, _ = after_one_episode
    expected = math.sqrt(math.log(2 * 2 * 2 * steps_before / 0.1) / 200)
    assert forecast_of(learner, step).transition_error == pytest.approx(np.full((2, 2, 2), expected))


@pytest.mark.parametrize("seed", range(5))
def test_algorithm_2_serves_the_quotas_first_and_the_longest_first(seed):
    # The quotas of an episode of 20 steps are 6, 3, 2 and 0, which two places serve in 6 steps only in this order.
    learner = learner_of("g-fair-ucrl", [0.3, 0.15, 0.1, 0], 2, episode_length=20, seed=seed)
    decisions = [learner.decide(Observation(codes(0, 0, 0, 0))) for _ in range(7)]
    assert decisions[0].activate.tolist() == [0, 1]
    assert np.bincount(np.concatenate([one.activate for one in decisions[:5]]), minlength=4).tolist() == [5, 3, 2, 0]
    assert 0 in decisions[5].activate
    assert [one.replanned for one in decisions] == [False] * 6 + [True]


def test_algorithm_2_carries_the_remainder_of_a_quota_to_the_next_episode():
    learner = learner_of("g-fair-ucrl", [0.25, 0], 1, episode_length=10)
    quotas = []
    ends = []
    for step in range(40):
        before = learner.record.ledger[0, ledger.ACTIVATIONS]
        learner.decide(Observation(codes(0, 0)))
        if step % 10 == 0:
            notes = QuotaNotes.of(learner.plan)
            quotas.append(notes.targets[0] - before)
            ends.append(notes.quota_ends)
    assert quotas == [2, 3, 2, 3]
    assert ends == [2, 13, 22, 33]
