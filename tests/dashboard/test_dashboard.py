"""The dashboard in headless Chromium."""

import pytest
from playwright.sync_api import expect

from tests.support.desk import Desk
from tests.support.manager import Manager
from tests.support.workbooks import workbook

pytestmark = pytest.mark.slow

HTML = "<img src=x onerror=alert(1)><b>'\"&amp;</b>"
LONG = "Ward" + "x" * 60


def test_the_other_pages_show_names_as_text_and_fit_a_phone(page, server, client, name, rng):
    manager = Manager(page)
    title = name + "<i>&x=#"
    ids = [HTML, "..", LONG, *map(str, range(17))]
    arms = [{"id": arm, "class": HTML, "group": HTML, "features": {HTML: n % 2}} for n, arm in enumerate(ids)]
    deployment = client.create(title, budget=5, states=[HTML, "b"], arms=arms, groups=[{"id": HTML}], holdout=0.3)
    for step in range(6):
        deployment.decide(rng.choice([HTML, "b"], 20), include=ids[:3], rewards={HTML: 1} if step else None)
    page.goto(server.url)
    while not page.get_by_role("link", name=title).count():
        manager.press("Next", "link")
    for link, picture in (
        (title, "results"),
        ("People", None),
        ("Groups", "groups"),
        ("People", None),
        ("Add a person", "add"),
        ("Impact", "impact"),
        ("Rules", "rules"),
        ("Technical details", "technical"),
        ("Trade-offs", "tradeoffs"),
        ("Promises", None),
        ("History", None),
        ("People", None),
    ):
        manager.press(link, "link")
        expect(page.locator("img, b, i")).to_have_count(0)
        if picture:
            page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
            manager.look(picture)
    page.get_by_role("searchbox").fill("..")
    manager.press("Search")
    manager.press("..", "link")
    expect(page.locator("h1")).to_have_text(f".. {HTML}")
    manager.press("Technical details", "link")
    manager.look("technical-arm")
    manager.press("People", "link")
    manager.unfold("Add or update many")
    manager.upload("A roster", workbook([["id"], [HTML], ["new"]]), "Check the roster")
    manager.look("roster")
    manager.press("This round", "link")
    manager.unfold("Say who was reached")
    manager.upload("The list, filled in", workbook([["id", "Reached"], [HTML, "yes"]]), "Check the file")
    manager.look("outcomes")
    page.goto(f"{server.url}/?deployment={HTML}")
    manager.sees("There is no programme")
    manager.look("error")


def test_a_hundred_thousand_people_make_small_pages_that_can_be_searched_and_paged(server, client, name):
    client.create(name, budget=600, states=2, arms=[f"m{n}" for n in range(100_000)]).decide()
    desk = Desk(server, name)
    found = desk.open("people").press("Search", search="M999")
    assert found.text("//*[@id='paging']/span") == "1 to 25 of 111"
    assert len(found.answer.content) < 20_000
    first = desk.open(callers="7")
    rest = first.press("Further rows")
    assert len(first.listed) == 500
    assert len(first.listed.keys() | rest.listed.keys()) == 600
    assert "1 reached, and 599 not ticked" in rest.tick(list(rest.listed)[:1]).text()
