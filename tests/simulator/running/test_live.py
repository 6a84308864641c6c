"""The simulator against a running service. Each trial itself checks `/metrics` against the world's own count."""

import json
from dataclasses import replace

import numpy as np
import pytest

from fairrmab.engine.policies import POLICIES
from fairrmab_sim.running.runner import Player
from fairrmab_sim.running.trial import Seeds
from fairrmab_sim.worlds.field import FIELD_SCENARIOS
from fairrmab_sim.worlds.scenarios import SCENARIOS
from fairrmab_sim.worlds.worldfile import world_of_fields
from tests.support.needs import data_file
from tests.support.servers import Server, command

pytestmark = pytest.mark.slow

SEEDS = Seeds(3, 0)


def small(name):
    """At most 160 steps, so that the outcome holds every one."""
    sized = {"size": 100} if name.startswith("cohort") else {}
    return replace(SCENARIOS[name](np.random.default_rng(0), **sized), episodes=5, episode_length=9)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("name", SCENARIOS)
def test_the_service_decides_as_the_engine_does_in_process(server, name, policy):
    remote = Player(server.url).play(small(name), policy, SEEDS)
    local = Player().play(small(name), policy, SEEDS)
    assert np.array_equal(remote.activations, local.activations)


@pytest.mark.parametrize("name", FIELD_SCENARIOS)
def test_the_service_decides_as_the_engine_does_in_the_field_scenarios(server, name):
    world = replace(FIELD_SCENARIOS[name](np.random.default_rng(0), size=60), episodes=8, episode_length=4)
    remote = Player(server.url).play(world, "fair-plus", SEEDS)
    local = Player().play(world, "fair-plus", SEEDS)
    assert np.array_equal(remote.activations, local.activations)


def test_the_decisions_stay_the_same_when_the_server_is_killed_in_mid_run(tmp_path):
    with Server(tmp_path) as server:
        steps = iter(range(45))

        def kill_now_and_then(stretch):
            if next(steps) in (13, 27):
                server.kill()
                server.launch()  # Not waited for: the client's retries must bridge the gap.

        disturbed = Player(server.url, kill_now_and_then).play(small("synthetic"), "fair-plus", SEEDS)
    undisturbed = Player().play(small("synthetic"), "fair-plus", SEEDS)
    assert np.array_equal(disturbed.activations, undisturbed.activations)


def test_the_radio_trace_is_replayed_through_the_service(server, client):
    trace = data_file("channel_trace.csv")
    run = command("fairrmab_sim", "replay", trace, "--budget", 4, "--min-share", 0.05, "--url", server.url, "--json")
    report = json.loads(run.stdout)
    [result] = report["results"]
    metrics = client.deployment(*result["deployments"]).metrics()
    assert report["arms"] == 16
    assert metrics["steps"] == 5199
    assert metrics["compliant"] is True
    assert metrics["total_reward"] == result["reward"]


def test_a_run_ends_with_a_table():
    run = command(
        "fairrmab_sim", "run", "lmss", "--episodes", 3, "--trials", 2, "--policy", "random", "--policy", "fair-ucrl"
    )
    for word in ("480 steps", "Reward", "Regret", "Gain", "short", "random", "fair-ucrl", "±"):
        assert word in run.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "nope"], "Choose from synthetic"),
        (["run", "rte", "--policy", "x"], "no policy"),
        (["run", "rhythm", "--policy", "fair-ucrl"], "min_gap: the policy fair-ucrl"),
        (["run", "no.toml"], "No such file"),
    ],
)
def test_a_mistake_is_one_line(arguments, message):
    run = command("fairrmab_sim", *arguments)
    assert run.returncode == 1
    assert len(run.stderr.splitlines()) == 1
    assert message in run.stderr


def test_a_world_with_a_calendar_joiners_and_leavers_runs_the_same_through_the_service(server):
    transitions = [[[0.9, 0.1], [0.4, 0.6]], [[0.3, 0.7], [0.2, 0.8]]]
    arms = [
        {"id": "old", "count": 12, "joined": "2026-06-01", "until": "2027-03-31", "transitions": transitions},
        {"id": "new", "count": 40, "joining_per_step": 2, "stay": 10, "transitions": transitions, "similarity": 9},
    ]
    calendar = {"every": "week", "start": "2027-01-04", "closed": ["2027-03-03"]}
    fields = {"budget": 8, "max_gap": 5, "episodes": 6, "episode_length": 4, "state_rewards": [0, 1]}
    world = world_of_fields(fields | {"arms": arms, "calendar": calendar})(np.random.default_rng(0))
    remote = Player(server.url).play(world, "fair-plus", SEEDS)
    local = Player().play(world, "fair-plus", SEEDS)
    assert np.array_equal(remote.activations, local.activations)
    calls = np.diff(local.activations, axis=0, prepend=0)
    assert not calls[8].any()
    assert calls[12, :12].any()
    assert not calls[13:, :12].any()
    assert np.flatnonzero(calls[:, 12 + 10]).min() >= 5
    assert np.flatnonzero(calls[:, 12 + 10]).max() < 15
    assert local.ever_late == 0
    assert Player().play(replace(world, holidays=(), closed_steps=(7, 8)), "fair-plus", SEEDS).ever_late > 0
