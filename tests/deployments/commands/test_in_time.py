"""People are reached in time when tries fail and weeks are lost, and newcomers soon after they join."""

import numpy as np
import pytest

from fairrmab.client import Refused
from tests.deployments.commands.test_promises import BY_STATE, people, waits


def by_id(deployment, **period):
    return {arm["id"]: arm for arm in deployment.metrics(**period)["arms"]}


def with_favourites(local, name, budget, arms, **rules):
    """Favourites earn, and the others do not. So merit alone would never go to another."""
    favourites = [{"id": f"favourite {n}", "class": "good"} for n in range(budget)]
    deployment = local.create(name, budget=budget, states=1, arms=favourites + arms, seed=0, **rules)
    past = (f"{step},{arm['id']},0,1,{int(arm in favourites)}\n" for arm in favourites + arms for step in range(30))
    deployment.import_history("".join(["step,arm,state,action,reward\n", *past]).encode())
    return deployment


def lists_of(deployment, steps, answers):
    done = None
    for step in range(steps):
        advice = deployment.decide(activated=done)["activate"]
        yield advice
        done = [arm for arm in advice if answers(arm, step)]


def test_a_due_call_that_fails_is_tried_again_in_the_next_step(local, name, rng):
    deployment = local.create(name, budget=14, arms=people(96), max_gap=12, retries=2, **BY_STATE)
    failed = set()
    done = None
    retried = 0
    for _ in range(80):
        decision = deployment.decide(rng.integers(2, size=96), activated=done)
        assert failed <= set(decision["activate"])
        retried += len(failed)
        done = [arm for arm in decision["activate"] if rng.random() >= 0.1]
        failed = set(decision["forced"]) - set(done)
    assert retried > 30
    assert deployment.metrics()["n_ever_violated"] <= 3


@pytest.mark.parametrize("promise", [{"max_gap": 10}, {"min_share": 0.1, "grace": 2}])
def test_tries_go_on_until_the_number_seems_dead_and_then_come_as_often_as_promised(local, name, promise):
    deployment = with_favourites(local, name, 12, [{"id": arm} for arm in people(40)], **promise)
    advice = list(lists_of(deployment, 90, lambda arm, step: arm != "p0" or step < 15))
    between = waits(advice[15:], "p0")[1:-1]
    assert between.tolist().count(1) >= 2
    assert between[-2:].tolist() == [10, 10]
    assert by_id(deployment)["p0"]["unreachable"]


def test_without_retries_a_failed_try_is_not_made_again(local, name):
    deployment = with_favourites(local, name, 10, [{"id": arm} for arm in people(40)], max_gap=8, retries=0)
    advice = list(lists_of(deployment, 40, lambda arm, _: arm != "p0"))
    assert waits(advice, "p0")[1:-1].min() >= 6


@pytest.mark.parametrize("budget", [7, 8, 12])
@pytest.mark.parametrize("lost", [7, 20, 23])
def test_a_lost_week_makes_nobody_late_where_a_step_can_be_kept_in_hand(local, name, budget, lost):
    deployment = local.create(name, budget=budget, arms=people(48), max_gap=8, **BY_STATE)
    for step in range(36):
        deployment.decide([n % 2 for n in range(48)], budget=0 if step == lost else None)
    assert deployment.metrics(start=0)["verdict"] == "kept"


def test_at_full_load_a_lost_place_makes_one_more_person_a_step_late_in_each_step_of_a_period(local, name):
    deployment = local.create(name, budget=2, states=1, arms=people(26), max_gap=13, seed=0)
    for _ in range(20):
        deployment.decide()
    [warning] = deployment.decide(budget=1, dry_run=True)["warnings"]
    for step in range(40):
        deployment.decide(budget=1 if step == 0 else None)
    late = {arm: row["steps_violated"] for arm, row in by_id(deployment).items() if row["steps_violated"]}
    assert list(late.values()) == [1] * 13
    assert deployment.metrics(start=33)["verdict"] == "kept"
    assert "cuts the budget from 2 to 1. It leaves off 1 arm that will then be late" in warning["detail"]
    assert "about 12 others will be late" in warning["detail"]


@pytest.mark.parametrize("failing", [0, 0.2])
def test_newcomers_are_reached_within_their_first_gap_before_merit(local, name, rng, failing):
    deployment = with_favourites(local, name, 8, [{"id": arm, "class": "poor"} for arm in people(20)])
    done = None
    first_tries = {}
    for step in range(30):
        if 5 <= step < 25:
            deployment.add_arms([{"id": f"new {step} {n}", "class": "poor", "first_gap": 6} for n in range(2)])
        rewards = {arm: float(arm.startswith("favourite")) for arm in done} if done else None
        advice = deployment.decide({}, rewards, activated=done)["activate"]
        done = [arm for arm in advice if rng.random() >= failing]
        first_tries |= {arm: deployment.arm(arm)["last_decision"] for arm in advice if arm not in first_tries}
    assert deployment.metrics(start=0)["verdict"] == "kept"
    assert "first_gap" in {decision["rule"] for decision in first_tries.values()}


def test_a_first_gap_that_cannot_be_kept_is_taken_judged_and_costs_no_other_promise(local, name):
    deployment = local.create(name, budget=6, states=1, arms=people(20), max_gap=8, seed=0)
    for _ in range(10):
        deployment.decide()
    deployment.add_arms([{"id": f"new {n}", "first_gap": 2} for n in range(20)])
    for _ in range(2):
        deployment.decide()
    metrics = deployment.metrics()
    late = [arm for arm in metrics["arms"] if arm["status"] == "violated"]
    assert metrics["verdict"] == "broken"
    assert metrics["n_over_gap"] == len(late)
    assert 8 <= len(late) < 20
    assert {arm["activations"] for arm in late} == {0}
    assert {arm["advised_status"] for arm in late} == {"violated"}
    for _ in range(10):
        deployment.decide()
    assert deployment.metrics()["verdict"] == "kept"
    assert not any(by_id(deployment)[arm]["steps_violated"] for arm in people(20))
    [newcomers] = [part for part in deployment.report()["sections"] if part["id"] == "newcomers"]
    in_time = 20 - len(late)
    assert newcomers["rows"] == [["A first call within 2 rounds of joining.", 20, in_time, len(late), 0, 5 * in_time]]
    assert "newcomers" not in [part["id"] for part in deployment.report(start=12)["sections"]]


def test_a_first_gap_counts_available_steps_and_comes_by_file_too(local, name):
    deployment = local.create(name, budget=1, states=1, arms=["a"], seed=0)
    deployment.import_roster(b"Id,First gap\nb,2\n")
    for _ in range(3):
        deployment.decide(unavailable=["b"])
    deployment.decide(budget=0)
    assert by_id(deployment)["b"].items() >= {"first_gap": 2, "status": "met"}.items()
    deployment.decide(budget=0)
    assert by_id(deployment)["b"]["status"] == "violated"
    with pytest.raises(Refused, match="first_gap: the policy fair-ucrl cannot"):
        local.create("published", budget=1, states=1, arms=[{"id": "a", "first_gap": 2}], policy="fair-ucrl")


def test_the_overdue_come_first_and_those_left_off_are_told_why(local, name):
    deployment = local.create(name, budget=2, states=1, arms=people(8), max_gap=4, seed=0)
    for step in range(9):
        deployment.decide(budget=0 if step > 5 else None)
    waited = {arm: 9 - row["last_activated"] for arm, row in by_id(deployment).items()}
    advice = deployment.decide(ranked=True)["activate"]
    assert [waited[arm] for arm in advice] == np.sort(list(waited.values()))[-2:].tolist()
    for arm in set(people(8)) - set(advice):
        assert deployment.arm(arm)["last_decision"]["explanation"].startswith("Its turn had come")
