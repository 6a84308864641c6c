"""A short form of `make bench-field`. Its bars are low enough for a few trials, and far above what a rota gains."""

import numpy as np
import pytest

from benchmarks import families, promises
from fairrmab_sim.baselines import policy_named
from fairrmab_sim.running.local import LocalAdviser
from fairrmab_sim.running.runner import Player, gain_of, gain_scale
from fairrmab_sim.running.trial import Seeds, run_trial
from fairrmab_sim.worlds.field import FIELD_SCENARIOS, rhythm

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", FIELD_SCENARIOS)
def test_fair_plus_gets_most_of_the_gain(name):
    # With only 40 arms, the gain in `outage` has a standard deviation of 0.07 between trials, so two are too few.
    trials = 20 if name == "outage" else 2
    least_gain = 0.65 if name == "hidden" else 0.78  # Hidden states leave less to learn from.
    gains = []
    for trial in range(trials):
        seeds = Seeds(11, trial)
        world = FIELD_SCENARIOS[name](seeds.stream("world"))
        outcome = Player().play(world, "fair-plus", seeds)
        gains.append(gain_of(outcome, gain_scale(world, seeds)))
        if name == "dead-numbers":
            assert 0.02 < outcome.wasted <= 0.1
            assert outcome.reachable_violated <= 0.03
    assert least_gain < np.mean(gains) < 1.05


def test_at_full_load_nobody_waits_too_long_and_the_rota_is_beaten():
    seeds = Seeds(11, 0)
    world = FIELD_SCENARIOS["full-load"](seeds.stream("world"))
    assert world.n_arms == 40
    assert world.budget == 6
    assert world.steps == 200
    assert promises.longest_wait(seeds) == 7  # of the 8 that are promised, since a step is kept in hand
    ours, rota = (Player().play(world, policy, seeds).scored_reward for policy in ("fair-plus", "round-robin"))
    assert ours > rota


@pytest.mark.parametrize("trial", range(3))
def test_those_whose_phones_were_off_are_soon_reached(trial):
    assert 8 < promises.end_of_the_outage(Seeds(11, trial)) <= 20


def test_dead_numbers_are_named_within_four_periods_and_live_ones_hardly_ever():
    dead, live = np.mean([promises.ever_named(Seeds(11, trial)) for trial in range(4)], axis=0)
    assert dead >= 0.95
    assert live < 0.01


@pytest.mark.parametrize("policy", ["round-robin", "random", "myopic", "thompson"])
def test_baselines_keep_the_same_rests_and_gaps(policy):
    seeds = Seeds(0, 0)
    world = rhythm(seeds.stream("world"), size=100)
    adviser = LocalAdviser(world, policy_named(policy, seeds.stream("baseline")), 0)
    advised = []
    outcome = run_trial(world, adviser, seeds, lambda _: advised.append(adviser.learner.record.latest.actions.copy()))
    assert (outcome.activations[3:] - outcome.activations[:-3]).max() == 1
    assert np.lib.stride_tricks.sliding_window_view(advised, 26, axis=0).any(axis=2).all()


def test_where_only_calls_show_states_and_people_tire_a_rota_is_not_ahead():
    leads = []
    for trial in range(8):
        seeds = Seeds(11, trial)
        world = families.RECORD_WORLDS["wear, seen on contact"](seeds.stream("world"))
        ours, rota = (Player().play(world, policy, seeds).scored_reward for policy in ("fair-plus", "round-robin"))
        leads.append(ours - rota)
    assert np.mean(leads) > 0
