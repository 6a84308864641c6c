"""A programme from its setting up to a quarter's report, in headless Chromium: by sheets, and by ticks."""

import re
from datetime import date, timedelta

import pytest
from playwright.sync_api import expect

from fairrmab.client import Client
from tests.support.desk import Desk
from tests.support.manager import Manager
from tests.support.servers import Server
from tests.support.workbooks import cells_of, workbook

pytestmark = pytest.mark.slow

HTML = "<img src=x onerror=alert(1)>"
PEOPLE = {f"{n:04}": (f"Mother {chr(64 + n)}", f"+44 7700 900{n:03}") for n in range(1, 25)}
PEOPLE["0001"] = (f"Mother A{HTML}", "+44 7700 900001")
TITLES = ["No", "Mobile", "Beneficiary ref", "Full name", "District", "Status"]
FIRST_DAY = date(2025, 5, 5)
DEAD = "0007"


def sheet(rng, reached=None):
    titles = TITLES if reached is None else [*TITLES, "Call outcome"]
    rows = []
    for n, (arm, (name, phone)) in enumerate(PEOPLE.items(), 1):
        row = [n, phone, int(arm), name, "North" if int(arm) % 2 else "South", rng.choice(["Listening", "Dropped off"])]
        if reached is not None:
            row.append("spoke" if arm in reached else None)
        rows.append(row)
    padded = {f"C{number}": "0000" for number in range(4, 4 + len(rows))}
    return workbook([["Outreach"], [], titles, *rows], padded)


def answered(calls):
    return [arm for arm in calls if arm != DEAD]


def test_a_quarter_by_sheets(page, tmp_path, rng, clock):
    manager = Manager(page)
    clock.set(FIRST_DAY + timedelta(weeks=12))  # The quarter is played through in one sitting.
    environment = {"FAIRRMAB_API_KEY": "write", "TEST_CLOCK": str(clock.path)}
    with Server(tmp_path, **environment) as server, Client(server.url, api_key="write") as client:
        page.goto(server.url)
        manager.look("sign-in")
        manager.fill({"The key": "write"})
        manager.press("Sign in")
        manager.look("home-empty")
        manager.press("New programme", "link")
        manager.look("new")
        manager.upload("Your roster", sheet(rng), "Continue")
        expect(page.get_by_label("Id").first).to_have_value("Beneficiary ref")
        manager.unfold("Read more")
        manager.choose("Group, such as", "District")
        manager.fill({"Its name": "Spring calls", "Calls that you can make": "4", "A call for everyone": "5"})
        manager.fill({"Starting on": str(FIRST_DAY)})
        manager.look("new-questions")
        manager.press("Continue")
        manager.sees("4 calls a week reach 24 people every 6 weeks at best. Promise 6 weeks or more, or make 5 calls.")
        manager.fill({"Calls that you can make": "6"})
        manager.press("Continue")
        manager.sees("From your file, only “Beneficiary ref” and “District” are stored.")
        manager.look("new-summary")
        assert list(client.deployments()) == []
        manager.press("Create the programme")

        manager.upload("If you keep one", sheet(rng), "Make the list")
        manager.look("sheet-words")
        manager.choose("“Listening”", "engaged")
        manager.choose("“Dropped off”", "lapsed")
        manager.press("Check again")
        manager.press("Make the list")
        manager.sees("Calls for the week of 5 May")
        manager.look("list-with-names")
        calls = manager.calls()
        manager.unfold("Print or download")
        titles, *rows = cells_of(manager.download("Download for Excel"))
        page.emulate_media(media="print")
        assert page.locator(".calls thead th").all_inner_texts() == [*titles[:2], "Contact", *titles[4:]]
        expect(page.get_by_role("button")).to_have_count(0)
        page.emulate_media(media="screen")
        assert [row[:4] for row in rows] == [[n, arm, *PEOPLE[arm][::-1]] for n, arm in enumerate(calls, 1)]

        truth = []
        for week in range(1, 13):
            truth.append(sorted(answered(calls)))
            last = sheet(rng, answered(calls))
            manager.next_sheet(last)
            if week == 1:
                manager.choose("“spoke”", "yes")
                manager.press("Check again")
                manager.look("sheet")
            manager.press("Make the list")
            calls = manager.calls()
        page.reload()
        assert manager.calls() == calls

        manager.next_sheet(last)
        manager.sees("This says just what the sheet of 28 July said. Is it an old file?")
        for box in page.get_by_label("It is the right file").all():
            box.check()
        manager.press("Make the list")
        manager.press("Take this list back", "link")
        manager.look("undo")
        manager.press("Take it back")
        assert manager.calls() == calls

        manager.press("Promises", "link")
        expect(page.locator("h1")).to_have_text("1 person has waited longer than promised.")
        manager.look("promises")
        manager.press("Show the report")
        manager.sees("Weeks 1 to 13, from 5 May 2025 to 28 July 2025")
        verdict = page.locator("#verdict").inner_text()
        assert verdict.startswith("1 of 24 people waited longer than promised: 1 listed and not reached.")
        expect(page.locator(".waited tbody td").first).to_have_text(DEAD)
        manager.look("report")
        assert ["Verdict", verdict] in cells_of(manager.download("Download for Excel"))
        assert [step["activated"] for step in client.deployment("Spring calls").steps()][:-1] == truth
        assert not [file for file in tmp_path.iterdir() if re.search(b"Mother|7700 900", file.read_bytes())]

        manager.press("Programmes", "link")
        manager.look("home")
        report = f"{server.url}/deployments/Spring calls/report.xlsx"
        manager.press("Sign out")
        page.goto(report)
        expect(page.locator("h1")).to_have_text("Sign in")


def test_a_quarter_by_ticks_with_two_callers_on_phones(page, browser, server, client, name, rng, clock):
    manager = Manager(page)
    clock.set(FIRST_DAY)
    page.goto(f"{server.url}/?page=new")
    manager.fill({"Or type their ids": "\n".join(PEOPLE)})
    manager.press("Continue")
    manager.fill({"Its name": name, "Calls that you can make": "6", "A call for everyone": "5"})
    manager.press("Continue")
    manager.press("Create the programme")
    manager.press("People", "link")
    manager.press("Callers", "link")
    manager.fill({"New callers": "Nila\nTara"})
    manager.press("Add")
    manager.look("callers")
    manager.press("Nila", "link")
    manager.look("caller")
    page.goto(f"{server.url}/?deployment={name}&page=next")
    manager.fill({"Reserves": "2", "Add people by hand": DEAD, "Away this time": "0001"})
    manager.look("next")
    manager.press("Make the list")
    assert DEAD in manager.calls()
    assert "0001" not in manager.calls()
    manager.look("list")
    assert page.pdf().count(b"/Type /Page\n") == 2

    phones = [Manager(browser.new_page(viewport={"width": 360, "height": 640})) for _ in range(2)]
    for phone, caller in zip(phones, ("Nila", "Tara"), strict=True):
        phone.page.goto(f"{server.url}/?deployment={name}&page=calls&caller={caller}")
        phone.look("own-list")
        phone.page.goto(f"{server.url}/?deployment={name}")
        phone.press(f"Open only {caller}")
        for arm in phone.calls():
            phone.tick(arm, "Not reached" if arm == DEAD else "Reached")
    found = phones[1].calls()[0]
    phones[1].choose(f"How {found} was doing", "engaged")
    deployment = client.deployment(name)
    truth = [sorted(answered(manager.calls()))]
    for phone, said in zip(phones, ("Your ticks are saved.", "This week is ticked off in full"), strict=True):
        assert not next(deployment.steps())["confirmed"]
        phone.press("Save the ticks")
        phone.sees(said)
        phone.page.context.close()
    assert next(deployment.steps())["states"] == {found: "engaged"}

    for week in range(1, 13):
        clock.advance(weeks=1)
        manager.press("This week", "link")
        manager.press(re.compile("Make the (next )?list"), "link")
        if week == 3:
            manager.look("next-unticked")
            page.get_by_label("Not known yet").check()
        manager.fill({"Away this time": "0002" if week == 5 else ""})
        manager.press("Make the list")
        if week == 5:
            page.go_back()
            expect(page.get_by_label("Away this time")).to_have_value("")
            page.go_forward()
        truth.append(sorted(answered(manager.calls())))
        if week != 2:
            for arm in manager.calls():
                manager.tick(arm, "Not reached" if arm == DEAD else "Reached")
        manager.press("Save the ticks")

    manager.press("Promises", "link")
    manager.press("Week of 19 May", "link")
    manager.unfold("Add names")
    manager.upload("Any file that has them", sheet(rng), "Continue")
    manager.look("names")
    manager.press("Show the list")
    for arm in manager.calls():
        manager.tick(arm, "Not reached" if arm == DEAD else "Reached")
    manager.press("Save the ticks")
    manager.sees(PEOPLE[manager.calls()[0]][1])
    assert [(step["activated"], step["confirmed"]) for step in deployment.steps()] == [(arms, True) for arms in truth]

    manager.press("People", "link")
    manager.look("people")
    manager.press("Not answering (1)", "link")
    manager.press(DEAD, "link")
    expect(page.locator("#sentence")).to_contain_text("Not reached so far.")
    manager.look("person")
    manager.press("Number mended")
    assert deployment.arm(DEAD)["failed_in_a_row"] == 0
    manager.press("Promises", "link")
    manager.press("Show the report")
    verdict = "1 of 24 people waited longer than promised: 1 listed and not reached."
    expect(page.locator("#verdict")).to_have_text(verdict)


@pytest.mark.parametrize("every", [7, 8])
def test_what_the_setting_up_promised_is_what_happens_over_forty_weeks(page, server, name, rng, clock, every):
    manager = Manager(page)
    ids = [f"p{n}" for n in range(40)]
    page.goto(f"{server.url}/?page=new")
    manager.upload("Your roster", workbook([["id"], *([arm] for arm in ids)]), "Continue")
    manager.fill({"Its name": name, "Calls that you can make": "6", "A call for everyone": str(every)})
    manager.press("Continue")
    manager.sees("6 calls a week reach 40 people every 7 weeks at best.")
    promised = int(re.search(r"on a list at least once in any (\d+) weeks", page.locator("#promise").inner_text())[1])
    manager.press("Create the programme")
    desk = Desk(server, name)
    lists = []
    for week in range(40):
        if week == 10:
            desk.open("add").press("Add", id="newcomer")
        shown = desk.open("next").press("Make the list")
        lists.append(set(shown.listed))
        shown.tick({arm: int(arm > "p2" or rng.random() < 0.3) for arm in shown.listed})
        clock.advance(weeks=1)
    assert promised == every
    assert {len(calls) for calls in lists} == {6}
    for first in range(41 - promised):
        listed = set().union(*lists[first : first + promised])
        assert listed >= set(ids)
        if first >= 10:
            assert "newcomer" in listed
    assert desk.open("report", to="39").text("//*[@id='verdict']") == "Every promise was kept, to 41 people."
