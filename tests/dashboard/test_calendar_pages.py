"""Real weeks, and people's dates, as a coordinator meets them."""

from datetime import date, timedelta

import pytest
from playwright.sync_api import expect

from fairrmab.client import Client
from tests.support.desk import Desk, set_up
from tests.support.manager import Manager
from tests.support.released import copy_released
from tests.support.servers import Server

IDS = [f"p{n}" for n in range(8)]
MONDAY = date(2027, 1, 4)

pytestmark = pytest.mark.usefixtures("clock")


def programme(server, name, **more):
    set_up(Desk(server), name, "\n".join(["id", *IDS]), "4", "4", **more).press("Create")
    return Desk(server, name)


def work_a_week(desk, **fields):
    shown = desk.open("next").press("Make the list", fields)
    assert not shown.problem
    shown.tick(list(shown.listed))
    return set(shown.listed)


@pytest.mark.parametrize(
    ("zone", "moment", "week", "day"),
    [
        ("Pacific/Auckland", "2027-01-11T08:00", "11 January", "2027-01-11"),
        ("America/Los_Angeles", "2027-01-10T20:00", "4 January", "2027-01-10"),
    ],
)
def test_a_list_has_the_local_day(server, client, name, clock, zone, moment, week, day):
    clock.set(moment, zone)
    shown = programme(server, name, zone=zone).open("next").press("Make the list")
    assert f"week of {week}" in shown.text("//h1")
    assert next(client.deployment(name).steps())["date"] == day


def test_a_second_list_in_one_week_is_refused(server, client, name, clock):
    desk = programme(server, name)
    work_a_week(desk)
    clock.advance(days=3)
    assert "4 January" in desk.open("next").press("Make the list", date="2027-01-07").problem
    assert client.deployment(name).details()["steps"] == 1


def test_weeks_without_a_list_show_while_they_pass(server, name, clock):
    desk = programme(server, name)
    for _ in range(3):
        work_a_week(desk)
        clock.advance(weeks=1)
    clock.advance(weeks=6)
    promises = desk.open("promises")
    assert promises.text("//h1") == (
        "8 people have waited longer than promised. "
        "No list has been made since 18 January, so 6 weeks went by without calls."
    )
    person = desk.open(arm="p0").text()
    assert "Overdue:" in person
    assert "Due again by" not in person
    assert "No list was made in 6 weeks" in desk.open("report", **{"from": "2027-01-25"}).text()


def test_someone_who_starts_in_the_past_is_offered_each_week_in_turn(server, client, name):
    desk = programme(server, name, start=str(MONDAY - timedelta(weeks=5)))
    for _ in range(6):
        work_a_week(desk)
    metrics = client.deployment(name).metrics(start=0)
    assert metrics["steps"] == 6
    assert metrics["steps_missed"] == 0
    assert metrics["verdict"] == "kept"


def test_each_leaver_comes_back_by_themselves_and_only_after_a_new_preview(server, client, name):
    desk = programme(server, name)
    desk.open(arm="p0").press("Take them off", because="moved away")
    desk.open(arm="p1").press("Never call again")
    checked = desk.open("people").press("Check the roster", file="\n".join(["id", *IDS]))
    assert "p0 (moved away)" in checked.text("//*[@id='leavers']")
    again = checked.press("Update the roster", back="p0")
    deployment = client.deployment(name)
    assert deployment.arm("p0")["retired"]
    again.press("Update the roster")
    assert [arm["id"] for arm in deployment.arms() if arm["retired"]] == ["p1"]


def test_an_old_tab_does_not_overwrite_a_newer_edit_or_retirement(server, client, name):
    groups = [{"id": group} for group in ("north", "south", "east")]
    deployment = client.create(name, budget=1, states=1, arms=[{"id": "a", "group": "north"}], groups=groups)
    desk = Desk(server, name)
    first, second = desk.open(arm="a"), desk.open(arm="a")
    first.press("Save", group="south")
    refused = second.press("Save", group="east")
    assert "changed since" in refused.problem
    assert refused.value("group") == "south"
    deployment.retire_arm("a")
    old = desk.open(arm="a")
    desk.open(arm="a").press("Bring them back").press("Never call again")
    assert "changed since" in old.press("Bring them back").problem
    assert deployment.arm("a")["retired"]


def test_a_register_may_keep_a_groups_old_name(server, client, name):
    groups = [{"id": "north", "max_per_step": 1}]
    deployment = client.create(name, budget=2, states=1, arms=[{"id": "a", "group": "north"}], groups=groups)
    Desk(server, name).open("groups").press("Save", {"name.0": "hill"})
    receipt = deployment.import_roster(b"id,group\na,north\nb,north\n")
    assert [arm["group"] for arm in deployment.arms()] == ["hill", "hill"]
    assert "'hill'" in receipt["notes"][0]


def test_a_released_programme_is_asked_once_for_its_calendar(tmp_path):
    copy_released("0004-ticked", url := f"sqlite:///{tmp_path}/old.db")
    with Server(tmp_path, url) as server, Client(server.url) as client:
        question = "This programme has no calendar"
        assert question not in Desk(server, "by-api").open("next").text()
        assert question not in Desk(server, "ticked").open("next").press("Go on without one").text()
        desk = Desk(server, "unticked")
        assert question in desk.open("next").text()
        desk.open("calendar").press("Save the calendar", zone="Asia/Kolkata")
        assert question not in desk.open("next").text()
        assert client.deployment("unticked").details()["calendar"]["zone"] == "Asia/Kolkata"


@pytest.mark.slow
def test_a_holiday_and_peoples_dates_in_a_browser(page, server, client, name, clock):
    desk, manager = programme(server, name), Manager(page)
    page.goto(f"{server.url}/?deployment={name}&page=rules")
    manager.press("calendar", "link")
    manager.fill({"Close a week": "2027-02-03"})
    manager.press("Save the calendar")
    expect(page.get_by_label("Closed in the week of 1 February")).to_be_checked()
    manager.look("calendar")
    for arm, summary, boxes, button, said in (
        ("p0", "They are away", {"Away from": "2027-01-04", "Empty is until": "2027-01-24"}, "Keep these", "Away from"),
        ("p1", "called back", {"Call back on": "2027-01-20"}, "Keep this day", "called back on 20 January"),
        ("p2", "They have left", {"Their last day": "2027-01-10"}, "Take them off", "last day is 10 January"),
        ("p3", "They have left", {}, "Never call again", "never to be contacted again"),
        ("p4", "roster twice", {"The id to keep": "p5"}, "Merge them", "duplicate of “p5”"),
    ):
        page.goto(f"{server.url}/?deployment={name}&arm={arm}")
        manager.unfold(summary)
        manager.fill(boxes)
        if arm == "p0":
            manager.look("person-away")
        manager.press(button)
        manager.sees(said)
    lists = []
    for _ in range(4):
        lists.append(work_a_week(desk))
        clock.advance(weeks=1)
    assert [[arm in listed for listed in lists] for arm in ("p0", "p3", "p4")] == [
        [False, False, False, True],
        [False] * 4,
        [False] * 4,
    ]
    assert ["p1" in listed for listed in lists[:3]] == [False, False, True]
    assert not any("p2" in listed for listed in lists[1:])
    clock.advance(weeks=1)
    assert client.deployment(name).metrics()["steps_missed"] == 0
