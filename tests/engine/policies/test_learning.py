import numpy as np
import pytest

from fairrmab.engine.estimation import counts
from fairrmab.engine.record.evidence import History
from fairrmab.engine.record.row import Observation
from fairrmab.engine.setup import Enrolment
from tests.support.learners import codes, forecast_of, learner_of


def test_a_few_unlucky_zeros_do_not_write_off_a_state():
    sums = np.zeros((10, 2, 1, 3))
    sums[:, 0, 0] = [10_000, 5000, 5000]
    sums[:3, 1, 0, counts.COUNT] = 2
    learner = learner_of("fair-plus", [0] * 10, 3)
    learner.record.evidence.reward_sums[:, :, 1:] = sums
    forecast = forecast_of(learner, step=30_000)
    hoped = (forecast.rewards + forecast.reward_bonus)[:, :, 1]
    assert hoped[:, 1].max() > hoped[:, 0].max()


def test_an_untried_transition_looks_ever_more_promising():
    learner = learner_of("fair-plus", [0] * 4, 1, state_rewards=(0, 1))
    learner.record.evidence.tallies[:, :, 0] = 500
    radii = [forecast_of(learner, step).transition_bonus for step in (10, 10_000)]
    assert (radii[1][..., 1] > 2 * radii[0][..., 1]).all()
    assert radii[1][..., 0].max() < 1e-5


@pytest.mark.parametrize("policy", ["fair-plus", "fair-ucrl", "g-fair-ucrl"])
def test_decisions_do_not_depend_on_the_units_of_reward(policy):
    def decisions(low, high):
        learner = learner_of(policy, [0.1] * 6, 2, reward_range=(low, high))
        rng = np.random.default_rng(0)
        rewards = None
        for _ in range(60):
            yield learner.decide(Observation(rng.integers(2, size=6).astype(np.int8), rewards)).activate.tolist()
            drawn = np.where(rng.random(6) < np.arange(6) / 6, high, low)
            rewards = np.where(learner.record.latest.actions, drawn, np.nan)

    assert list(decisions(0, 1)) == list(decisions(-512, 512))


def test_ties_fall_by_the_seed_and_not_by_the_order_of_the_roster():
    firsts = [
        learner_of("fair-plus", [0] * 4, 1, seed=seed).decide(Observation(codes(0, 0, 0, 0))) for seed in range(120)
    ]
    assert np.bincount([decision.activate[0] for decision in firsts], minlength=4).min() >= 15


def teach(learner, arms, rewards_by_state, next_state):
    rows = [(arm, 0, state, action) for arm in arms for state in (0, 1) for action in (0, 1)] * 50
    arms, steps, states, actions = (np.array(column) for column in zip(*rows, strict=True))
    rewards = np.where(actions, np.array(rewards_by_state)[states], np.nan)
    after = np.array(next_state, np.int8)[states]
    learner.learn_history(History(arms, steps, states.astype(np.int8), actions.astype(np.int8), rewards, after))


def test_a_newcomer_starts_from_its_class():
    learner = learner_of("fair-plus", [0] * 20, 2, classes=np.arange(20) // 10)
    teach(learner, range(10), [0.9, 0.9], [1, 1])
    teach(learner, range(10, 20), [0.1, 0.1], [0, 0])
    learner.enrol(Enrolment(np.array([20, 21]), {"class": np.array([0, 1])}))
    estimates = forecast_of(learner)
    assert estimates.user_rewards[20:, 0, 1] == pytest.approx([0.9, 0.1], abs=0.02)
    assert estimates.transitions[20:, 0, 0, 1] == pytest.approx([1, 0], abs=0.1)


def test_an_unobserved_arm_teaches_nothing_and_is_ranked_by_its_predicted_state():
    learner = learner_of("fair-plus", [0, 0], 1)
    teach(learner, [0], [0.1, 0.9], [1, 0])
    teach(learner, [1], [0.5, 0.5], [0, 0])
    learner.decide(Observation(codes(0, 0)))
    seen = learner.record.evidence.tallies[0].copy()
    assert [learner.decide(Observation(codes(-1, 0))).activate[0] for _ in range(4)] == [0, 1, 0, 1]
    assert (learner.record.evidence.tallies[0] == seen).all()
