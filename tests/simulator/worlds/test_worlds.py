"""The scenarios, the baselines, and how the policies fare against them."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from fairrmab.engine.floors.ledger import least_budget
from fairrmab_sim import compare
from fairrmab_sim.baselines import BASELINES
from fairrmab_sim.baselines.whittle import whittle_indices
from fairrmab_sim.running.moments import Moments
from fairrmab_sim.running.runner import Player
from fairrmab_sim.running.trial import Seeds
from fairrmab_sim.worlds.scenarios import SCENARIOS


def world_of(name, **changes):
    return replace(SCENARIOS[name](np.random.default_rng(0)), **changes)


def results(name, policies, trials=1, **changes):
    return {row["policy"]: row for row in compare(name, policies, trials, **changes)}


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_scenario_is_a_feasible_world(name):
    world = world_of(name)
    assert world.transitions.min() >= 0
    assert world.transitions.sum(axis=3) == pytest.approx(1)
    assert least_budget(world.min_share[: world.n_founders]) <= world.budget


def test_the_lp_of_rte_is_its_best_workers_after_the_floors():
    floors_of_the_rest = 0.05 * (0.495 + 0.45 + 0.4 + 0.3 + 0.5 + 0.54 + 0.37)
    assert world_of("rte").ideal_reward() == pytest.approx(0.65 + 0.6 + 0.65 * 0.55 + floors_of_the_rest)


@pytest.mark.slow
@pytest.mark.parametrize("discount", [0.9, 0.999])
def test_whittle_indices_agree_with_markovianbandit(discount):
    with warnings.catch_warnings(action="ignore"):
        import markovianbandit

        rng = np.random.default_rng(0)
        transitions = rng.dirichlet(np.ones(5), (30, 5, 2))
        rewards = rng.random((30, 5, 2))
        arms = [
            markovianbandit.restless_bandit_from_P0P1_R0R1(p[:, 0], p[:, 1], r[:, 0], r[:, 1])
            for p, r in zip(transitions, rewards, strict=True)
        ]
        expected = np.array([arm.whittle_indices(discount=discount) for arm in arms])
    assert whittle_indices(transitions, rewards, discount) == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_the_baselines_learn_and_those_that_guard_keep_the_floors():
    found = results("rte", list(BASELINES), episodes=25)
    for name in ("fawt-u", "softfair", "myopic"):
        assert found[name]["lost"] < found["random"]["lost"] / 2, name
    for name in ("fawt-u", "myopic", "round-robin"):
        assert found[name]["ever_below"] == 0, name


def test_fawt_u_pulls_every_arm_within_its_window():
    outcome = Player().play(world_of("rte", episodes=8, episode_length=20), "fawt-u", Seeds(0, 0))
    assert (outcome.activations[20:] > outcome.activations[:-20]).all()


@pytest.mark.slow
def test_fair_ucrl_misses_floors_that_fair_plus_keeps():
    found = results("cpap", ["fair-ucrl", "fair-plus", "random"], episodes=30)
    assert found["fair-ucrl"]["short"] > 0.2
    assert found["fair-plus"]["ever_below"] == 0
    assert found["fair-plus"]["lost"] < found["random"]["lost"] / 3


@pytest.mark.slow
def test_fair_plus_learns_a_cohort_within_a_year_and_sooner_from_history():
    cold = results("cohort", ["fair-plus", "random"], trials=3)
    warm = results("cohort-warm", ["fair-plus"], trials=3)
    assert cold["fair-plus"]["lost"] < 0.35 * cold["random"]["lost"]
    assert warm["fair-plus"]["lost"] < 0.9 * cold["fair-plus"]["lost"]


@pytest.mark.slow
def test_fair_plus_beats_a_rota_in_an_untidy_programme():
    found = results("cohort-untidy", ["fair-plus", "round-robin"], 2)
    assert found["fair-plus"]["reward"] > 1.02 * found["round-robin"]["reward"]


def test_running_moments_equal_those_of_all_trials_at_once():
    draws = np.random.default_rng(0).normal(1e6, 1, (9, 4))
    moments = Moments()
    for draw in draws:
        moments.add({"x": draw})
    assert moments.mean["x"] == pytest.approx(draws.mean(axis=0), abs=1e-8)
    assert moments.margin("x") == pytest.approx(stats.t.ppf(0.975, 8) * stats.sem(draws))
