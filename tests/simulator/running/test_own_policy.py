"""A user's own policy, from Python and from the command."""

import json
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas
import pytest
from matplotlib.image import imread

from fairrmab_sim import SimulationError, compare
from tests.support.own_code import Favourites, Overspender, Rota
from tests.support.servers import command

OWN = "tests.support.own_code"
COIN = [[[0.5, 0.5]] * 2] * 2


def coins(count=6, **fields):
    arms = [{"id": "a", "count": count, "class": "c", "min_share": 0.1, "transitions": COIN} | fields.pop("arm", {})]
    return {"budget": 2, "episodes": 4, "episode_length": 10, "state_rewards": [1, 3], "arms": arms} | fields


def listen_in(world):
    """What a rota is told and answers, as arrays [step, arm], with its problem and the results by step."""
    problems = []
    steps = []

    class Listener(Rota):
        def __init__(self, problem, rng):
            super().__init__(problem, rng)
            problems.append(problem)

        def decide(self, states, rewards, activated):
            picks = super().decide(states, rewards, activated)
            steps.append(
                {
                    "states": states.copy(),
                    "rewards": rewards.copy(),
                    "activated": activated.copy(),
                    "picks": np.isin(range(len(states)), picks),
                }
            )
            # The arrays are the policy's own, so spoiling them must do no harm.
            states[:] = 0
            rewards[:] = 0
            activated[:] = True
            self.problem.min_share[:] = 1
            return picks

    results = pandas.DataFrame(compare(world, Listener, by_step=True))
    arrays = {name: np.array([step[name] for step in steps]) for name in steps[0]}
    return SimpleNamespace(problem=problems[0], results=results, **arrays)


@pytest.mark.parametrize(
    ("world", "changes"), [("cohort", {}), ("lmss", {"episodes": 3, "budget": 3}), ("tiring", {"episodes": 5})]
)
def test_a_rota_of_ones_own_gives_exactly_the_figures_of_the_built_in_one(world, changes):
    own, built_in = compare(world, [Rota, "round-robin"], trials=2, seed=4, **changes)
    assert own | {"policy": "round-robin"} == built_in
    assert own["reward_margin"] > 0


def test_it_is_told_the_problem_and_the_step_before():
    told = listen_in(coins())
    assert told.problem.n_arms == 6
    assert told.problem.n_states == 2
    assert told.problem.budget == 2
    assert told.problem.classes == ["c"] * 6
    assert not told.activated[0].any()
    assert not told.rewards[0].any()
    assert not told.results.violated.any()
    assert np.array_equal(told.activated[1:], told.picks[:-1])
    assert np.array_equal(told.rewards[1:], 1 + 2 * told.states[:-1])
    assert told.rewards[1:].sum(axis=1).tolist() == told.results.reward[:-1].tolist()


def test_an_idle_arm_earns_zero_and_an_active_one_what_was_drawn():
    told = listen_in(coins(state_rewards=None, arm={"rewards": [[0, 0], [0, 1]]}))
    assert np.array_equal(told.rewards[1:], np.where(told.picks, told.states, 0)[:-1])


def test_it_is_told_of_absences_failures_and_gaps():
    told = listen_in(coins(absent=0.2, failed=0.3, missing=0.2))
    assert set(told.states.flat) == {-2, -1, 0, 1}
    tried = (told.picks & (told.states != -2))[:-1]
    assert not (told.activated[1:] & ~tried).any()
    assert 0.5 < told.activated[1:][tried].mean() < 0.9
    assert np.isnan(told.rewards[1:][told.states[:-1] == -1]).all()


def test_where_states_are_hidden_it_learns_only_of_those_that_it_reached():
    told = listen_in(coins(hidden=True))
    assert (told.states == -1).all()
    assert np.array_equal(~np.isnan(told.rewards[1:]), told.activated[1:])


def test_it_is_judged_on_the_floors():
    unfair, fair = compare(coins(), [Favourites, Rota])
    assert unfair["short"] == pytest.approx(4 / 6)
    assert unfair["ever_below"] == pytest.approx(4 / 6)
    assert unfair["worst_shortfall"] == pytest.approx(4)
    assert fair["short"] == 0
    assert fair["ever_below"] == 0
    # With a floor of 0.1 and a grace of 10, the first call is due in the twentieth step.
    assert [row["violated"] > 0 for row in compare(coins(), [Favourites], by_step=True)] == [False] * 19 + [True] * 21


def test_its_luck_follows_the_seed():
    class Dice(Rota):
        def __init__(self, problem, rng):
            self.decide = lambda *told: rng.permutation(problem.n_arms)[: problem.budget]

    first, again, other = (compare("rte", Dice, seed=seed, episodes=1)[0]["reward"] for seed in (1, 1, 2))
    assert first == again
    assert first != other


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda: [0, 1, 2], "named 3 arms, and the budget is 2"),
        (lambda: (4, 4), "named arm 4 twice"),
        (lambda: [-1], "named arm -1, and the positions are 0 to 5"),
        (lambda: [6], "named arm 6,"),
        (lambda: np.arange(6) < 2, "returned a mask"),
        (lambda: [0.5], r"returned \[0.5\]"),
        (lambda: None, "returned None"),
        (lambda: [[0, 1]], r"returned \[\[0 1\]\]"),
        (lambda: 1 / 0, r"raised ZeroDivisionError: division by zero \(test_own_policy.py, line \d+\)"),
    ],
)
def test_a_wrong_answer_is_named_with_its_step(answer, message):
    class Mine:
        def __init__(self, problem, rng):
            self.answers = iter([list, lambda: {1, 2}, lambda: np.array([3], np.uint8), answer])

        def decide(self, states, rewards, activated):
            return next(self.answers)()

    with pytest.raises(SimulationError, match=f"^In step 3, the policy Mine {message}"):
        compare(coins(), [Mine])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policies": [Rota(None, None)]}, "Give the class itself"),
        ({"policies": [dict]}, r"Made as Class\(problem, rng\), the policy dict raised TypeError"),
        ({"policies": [lambda problem, rng: 1]}, "has no method decide"),
        ({"policies": ["nowhere:Mine"]}, "There is no module 'nowhere'"),
        ({"policies": [f"{OWN}:Nobody"]}, "own_code.py has no 'Nobody'"),
        ({"policies": ["Mine"]}, "or give your own as module:Class"),
        ({"policies": []}, "at least one policy"),
        ({"trials": 0}, "trials: give a whole number from 1"),
        ({"min_share": 0.5}, "sum to 3, which is more than the budget of 2"),
        ({"world": "full-load", "budget": 4}, "max_gap"),
        ({"world": {"budget": 1}}, "arms"),
        ({"world": "trace.csv"}, "A trace needs a budget"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(SimulationError, match=message):
        compare(**{"world": coins(), "policies": ["random"]} | arguments)


def test_two_files_of_one_name_are_not_taken_for_each_other(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)  # which also restores the path
    for folder in "ab":
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "namesake.py").write_text(f"from {OWN} import Rota")
    assert compare(coins(), f"{tmp_path}/a/namesake.py:Rota")[0]["short"] == 0
    with pytest.raises(SimulationError, match=r"b/namesake\.py cannot be loaded, since .* has the same name"):
        compare(coins(), f"{tmp_path}/b/namesake.py:Rota")


def test_the_rows_fill_a_data_frame_and_the_steps_add_up():
    policies = ["fair-plus", Rota, partial(Rota), Rota]
    whole = pandas.DataFrame(compare("lmss", policies, 3, episodes=1))
    steps = pandas.DataFrame(compare("lmss", policies, 3, episodes=1, by_step=True))
    assert whole.policy.tolist() == ["fair-plus", "Rota", "Rota (3)"]
    assert (whole.dtypes.drop("policy") == "float64").all()
    assert steps.step.tolist() == [*range(160)] * 3
    assert steps.groupby("policy", sort=False).reward.sum().tolist() == pytest.approx(whole.reward.tolist())
    last = steps[steps.step == 159]
    assert last[["regret_so_far", "regret_so_far_margin"]].values == pytest.approx(
        whole[["regret", "regret_margin"]].values
    )
    assert np.isnan(compare("lmss", "random", episodes=1)[0]["reward_margin"])


@pytest.mark.slow
def test_the_command_finds_it_in_the_working_folder_and_draws_plots(tmp_path):
    (tmp_path / "mine.py").write_text(f"from {OWN} import Rota")
    (tmp_path / "trace.csv").write_text("a,b,c\n" + "1,0,1\n0,0,1\n1,1,0\n" * 9)
    flags = ["--policy", "mine:Rota", "--policy", "round-robin", "--json"]
    for line in (["run", "lmss", "--episodes", 1, "--out", "plots"], ["replay", "trace.csv", "--budget", 1]):
        own, built_in = json.loads(command("fairrmab_sim", *line, *flags, cwd=tmp_path).stdout)["results"]
        assert own == built_in | {"policy": "mine:Rota"}
    assert imread(tmp_path / "plots/reward.png").std() > 0
    assert imread(tmp_path / "plots/floors.png").std() > 0
    failed = command("fairrmab_sim", "run", "lmss", "--policy", f"{OWN}:{Overspender.__name__}")
    assert failed.returncode == 1
    assert failed.stderr == f"Error: In step 3, the policy {OWN}:Overspender named 3 arms, and the budget is 2.\n"


class FirstArmsFirst:
    def __init__(self, problem, rng):
        self.n_arms = problem.n_arms

    def scores(self, states, rewards, activated):
        return -np.arange(self.n_arms)


def test_scores_run_under_the_guard_where_the_same_picks_leave_arms_short():
    picked, scored = compare(coins(episodes=10), [Favourites, FirstArmsFirst])
    assert picked["short"] > 0.5
    assert scored["short"] == 0
    assert scored["ever_below"] == 0


@pytest.mark.parametrize("world", ["ordinary", "cohort-untidy", "passing"])
def test_scores_get_the_places_that_the_promises_leave(world):
    class LowestFirst(FirstArmsFirst):
        def scores(self, states, rewards, activated):
            return np.where(states >= 0, -states, np.nan)

    class HighestFirst(FirstArmsFirst):
        def scores(self, states, rewards, activated):
            return states

    sensible, perverse = compare(world, [LowestFirst, HighestFirst], episodes=4)
    assert sensible["gain"] > perverse["gain"]
    assert not perverse["late"] > 20


def test_it_is_told_ids_features_rules_and_history():
    told = listen_in(coins(max_gap=5, history_steps=3, arm={"features": {"age": 40}, "min_gap": 2})).problem
    assert len(set(told.ids)) == 6
    assert told.features == [{"age": 40}] * 6
    assert told.rules["max_gap"] == 5
    assert told.arm_rules["min_gap"] == [2] * 6
    assert pandas.DataFrame(told.history).groupby("step").action.sum().tolist() == [2, 2, 2]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ([1, 2], "a number for each of 6 arms"),
        (list("abcdef"), "a number for each"),
        ([0, np.inf] * 3, "arm 1 a score"),
    ],
)
def test_wrong_scores_are_named(answer, message):
    class Mine(FirstArmsFirst):
        def scores(self, states, rewards, activated):
            return answer

    with pytest.raises(SimulationError, match=f"^In step 0, the policy Mine .*{message}"):
        compare(coins(), [Mine])
