"""The account of whole trails, against sums over every path and against worlds whose truth is known."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.special import softmax

from fairrmab.engine.estimation.account import Account, pulls_on
from fairrmab.engine.estimation.trails import cells_of
from fairrmab.engine.policies.fair_plus import FairPlus
from fairrmab.engine.record.row import Observation
from fairrmab_sim.running.local import LocalAdviser
from fairrmab_sim.running.trial import Seeds, run_trial
from fairrmab_sim.worlds.scenarios import synthetic
from tests.support.learners import codes, forecast_of, learner_of

WORTH = np.array([-0.5, 0.1, 0.5])
STATES = codes(-2, 1, 0, -1, 2, 2, -1)
ACTIONS = codes(0, 1, 0, 1, 0, 1, 0)


def likelihood_and_pulls(account):
    pulls, scores = pulls_on(account, WORTH, cells_of(STATES, ACTIONS)[None], np.zeros(1, int))
    return scores.likelihood, pulls.sum(axis=4)


def test_the_likelihood_is_the_sum_over_every_path_and_level_and_the_pull_is_its_slope(rng):
    account = Account(rng.normal(size=(1, 3, 2, 3)), 0.3, -0.5)
    chains = softmax(account.logs[0, ..., None] + account.tilts(WORTH), axis=2)
    total = 0
    for level, *path in product(range(3), repeat=6):
        moves = [chains[s, a, j, level] for s, a, j in zip(path, ACTIONS[1:], path[1:], strict=False)]
        seen = [(s, r) for s, r in zip(path, STATES[1:], strict=False) if r >= 0]
        total += np.prod(moves) * np.prod([1 - account.slip if s == r else account.slip / 2 for s, r in seen]) / 3
    likelihood, pulls = likelihood_and_pulls(account)
    assert likelihood == pytest.approx(np.log(total))
    move = 1e-6 * rng.normal(size=account.logs.shape)
    moved = likelihood_and_pulls(account._replace(logs=account.logs + move))[0]
    assert moved - likelihood == pytest.approx((pulls * move).sum(), rel=1e-4)


def sticky(n_states):
    stay = np.eye(n_states)
    return np.stack([0.8 * stay + 0.2 / n_states, 0.7 * stay + 0.3 * np.roll(stay, 1, axis=1)], axis=1)


def watched(rng, chains, report, steps=80):
    """A learner after random calls, and the true states. `report` turns those into what is sent."""
    n_arms, n_states = chains.shape[:2]
    learner = learner_of("fair-plus", [0] * n_arms, 1, n_states=n_states, state_rewards=tuple(range(n_states)))
    states = rng.integers(n_states, size=n_arms)
    for _ in range(steps):
        actions = rng.random(n_arms) < 0.3
        learner.replay(Observation(report(states).astype(np.int8)), np.flatnonzero(actions))
        states = rng.multinomial(1, chains[np.arange(n_arms), states, actions.astype(int)]).argmax(axis=1)
    return learner, states


@pytest.mark.parametrize("n_states", [2, 3])
def test_chains_are_learned_from_sightings_that_are_never_a_step_apart(rng, n_states):
    seen = np.zeros(600, bool)

    def now_and_then(states):
        seen[:] = ~seen & (rng.random(600) < 0.4)
        return np.where(seen, states, -1)

    learner, states = watched(rng, np.tile(sticky(n_states), (600, 1, 1, 1)), now_and_then)
    assert not learner.record.evidence.tallies.any()
    assert forecast_of(learner).transitions.mean(axis=0) == pytest.approx(sticky(n_states), abs=0.06)
    learner.decide(Observation(np.full(600, -1, np.int8)))
    assert learner.belief[np.arange(600), states].mean() > 1.15 / n_states


@pytest.mark.parametrize(("n_states", "wrong"), [(2, 0.2), (3, 0.1)])
def test_wrong_reports_are_counted_and_seen_through(rng, n_states, wrong):
    def noisily(states):
        return (states + (rng.random(600) < wrong) * rng.integers(1, n_states, 600)) % n_states

    forecast = forecast_of(watched(rng, np.tile(sticky(n_states), (600, 1, 1, 1)), noisily)[0])
    assert forecast.slip == pytest.approx(wrong, abs=0.03)
    assert forecast.transitions.mean(axis=0) == pytest.approx(sticky(n_states), abs=0.05)


@pytest.mark.parametrize("missing", [0, 0.2])
def test_arms_that_merely_differ_are_not_taken_for_wrong_reports_or_wear(rng, missing):
    chains = rng.dirichlet(np.ones(2), (600, 2, 2))
    forecast = forecast_of(watched(rng, chains, lambda states: np.where(rng.random(600) < missing, -1, states))[0])
    assert forecast.slip == 0
    assert forecast.wear_is_plain is False
    assert forecast.doubt is None


def test_an_arms_own_record_tells_its_level_across_gaps(rng):
    levels = rng.uniform(0.1, 0.9, 400)
    chains = np.stack([1 - levels, levels], axis=1)[:, None, None] + np.zeros((2, 2, 1))
    learner, _ = watched(rng, chains, lambda states: np.where(rng.random(400) < 0.25, states, -1))
    found = forecast_of(learner).transitions[:, :, 0, 1]
    assert np.corrcoef(found.mean(axis=1), levels)[0, 1] > 0.85
    assert abs(np.diff(found).mean()) < 0.15


@pytest.mark.parametrize("by_time", [False, True])
def test_calls_that_do_less_for_everyone_as_time_goes_by_are_not_taken_for_wear(rng, by_time):
    learner = learner_of("fair-plus", [0] * 800, 1, passive_rewards=True)
    states = np.zeros(800, np.int8)
    load = np.zeros(800)
    for step in range(12):
        actions = rng.random(800) < 0.6
        learner.replay(Observation(states, states * 1.0 if step else None), np.flatnonzero(actions))
        lift = 0.6 * np.exp(-0.3 * (load.mean() if by_time else load))
        states = (rng.random(800) < 0.1 + lift * actions).astype(np.int8)
        load = 0.9 * (load + actions)
    assert forecast_of(learner).wear_is_plain != by_time


def test_of_many_looks_in_a_long_run_none_finds_wear_by_luck():
    suspected = []

    class Watched(FairPlus):
        def rank(self, record, plan, index):
            suspected.append(len(plan.wear) > 0)
            return super().rank(record, plan, index)

    seeds = Seeds(2, 32)  # Taken alone, its look at step 7,680 gives wear odds of 22 to 1.
    world = replace(synthetic(seeds.stream("world")), episodes=60)
    run_trial(world, LocalAdviser(world, Watched(), seeds.policy), seeds)
    assert len(suspected) == 9600
    assert not any(suspected[500:])


def test_wear_that_sets_in_after_a_long_time_without_is_still_found(rng):
    learner = learner_of("fair-plus", [0] * 2100, 1, state_rewards=(0, 1))
    states = np.zeros(2100, np.int8)
    load = np.zeros(2100)
    fitted = None
    found = []
    for step in range(240):
        actions = rng.random(2100) < 0.3
        learner.replay(Observation(states), np.flatnonzero(actions))
        lift = 0.6 * np.exp(-load) if step >= 160 else 0.6
        states = (rng.random(2100) < 0.1 + lift * actions).astype(np.int8)
        load = 0.7 * (load + actions)
        if step % 80 == 79:
            forecast = learner.policy.model.fit(learner.record, fitted)
            fitted = forecast.fitted
            found.append(forecast.wear_is_plain)
    assert found == [False, False, True]
