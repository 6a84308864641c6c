"""Pages that must neither lose what someone has entered, nor show something else than the records hold."""

import numpy as np
import pytest
from playwright.sync_api import expect

from fairrmab.client import Client
from fairrmab.contract.requests import Feedback
from fairrmab.deployments.commands.feedback import credit_feedback
from fairrmab.deployments.reports.impact import course, impact
from tests.support import deployments
from tests.support.desk import Desk
from tests.support.servers import Server

IDS = [f"p{n}" for n in range(12)]


@pytest.fixture
def programme(client, name):
    arms = [{"id": arm, "group": "Pune", "features": {"age": 30}} for arm in IDS]
    groups = [{"id": "Pune"}, {"id": "Agra"}]
    return client.create(name, budget=4, states=["low", "high"], arms=arms, groups=groups, max_gap=8)


@pytest.fixture
def desk(server, programme):
    return Desk(server, programme.id)


def test_a_new_usual_promise_leaves_peoples_own_unless_asked(desk, programme):
    desk.open(arm="p1").press("Save", own_every="3")
    assert desk.open("rules").value("every") == "8"
    desk.open("rules").press("Save", every="6")
    assert (programme.details()["max_gap"], programme.arm("p1")["max_gap"]) == (6, 3)
    desk.open("rules").press("Save", for_all="yes")
    assert (programme.details()["max_gap"], programme.arm("p1")["max_gap"]) == (6, None)


def test_a_roster_says_who_changes_from_what_to_what(desk):
    desk.open(arm="p1").press("Save", {"group": "Agra", "feature.0": "31"})
    shown = desk.open("people").press("Check the roster", file="id,group,age\np1,Pune,30\np2,Pune,30\n")
    assert shown.text("//*[@id='updates']//li") == "p1: The group goes from “Agra” to “Pune”. “age” goes from 31 to 30."


def test_a_group_that_differs_from_another_only_in_capitals_is_refused(desk):
    assert "There is “Pune” already" in desk.open("groups").press("Save", new="pune").problem


def test_cut_offs_with_a_comma_alone_between_them_are_asked_about(desk, programme):
    assert "Write 30.60 for one cut-off, or 30 60 for two" in desk.open("rules").press("Save", cuts="30,60").problem
    assert programme.details()["state_cuts"] is None


def test_minutes_in_a_programme_without_cut_offs_ask_for_cut_offs(desk):
    sheet = "id,Minutes listened\n" + "".join(f"{arm},{7 * n}\n" for n, arm in enumerate(IDS))
    shown = (
        desk.open("next").press("Make the list", file=sheet).press("Check again", {"column.state": "Minutes listened"})
    )
    assert "give the cut-offs" in shown.problem
    assert not shown.page.xpath("//*[@id='words']")


def test_history_names_a_file_and_its_dates_also_once_it_is_withdrawn(desk):
    records = "date,arm,state,action\n2024-01-01,p1,low,1\n2024-01-08,p1,high,0\n"
    shown = desk.open("changes").press("Check the records", file=records).press("Add").press("Withdraw")
    for verb in ("added", "withdrawn"):
        assert f"“own.csv” of past records, from 1 January 2024 to 8 January 2024, was {verb}." in shown.text()


def test_the_report_is_downloaded_for_the_dates_that_were_typed_and_says_who_is_not_answering(desk, programme):
    programme.change(max_gap=3)
    reached = None
    for day in range(1, 9):
        asked = {"include": ["p0"]} if day < 6 else {"budget": 0}
        listed = programme.decide(date=f"2025-03-0{day}", activated=reached, **asked)["activate"]
        reached = [arm for arm in listed if arm != "p0"]
    file = desk.open("report").press("Download", {"from": "2025-03-02", "to": "2025-03-04"}).answer
    assert 'filename="report-2025-03-02-to-2025-03-04.xlsx"' in file.headers["content-disposition"]
    report = programme.report(start=6)
    sections = {section["id"]: section["rows"] for section in report["sections"]}
    assert "never listed" not in report["verdict"]
    assert "not listed in time" in report["verdict"]
    assert [row[0] for row in sections["silent"]] == ["p0"]
    assert desk.open("report").page.xpath("//*[@id='verdict']/following::input[@name='from']")


def test_the_home_page_and_promises_count_alike(tmp_path):
    with Server(tmp_path) as server, Client(server.url) as client:
        late = client.create("late", budget=4, states=1, arms=IDS, max_gap=3)
        for budget in (0, 0, 0, 2):
            listed = late.decide(budget=budget)["activate"]
        late.retire_arm(next(arm for arm in IDS if arm not in listed))
        headline = Desk(server, "late").open("promises").text("//h1")
        assert headline.startswith("9 people have waited longer than promised.")
        assert Desk(server).open().text("//td[contains(@class, 'status')]") == headline


def test_typed_ids_can_be_edited_and_are_not_dropped_for_a_file(server, name):
    home = Desk(server)
    assert "Give one of the two" in home.open("new").press("Continue", ids="a1\na2", file="id\nb1").problem
    questions = home.open("new").press("Continue", ids="a1\na2")
    summary = questions.press("Continue", ids="a1\na3", name=name, budget="1", every="4")
    assert "“a1” and “a3”" in summary.text()
    assert summary.press("Change something").value("ids").split() == ["a1", "a3"]


@pytest.mark.slow
def test_back_from_the_summary_shows_the_questions_again(page, server, name):
    page.goto(f"{server.url}/?page=new")
    page.get_by_label("Or type their ids").fill("a1\na2")
    page.get_by_role("button", name="Continue").click()
    for box, text in (("name", name), ("budget", "1"), ("every", "4")):
        page.locator(f"[name={box}]").fill(text)
    page.get_by_role("button", name="Continue").click()
    expect(page.get_by_role("button", name="Create")).to_be_visible()
    page.go_back()
    expect(page.get_by_label("The ids that you typed")).to_have_value("a1\na2")


def test_the_picture_of_a_comparison_follows_corrections_and_late_reports(registry):
    ids = [f"p{n}" for n in range(40)]
    deployments.create(registry, arms=ids, budget=10, states=["low", "high"], state_rewards=[0, 1], holdout=0.5)
    for step in range(6):
        deployments.decide(registry, states=dict.fromkeys(ids, "low") if step < 4 else {})
    for step in (1, 4):
        credit_feedback(registry, "clinic", Feedback(step=step, states=dict.fromkeys(ids, "high"), correct=step == 1))
    steps, learned, rota = course(registry, registry.standing("clinic"), points=60)
    assert steps == [0, 1, 2, 3, 4]
    assert learned == rota == [0, 1, 0, 0, 1]
    assert np.mean(rota) == pytest.approx(impact(registry, "clinic")["rota"]["mean_reward"])


def test_an_ended_comparison_does_not_say_yet(server, client, name, rng):
    ids = [f"p{n}" for n in range(40)]
    compared = client.create(name, arms=ids, budget=10, states=2, state_rewards=[0, 1], holdout=0.5, seed=1)
    for _ in range(8):
        compared.decide(rng.integers(2, size=40))
    desk = Desk(server, name)
    assert desk.open("impact").text("//*[@id='impact']/h2") == "It is not clear yet."
    assert (
        desk.open("impact").press("End it").text("//*[@id='impact']/h2")
        == "The comparison ended without a clear result."
    )
    assert "yet" not in compared.impact()["sentence"]
