"""A coordinator sets up a team, and callers work through their lists on phones."""

import re

import pytest
from playwright.sync_api import expect

from fairrmab.client import Client
from tests.support.desk import Desk, set_up
from tests.support.nginx import nginx
from tests.support.servers import Server, wait_until

pytestmark = pytest.mark.slow

PHONE = {"viewport": {"width": 360, "height": 640}, "has_touch": True, "ignore_https_errors": True}
ROSTER = "id,Name,Phone,Language\n" + "".join(
    f"m{n:02},Asha Rao{chr(97 + n)},+91 98765 432{n:02},{('Hindi', 'Marathi')[n % 2]}\n" for n in range(24)
)


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("team"), FAIRRMAB_API_KEY="k") as server:
        yield server


def set_up_a_team(server, name):
    """Through the pages alone. Gives the desk, and each caller's link."""
    desk = Desk(server, key="k")
    set_up(desk, name, ROSTER, "10", "4", contact=["Name", "Phone"], features="Language").press("Create")
    desk.deployment = name
    desk.open("callers").press("Add", new="Nila\nTara")
    links = {}
    for caller, language in (("Nila", "Hindi"), ("Tara", "Marathi")):
        shown = desk.open("callers", caller=caller).press("Save", {"serves.Language": language})
        assert f"{caller} 5 Language “{language}”" in shown.text()
        [links[caller]] = (
            desk.open("callers", caller=caller).press("Make a link").page.xpath("//input[@readonly]/@value")
        )
    desk.open("next").press("Make the list")
    return desk, links


@pytest.fixture
def team(locked, name):
    with Client(locked.url, api_key="k") as client:
        desk, links = set_up_a_team(locked, name)
        yield desk, links, client.deployment(name)


def card(page, place):
    return page.locator(".person").nth(place)


def id_on(one):
    return one.locator("h2 bdi").inner_text()


def press(one, button, status):
    one.get_by_role("button", name=button, exact=True).click()
    expect(one.get_by_role("status")).to_contain_text(status)
    return id_on(one)


def test_two_callers_work_through_a_week_with_back_reloads_and_a_lost_connection(browser, locked, team):
    desk, links, programme = team
    with browser.new_context(**PHONE) as first, browser.new_context(**PHONE) as second:
        nila, tara = first.new_page(), second.new_page()
        for page, link in ((nila, links["Nila"]), (tara, links["Tara"])):
            page.goto(link)
            expect(card(page, 0).get_by_role("link")).to_have_attribute("href", re.compile(r"tel:\+9198765432\d\d"))
            expect(card(page, 0).get_by_role("button", name="Reached")).to_be_in_viewport(ratio=1)
            assert "frk_" not in page.url
            assert page.evaluate("document.documentElement.scrollWidth") <= 360

        expected = {press(card(nila, 0), "Reached", "Saved: reached"): True}
        card(tara, 0).get_by_label("How they were doing").select_option("engaged")
        engaged = press(card(tara, 0), "Reached", "Saved: reached")
        expected |= {engaged: True, press(card(tara, 1), "No answer", "Saved: not reached"): False}

        first.set_offline(True)
        expected[press(card(nila, 1), "No answer", "not sent yet")] = False
        press(card(nila, 2), "Reached", "not sent yet")
        expected[press(card(nila, 2), "No answer", "No answer: not sent yet")] = False
        expect(nila.locator("#offline")).to_be_in_viewport()
        address = nila.url
        nila.close()
        first.set_offline(False)
        nila = first.new_page()
        nila.goto(address)
        expect(nila.locator("#progress")).to_contain_text("1 reached, 2 not reached, 2 to do")

        tara.get_by_role("link", name="The latest list").click()
        tara.go_back()
        tara.reload()
        expected[press(card(tara, 1), "Reached", "Saved: reached")] = True
        card(tara, 2).get_by_text("Call back, or never again").click()
        day = programme.details()["calendar"]["start"]
        later = f"{int(day[:4]) + 1}-06-15"
        card(tara, 2).get_by_label("The day to call back").fill(later)
        called_back = press(card(tara, 2), "Call back then", "call back on 15 June")
        card(tara, 3).get_by_text("Call back, or never again").click()
        barred = press(card(tara, 3), "Never call again", "Saved")
        expect(card(tara, 3)).to_contain_text("Do not contact")
        expect(card(tara, 3).get_by_role("link")).to_have_count(0)

    step = next(programme.steps())
    assert step["outcomes"] == expected | {called_back: False, barred: False}
    assert step["states"] == {engaged: "engaged"}
    assert programme.arm(called_back)["call_back"] == later
    assert programme.arm(barred)["retired"]
    assert desk.open().text("//*[@id='team']/li") == (
        "Nila: 1 reached, 2 not reached, 2 to do. Tara: 2 reached, 2 not reached, 1 to do."
    )
    assert "frk_" not in locked.log_path.read_text()


def test_a_press_after_signing_out_is_sent_once_the_link_is_opened_again_and_an_ended_link_opens_nothing(browser, team):
    desk, links, programme = team
    with browser.new_context(**PHONE) as phone:
        page = phone.new_page()
        page.goto(links["Nila"])
        expect(card(page, 0)).to_be_visible()
        phone.clear_cookies()
        arm = press(card(page, 0), "Reached", "not sent yet")
        expect(page.locator("#signed-out")).to_be_visible()
        page.goto(links["Nila"])
        expect(card(page, 0).get_by_role("status")).to_have_text("Saved: reached")
        assert next(programme.steps())["reported_by"] == {arm: "Nila"}

        desk.open("callers", caller="Nila").press("End their links")
        wait_until(lambda: page.reload().status == 401, "the end of the link", seconds=5)
        page.goto(links["Nila"])
        expect(page.get_by_role("alert")).to_contain_text("ask for a new one")


def test_without_the_script_a_pasted_link_works_and_a_stale_card_undoes_nobody_elses_call(locked, team):
    desk, links, programme = team
    own = Desk(locked, key=links["Nila"])
    shown = own.open()
    arm = shown.text("(//h2/bdi)[1]")
    desk.open().tick([arm])
    assert "changed" in shown.press("No answer").problem
    others = desk.open().listed[next(row[0] for row in programme.call_list(caller="Tara")["rows"])]
    assert shown.press("Reached", card=others).problem == "That person is not on your list."
    assert next(programme.steps())["outcomes"] == {arm: True}


def test_a_link_works_behind_the_shipped_nginx_and_is_in_no_log(browser, tmp_path, name):
    with (
        Server(tmp_path / "server", None, "--root-path", "/fair/", FAIRRMAB_API_KEY="k") as server,
        Client(server.url, api_key="k") as client,
        nginx(tmp_path, server, tls=True, shipped=True) as url,
        browser.new_context(ignore_https_errors=True) as office,
        browser.new_context(**PHONE) as phone,
    ):
        client.create(name, budget=1, states=1, arms=["p1"], callers=[{"id": "Nila", "capacity": 1}]).decide()
        desk = office.new_page()
        desk.goto(f"{url}/fair/?deployment={name}&page=callers&caller=Nila")
        desk.get_by_label("The key").fill("k")
        for button in ("Sign in", "Make a link"):
            desk.get_by_role("button", name=button).click()
        link = desk.get_by_label("Send them this link").input_value()
        assert link.startswith(f"{url}/fair/call#")
        page = phone.new_page()
        page.goto(link)
        assert press(card(page, 0), "Reached", "Saved: reached") == "p1"
        assert not [
            log
            for log in (server.log_path.read_text(), *(one.read_text() for one in tmp_path.glob("*.log")))
            if "frk_" in log
        ]


def test_leave_is_set_on_a_callers_page_and_a_team_that_leaves_people_out_is_refused(team):
    desk, _, programme = team
    start = programme.details()["calendar"]["start"]
    assert "Away from" in desk.open("callers", caller="Nila").press("Save", away_from=start).text()
    desk.open("undo").press("Take it back")
    shown = desk.open("next").press("Make the list")
    assert {row[2] for row in programme.call_list()["rows"]} == {"Tara"}
    assert "fewer than the 10 allowed, since the callers at work can make no more" in shown.text()
    assert (
        "12 people with a promise and no caller: “m00”" in desk.open("callers", caller="Nila").press("Remove").problem
    )
    assert "Allow “Tara” 3" in desk.open("callers", caller="Tara").press("Save", capacity="2").problem
    assert "There is “Nila” already" in desk.open("callers").press("Add", new="nila").problem
    assert "“Nila” makes up to 5 calls a week, for Language “Hindi”, and is away" in desk.open("changes").text()


def test_names_and_numbers_are_mended_on_a_persons_page_and_can_all_be_removed(team):
    desk, _, programme = team
    arm = next(iter(desk.open().listed))
    desk.open(arm=arm).press("Save", {"contact.1": "020 7946 0000 / 020 7946 0001"})
    assert desk.open().page.xpath("//tbody/tr[1]//a[starts-with(@href, 'tel:')]/@href")[:2] == [
        "tel:02079460000",
        "tel:02079460001",
    ]
    desk.open("callers").press("Remove all names", sure="yes")
    assert programme.call_list()["titles"] == ["id", "forced", "caller"]
    assert "Asha" not in desk.open(arm=arm).text()
