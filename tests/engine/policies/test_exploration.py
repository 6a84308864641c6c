"""Small cases in which a learner can go wrong for good."""

import numpy as np
import pytest

from fairrmab.engine.estimation.reach import Reach
from fairrmab.engine.estimation.strays import VALUE, find_strays
from fairrmab.engine.record.row import Observation
from fairrmab_sim.running.runner import Player, gain_of, gain_scale
from fairrmab_sim.running.trial import Seeds
from fairrmab_sim.worlds.field import few_arms
from tests.support.learners import learner_of

MEANS = np.linspace(2, 8, 10)


def advice(learner, draw, steps):
    """Whether each arm is advised [step, arm], where `draw` gives a step's rewards."""
    rewards = None
    advised = []
    for step in range(steps):
        learner.decide(Observation(np.zeros(learner.record.setup.n_arms, np.int8), rewards))
        actions = learner.record.latest.actions.copy()
        advised.append(actions)
        rewards = np.where(actions, draw(step, actions), np.nan)
    return np.array(advised)


def normal_arms(seed, reward_range, unit=1.0, slip=None):
    rng = np.random.default_rng(seed)
    slips = [slip] if slip else []
    learner = learner_of("fair-plus", [0] * 10, 2, n_states=1, reward_range=reward_range, seed=seed)

    def draw(step, actions):
        rewards = unit * rng.normal(MEANS).clip(0, 12)
        if slips and actions[:4].any():
            rewards[actions.argmax()] = slips.pop()
        return rewards

    return advice(learner, draw, 200), learner


def share_of_the_best(actions):
    return (actions @ MEANS).mean() / MEANS[-2:].sum()


@pytest.mark.slow
@pytest.mark.parametrize(("reward_range", "unit"), [((0, 1e9), 1), ((-1e12, 1e12), 1), ((0, 1), 1e-7), ((0, 2e7), 1e6)])
def test_decisions_depend_on_neither_the_units_nor_the_declared_range(reward_range, unit):
    plain = normal_arms(0, (0, 12))[0]
    assert share_of_the_best(plain) > 0.96
    assert np.array_equal(normal_arms(0, reward_range, unit)[0], plain)


@pytest.mark.slow
@pytest.mark.parametrize("slip", [800, 1e12])
def test_one_stray_reward_costs_little(slip):
    runs = [normal_arms(seed, (0, 1e12), slip=slip) for seed in range(4)]
    assert np.mean([share_of_the_best(actions) for actions, _ in runs]) > 0.95
    for _, learner in runs:
        assert [stray.entry[VALUE] for stray in find_strays(learner.record.evidence.extremes)] == [slip]


def test_an_arm_that_really_pays_a_hundred_times_more_is_believed():
    rng = np.random.default_rng(0)
    learner = learner_of("fair-plus", [0] * 10, 2, n_states=1, reward_range=(0, 1000))
    actions = advice(learner, lambda step, _: rng.normal(np.append(MEANS[:9], 800)).clip(0), 100)
    assert actions[20:, 9].all()
    assert not find_strays(learner.record.evidence.extremes)


@pytest.mark.slow
def test_an_excellent_arm_that_is_labelled_with_poor_ones_is_found():
    chances = np.array([0.95] + [0.1] * 30 + [0.5] * 30)
    classes = np.where(chances == 0.5, 2, 1)
    shares = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        learner = learner_of("fair-plus", [0] * 61, 6, classes=classes, n_states=1, seed=seed)
        shares.append(advice(learner, lambda *_, rng=rng: rng.random(61) < chances, 600)[:, 0].mean())
    assert np.mean(shares) > 0.6
    assert min(shares) > 0.2


@pytest.mark.slow
def test_among_five_unrelated_arms_it_does_not_settle_on_a_wrong_one():
    for trial in range(12):
        seeds = Seeds(7, trial)
        world = few_arms(seeds.stream("world"))
        assert gain_of(Player().play(world, "fair-plus", seeds), gain_scale(world, seeds)) > 0.5


def test_of_two_arms_with_the_same_reach_the_one_that_was_tried_less_goes_first():
    learner = learner_of("fair-plus", [0] * 2, 1, n_states=1)
    learner.decide(Observation(np.zeros(2, np.int8)))
    learner.record.reach = Reach(np.array([0.5, 0.5]), np.array([0.001, 0.05]))
    known, doubtful = learner.policy.rank(learner.record, learner.plan, learner.index(learner.record.latest.step)).score
    assert doubtful > known
