import numpy as np

from fairrmab.engine import threads
from fairrmab.engine.record.row import Observation
from tests.support.learners import learner_of


def test_a_large_roster_s_plan_does_not_depend_on_the_number_of_cores(monkeypatch):
    plans = []
    for cores in (1, 4):
        monkeypatch.setattr(threads, "CORES", cores)
        learner, rng = learner_of("fair-plus", [0.02] * 15_000, 1500, np.arange(15_000) % 3), np.random.default_rng(0)
        for step in range(3):
            rewards = np.where(learner.record.latest.actions, rng.random(15_000), np.nan) if step else None
            learner.decide(Observation(rng.integers(2, size=15_000, dtype=np.int8), rewards))
        plans.append(learner.plan.index)
    assert np.array_equal(*plans)
    assert plans[0].std() > 0
