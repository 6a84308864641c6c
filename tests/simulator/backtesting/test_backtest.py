import io
import json

import numpy as np
import pandas
import pytest

from benchmarks.backtest import placebo
from fairrmab.files.history import HistoryOptions
from fairrmab.files.upload import Upload
from fairrmab_sim import SimulationError, backtest
from fairrmab_sim.backtesting.log import LogOptions, read_log
from fairrmab_sim.backtesting.report import judge
from fairrmab_sim.backtesting.scoring import BacktestSettings, Scorer, baselines, picked_rows
from tests.support.needs import data_file
from tests.support.own_code import Overspender, Rota
from tests.support.servers import command

EFFECTS = np.array([0.0, 0.4])  # by state


def simulated(rng, chance=lambda states: 0.5, arms=200, steps=25, header="step,arm,state,action,reward"):
    states = rng.integers(2, size=(steps, arms))
    chances = np.broadcast_to(chance(states), states.shape)
    actions = rng.random(states.shape) < chances
    rewards = rng.random(states.shape) < 0.2 + EFFECTS[states] * actions
    rows = (
        f"{t},a{n},{states[t, n]},{actions[t, n]:d},{rewards[t, n]:d},{chances[t, n]}"
        for t, n in np.ndindex(states.shape)
    )
    if "propensity" not in header:
        header += ",chance"  # a title that the reader ignores
    return "\n".join([header, *rows]).encode()


def log_of(data, propensity=0.5, **reading):
    return read_log(Upload(data), HistoryOptions(), LogOptions(propensity=propensity, **reading))


def effects(log, *policies, budget=50, min_share=0.0):
    report = judge(log, list(policies), BacktestSettings(budget, min_share))
    return {result["policy"]: result for result in report["results"]}


def test_it_recovers_a_known_effect(rng):
    found = effects(log_of(simulated(rng)), "fair-plus", "greedy", "random")
    for policy, true in (("fair-plus", 0.39), ("greedy", 0.39), ("random", 0.2)):
        assert found[policy]["low"] < true < found[policy]["high"] < true + 0.15


def test_a_propensity_column_weighs_each_row(rng):
    data = simulated(rng, lambda states: 0.2 + 0.6 * states, header="step,arm,state,action,reward,propensity")
    [found] = effects(log_of(data, None), "random", budget=200).values()
    assert found["low"] < 0.2 < found["high"] < 0.27


def test_without_rewards_the_outcome_is_the_next_state():
    rows = "".join(
        f"{t},{arm},{state},{action}\n"
        for arm in "ab"
        for t, state, action in ((0, "off", 1), (1, "on", 0), (2, "off", 1))
    )
    log = log_of(f"step,arm,state,action\n{rows}".encode(), states=["off", "on"], state_rewards=[0, 3])
    np.testing.assert_array_equal(log.outcomes, [3, 0, np.nan] * 2)
    found = Scorer(log).effect(np.arange(6))
    assert found.effect == 3
    assert found.picks == 4


@pytest.mark.parametrize("policy", ["fair-plus", "greedy", "best-record"])
def test_a_choice_never_depends_on_its_own_steps_outcome_or_any_later(rng, policy):
    log = log_of(simulated(rng, arms=40, steps=12))
    later = log.steps >= 7
    changed = log._replace(
        actions=np.where(later, 1 - log.actions, log.actions),
        outcomes=np.where(later, 1 - log.outcomes, log.outcomes),
        states=np.where(log.steps > 7, 1 - log.states, log.states),
    )
    first, second = (picked_rows(one, policy, BacktestSettings(10)).reshape(12, 10) for one in (log, changed))
    assert (first[:8] == second[:8]).all()
    assert (first[8:] != second[8:]).any()


def test_floors_count_the_policys_own_picks(rng):
    log = log_of(simulated(rng, arms=40, steps=24))
    rows = picked_rows(log, "best-record", BacktestSettings(10, min_share=0.2))
    assert np.bincount(log.arms[rows], minlength=40).min() >= 4


@pytest.mark.parametrize(
    ("chance", "stated", "message"),
    [
        (lambda states: 0.5, 0.6, r"5\d\.\d% of all rows|4\d\.\d% of all rows"),
        (lambda states: 0.2 + 0.6 * states, 0.5, "in state '0'"),
        (lambda states: np.resize([0.25, 0.75], 200), 0.5, "after an action|vary"),
        (lambda states: 1.0, 0.5, "no untreated rows"),
        (lambda states: 0.0, 0.5, "no treated rows"),
        (lambda states: 0.5, None, "--propensity"),
        (lambda states: 0.5, 1, "--propensity"),
    ],
)
def test_a_log_that_was_not_drawn_as_stated_is_refused(rng, chance, stated, message):
    with pytest.raises(SimulationError, match=message):
        log_of(simulated(rng, chance), stated)


@pytest.mark.slow
def test_the_real_trial_shows_an_effect_and_none_once_its_actions_are_drawn_afresh(rng):
    log = log_of(data_file("drinkless_trial.csv").read_bytes(), 0.6)
    real = effects(log, "fair-plus", "random", budget=70)
    assert real["fair-plus"]["low"] > real["random"]["high"] > real["random"]["low"] > 0
    assert real["fair-plus"]["difference_high"] > 0 > real["random"]["difference_high"]
    rows = picked_rows(log, "best-record", BacktestSettings(70))  # It never looks at the actions.
    afresh = [Scorer(placebo(log, seed)).effect(rows) for seed in range(400)]
    assert 0.92 < np.mean([found.low < 0 < found.high for found in afresh]) < 0.98
    assert abs(np.mean([found.effect for found in afresh])) < 0.004


@pytest.mark.slow
def test_the_command_reads_a_programmes_own_file_and_writes_a_report(rng, tmp_path):
    lines = simulated(rng, arms=60, steps=4, header="Day,Who,state,Prompt,reward").decode().splitlines()
    dated = [lines[0], *(f"2026-01-{7 * int(line[0]) + 5:02}{line[1:]}" for line in lines[1:])]
    log = tmp_path / "log.csv"
    log.write_text("\n".join(dated))
    options = ["--budget", 20, "--propensity", 0.5, "--column", "arm=Who", "--column", "action=Prompt"]
    report = json.loads(command("fairrmab_sim", "backtest", log, *options, "--json", "--out", tmp_path).stdout)
    assert report["steps"] == 4
    assert [result["policy"] for result in report["results"]] == ["fair-plus", "random"]
    assert [result["picks"] for result in report["results"]] == [80, 80]
    assert "not a forecast" in (tmp_path / "index.html").read_text()
    assert (tmp_path / "backtest.png").read_bytes().startswith(b"\x89PNG")


def levelled(rng, row=lambda step, arm, action, reward: f"{action},{reward}", titles="action,reward"):
    """Rewards near 130, to which an action adds 5."""
    rows = []
    for step, arm in np.ndindex(20, 20):
        action = int(rng.integers(2))
        reward = 130 + 5 * action + int(rng.integers(-3, 4))
        rows.append(f"{step},a{arm},any,{row(step, arm, action, reward)}")
    return "\n".join([f"step,arm,state,{titles}", *rows]).encode()


def test_the_level_of_the_rewards_is_no_noise(rng):
    found = effects(log_of(levelled(rng)), "random", budget=20)["random"]
    assert 4 < found["low"] < 5 < found["high"] < 6


def test_a_baseline_owes_nothing_to_its_own_row_or_its_arms_later_ones(rng):
    log = log_of(levelled(rng))
    for row in (0, 7, 45):
        later = (log.arms == log.arms[row]) & (log.steps >= log.steps[row])
        assert baselines(log._replace(outcomes=log.outcomes + 99 * later))[row] == pytest.approx(baselines(log)[row])


@pytest.mark.parametrize(("title", "away", "there"), [("available", "no", ""), ("propensity", 0, 0.5)])
def test_unavailable_rows_are_never_picked_and_teach_nothing(rng, title, away, there):
    def row(step, arm, action, reward):
        return f"0,2000,{away}" if (step + 3 * arm) % 9 == 0 else f"{action},{reward},{there}"

    data = levelled(rng, row, f"action,reward,{title}")
    found = effects(log_of(data), "best-record", budget=20)
    assert 4 < found["best-record"]["low"] < 5 < found["best-record"]["high"] < 6
    assert found["best-record"]["picks"] == 400 - data.count(b",2000,")
    with pytest.raises(SimulationError, match="an action in 1 row with a chance of 0"):
        log_of(data.replace(b",0,2000,", b",1,2000,", 1))


def test_outcomes_that_are_missing_on_one_side_get_a_warning_with_both_shares(rng):
    def notes(is_missing):
        data = levelled(rng, lambda step, arm, action, reward: f"{action},{'' if is_missing(arm, action) else reward}")
        return " ".join(judge(log_of(data), ["random"], BacktestSettings(20))["notes"])

    assert "Warning: 0.0% of treated rows and 2" in notes(lambda arm, action: arm < 5 and not action)
    even = notes(lambda arm, action: arm < 5)
    assert "Warning" not in even
    assert "of untreated ones have no outcome" in even


def test_a_paired_difference_is_from_the_best_simple_rule_and_is_narrow_where_picks_agree(rng):
    report = judge(log_of(simulated(rng)), ["fair-plus", "random"], BacktestSettings(95))
    best = report["best_simple_rule"]
    ours, by_lot = report["results"]
    assert best["policy"] == "myopic"
    assert ours["difference"] == pytest.approx(ours["effect"] - best["effect"])
    assert ours["difference_high"] - ours["difference"] < ours["high"] - ours["effect"]
    assert by_lot["difference_high"] < 0


def test_an_accent_makes_one_state_however_it_is_encoded(rng):
    data = levelled(rng).replace(b"any", "caf\u00e9".encode(), 200).replace(b"any", "cafe\u0301".encode())
    assert log_of(data).labels == ["caf\u00e9"]


def test_a_policy_of_ones_own_learns_from_the_log_and_is_judged_on_the_floors(rng):
    told = []

    class Engaged(Rota):
        def decide(self, states, rewards, activated):
            told.append((rewards, activated))
            return np.flatnonzero(states == 1)[: self.problem.budget]

    log = log_of(simulated(rng))
    found = effects(log, Engaged, "tests.support.own_code:Rota", "round-robin", min_share=0.1)
    assert found["tests.support.own_code:Rota"] | {"policy": "round-robin"} == found["round-robin"]
    assert found["Engaged"]["low"] < 0.4 < found["Engaged"]["high"] < 0.55
    assert found["Engaged"]["short"] > 0.3
    assert found["round-robin"]["short"] == 0
    rewards, activated = told[4]
    np.testing.assert_equal(rewards, log.outcomes[log.steps == 3])
    np.testing.assert_equal(activated, log.actions[log.steps == 3])
    with pytest.raises(SimulationError, match="In step 3, the policy Overspender named 51 arms"):
        effects(log, Overspender)


def scored(rng):
    frame = pandas.read_csv(io.BytesIO(simulated(rng)))
    return frame.assign(Risk=frame.state + rng.random(len(frame)), Noise=rng.random(len(frame)), Note="new")


def test_a_column_of_scores_is_compared_with_a_named_policy(rng):
    frame = scored(rng)
    good, poor = (
        backtest(frame, [], budget=50, propensity=0.5, score=title, against="fair-plus") for title in ("Risk", "Noise")
    )
    assert good["against"] == "fair-plus"
    own, ours = good["results"]
    assert own["policy"] == "score"
    assert own["effect"] == pytest.approx(0.4, abs=0.07)
    assert own["difference"] == pytest.approx(own["effect"] - ours["effect"])
    assert own["difference_low"] < 0 < own["difference_high"]
    assert poor["results"][0]["difference_high"] < 0


def test_a_class_that_scores_and_a_column_run_under_the_same_floors(rng, tmp_path):
    class ByName:
        def __init__(self, problem, rng):
            self.numbers = [int(name[1:]) for name in problem.ids]

        def scores(self, states, rewards, activated):
            return self.numbers

    frame = scored(rng)
    frame.assign(Risk=frame.arm.str[1:]).to_csv(tmp_path / "log.csv", index=False)
    report = backtest(tmp_path / "log.csv", budget=50, propensity=0.5, score="Risk", against=ByName, min_share=0.1)
    found = {result["policy"]: result for result in report["results"]}
    assert found["score"] == found["ByName"] | {"policy": "score"}
    assert found["score"]["short"] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"score": "Absent"}, "Absent"),
        ({"score": "Note"}, "not a number"),
        ({"score": "Blank"}, "'Blank' holds no score"),
        ({"policies": ["score"]}, "--score"),
        ({"against": "nobody"}, "nobody"),
        ({"score": "Risk", "roll_up": "sum"}, "--roll-up"),
        ({"colour": 1}, "no option 'colour'"),
    ],
)
def test_a_mistake_in_a_backtests_options_is_named(rng, options, message):
    with pytest.raises(SimulationError, match=message):
        backtest(scored(rng).assign(Blank=""), budget=50, propensity=0.5, **options)
