"""A promise as a coordinator makes it, changes it and reads about it."""

import re
from datetime import date, timedelta

import numpy as np
import pytest

from tests.support.depth import cases
from tests.support.desk import Desk, set_up

pytestmark = pytest.mark.usefixtures("clock")


def programme(server, client, name, people=40, budget=6, every=8, **more):
    roster = "id\n" + "\n".join(f"p{n}" for n in range(people))
    set_up(Desk(server), name, roster, str(budget), str(every), **more).press("Create")
    return client.deployment(name), Desk(server, name)


def play(deployment, clock, steps, silent=(), **options):
    """Each list is made in the week after the last."""
    for _ in range(steps):
        clock.set(date(2027, 1, 4) + timedelta(weeks=deployment.next_step))
        decision = deployment.decide(**options)
        deployment.feedback(decision["step"], activated=[arm for arm in decision["activate"] if arm not in silent])
    return decision["activate"]


def test_every_eight_weeks_is_a_gap_and_nothing_else_for_all_who_join(server, client, name):
    deployment, desk = programme(server, client, name, people=10)
    desk.open("add").press("Add", id="n1")
    desk.open("add").press("Add", id="n2", own_every="3")
    desk.open("people").press("Check the roster", file="id\nn3").press("Update the roster")
    assert deployment.details().items() >= {"max_gap": 8, "min_share": 0}.items()
    assert {(arm["min_share"], arm["max_gap"]) for arm in deployment.arms()} == {(0, None), (0, 3)}


def test_a_quarter_is_judged_by_the_promise_that_was_made(server, client, name, clock):
    deployment, desk = programme(server, client, name)
    play(deployment, clock, 27, silent=["p0"])
    desk.open(arm="p0").press("Number mended")
    play(deployment, clock, 14)
    assert deployment.report(start=28)["verdict"] == "Every promise was kept, to 40 people."


def test_a_floor_beside_the_gap_is_shown_and_can_be_dropped(server, client, name):
    deployment = client.create(name, budget=2, states=1, arms=["a", "b"], max_gap=8, min_share=0.125)
    desk = Desk(server, name)
    assert "On average a call every 8 rounds" in desk.open("rules").press("Save", budget="3").text()
    assert "On average a call" not in desk.open("rules").press("Save", promise="gap").text()
    assert deployment.details().items() >= {"max_gap": 8, "min_share": 0}.items()


def test_whoever_is_overdue_and_not_listed_is_given_the_true_reason(server, client, name, clock):
    deployment, desk = programme(server, client, name)
    play(deployment, clock, 16, silent=["p0"])
    while deployment.arm("p0")["last_decision"]["activated"]:
        play(deployment, clock, 1, silent=["p0"])
    shown = desk.open(arm="p0")
    assert "their last calls failed, so they are listed only as often as promised" in shown.text("//*[@id='sentence']")
    assert "Overdue:" in shown.text()
    play(deployment, clock, 8, budget=0)
    listed = play(deployment, clock, 1)
    passed_over = next(arm["id"] for arm in deployment.arms() if arm["id"] not in [*listed, "p0"])
    assert "their turn had come, but every place was needed" in desk.open(arm=passed_over).text("//*[@id='sentence']")


def test_newcomers_are_promised_a_first_call(server, client, name, clock):
    deployment, desk = programme(server, client, name, people=6, first="3")
    assert "Newcomers: A first call within 3 weeks of joining." in desk.open("promises").text()
    play(deployment, clock, 2)
    assert "Their promise: A first call within 3 weeks" in desk.open("add").press("Add", id="n1").text()
    play(deployment, clock, 3)
    assert "Their promise: A call at least" in desk.open(arm="n1").text()
    assert "In time, %" in desk.open("report", to="9").text()
    desk.open("rules").press("Save", first="")
    assert deployment.details()["first_gap"] is None
    assert "from joining to the first call went from 3 to none" in desk.open("changes").text()


def test_a_sheet_for_a_week_with_fewer_calls_says_who_will_be_overdue(server, client, name, clock):
    deployment, desk = programme(server, client, name, people=4, budget=1, every=4)
    play(deployment, clock, 4)
    clock.advance(weeks=1)
    [due] = deployment.decide(dry_run=True)["activate"]
    shown = desk.open("next").press("Make the list", file="id,state\np0,lapsed", this_budget="0")
    assert (
        f"This list has 0 calls, and not the usual 1. It leaves off “{due}”, who will then be overdue." in shown.text()
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(cases(4)))
def test_a_refusals_advice_works_when_a_coordinator_follows_it(server, client, name, seed):
    rng = np.random.default_rng(seed)
    followed = 0
    _, desk = programme(server, client, name, people=22, budget=3, rest=str(seed % 2))
    for n in range(10):
        if rng.random() < 0.6:
            page = {"arm": f"p{n}"}
            button = "Save"
            fields = {"own_every": str(rng.choice([2, 3, 4, 5, 9, 26]))}
        else:
            page = {"page": "add"}
            button = "Add"
            fields = {"id": f"new{n}"}
        problem = desk.open(**page).press(button, fields).problem
        if not problem:
            continue
        weeks, calls = re.search(r"(\d+) weeks or more, or make (\d+) calls", problem).groups()
        if rng.random() < 0.2:
            assert not desk.open("rules").press("Save", budget=calls).problem
        elif "of their own" in problem:
            for arm in re.findall("“(.*?)”", problem):
                if arm == page.get("arm"):
                    fields["own_every"] = weeks
                else:
                    assert not desk.open(arm=arm).press("Save", own_every=weeks).problem
        else:
            assert not desk.open("rules").press("Save", promise="gap", every=weeks).problem
            fields.pop("own_every", None)
        assert not desk.open(**page).press(button, fields).problem, problem
        followed += 1
    assert followed
