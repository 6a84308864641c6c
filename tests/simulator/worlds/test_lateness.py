"""A short form of `python -m benchmarks.lateness`, on a seed that chose no constant."""

import math

import numpy as np
import pytest

from benchmarks import lateness
from fairrmab_sim import compare
from fairrmab_sim.running.trial import Seeds
from fairrmab_sim.worlds.field import YEAR_SCENARIOS

pytestmark = pytest.mark.slow

STILL = {"id": "p", "transitions": [[[1], [1]]], "rewards": [[0, 0.5]]}


def means(scenario, trials):
    rows = [lateness.trial(scenario, Seeds(11, trial)) for trial in range(trials)]
    return {name: np.mean([row[name] for row in rows]) for name in rows[0]}


@pytest.mark.parametrize("name", YEAR_SCENARIOS)
def test_in_an_ordinary_year_people_are_about_as_punctually_reached_as_by_a_rota_with_more_gain(name):
    found = means(YEAR_SCENARIOS[name], trials=6)
    assert found["ours late"] <= found["rota late"] + (3 if name == "ordinary-floors" else 10)
    assert found["ours gain"] >= found["rota gain"] + 5
    if name == "calm":
        assert found["ours gain"] >= 93
    else:
        assert found["last moment late"] > found["ours late"] + 10


@pytest.mark.parametrize("load", [0.7, 0.9, 1])
def test_under_load_hardly_more_people_are_late_than_under_a_rota(load):
    found = means(lateness.LOADS["Both, and 5% are away", load], trials=2)
    assert found["ours ever late"] <= found["rota ever late"] + 3


class Nobody:
    def __init__(self, problem, rng):
        pass

    def decide(self, states, rewards, activated):
        return []


def test_a_wait_is_late_once_however_long_it_lasts():
    world = {"budget": 1, "arms": [STILL | {"count": 4}], "max_gap": 4, "episodes": 13, "episode_length": 4}
    nobody, rota = compare(world, [Nobody, "rota"])
    assert nobody["late"] == 100
    assert nobody["ever_late"] == 1
    assert rota["late"] == 0
    [held_up] = compare(world | {"closed_steps": [10]}, ["rota"])
    assert held_up["late"] == 100  # At full load, a lost step makes everyone late once.


def test_a_first_gap_counts_until_the_first_activation_and_no_promise_leaves_lateness_undefined():
    world = {"budget": 1, "arms": [STILL | {"count": 4}], "episodes": 13, "episode_length": 4}
    assert compare(world | {"first_gap": 3}, ["rota"])[0]["ever_late"] == 0.25
    assert math.isnan(compare(world, ["rota"])[0]["late"])
