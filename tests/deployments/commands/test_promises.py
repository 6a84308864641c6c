"""What a person would take a promise to mean: how long they wait, and that a failed call is no call."""

import re

import numpy as np
import pytest

from fairrmab.client import Refused
from fairrmab.contract.requests import Feedback
from fairrmab.deployments.commands.enrol import upsert_arms
from fairrmab.deployments.commands.feedback import credit_feedback
from fairrmab.deployments.reports.explanations import explain_arm
from tests.support.deployments import create, decide

BY_STATE = {"states": 2, "state_rewards": [0, 1], "seed": 0}


def people(count):
    return [f"p{n}" for n in range(count)]


def lists(deployment, steps, answers=lambda arm, step: True):
    """Half are always doing badly, and a call changes nothing."""
    states = [n % 2 for n, _ in enumerate(deployment.arms())]
    done = None
    for step in range(steps):
        advice = deployment.decide(states, activated=done)["activate"]
        yield advice
        done = [arm for arm in advice if answers(arm, step)]


def waits(advice, arm):
    """The steps before its first call, between its calls, and after its last."""
    return np.diff([-1, *(step for step, names in enumerate(advice) if arm in names), len(advice)])


@pytest.mark.parametrize("rules", [{"max_gap": 7}, {"max_gap": 7, "min_gap": 3}, {"max_gap": 8, "min_share": 0.125}])
def test_forty_people_are_each_called_in_time_with_six_calls(local, name, rules):
    advice = list(lists(local.create(name, budget=6, arms=people(40), **BY_STATE, **rules), 40))
    assert {len(names) for names in advice} == {6}
    for arm in people(40):
        assert waits(advice, arm).max() <= rules["max_gap"]
        assert waits(advice, arm)[1:-1].min() >= rules.get("min_gap", 1)


@pytest.mark.parametrize("min_gap", [1, 3])
def test_the_places_that_a_full_rota_leaves_go_on_merit(local, name, min_gap):
    deployment = local.create(name, budget=6, states=1, arms=people(40), max_gap=8, min_gap=min_gap, seed=0)
    good = people(3)
    advice = []
    for _ in range(120):
        rewards = {arm: float(arm in good) for arm in advice[-1]} if advice else None
        advice.append(deployment.decide({}, rewards)["activate"])
    calls = sum(arm in names for names in advice[40:] for arm in good)
    assert calls >= 0.8 * min(80 * (6 - 37 / 7), 3 * 80 / min_gap)  # One step is in hand. A rota gives 36.


def test_twenty_villages_of_two_calls_fit_a_budget_of_ten(local, name):
    arms = [{"id": arm, "group": f"v{n % 20}"} for n, arm in enumerate(people(100))]
    groups = [{"id": f"v{n}", "max_per_step": 2} for n in range(20)]
    deployment = local.create(name, budget=10, arms=arms, groups=groups, min_share=0.05, grace=0, **BY_STATE)
    for names in lists(deployment, 45):
        assert len(names) == 10
        assert np.bincount([int(arm[1:]) % 20 for arm in names]).max() <= 2
        assert deployment.metrics(limit=1)["compliant"]


@pytest.mark.parametrize(
    ("rules", "remedies"),
    [
        ({"max_gap": 6}, [{"budget": 7}, {"max_gap": 7}]),
        ({"min_share": 0.2}, [{"budget": 8}, {"min_share": 0.15}]),
        ({"min_share": 0.15, "min_gap": 2}, [{"budget": 7}, {"min_gap": 1}, {"min_share": 0.142857}]),
        ({"max_gap": 5, "min_share": 0.2}, [{"budget": 8}, {"max_gap": 7, "min_share": 0.142857}]),
    ],
)
def test_a_refusal_gives_the_nearest_values_that_fit(local, name, rules, remedies):
    deployment = local.create(name, budget=6, states=1, arms=people(40))
    plain = {"budget": 6, "max_gap": None, "min_gap": 1, "min_share": 0} | rules
    with pytest.raises(Refused) as refused:
        deployment.change(**plain)
    parts = (re.findall(r"(\w+) to at \w+ ([\d.]*\d)", part) for part in refused.value.detail.split(", or change "))
    assert [{rule: float(value) for rule, value in part} for part in parts] == remedies
    nearer = {"budget": -1, "max_gap": -1, "min_gap": 1, "min_share": 1e-6}
    for remedy in remedies:
        deployment.change(**plain | remedy)
        for rule, value in remedy.items():
            with pytest.raises(Refused):
                deployment.change(**plain | remedy | {rule: value + nearer[rule]})


@pytest.mark.parametrize("retries", [0, 2])
def test_a_dead_number_is_tried_at_a_steady_pace_however_often_it_failed_before(registry, retries):
    create(registry, arms=people(8), min_share=0.1, retries=retries, grace=4)
    advice = []
    done = None
    for step in range(60):
        advice.append(decide(registry, activated=done, include=["p0"] if step < 8 else [])["activate"])
        done = [arm for arm in advice[-1] if arm != "p0"]
    assert waits(advice, "p0").max() == 10
    assert waits(advice[30:], "p0")[1:-1].min() == 10


@pytest.mark.parametrize("rules", [{}, {"grace": 4, "episode_length": 4}, {"grace": 4, "max_gap": 6}])
def test_dead_numbers_are_named_and_nobody_else(local, name, rules):
    dead = {"p3", "p20", "p41", "p58"}
    deployment = local.create(name, budget=12, arms=people(60), min_share=1 / 6, **BY_STATE, **rules)
    list(lists(deployment, 20, lambda arm, _: arm not in dead))
    assert {arm["id"] for arm in deployment.metrics()["arms"] if arm["unreachable"]} == dead


def test_a_dead_number_without_a_promise_is_named_once_it_is_given_up(local, name):
    deployment = local.create(name, budget=60, states=1, arms=people(200), seed=0)
    dead = set(people(40))
    done = None
    tried = []
    for _ in range(40):
        rewards = dict.fromkeys(done, 0.5) if done else None
        advice = deployment.decide({}, rewards, activated=done)["activate"]
        done = [arm for arm in advice if arm not in dead]
        tried.append(dead.intersection(advice))
    named = {arm["id"] for arm in deployment.metrics()["arms"] if arm["unreachable"]}
    assert named == set().union(*tried) - set().union(*tried[20:])
    assert any(deployment.arm(arm)["advised"] < 4 for arm in named)


@pytest.mark.parametrize("retries", [0, 2])
@pytest.mark.parametrize("just_tried", [False, True])
def test_a_mended_number_is_on_the_next_list_and_its_record_stands(registry, retries, just_tried):
    create(registry, arms=people(8), min_share=0.1, retries=retries, grace=4)
    done = None
    advice = [[], []]
    while len(advice) < 50 or "p0" not in advice[-1 if just_tried else -2]:
        advice.append(decide(registry, activated=done)["activate"])
        done = [arm for arm in advice[-1] if arm != "p0"]
    before = explain_arm(registry, "clinic", "p0")
    assert upsert_arms(registry, "clinic", [{"id": "p0", "reset_reach": True}], dry_run=False)["updated"] == 1
    credit_feedback(registry, "clinic", Feedback(step=3, states={"p1": "low"}, correct=True))
    registry.forget("clinic")
    after = explain_arm(registry, "clinic", "p0")
    assert before["unreachable"] is True
    assert after["unreachable"] is False
    assert after["reach"] is None
    assert before["expected_reach"] < 0.15
    assert after["expected_reach"] > 0.6
    for field in ("advised", "activations", "status", "advised_status", "longest_gap"):
        assert after[field] == before[field]
    assert "p0" in decide(registry, activated=done)["activate"]
    assert explain_arm(registry, "clinic", "p0")["reach"] is None
