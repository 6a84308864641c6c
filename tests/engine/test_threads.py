"""Sharing the work among threads changes no result."""

import numpy as np

from fairrmab.engine import threads
from fairrmab.engine.record.row import Observation
from tests.support.learners import learner_of


def planned_index(n_arms=15_000):
    rng = np.random.default_rng(0)
    learner = learner_of("fair-plus", [0.02] * n_arms, budget=n_arms // 10, classes=np.arange(n_arms) % 3)
    for step in range(3):
        rewards = np.where(learner.record.latest.actions, rng.random(n_arms), np.nan) if step else None
        learner.decide(Observation(rng.integers(2, size=n_arms, dtype=np.int8), rewards))
    return learner.plan.index


def test_a_large_roster_s_plan_does_not_depend_on_the_number_of_cores(monkeypatch):
    monkeypatch.setattr(threads, "CORES", 1)
    on_one_core = planned_index()
    monkeypatch.setattr(threads, "CORES", 4)
    assert np.array_equal(planned_index(), on_one_core)
    assert on_one_core.std() > 0
