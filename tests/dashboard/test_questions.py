"""What the readers cannot tell, a page asks, and nothing is stored until it is answered."""

import pytest
from playwright.sync_api import expect

from tests.support.manager import Manager
from tests.support.workbooks import workbook

pytestmark = pytest.mark.slow

STATES = ["lapsed", "engaged"]


def test_a_sheet_is_asked_for_its_tab_and_its_scale_and_its_doubts_must_be_answered(page, server, client, name):
    manager = Manager(page)
    deployment = client.create(name, budget=1, states=STATES, arms=["a", "b"], state_cuts=[80])
    deployment.decide()
    titles = ["Ref", "measurement (%)", "Phone", "Phone"]

    def add_week(book):
        later = book.create_sheet("Week 2")
        for row in (titles, ["a", 0.95, "111", "222"], ["b", 0.9, "333", "444"], ["gone", 0.1]):
            later.append(row)

    page.goto(f"{server.url}/?deployment={name}")
    manager.next_sheet(workbook([titles, ["a", 0.1]], title="Week 1", before=add_week))
    manager.look("question")
    page.get_by_label("The sheet 'Week 2'").check()
    manager.press("Check again")
    expect(page.get_by_role("alert")).to_contain_text("'gone' is not on the roster")
    page.get_by_label("Skip people").check()
    manager.press("Check again")
    page.get_by_label("95%", exact=True).check()
    manager.press("Check again")
    manager.sees("row 2 is read as id: “a”, how they are doing: “engaged”, a number for how they are doing: “95”.")
    page.get_by_label("Not known yet").check()
    for box in page.get_by_role("checkbox", name="Phone").all():
        box.check()
    manager.press("Make the list")
    assert list(deployment.steps())[1]["states"] == {"a": "engaged", "b": "engaged"}
    assert page.locator(".calls tbody td").all_inner_texts()[1] in (
        "Phone: 111\nPhone (2): 222",
        "Phone: 333\nPhone (2): 444",
    )

    manager.next_sheet(workbook([["id", "Status", "Reached", "Smoker"], ["a", None, None, "yes"], ["b"]]))
    for label in ("Not known yet", "that is not known"):
        page.evaluate("document.querySelector('form.stack').noValidate = true")
        manager.press("Make the list")
        assert deployment.details()["steps"] == 2
        page.get_by_label(label).check()
    manager.look("doubts")
    manager.press("Make the list")
    assert deployment.details()["steps"] == 3


def test_a_history_is_asked_for_its_order_of_dates(page, server, client, name):
    manager = Manager(page)
    deployment = client.create(name, budget=1, states=STATES, arms=list("1234"))
    rows = [["id", "date", "state", "action"], *(["3", day, "lapsed", 1] for day in ("26/01/19", "26/01/26"))]
    page.goto(f"{server.url}/?deployment={name}&page=changes")
    manager.upload("A file of past records", workbook(rows), "Check the records")
    page.get_by_label("19 January 2026").check()
    manager.press("Check again")
    manager.look("records")
    manager.press("Add these records")
    manager.look("history")
    assert deployment.arm("3")["counts"]["transitions"][0][1] == [1, 0]
