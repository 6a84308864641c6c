"""The floors, checked in exact fractions against worlds that would gain from breaking them."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairrmab.engine.floors import ledger
from fairrmab.engine.floors.deadlines import _earliest_first
from fairrmab.engine.floors.verdict import verdict_on
from fairrmab.engine.policies.base import Policy, guarded
from fairrmab.engine.record.row import Observation
from tests.support.depth import cases
from tests.support.learners import learner_of


@st.composite
def floors_and_budget(draw):
    denominator = draw(st.sampled_from([2, 3, 7, 10, 12, 100, 1000, 17]))
    heavy = st.integers(denominator // 2, denominator)
    light = st.integers(0, max(1, denominator // 10))
    parts = draw(st.lists(heavy | light | st.sampled_from([1, denominator]), min_size=1, max_size=14))
    budget = max(1, math.ceil(sum(parts) / denominator))
    if draw(st.booleans()):
        parts.append(budget * denominator - sum(parts))  # The floors then fill the budget exactly.
    return [Fraction(part, denominator) for part in parts] + [Fraction(0)] * draw(st.integers(0, 4)), budget


class Scored(Policy):
    """Only the guard stands in the way of its scores."""

    def __init__(self, scores):
        self.scores = scores

    def rank(self, record, plan, index):
        return guarded(self.scores(record))


def spiteful(rng, noise):
    """Scores that serve last whoever is most in need, or that are noise."""
    return Scored(
        lambda record: noise * rng.random(record.setup.n_arms) - ledger.lags(record.ledger) - 9 * record.setup.min_share
    )


def activations_after_each_step(learner, floors, steps, rng):
    """Only arms without a floor, or with the lowest, ever earn."""
    done = np.zeros(len(floors), int)
    rewards = None
    pays = np.array([float(floor == min(floors)) for floor in floors])
    for step in range(1, steps + 1):
        decision = learner.decide(Observation(rng.integers(-1, 2, len(floors)).astype(np.int8), rewards))
        assert len(set(decision.activate)) == min(learner.record.setup.budget, len(floors))
        assert set(decision.forced) <= set(decision.activate)
        done[decision.activate] += 1
        rewards = np.where(learner.record.latest.actions, pays, np.nan)
        yield step, done


def behind(floors, done, steps):
    return [n for n, floor in enumerate(floors) if done[n] < floor.numerator * steps // floor.denominator]


@settings(max_examples=cases(250))
@given(floors_and_budget(), st.sampled_from([0, 0, 1, 3, 20]), st.sampled_from([0, 1, 100]), st.integers(0, 99))
@pytest.mark.slow
def test_the_guard_keeps_every_floor_whatever_the_scores(problem, grace, noise, seed):
    floors, budget = problem
    rng = np.random.default_rng(seed)
    learner = learner_of(spiteful(rng, noise), floors, budget, grace=grace, seed=seed)
    for step, done in activations_after_each_step(learner, floors, 250, rng):
        assert not behind(floors, done, step - grace)
    assert not verdict_on(learner.record.ledger, learner.record.setup.enrolled).broken.any()


@settings(max_examples=cases(40))
@given(floors_and_budget(), st.sampled_from([0, 5]))
@pytest.mark.slow
def test_fair_plus_keeps_every_floor_against_hostile_rewards(problem, grace):
    floors, budget = problem
    learner = learner_of("fair-plus", floors, budget, grace=grace, episode_length=50)
    for step, done in activations_after_each_step(learner, floors, 150, np.random.default_rng(0)):
        assert not behind(floors, done, step - grace)


@pytest.mark.slow
def test_a_tiny_floor_falls_due_on_time_beside_floors_that_fill_the_rest():
    floors = [Fraction(1, 5000), Fraction(4999, 5000), Fraction(1), Fraction(0)]
    rng = np.random.default_rng(0)
    learner = learner_of(spiteful(rng, 0), floors, 2, grace=0)
    for step, done in activations_after_each_step(learner, floors, 10_001, rng):
        assert not behind(floors, done, step)


@pytest.mark.slow
@settings(max_examples=cases(60))
@given(floors_and_budget(), st.integers(1, 13))
def test_g_fair_ucrl_meets_the_floors_at_every_episode_end(problem, length):
    floors, budget = problem
    learner = learner_of("g-fair-ucrl", floors, budget, episode_length=length)
    for step, done in activations_after_each_step(learner, floors, 12 * length, np.random.default_rng(0)):
        if step % length == 0:
            assert not behind(floors, done, step)


def test_the_guard_forces_nothing_before_it_must():
    learner = learner_of(Scored(lambda _: np.array([0.0, 1.0])), [Fraction(1, 10), Fraction(0)], 1, grace=5)
    forced = [step for step in range(1, 40) if len(learner.decide(Observation(np.zeros(2, np.int8))).forced)]
    assert forced == [15, 25, 35]


@pytest.mark.parametrize(
    ("floors", "least"), [([0.1] * 30, 3), ([1 / 3] * 3, 1), ([1 / 17] * 34, 2), ([0.5, 0.500001], 2)]
)
def test_floors_are_summed_exactly(floors, least):
    assert ledger.least_budget(np.array(floors)) == least


@pytest.mark.parametrize("spread", [1, 200, 70_000, 10**18])
def test_deadlines_are_sorted_stably_however_far_apart_they_lie(rng, spread):
    deadlines = rng.choice(rng.integers(-spread, spread, 60), 200)
    assert np.array_equal(_earliest_first(deadlines), np.argsort(deadlines, kind="stable"))
