"""A programme that is run from workbooks, in headless Chromium."""

import re
from datetime import date

import httpx
import pytest
from playwright.sync_api import expect

from fairrmab.client import Client
from tests.support.deployments import CLINIC, STATES
from tests.support.manager import Manager
from tests.support.servers import Server
from tests.support.workbooks import cells_of, workbook

pytestmark = pytest.mark.slow

HTML = "<img src=x onerror=alert(1)>"
PEOPLE = {f"{n:04}": (f"Person {n}" + HTML * (n == 1), f"+44 7700 900{n:03}") for n in range(1, 25)}
TITLES = ["Beneficiary no", "Full name", "Mobile", "District", "Status"]


def sheet(rng, reached=None, people=PEOPLE):
    rows = [
        [int(arm), *people[arm], "North" if int(arm) % 2 else "South", rng.choice(["Listening", "Dropped off"])]
        for arm in people
    ]
    if reached is not None:
        rows = [[*row, "spoke" if f"{row[0]:04}" in reached else None] for row in rows]
    padded = {f"A{number}": "0000" for number in range(4, 4 + len(rows))}
    return workbook([["Outreach"], [], TITLES + ["Call outcome"] * (reached is not None), *rows], padded)


def test_four_weeks_from_a_workbook_with_a_wrong_upload_that_is_undone(page, tmp_path, rng):
    manager = Manager(page)
    with Server(tmp_path, FAIRRMAB_API_KEY="write") as server, Client(server.url, api_key="write") as client:
        page.goto(server.url)
        page.get_by_label("Key").fill("write")
        manager.press("Sign in")
        manager.look("home")
        manager.press("New programme", "link")
        manager.look("new")
        manager.upload("Your roster", sheet(rng), "Continue")
        manager.choose("Kind of person", "District")
        for label, text in (("Its name", "Spring calls"), ("Calls that you can make", "2"), ("Call everyone", "8")):
            page.get_by_label(label).fill(text)
        manager.press("Create the programme")
        expect(page.get_by_role("alert")).to_contain_text("raise the budget to at least 3")
        manager.look("new-refused")
        page.get_by_label("Calls that you can make").fill("6")
        manager.press("Create the programme")
        manager.look("sheet-words")
        manager.choose("“Listening”", "engaged")
        manager.choose("“Dropped off”", "lapsed")
        manager.press("Check again")
        manager.press("Confirm and get the list")
        manager.look("list")
        calls = manager.calls()
        assert len(calls) == 6
        with page.expect_download() as download:
            page.get_by_role("button", name="Download for Excel").click()
        assert [(row[0], *row[2:]) for row in cells_of(download.value.path().read_bytes())[1:]] == [
            (arm, *PEOPLE[arm]) for arm in calls
        ]
        page.emulate_media(media="print")
        expect(page.get_by_role("columnheader", name="Reached?")).to_be_visible()
        expect(page.get_by_role("button")).to_have_count(0)
        manager.look("list-printed")
        page.emulate_media(media="screen")

        manager.next_sheet(first := sheet(rng, reached := calls[:4]))
        expect(page.get_by_label("Reached in step 0")).to_have_value("Call outcome")
        manager.choose("“spoke”", "yes")
        manager.press("Check again")
        manager.look("sheet")
        manager.press("Confirm and get the list")
        calls = manager.calls()

        manager.next_sheet(first)
        manager.sees("This repeats step 1")
        page.get_by_label("It is the right file").check()
        manager.press("Confirm and get the list")
        manager.press("Take back step 2", "link")
        manager.look("undo")
        manager.press("Take back step 2")
        manager.sees("The list for step 1")

        manager.next_sheet(sheet(rng, calls[1:], {arm: PEOPLE[arm] for arm in PEOPLE if arm != calls[0]}))
        manager.look("sheet-question")
        page.get_by_label("They were reached").check()
        manager.press("Confirm and get the list")
        manager.next_sheet(sheet(rng, manager.calls()))
        manager.press("Confirm and get the list")
        page.reload()
        manager.sees("Call list for step 3")
        manager.press("This week", "link")
        manager.look("week")
        manager.press("Open, print or download", "link")
        page.get_by_text("Add names and phone numbers").click()
        manager.upload("Any file that has them", first, "Continue")
        manager.look("names")
        manager.press("Show the list")
        manager.sees(PEOPLE[manager.calls()[0]][1])

        steps = list(client.deployment("Spring calls").steps())
        assert [step["activated"] for step in steps[:2]] == [sorted(reached), sorted(calls)]
        assert [len(step["states"]) for step in steps] == [24, 24, 23, 24]
        assert not [file for file in tmp_path.iterdir() if re.search(b"Person 2|7700 900", file.read_bytes())]


def test_people_rules_and_past_records(page, server, clinic):
    manager = Manager(page)
    clinic.decide(STATES)
    page.goto(f"{server.url}/?deployment={clinic.id}")
    manager.press("People", "link")
    manager.look("people")
    page.get_by_label("Their id").fill("p4")
    page.get_by_label("Call them").fill("5")
    manager.press("Add")
    page.get_by_label("Id to find").fill("p2")
    manager.press("Open their page")
    manager.press("Retire")
    manager.press("People", "link")
    manager.upload("A roster", workbook([["id"], ["p2"], ["p5"]]), "Check the roster")
    manager.sees("have retired: p2")
    manager.look("roster")
    page.get_by_label("leave them retired").check()
    manager.press("Update the roster")
    arms = {arm["id"]: (arm["min_share"], arm["retired"]) for arm in clinic.arms()}
    assert (arms["p2"], arms["p4"], arms["p5"][1]) == ((0.25, True), (0.2, False), False)

    page.goto(f"{server.url}/?deployment={clinic.id}&arm=p2")
    page.get_by_text("They asked to be forgotten").click()
    manager.look("person")
    page.get_by_label("cannot be undone").check()
    manager.press("Erase for good")
    assert "p2" not in [arm["id"] for arm in clinic.arms()]

    manager.press("Rules", "link")
    page.get_by_label("After a call").fill("soon")
    manager.press("Save the rules")
    expect(page.get_by_role("alert")).to_contain_text("'soon' is not a number")
    manager.look("rules")
    page.get_by_label("After a call").fill("2")
    page.get_by_label("Call nobody").fill("57%")
    manager.press("Save the rules")
    assert clinic.details().items() >= {"min_gap": 2, "max_share": 0.57, "grace": 20, "budget": 2}.items()

    manager.press("History", "link")
    rows = [
        ["Who", "Call date", "Status", "Answered"],
        ["p1", date(2026, 1, 5), "low", "yes"],
        ["p1", date(2026, 1, 12), "mid", "no"],
    ]
    manager.upload("A file of past records", workbook(rows), "Check the records")
    manager.look("records")
    manager.press("Learn from this file")
    assert clinic.arm("p1")["counts"]["transitions"][0][1] == [0, 1, 0]
    page.locator("#imports summary").click()
    manager.look("history")
    manager.press("Withdraw import")
    assert list(clinic.imports()) == []


def test_writing_needs_the_write_key_and_the_pages_own_token(tmp_path):
    def token(browser):
        return re.search('name="token" value="(.*?)"', browser.get("/?deployment=clinic&page=list").text)[1]

    with (
        Server(tmp_path, FAIRRMAB_API_KEY="write", FAIRRMAB_READ_KEY="read") as server,
        Client(server.url, api_key="write") as client,
        httpx.Client(base_url=server.url) as writer,
        httpx.Client(base_url=server.url) as reader,
    ):
        (clinic := client.create(**CLINIC)).decide(STATES)
        for browser, key in ((writer, "write"), (reader, "read")):
            browser.post("/sign-in", data={"key": key})
        for path in ("page=undo", "page=list&arm=p1"):
            form, url = {"step": 0, "then": "retire"}, f"/?deployment=clinic&{path}"
            refused = [
                server.http.post(url, data=form | {"token": token(writer)}),
                reader.post(url, data=form | {"token": token(reader)}),
                writer.post(url, data=form),
                writer.post(url, data=form | {"token": token(reader)}),
                writer.post(url, data=form | {"token": token(writer)}, headers={"sec-fetch-site": "cross-site"}),
            ]
            assert [answer.status_code for answer in refused] == [401, 403, 403, 403, 403]
        assert [change["kind"] for change in clinic.changes()] == ["created"]
        assert writer.post("/?deployment=clinic&page=undo", data={"step": 0, "token": token(writer)}).status_code == 303


def test_without_a_key_a_form_still_needs_its_token(http, clinic):
    clinic.decide(STATES)
    assert http.post(f"/?deployment={clinic.id}&page=undo", data={"step": 0}).status_code == 403
    assert clinic.metrics()["steps"] == 1
