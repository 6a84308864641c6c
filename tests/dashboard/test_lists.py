"""A list as it is split, printed, downloaded and added to."""

import pytest
from playwright.sync_api import expect

from tests.support.desk import Desk

IDS = [f"p{n}" for n in range(8)]
NAMES = "id,Name,Phone\n" + "".join(f"{arm},Asha {arm},+44 7700 90012{arm[1]}\n" for arm in IDS)


@pytest.fixture
def programme(client, name):
    callers = [{"id": "Nila", "capacity": 2}, {"id": "Tara", "capacity": 2}]
    made = client.create(name, budget=4, states=1, arms=IDS, callers=callers)
    made.decide(include=IDS[:4], unavailable=["p7"])
    return made


@pytest.fixture
def desk(server, programme):
    return Desk(server, programme.id)


def with_names(shown, names=NAMES):
    return shown.press("Continue", file=names).press("Show the list")


def test_names_and_ticks_outlast_opening_one_part_and_the_part_outlasts_adding_names(desk, programme):
    shown = with_names(desk.open())
    first, number = next(iter(shown.listed.items()))
    part = shown.press("Open only Tara", {f"reached.{number}": 1})
    assert next(programme.steps())["outcomes"] == {first: True}
    for one in (part, with_names(desk.open().press("Open only Tara"))):
        assert list(one.listed) == [row[0] for row in programme.call_list(caller="Tara")["rows"]]
        assert one.page.xpath("//a[starts-with(@href, 'tel:')]/@href") == [
            f"tel:+44770090012{arm[1]}" for arm in one.listed
        ]


def test_each_callers_download_has_its_own_name_and_no_number_of_someone_who_has_left(desk, programme):
    shown = with_names(desk.open())
    programme.retire_arm("p0")
    files = [shown.press(f"Open only {caller}").press("Download as CSV").answer for caller in ("Nila", "Tara")]
    assert [file.headers["content-disposition"].split('"')[1][-8:] for file in files] == ["Nila.csv", "Tara.csv"]
    text = "".join(file.text for file in files)
    assert [f"90012{n}" in text for n in range(4)] == [False, True, True, True]
    assert "p0,,,Has left since" in text


def test_a_names_file_with_an_id_twice_is_asked_about(desk):
    asked = with_names(desk.open(), NAMES + "p2,Asha p2,+44 7700 900122\n").press("Save the ticks")
    assert "900122" in asked.text()
    asked = desk.open().press("Continue", file=NAMES + "p1,Mira,+44 7700 900999\n")
    assert "several rows for “p1”" in asked.problem
    assert "+44 7700 900121 or +44 7700 900999" in asked.press("Show the list", answer="twice=all").text()
    assert "Asha p1" not in asked.press("Show the list", answer="twice=none").text()


def test_someone_is_added_to_a_list_that_is_made_and_the_ticks_stay(desk, programme):
    shown = desk.open().tick(["p0"]).press("Save the ticks", added="p5")
    assert "p5 Added by hand" in shown.text()
    assert programme.metrics()["assumed"] == 3
    assert ["p5", "no", "Nila"] in programme.call_list()["rows"] or ["p5", "no", "Tara"] in programme.call_list()[
        "rows"
    ]
    shown.tick([], ["p5"])
    assert next(programme.steps())["outcomes"] == {"p0": True, "p5": False}
    assert "“p7” is marked as away" in desk.open().press("Save the ticks", added="p7").problem


def test_a_short_list_says_why(server, client, name):
    resting = client.create(name, budget=5, states=1, arms=IDS, min_gap=4)
    resting.decide()
    desk = Desk(server, name)
    assert desk.open().text("//*[@id='short']") == ""
    resting.decide()
    assert (
        desk.open().text("//*[@id='short']")
        == "That is fewer than the 5 allowed. Of the others, 5 are left free after a call."
    )


def test_a_date_far_outside_the_programme_opens_no_list(desk, programme):
    day = next(programme.steps())["date"]
    assert desk.open(on=day).status == 200
    assert desk.open(on="2001-01-01").problem == "There is no list for 1 January 2001."
    assert desk.open(on="2090-01-01").status == 404


@pytest.mark.slow
def test_six_hundred_calls_in_four_parts_are_all_printed_with_room_for_notes(page, server, client, name):
    contact = dict.fromkeys(("Name", "Phone", "Village", "Husband", "Clinic", "Remarks"), "Some words here")
    arms = [{"id": f"m{n}", "contact": contact} for n in range(600)]
    callers = [{"id": f"c{n}", "capacity": 150} for n in range(4)]
    client.create(name, budget=600, states=2, arms=arms, callers=callers).decide()
    page.set_viewport_size({"width": 718, "height": 1000})  # A4, within its margins
    page.goto(f"{server.url}/?deployment={name}")
    expect(page.locator("tbody tr:visible")).to_have_count(500)
    page.emulate_media(media="print")
    expect(page.locator("tbody tr:visible")).to_have_count(600)
    assert page.locator("th.notes").first.bounding_box()["width"] > 120
