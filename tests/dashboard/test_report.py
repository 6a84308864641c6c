"""A period's report in a browser, and confirming calls from it."""

import pytest
from playwright.sync_api import expect

from tests.support.manager import Manager
from tests.support.workbooks import cells_of, workbook

pytestmark = pytest.mark.slow


def test_calls_are_confirmed_from_the_report_which_then_names_who_waited(page, server, client, name):
    arms = [{"id": f"p{n}", "group": "north" if n < 3 else "south", "features": {"age": 20 + n % 2}} for n in range(6)]
    groups = [{"id": "north"}, {"id": "south"}]
    manager, deployment = Manager(page), client.create(name, budget=6, states=1, arms=arms, groups=groups, max_gap=2)
    for day in ("2027-01-04", "2027-01-11", "2027-01-18"):
        deployment.decide(date=day)
    page.goto(f"{server.url}/?deployment={name}&arm=p0")
    manager.sees("none confirmed, and 3 planned")
    manager.press("Report", "link")
    manager.sees("Every promise was kept, to 6 people. This takes 18 of 18 calls as made")
    manager.press("Step 1", "link")
    for arm in ("p1", "p2", "p3", "p4"):
        page.get_by_label(arm).check()
    manager.look("confirm")
    manager.press("Confirm these calls")
    expect(page.get_by_label("p1")).to_be_checked()

    manager.press("This week", "link")
    manager.press("Say who was reached", "link")
    rows = [["Ref", "Call outcome"], ["p0", "no answer"], *([f"p{n}", "yes"] for n in range(1, 5))]
    manager.upload("A file that says", workbook(rows), "Check the file")
    manager.choose("“no answer”", "no")
    manager.press("Check again")
    manager.look("confirm-file")
    page.get_by_label("They were reached").check()
    manager.press("Confirm these calls")
    assert [len(step["activated"]) for step in deployment.steps()] == [6, 4, 5]
    manager.press("This week", "link")
    manager.sees("1 person has now gone longer without a call than was promised")
    expect(page.locator("main")).not_to_contain_text("✓ Compliant")

    manager.press("Report", "link")
    page.get_by_label("From").fill("2027-02-01")
    manager.press("Show this period")
    expect(page.get_by_role("alert")).to_contain_text("to 2 on 2027-01-18")
    page.get_by_label("From").fill("2027-01-05")
    manager.choose("Also by", "age")
    manager.press("Show this period")
    verdict = "1 of 6 people waited longer than promised: 1 listed and not reached."
    expect(page.locator("#verdict")).to_have_text(verdict)
    manager.sees("Step 1 was confirmed late, which changed 2 activations. Not reached: 'p0', 'p5'.")
    expect(page.locator(".bars svg").first).to_have_attribute("aria-label", "Called in 66.7%, promised 50.0%")
    manager.look("report")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download for Excel").click()
    assert ["Verdict", verdict] in cells_of(download.value.path().read_bytes())
    page.emulate_media(media="print")
    expect(page.get_by_role("button")).to_have_count(0)
    manager.look("report-printed")
