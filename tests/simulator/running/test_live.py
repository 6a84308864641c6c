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
from tests.support.needs import data_file
from tests.support.servers import Server, command

pytestmark = pytest.mark.slow


def small(name):
    """At most 160 steps, so that the outcome holds every one."""
    sized = {"size": 100} if name.startswith("cohort") else {}
    return replace(SCENARIOS[name](np.random.default_rng(0), **sized), episodes=5, episode_length=9)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("name", SCENARIOS)
def test_the_service_decides_as_the_engine_does_in_process(server, name, policy):
    remote, local = (Player(url).play(small(name), policy, Seeds(3, 0)) for url in (server.url, None))
    assert np.array_equal(remote.activations, local.activations)


@pytest.mark.parametrize("name", FIELD_SCENARIOS)
def test_so_it_does_with_a_fields_troubles(server, name):
    world = replace(FIELD_SCENARIOS[name](np.random.default_rng(0), size=60), episodes=8, episode_length=4)
    remote, local = (Player(url).play(world, "fair-plus", Seeds(3, 0)) for url in (server.url, None))
    assert np.array_equal(remote.activations, local.activations)


def test_the_decisions_stay_the_same_when_the_server_is_killed_in_mid_run(tmp_path):
    with Server(tmp_path) as server:
        steps = iter(range(45))

        def kill_now_and_then(stretch):
            if next(steps) in (13, 27):
                server.kill()
                server.launch()  # Not waited for: the client's retries must bridge the gap.

        disturbed = Player(server.url, kill_now_and_then).play(small("synthetic"), "fair-plus", Seeds(3, 0))
    assert np.array_equal(
        disturbed.activations, Player().play(small("synthetic"), "fair-plus", Seeds(3, 0)).activations
    )


def test_the_radio_trace_is_replayed_through_the_service(server, client, tmp_path):
    rows = data_file("channel_trace.csv").read_bytes().splitlines(keepends=True)
    (trace := tmp_path / "start.csv").write_bytes(b"".join(rows[:601]))
    run = command("fairrmab_sim", "replay", trace, "--budget", 4, "--min-share", 0.05, "--url", server.url, "--json")
    report = json.loads(run.stdout)
    [result] = report["results"]
    metrics = client.deployment(*result["deployments"]).metrics()
    assert (report["arms"], metrics["steps"], metrics["compliant"]) == (16, 599, True)
    assert metrics["total_reward"] == result["reward"]


def test_a_run_ends_with_a_table():
    run = command(
        "fairrmab_sim", "run", "lmss", "--episodes", 3, "--trials", 2, "--policy", "random", "--policy", "fair-ucrl"
    )
    assert all(
        word in run.stdout for word in ("480 steps", "Reward", "Regret", "Gain", "short", "random", "fair-ucrl", "±")
    )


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
    assert (run.returncode, len(run.stderr.splitlines())) == (1, 1)
    assert message in run.stderr
