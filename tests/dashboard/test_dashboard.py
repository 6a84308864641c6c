"""The dashboard in headless Chromium."""

import pytest
from playwright.sync_api import expect

from fairrmab.client import Client
from tests.support.deployments import CLINIC, STATES
from tests.support.servers import Server

pytestmark = pytest.mark.slow

HTML = "<img src=x onerror=alert(1)><b>'\"&amp;</b>"


def test_a_newcomer_signs_in_is_told_what_to_do_and_signs_out(page, tmp_path):
    with Server(tmp_path, FAIRRMAB_API_KEY="write", FAIRRMAB_READ_KEY="read") as server:

        def sign_in(key):
            page.get_by_label("Key").fill(key)
            page.get_by_role("button", name="Sign in").click()

        page.goto(server.url)
        sign_in("wrong")
        expect(page.get_by_role("alert")).to_contain_text("not right")
        sign_in("read")
        expect(page.locator("main")).to_contain_text(f"curl {server.url}/deployments")
        page.get_by_role("button", name="Sign out").click()
        with Client(server.url, api_key="write") as client:
            client.create(**CLINIC)
        page.goto(f"{server.url}/?deployment=clinic")
        sign_in("read")
        expect(page.locator("#verdict")).to_contain_text("No step has been decided")


def test_a_name_that_is_html_stays_text_on_every_page(page, server, client, name):
    title = name + "<i>&x=#"
    deployment = client.create(
        title, budget=1, states=[HTML], arms=[{"id": HTML, "class": HTML, "min_share": 0.5}, {"id": ".."}]
    )
    deployment.decide({HTML: HTML})
    page.goto(server.url)
    while not page.get_by_role("link", name=title).count():
        page.get_by_role("link", name="Next").click()
    page.get_by_role("link", name=title).click()
    page.get_by_role("searchbox").fill(HTML)
    page.get_by_role("button", name="Search").click()
    expect(page.get_by_role("searchbox")).to_have_value(HTML)
    expect(page.locator("#arms tbody tr")).to_have_count(1)
    expect(page.locator("img, b, i")).to_have_count(0)
    with page.expect_download() as download:
        page.get_by_role("link", name="Download compliance").click()
    assert "onerror" in download.value.path().read_text(encoding="utf-8-sig")
    page.locator("#arms").get_by_role("link", name=HTML).click()
    expect(page.locator("h1")).to_have_text(HTML)
    expect(page.locator("img, b, i")).to_have_count(0)
    page.goto(f"{server.url}/?deployment={HTML}")
    expect(page.locator("main")).to_contain_text("There is no deployment")
    expect(page.locator("img, b, i")).to_have_count(0)


def test_the_list_comes_first_and_the_verdict_lays_the_blame_on_a_phone(page, server, client, name):
    deployment = client.create(**CLINIC | {"id": name, "grace": 0})
    deployment.decide(STATES)
    for _ in range(12):
        deployment.decide(STATES, activated=["p1", "p3"])
    page.set_viewport_size({"width": 360, "height": 640})
    page.goto(f"{server.url}/?deployment={name}")
    expect(page.get_by_role("heading", name="The list for step 12")).to_be_in_viewport(ratio=1)
    expect(page.get_by_role("link", name="1 violated")).to_be_in_viewport(ratio=1)
    expect(page.locator("#verdict")).to_contain_text("Not compliant")
    expect(page.locator("#verdict")).to_contain_text("had all advice been carried out")
    expect(page.locator("svg.chart")).to_have_count(5)
    expect(page.locator("#classes")).to_contain_text("north")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.locator("#arms tbody a").first.click()
    expect(page.locator("h1")).to_have_text("p2")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_hundred_thousand_arms_make_a_small_page_that_can_be_searched_and_paged(page, server, client, name):
    client.create(
        name, budget=2000, states=2, arms=[{"id": f"m{n}", "min_share": 0.01} for n in range(100_000)]
    ).decide({})
    assert len(page.goto(f"{server.url}/?deployment={name}").body()) < 40_000
    page.get_by_role("searchbox").fill("M9999")
    page.get_by_role("button", name="Search").click()
    expect(page.locator("#arms nav")).to_contain_text("1–10 of 11")
    page.get_by_role("link", name="Next").click()
    expect(page.locator("#arms tbody tr")).to_have_count(1)
