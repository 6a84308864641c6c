"""What the forms of a running programme do, as a coordinator reads them."""

import io

import numpy as np
import openpyxl
import pytest

from fairrmab.client import Client, Refused
from tests.support.desk import Desk, make_list, people_file
from tests.support.servers import Server
from tests.support.workbooks import cells_of

IDS = [f"p{n}" for n in range(8)]
OUTDATED = "The programme has changed since you opened that page."


@pytest.fixture
def programme(client, name):
    arms = [{"id": arm, "group": "north" if arm < "p4" else "south", "features": {"age": 30}} for arm in IDS]
    settings = {"states": ["lapsed", "engaged"], "state_rewards": [0, 1], "max_gap": 4, "min_share": 0.25, "grace": 4}
    return client.create(name, budget=3, arms=arms, groups=[{"id": "north"}, {"id": "south"}], **settings)


@pytest.fixture
def desk(server, programme):
    return Desk(server, programme.id)


def test_an_average_is_described_as_one_until_the_promise_is_set(server, client, name):
    arms = [{"id": arm, "min_share": 0.125} for arm in IDS]
    deployment = client.create(name, budget=2, states=1, arms=arms, grace=4)
    desk = Desk(server, name)
    average = (
        "On average a call every 8 rounds (12.5% of rounds), running at most 4 rounds late. "
        "A single wait can be longer."
    )
    assert average in desk.open("rules").press("Save", budget="3").text()
    assert average in desk.open("add").press("Add", id="n1").text()
    assert "or choose “No promise”" in desk.open("rules").press("Save", every="", budget="4").problem
    assert "Promise 3 rounds" in desk.open("rules").press("Save", promise="gap", every="2", rest="1").problem
    assert deployment.details()["budget"] == 3
    assert deployment.details()["min_gap"] == 1
    saved = desk.open("rules").press("Save", promise="gap", every="4", rest="1", budget="4")
    assert saved.text("//*[@id='promise']/p[1]") == "Everyone: A call at least once every 4 rounds."
    assert deployment.details().items() >= {"budget": 4, "min_gap": 2, "max_gap": 4}.items()
    assert {arm["min_share"] for arm in deployment.arms()} == {0}
    assert "9 people no longer have their own promise." in desk.open("changes").text()


def test_groups_are_added_renamed_and_removed_also_from_a_roster(desk, programme):
    refused = desk.open("people").press("Check the roster", file="id,group\nn1,East\np1,north")
    checked = refused.press("Add “East” to the groups")
    assert "Added: “n1”." in checked.text()
    checked.press("Update the roster")
    desk.open("groups").press("Save", {"name.0": "Hills", "remove.1": "yes", "most.2": "1", "new": "West"})
    assert [(group["id"], group["max_per_step"]) for group in programme.details()["groups"]] == [
        ("Hills", None),
        ("East", 1),
        ("West", None),
    ]
    assert [arm["group"] for arm in programme.arms()] == ["Hills"] * 4 + [None] * 4 + ["East"]
    make_list(desk, this_budget="9")
    assert desk.open(by_group="yes").text("//section//h2/bdi") == "No group Hills East"


def test_a_person_is_added_with_details_changed_found_and_brought_back(desk, programme):
    desk.open("add").press("Add", {"id": "n1", "group": "south", "feature.0": "41"})
    opened = desk.open(arm="n1")
    programme.add_arms([{"id": "n1", "group": "north"}])
    opened.press("Save", {"feature.0": "42", "own_every": "3"})
    assert programme.arm("n1").items() >= {"features": {"age": 42}, "group": "north", "max_gap": 3}.items()
    desk.open(arm="n1").press("Take them off")
    assert desk.open("people", show="left").text("//tbody//th") == "n1"
    assert desk.open("people", search="N1").text("//tbody//th") == "n1"
    desk.open(arm="n1").press("Bring them back")
    assert not programme.arm("n1")["retired"]


def test_a_persons_sentence_is_true_of_this_week(desk, programme, clock):
    def sentence(arm):
        return desk.open(arm=arm).text("//*[@id='sentence']")

    clock.set("2025-05-05")
    programme.change(calendar={"every": "week", "start": "2025-05-05"})
    shown = make_list(desk, date="2025-05-05", added="p0, p1, p2", away="p3", reserves="1")
    *_, reserve = shown.listed
    assert sentence("p0") == "On the list: added by hand. Not reached so far. Due by 2 June."
    shown.tick({"p0": 1}, ["p1"])
    assert sentence("p0") == (
        "On the list: added by hand. On record as “engaged”. Last reached in the week of 5 May. Due again by 2 June."
    )
    assert "Tried, and not reached. Not reached so far." in sentence("p1")
    assert sentence("p3").startswith("Not on the list: marked as away")
    assert sentence(reserve).startswith("Reserve")
    clock.advance(weeks=1)
    make_list(desk, date="2025-05-12", unticked="open", no_calls="yes")
    assert sentence("p2").startswith("Not on the list: there were no calls. Nobody has confirmed their last call")
    assert "Last reached" not in sentence("p1")
    programme.add_arms(["n1"])
    assert sentence("n1").startswith("Not on the roster when the list was made.")
    assert "Week 3" in make_list(desk, date="2025-05-19", unticked="open").text()
    assert "week of 12 May" in desk.open().press("Open", on="2025-05-18").text("//h1")


def test_callers_tick_at_once_and_never_over_each_other(desk, programme):
    make_list(desk, added="p0,p1,p2")
    first, second = desk.open(), desk.open()
    first.tick(["p0", "p1"])
    clash = second.tick(["p2"], ["p1"])
    assert clash.problem.startswith("Someone else has just changed “p1”.")
    assert not next(programme.steps())["confirmed"]
    assert clash.page.xpath("//input[@type='radio'][@checked]/@value") == ["1", "1", "1"]
    clash.press("Save the ticks", also="p7")
    assert next(programme.steps())["activated"] == ["p0", "p1", "p2", "p7"]
    make_list(desk)
    desk.open(week="1").tick(failed=["p7"])
    assert (
        "A correction was made, which changed whether 1 person was reached. Not reached: “p7”."
        in desk.open("changes").text()
    )


def test_someone_who_left_or_was_erased_since_is_marked_and_needs_no_call(desk, programme):
    make_list(desk, added="p0,p1,p2")
    named = desk.open().press("Continue", file="Ref,Name\np0,Asha Rao\np1,Mira Sen").press("Show the list")
    assert "Your file has no row for “p2”." in named.text()
    programme.retire_arm("p0")
    programme.retire_arm("p1", erase=True)
    shown = named.press("Save the ticks")
    assert "Has left since. Do not contact." in shown.text()
    assert "Erased since." in shown.text()
    assert "Mira" not in shown.text() + str(cells_of(named.press("Download for Excel").answer.content))
    assert "ticked off in full" in shown.tick(["p2"], ["p0"]).text()


def filled(content, answers):
    book = openpyxl.load_workbook(io.BytesIO(content))
    for cell, value in answers.items():
        book.active[cell] = value
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def test_the_list_and_the_blank_sheet_come_back_filled_in_without_a_question(desk, programme):
    shown = make_list(desk, added="p0,p1,p2", date="2025-05-05")
    first, second, _ = shown.listed
    back = filled(shown.press("Download for Excel").answer.content, {"E2": "yes", "F2": "engaged", "E3": "no"})
    shown.press("Check the file", file=back).press("Save who was reached")
    [step] = programme.steps()
    assert step["outcomes"] == {first: True, second: False}
    assert step["states"] == {first: "engaged"}
    blank = desk.open("blank").answer.content
    hinted = ["How they are doing (lapsed or engaged)", "Reached (in the round of 5 May 2025: yes or no)"]
    assert cells_of(blank)[0] == ["Id", *hinted, "Available (no, if away)"]
    checked = make_list(desk, filled(blank, {"B3": "lapsed", "C2": "yes", "C3": "yes", "C4": "yes", "D9": "no"}))
    checked.press("Make the list")
    earlier, latest = programme.steps()
    assert earlier["activated"] == IDS[:3]
    assert latest["states"] == {"p1": "lapsed"}
    assert latest["unavailable"] == ["p7"]


def test_a_sheet_without_outcomes_uses_the_ticks_and_its_words_and_columns_are_remembered(desk, programme):
    sheet = people_file("Ref,Status,Clinic,Name", "p{n},ill,A,Asha {letter}ao", 7)
    make_list(desk, added="p0,p1,p2").tick(["p1"])
    checked = make_list(desk, sheet).press("Check again", value="state:ill=lapsed", keep="Clinic")
    assert "2 people on the list" in checked.press("Make the list").text()
    checked.press("Make the list", unticked="not_reached")
    assert next(programme.steps())["activated"] == ["p1"]
    desk.open("undo").press("Take it back")
    assert OUTDATED in checked.press("Make the list", unticked="not_reached").problem
    assert programme.details()["steps"] == 1
    assert "1 reached, and 2 not ticked yet" in desk.open().text()
    again = make_list(desk, sheet)
    assert again.problem == ""
    assert again.page.xpath("//*[@name='keep'][@checked]/@value") == ["Clinic"]
    records = desk.open("changes").press("Check the records", file="Ref,Date,Status\np1,2024-01-01,ill")
    assert "What was understood" in records.text()


def test_a_refused_sheet_can_be_replaced_on_the_spot(desk, programme):
    refused = make_list(desk, "id,state\nwho,lapsed", reserves="2")
    shown = refused.press("Check again", file="id,state\np1,lapsed").press("Make the list")
    assert "3 calls and 2 reserves" in shown.text()


def test_wide_records_are_asked_for_their_words_and_listed_by_name_and_period(desk, programme):
    file = "Ref,2024-01-01,2024-01-08,2024-01-15\np1,on,off,on\np2,off,off,on"
    asked = desk.open("changes").press("Check the records", file=file)
    checked = asked.press("Check again", value=["state:on=engaged", "state:off=lapsed"])
    listed = checked.press("Add these records")
    assert "own.csv: 6 rows from 1 January 2024 to 15 January 2024" in listed.text()
    listed.press("Withdraw")
    assert OUTDATED in checked.press("Add these records").problem
    assert list(programme.imports()) == []


@pytest.mark.parametrize(
    ("opened", "meanwhile", "button", "fields"),
    [
        ({"page": "undo"}, lambda d: (d.take_back(0), d.decide(budget=1)), "Take it back", {}),
        ({"page": "undo"}, lambda d: d.feedback(0, activated=[]), "Take it back", {}),
        ({}, lambda d: (d.take_back(0), d.decide(include=["p0"])), "Save the ticks", {"reached.0": "1"}),
        ({"page": "next"}, lambda d: d.decide(), "Make the list", {"unticked": "reached"}),
        ({"page": "rules"}, lambda d: d.change(budget=5), "Save", {"tries": "1"}),
        ({"page": "groups"}, lambda d: d.change(groups=[{"id": "south"}]), "Save", {"remove.0": "yes"}),
        ({"page": "impact"}, lambda d: d.change(budget=5), "Start", {"rota": "50"}),
        (
            {"arm": "p1"},
            lambda d: (d.retire_arm("p1", erase=True), d.add_arms(["p1"], resume=True)),
            "Erase",
            {"sure": "yes"},
        ),
    ],
)
def test_a_form_that_was_left_open_does_not_act_on_something_newer(desk, programme, opened, meanwhile, button, fields):
    programme.decide(include=["p0"])
    shown = desk.open(**opened)
    meanwhile(programme)
    moment = desk.open("rules").value("seen")
    assert OUTDATED in shown.press(button, fields).problem
    assert desk.open("rules").value("seen") == moment


def test_a_form_stays_outdated_through_a_slip_and_never_reaches_a_namesake(desk, client, programme):
    opened = desk.open("rules")
    programme.change(budget=5)
    assert OUTDATED in opened.press("Save", tries="x").press("Save", tries="1").problem
    programme.delete()
    namesake = client.create(programme.id, budget=1, states=1, arms=["a"])
    assert OUTDATED in opened.press("Delete", name=programme.id).problem
    assert namesake.details()["budget"] == 1


def test_the_verdict_is_of_those_on_the_roster_and_whoever_is_only_listed_still_shows_as_overdue(desk, programme):
    for _ in range(9):
        shown = make_list(desk)
        shown.tick({arm: 1 for arm in shown.listed if arm != "p0"}, {"p0"} & shown.listed.keys())
    make_list(desk, added="p0")
    assert desk.open("promises").text("//h1") == "1 person on the latest list is overdue until reached."
    assert "Overdue: 9 rounds without being reached." in desk.open(arm="p0").text()
    desk.open(arm="p0").press("Take them off")
    shown = desk.open("promises")
    assert shown.text("//h1") == "Every promise is being kept."
    assert "That stays in the reports" in shown.text()


@pytest.mark.parametrize(
    ("lift", "headline"), [(0.8, "more people in 100 are “engaged” each round."), (0, "not clear")]
)
def test_impact_is_told_in_people_per_hundred(server, client, name, rng, lift, headline):
    arms = [{"id": f"p{n}", "class": str(n % 4 == 0)} for n in range(400)]
    settings = {"states": ["lapsed", "engaged"], "state_rewards": [0, 1], "episode_length": 2, "seed": 0}
    deployment = client.create(name, budget=100, arms=arms, **settings)
    responds = np.arange(400) % 4 == 0
    called = np.zeros(400, bool)
    Desk(server, name).open("impact").press("Start", rota="30")
    for _ in range(20):
        chance = np.where(called & responds, 0.1 + lift, 0.1)
        states = np.where(rng.random(400) < chance, "engaged", "lapsed")
        called = np.isin([arm["id"] for arm in arms], deployment.decide(states)["activate"])
    shown = Desk(server, name).open("impact")
    assert headline in shown.text("//*[@id='impact']/h2")
    if lift:
        assert f"About {100 * deployment.impact()['difference']:.0f} more" in shown.text()


@pytest.mark.slow
def test_a_key_is_named_offered_only_what_it_may_do_and_a_form_needs_its_token(tmp_path):
    with Server(tmp_path, FAIRRMAB_API_KEY="main") as server, Client(server.url, api_key="main") as client:
        clinic = client.create("clinic", budget=1, states=1, arms=["a"])
        clinic.decide()
        writer, reader = (
            Desk(server, "clinic", client.create_key(role, role=role, deployments=["clinic"])["key"])
            for role in ("write", "read")
        )
        home = writer.open(deployment="").text("//body")
        assert "Signed in with the key write" in home
        assert "New programme" not in home
        assert "Asha" in reader.open().press("Continue", file="id,Name\na,Asha").press("Show the list").text()
        writers_token = {"token": writer.open().value("token")}
        readers_token = {"token": reader.open().value("token")}
        form = {"step": 0, "seen": writer.open().value("seen"), "row": "0 -1 -1 ", "reached.0": 0}
        for path, then in (("page=undo", ""), ("page=list&arm=a", "retired"), ("week=1", "save")):
            url = f"/?deployment=clinic&{path}"
            data = form | {"then": then}
            refused = [
                server.http.post(url, data=data | writers_token),
                reader.http.post(url, data=data | readers_token),
                writer.http.post(url, data=data),
                writer.http.post(url, data=data | readers_token),
                writer.http.post(url, data=data | writers_token, headers={"sec-fetch-site": "cross-site"}),
            ]
            assert [answer.status_code for answer in refused] == [401, 403, 403, 403, 403]
        assert [change["kind"] for change in clinic.changes()] == ["created"]
        assert clinic.metrics()["assumed"] == 1
        assert "taken back" in writer.open("undo").press("Take it back").text()


def test_without_a_key_a_form_still_needs_its_token(http, desk, programme):
    programme.decide()
    form = {"step": 0, "seen": desk.open().value("seen")}
    assert http.post(f"/?deployment={programme.id}&page=undo", data=form).status_code == 403
    assert programme.metrics()["steps"] == 1


def test_a_failed_call_counts_while_others_have_no_tick(desk, programme):
    make_list(desk, added="p0,p1,p2").tick(["p0"], ["p1"])
    assert "Number mended" not in desk.open(arm="p2").text()
    assert "Number mended" in desk.open(arm="p1").text()
    for _ in range(3):
        make_list(desk, unticked="open", away="p1")
    make_list(desk, unticked="open", no_calls="yes")
    p1 = programme.arm("p1")
    step = next(programme.steps())
    assert p1["activations"] == 0
    assert p1["assumed"] == 0
    assert p1["failed_in_a_row"] == 1
    assert step["activated"] == ["p0", "p2"]
    assert step["confirmed"] is False
    assert "Not reached so far." in desk.open(arm="p1").text()


def test_ticks_on_time_are_no_correction_and_callers_see_who_is_overdue(desk):
    for _ in range(5):
        shown = make_list(desk, added="p0")
        shown.tick({arm: 1 for arm in shown.listed if arm != "p0"}, ["p0"])
    assert "A later report" not in desk.open("report").text()
    assert "Overdue. Added by hand" in make_list(desk, added="p0").text()
    assert "To be listed again" in desk.open(arm="p0").text()


def test_a_group_that_was_removed_takes_nobody_back_unasked(desk, programme):
    desk.open("groups").press("Save", {"remove.1": "yes"})
    with pytest.raises(Refused, match="south"):
        programme.add_arms([{"id": "p5", "group": "south"}])


def test_rules_that_were_overtaken_keep_what_was_typed_and_show_what_changed(desk, programme):
    left_open = desk.open("rules")
    programme.change(budget=5)
    again = left_open.press("Save", {"noun.call": "visit"})
    assert again.problem.startswith(OUTDATED)
    assert "Visits that you can make" not in again.text()
    assert "5 calls" in again.text()
    assert "A visit" in again.press("Save").text()
    assert programme.details()["budget"] == 5
