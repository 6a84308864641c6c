"""The short form of the learner's step, against the learner itself."""

from dataclasses import asdict, replace

import numpy as np
import pytest

from fairrmab.engine.policies import POLICIES
from fairrmab_sim.baselines import BASELINES, policy_named
from fairrmab_sim.running.local import LocalAdviser
from fairrmab_sim.running.tidy import TidyAdviser, local_adviser
from fairrmab_sim.running.trial import Seeds, run_trial
from fairrmab_sim.worlds import field, scenarios

WORLDS = {
    "ties and a guard that binds": lambda rng: replace(
        scenarios.synthetic(rng, 12), episodes=6, episode_length=9, grace=0
    ),
    "history and state rewards": lambda rng: replace(scenarios.warm_cohort(rng, 30), episodes=5),
    "idle arms earn": lambda rng: replace(
        scenarios.cpap(rng), state_rewards=None, passive_rewards=True, episodes=3, episode_length=10
    ),
    "more budget than arms": lambda rng: replace(scenarios.lmss(rng), budget=5, episodes=2, episode_length=5),
}


def assert_the_same_books(world, policy):
    seeds, books = Seeds(1, 0), []
    for kind in (TidyAdviser, LocalAdviser):
        adviser = kind(world, policy_named(policy, seeds.stream("baseline")), seeds.policy)
        outcome, record = run_trial(world, adviser, seeds), adviser.learner.record
        evidence = asdict(record.evidence)
        books.append([outcome.activations, record.ledger, record.earnings, record.total_reward, evidence])
    np.testing.assert_equal(*books)


@pytest.mark.parametrize("policy", [*POLICIES, *BASELINES])
@pytest.mark.parametrize("name", WORLDS)
def test_it_decides_and_counts_as_the_learner_does(name, policy, rng):
    world = WORLDS[name](rng)
    assert isinstance(local_adviser(world, policy_named(policy, rng), 0), TidyAdviser)
    assert_the_same_books(world, policy)


def test_so_it_does_once_the_window_has_moved_on_and_where_wear_is_found(rng):
    assert_the_same_books(replace(scenarios.rte(rng), episodes=11), "myopic")
    assert_the_same_books(replace(field.tiring(rng, 300), episodes=10), "fair-plus")
