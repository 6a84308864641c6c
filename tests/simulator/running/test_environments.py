"""Our scenarios as Gymnasium environments, and a user's environment as a world."""

import json
import math

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from matplotlib.image import imread

from fairrmab.engine.policies import POLICIES
from fairrmab_sim import SimulationError, compare
from fairrmab_sim.baselines import BASELINES
from fairrmab_sim.worlds.field import ALL_SCENARIOS
from tests.support.own_code import Favourites, Machines, Rota, cohort
from tests.support.servers import command


def made(name):
    return gymnasium.make(f"fairrmab_sim:fairrmab/{name}-v0")


@pytest.mark.parametrize("name", ALL_SCENARIOS)
def test_gymnasiums_checker_passes(name):
    env = made(name)
    check_env(env.unwrapped)
    env.reset(seed=1)
    for _ in range(3):
        states, reward, _, _, info = env.step(env.action_space.sample())
        assert states in env.observation_space
        assert reward == info["rewards"].sum()
        assert info["activated"].sum() <= env.unwrapped.budget


def test_an_episode_is_a_trial_of_the_scenario_with_the_same_seed():
    env = cohort()
    env.reset(seed=5)
    with pytest.raises(gymnasium.error.InvalidAction, match="a 0 or a 1 for each of the 2,000 arms"):
        env.step([3, 4])
    earned = []
    truncated = False
    while not truncated:
        _, reward, _, truncated, _ = env.step(np.arange(2000) < 200)
        earned.append(reward)
    assert earned == [row["reward"] for row in compare("cohort", Favourites, seed=5, by_step=True)]
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(np.zeros(2000))


def test_cohort_through_gymnasium_gives_the_figures_of_cohort():
    policies = ["fair-plus", "fair-index", Rota]
    through = compare(cohort, policies, trials=2, seed=3)
    direct = compare("cohort", policies, trials=2, seed=3)
    for found, expected in zip(through, direct, strict=True):
        assert found == pytest.approx(expected)


@pytest.mark.parametrize("name", ["hidden", "outage", "cohort-untidy"])
def test_failures_absences_and_hidden_states_pass_through_it(name):
    policy = "fair-plus" if name != "cohort-untidy" else Rota
    [through] = compare(made(name), policy, episodes=4)
    [direct] = compare(name, policy, episodes=4)
    assert through["reward"] == pytest.approx(direct["reward"], rel=0.01)
    assert through["worst_shortfall"] == pytest.approx(direct["worst_shortfall"])


def test_every_policy_runs_in_an_environment_of_ones_own():
    rows = {row["policy"]: row for row in compare(Machines, [*POLICIES, *BASELINES, Favourites], trials=2)}
    assert rows["fair-plus"]["reward"] > 1.15 * rows["round-robin"]["reward"] > 0
    assert rows["fair-index"]["reward"] > 1.15 * rows["random"]["reward"]
    assert rows["fair-plus"]["ever_below"] == 0
    assert rows["Favourites"]["ever_below"] == pytest.approx(4 / 6)
    assert all(math.isnan(rows["fair-plus"][name]) for name in ("regret", "index_regret", "lost", "gain"))


def test_without_a_bound_the_plots_are_still_drawn(tmp_path):
    compare(Machines, [Rota, "random"], out=tmp_path / "plots")
    assert imread(tmp_path / "plots/reward.png").std() > 0
    assert imread(tmp_path / "plots/floors.png").std() > 0


def test_settings_go_before_its_attributes_and_one_that_never_ends_stops_with_the_episodes():
    rows = compare(Machines(steps=None), Favourites, episodes=3, episode_length=5, budget=1, min_share=0, by_step=True)
    assert {row["reward"] for row in rows} == {0, 2}
    assert len(rows) == 15


def broken(**changes):
    return type("Broken", (Machines,), changes)


def in_step_2(change):
    def step(self, action):
        answer = Machines.step(self, action)
        return change(*answer) if self.now == 3 else answer

    return broken(step=step)


@pytest.mark.parametrize(
    ("env", "message"),
    [
        (broken(budget=None), "no attribute budget. Give it one, or give --budget"),
        (broken(budget=1.5), "budget is 1.5"),
        (broken(min_share=[0.1, 0.1]), r"min_share must be numbers of the shape \(6,\)"),
        (broken(true_model={"state_rewards": [0, [1]]}), "state_rewards must be numbers"),
        (broken(min_share=0.5), "more than the budget of 2"),
        (broken(classes=["a"]), "a label for each of its 6 arms"),
        (broken(true_model={"transitions": np.ones((6, 2, 2, 2)), "rewards": 0}), "sum to 1"),
        (broken(true_model={"rewards": 0}), "true_model must be a dict with"),
        (broken(reset=lambda self, seed: np.zeros(6)), r"In reset, the environment must return \(observation, info\)"),
        (broken(reset=lambda self, seed: Machines.reset(self, seed=int(self.seeds.pop())), seeds=[1, 2]), "same luck"),
        (in_step_2(lambda *answer: answer[:4]), "In step 2, the environment must return"),
        (in_step_2(lambda *answer: (*answer[:4], {})), r'In step 2, the environment must give info\["rewards"\]'),
        (in_step_2(lambda states, *rest: (states * 0 + 2, *rest)), "In step 2, the environment gave the state 2"),
        (in_step_2(lambda *answer: {}["x"]), "In step 2, the environment raised KeyError"),
        (
            broken(step=lambda self, a: (*Machines.step(self, a)[:2], a[:2].all(), False, {"rewards": a})),
            "equally long",
        ),
        (lambda: gymnasium.make("CartPole-v1"), "must hold a state for each arm"),
    ],
)
def test_a_fault_in_it_is_named(env, message):
    with pytest.raises(SimulationError, match=message):
        compare(env, Favourites)


@pytest.mark.slow
def test_the_command_runs_it_through_a_service_too(server):
    line = ("fairrmab_sim", "run", "--env", "tests.support.own_code:Machines", "--episodes", 2)
    [here] = json.loads(command(*line, "--json").stdout)["results"]
    [there] = json.loads(command(*line, "--json", "--url", server.url).stdout)["results"]
    assert here == there | {"deployments": []}
    assert here["reward"] > 0
    assert here["lost"] is None
    assert len(there["deployments"]) == 1
    assert "6 arms, budget 2, 40 steps" in command(*line).stdout
    assert "either a scenario" in command(*line, "cohort").stderr
