"""Ticks and callers' files, as a team uses them together."""

import pytest
from playwright.sync_api import expect

from tests.support.desk import Desk, set_up

IDS = [f"p{n}" for n in range(8)]


@pytest.fixture
def programme(client, name):
    return client.create(name, budget=4, states=1, arms=IDS, max_gap=4)


@pytest.fixture
def desk(server, programme):
    return Desk(server, programme.id)


def make_list(desk, **fields):
    return desk.open("next").press("Make the list", {"added": "p0,p1,p2,p3", **fields})


def first_week(programme):
    return next(programme.steps())


@pytest.mark.parametrize("by_file", [False, True])
def test_a_typed_result_outlasts_the_confirming_of_its_week(desk, programme, by_file):
    shown = make_list(desk)
    shown = shown.tick(["p0"], **{f"result.{shown.listed['p0']}": "0.9"})
    if by_file:
        shown.press("Check the file", file="id,reached\np0,yes\np1,no\np2,no\np3,yes").press("Save who")
    else:
        programme.feedback(0, activated=["p0", "p3"])
    assert first_week(programme)["confirmed"]
    assert first_week(programme)["rewards"] == {"p0": 0.9}


def test_a_callers_file_leaves_the_ticks_of_others_unless_it_is_said_to_correct_them(desk, programme):
    shown = make_list(desk).tick(["p0"], ["p1"])
    checked = shown.press("Check the file", file="id,reached\np0,no\np2,yes")
    assert "“p0”: not reached in this file, but already on record as reached" in checked.text()
    assert "“p3”: on that list, not in this file, and without a tick" in checked.text()
    shown = checked.press("Save who")
    assert first_week(programme)["outcomes"] == {"p0": True, "p1": False, "p2": True}
    shown.press("Check the file", file="id,reached\np0,no").press("Save who", over_ticks="yes")
    assert first_week(programme)["outcomes"] == {"p0": False, "p1": False, "p2": True}


def test_a_word_that_is_said_to_mean_not_known_is_no_failed_call(desk, programme):
    asked = make_list(desk).press("Check the file", file="id,reached\np0,yes\np1,pending")
    asked.press("Check", value="activated:pending=").press("Save who")
    assert first_week(programme)["outcomes"] == {"p0": True}


def test_a_reserves_tick_is_a_plain_report_and_stays(desk, programme):
    shown = make_list(desk, reserves="2")
    failed, reached = first_week(programme)["reserves"]
    shown.tick([], [failed]).tick(IDS[:4]).tick([reached])
    assert first_week(programme)["outcomes"] == dict.fromkeys([*IDS[:4], reached], True) | {failed: False}
    assert [change["kind"] for change in programme.changes()] == ["created"]


def test_some_ticks_of_an_earlier_week_count_at_once_as_late_confirmations(desk, programme):
    make_list(desk)
    make_list(desk, added="p4,p5,p6,p7", unticked="open")
    desk.open(week=1).tick(IDS[:3])
    assert programme.metrics(end=0)["assumed"] == 1
    assert "3 calls were confirmed late." in desk.open("history").text()
    assert "reached 1 time" in desk.open(arm="p0").text()


def test_the_blanket_answer_goes_with_its_list_and_a_corrected_tick_stays(desk, programme):
    make_list(desk).tick(["p0"])
    make_list(desk, unticked="not_reached")
    desk.open(week=1).tick(["p1"])
    desk.open("undo").press("Take it back")
    assert first_week(programme)["outcomes"] == {"p0": True, "p1": True}


def test_the_next_lists_sheet_asks_only_about_those_whom_nothing_speaks_of(desk, programme):
    make_list(desk).tick(["p0"])
    checked = desk.open("next").press("Make the list", file="id,reached\np1,no\np2,yes")
    assert "1 person on the list" in checked.text()
    checked.press("Make the list", unticked="reached")
    assert first_week(programme)["outcomes"] == {"p0": True, "p1": False, "p2": True, "p3": True}


def test_a_programme_that_confirms_nothing_is_never_said_to_keep_its_promise(server, client, name, clock):
    set_up(Desk(server), name, "\n".join(["id", *IDS]), "4", "2").press("Create")
    deployment, desk = client.deployment(name), Desk(server, name)
    for _ in range(4):
        deployment.decide()
        clock.advance(weeks=1)
    assert deployment.metrics()["verdict"] == "unconfirmed"
    assert deployment.metrics()["reach"] is None
    for page in ("promises", "report"):
        verdict = desk.open(page).text("//*[@id='verdict']/*[1]")
        assert verdict.startswith("Not confirmed")
        assert "kept" not in verdict


@pytest.mark.slow
def test_back_shows_the_ticks_as_they_are_stored(page, server, desk, programme):
    make_list(desk)
    page.goto(f"{server.url}/?deployment={programme.id}")
    tick = page.get_by_role("radiogroup", name="p0")
    tick.get_by_label("Reached", exact=True).check()
    page.get_by_role("button", name="Save the ticks").click()
    expect(page.get_by_text("Your ticks are saved.")).to_be_visible()
    desk.open().tick([], ["p0"])
    page.go_back()
    expect(tick.get_by_label("Not reached")).to_be_checked()
