"""What a coordinator promises in the browser, and the list that callers get."""

import pytest
from playwright.sync_api import expect

from tests.support.manager import Manager
from tests.support.workbooks import workbook

pytestmark = pytest.mark.slow

IDS = [f"p{n}" for n in range(40)]


def test_at_least_once_in_eight_steps_means_that_nobody_waits_longer(page, server, client, name, rng):
    manager = Manager(page)
    page.goto(f"{server.url}/?page=new")
    manager.upload("Your roster", workbook([["id"], *([arm] for arm in IDS)]), "Continue")
    for label, text in (("Its name", name), ("Calls that you can make", "4"), ("Call everyone", "8")):
        page.get_by_label(label).fill(text)
    manager.press("Create the programme")
    expect(page.get_by_role("alert")).to_contain_text("once in 10 steps")
    page.get_by_label("Calls that you can make").fill("6")
    manager.press("Create the programme")
    manager.press("People", "link")
    page.get_by_label("Their id").fill("newcomer")
    manager.press("Add")
    deployment = client.deployment(name)
    for _ in range(40):
        deployment.decide(rng.choice(["lapsed", "engaged"], 41))
    assert max(arm["longest_gap"] for arm in deployment.metrics()["arms"]) == 7


def test_a_floor_alone_is_shown_as_an_average_until_the_promise_is_set(page, server, client, name):
    manager, deployment = Manager(page), client.create(name, budget=6, states=1, arms=IDS, min_share=0.125)
    page.goto(f"{server.url}/?deployment={name}&page=rules")
    manager.sees("holds only on average")
    manager.press("Set it for everyone")
    expect(page.locator("main")).not_to_contain_text("only on average")
    assert {arm["max_gap"] for arm in deployment.arms()} == {8}


def test_a_list_with_reserves_a_new_number_and_a_roster_that_retires(page, server, client, name):
    manager, arms = Manager(page), [{"id": arm, "group": "north" if n < 4 else None} for n, arm in enumerate(IDS[:8])]
    deployment = client.create(name, budget=3, states=2, arms=arms, groups=[{"id": "north"}], min_share=0.25, grace=2)
    done = None
    for _ in range(14):
        done = [arm for arm in deployment.decide(activated=done)["activate"] if arm != "p0"]
    page.goto(f"{server.url}/?deployment={name}")
    manager.next_sheet(
        workbook([["id", "state", "include"], *([arm, "1", "urgent" * (arm == "p7")] for arm in IDS[:8])])
    )
    manager.choose("“urgent”", "yes")
    manager.press("Check again")
    page.get_by_label("Reserves").fill("2")
    page.get_by_text("Limit a team").click()
    page.get_by_label("Most calls for north").fill("0")
    manager.look("sheet-wishes")
    manager.press("Confirm and get the list")
    manager.look("list-reserves")
    manager.sees("3 calls and 1 reserve")
    first, *others, reserve = manager.calls()
    assert (first, sorted([*others, reserve.removesuffix(" reserve")])) == ("p7", ["p4", "p5", "p6"])
    expect(page.locator("#calls tbody tr").first).to_contain_text("You asked for them")

    manager.press("This week", "link")
    page.locator("#unreachable").get_by_role("link", name="p0").click()
    manager.press("They have a new number")
    assert "p0" in deployment.decide(step=15)["activate"]
    assert deployment.metrics()["n_unreachable"] == 0

    manager.press("People", "link")
    manager.upload("A roster", workbook([["id"], *([arm] for arm in IDS[:6])]), "Check the roster")
    page.get_by_label("This is the whole roster").check()
    manager.press("Update the roster")
    manager.sees("2 would retire: p6, p7.")
    manager.look("roster-retiring")
    assert deployment.details()["n_arms"] == 8
    manager.press("Update the roster")
    assert deployment.details()["n_arms"] == 6
