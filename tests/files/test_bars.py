"""Whoever a file says not to call is not called, whichever way round it says so, and whatever hint is followed."""

import re
from collections import Counter

import numpy as np
import pytest

from fairrmab.client import Refused
from tests.support.depth import cases
from tests.support.desk import Desk, set_up
from tests.support.workbooks import workbook

IDS = [str(n) for n in range(101, 109)]
BARRED = {"101", "105"}
SETTINGS = {"states": ["lapsed", "engaged"], "state_rewards": [0, 1], "budget": 8}
YES_BARS = [
    *("Do not call", "DoNotCall", "do_not_contact", "DNC", "Deceased", "Is dead?", "Opted out", "Opt-out", "Away"),
    *("Consent withdrawn", "No consent", "Not available", "Unavailable", "On hold", "Refused", "Inactive", "Blocked"),
    *("Husband refused", "Phone not working", "Nicht anrufen", "Verstorben", "In hospital", "Amefariki"),
]
YES_ALLOWS = [
    *("Consent", "Consented", "Consent given", "Alive", "Can be called", "OK to call", "Phone OK", "Opted in"),
    *("Eligible", "Active", "Not deceased", "Never opted out", "Einwilligung", "Has phone"),
]
SPELLINGS = [("no", "yes"), ("N", "Y"), ("0", "1"), ("FALSE", "TRUE"), ("nein", "ja"), ("", "x"), ("", "Yes")]


@pytest.fixture
def make(local):
    def make(arms=IDS, **settings):
        return local.create(str(len(list(local.deployments()))), arms=arms, seed=0, **SETTINGS | settings)

    return make


def file_of(ids=IDS, **columns):
    rows = [["id", *columns], *zip(ids, *columns.values(), strict=True)]
    return "\n".join(",".join(row) for row in rows).encode()


def sheet(**columns):
    return file_of(state=["lapsed"] * len(IDS), **columns)


def marks(of_the_barred, of_others):
    return [of_the_barred if arm in BARRED else of_others for arm in IDS]


def left_off(receipt):
    return set(IDS) - set(receipt["activate"])


def question(call, *arguments, **options):
    with pytest.raises(Refused) as caught:
        call(*arguments, **options)
    assert caught.value.status == 422
    return re.findall(r"`((?:column|value|ignore)=.*?)`", caught.value.detail)


def as_options(answers):
    options = {}
    for answer in answers:
        name, _, value = answer.partition("=")
        options.setdefault(name, []).append(value)
    return options


def as_a_user_would(send, offers_of, true_answers, answers=()):
    """Follows each question and warning by the choice that is true of their file. Gives the receipt, and how many."""
    answers = list(answers)
    for n_asked in range(4):
        try:
            receipt = send(dry_run=True, **as_options(answers))
            offered = offers_of(receipt)
        except Refused as refusal:
            offered = refusal.detail
        if "`value=" not in offered:
            return send(**as_options(answers)), n_asked
        [answer] = [one for one in re.findall("`(.*?)`", offered) if one.rpartition(":")[2] in true_answers]
        answers.append(answer)
    raise AssertionError(f"It goes on asking, after {answers}")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sheet", "roster"])
def test_following_any_hint_bars_just_those_whom_the_file_bars(make, kind):
    asked = Counter()
    rng = np.random.default_rng(0)
    for title in (YES_BARS + YES_ALLOWS) * cases(2):
        no, yes = SPELLINGS[rng.integers(len(SPELLINGS))]
        yes_bars = title in YES_BARS
        columns = {title: marks(yes, no) if yes_bars else marks(no, yes)}
        true_answers = {"yes=bars", "=allows"} if yes_bars else {"no=bars", "=bars"}
        if kind == "sheet":
            deployment = make()
            file, send = sheet(**columns), deployment.decide_sheet
        else:
            deployment = make([])
            file, send = file_of(**columns), deployment.import_roster

        def send_it(file=file, send=send, **options):
            return send(file, **options)

        def warnings_of(receipt):
            return " ".join(warning["detail"] for warning in receipt["warnings"])

        receipt, n_asked = as_a_user_would(send_it, warnings_of, true_answers)
        assert left_off(receipt if kind == "sheet" else deployment.decide()) == BARRED, (title, yes)
        assert as_a_user_would(send_it, warnings_of, set())[1] == 0, "each answer is remembered"
        asked[n_asked > 0] += 1
    assert 0.2 < asked[True] / asked.total() < 0.8


@pytest.mark.parametrize("title", [*YES_BARS[:20], *YES_ALLOWS])
def test_a_column_that_is_named_as_available_is_read_the_right_way_round_or_asked_about(make, title):
    yes_bars = title in YES_BARS
    file = sheet(**{title: marks("yes", "no") if yes_bars else marks("no", "yes")})
    deployment = make()
    receipt, _ = as_a_user_would(
        lambda **options: deployment.decide_sheet(file, **options),
        lambda receipt: "",
        {"yes=bars" if yes_bars else "no=bars"},
        answers=[f"column=available={title}"],
    )
    assert left_off(receipt) == BARRED
    effect = f"Under “{title}”, {'yes' if yes_bars else 'no'} keeps someone off this list. That applies to 2 rows"
    assert effect in " ".join(receipt["file"]["notes"] + receipt["file"]["summary"])


def test_every_barring_column_counts_also_one_that_is_kept_or_far_to_the_right(make):
    fillers = {f"q{n}": ["text"] * 8 for n in range(100)}
    barring = {"available": ["no"] + ["yes"] * 7, "Do not call": ["no"] * 7 + ["yes"], "Date of death": [""] * 8}
    barring["Date of death"][3] = "03/04/2025"
    receipt = make().decide_sheet(sheet(**fillers, **barring), keep="Do not call")
    assert left_off(receipt) == {"101", "104", "108"}


def test_a_roster_retires_by_name_with_the_reason_and_a_later_no_brings_nobody_back(make):
    deployment = make([])
    receipt = deployment.import_roster(file_of(**{"Opted out": marks("yes", "no")}))
    assert receipt["n_arms"] == 6
    assert deployment.arm("101")["retired_because"] == "Opted out"
    deployment.retire_arm("102")
    assert deployment.import_roster(file_of(**{"Opted out": ["no"] * 8}))["n_arms"] == 5


def test_a_callers_file_that_says_never_again_retires(make):
    deployment = make()
    deployment.decide()
    deployment.feedback_file(0, file_of(reached=["yes"] * 8, Away=["yes"] * 8, DNC=marks("yes", "")))
    assert left_off(deployment.decide()) == BARRED
    words = {"activated": {"spoke": "yes", "deceased": "no"}}
    log = b"id,reached\n102,Deceased\n103,spoke\n"
    assert question(deployment.feedback_file, 1, log, value=words)[0] == "value=reached:deceased=bars"


def test_a_harmless_column_is_named_until_it_is_said_not_to_matter(make):
    deployment = make()
    file = sheet(Smoker=marks("yes", "no"), Due=["2999-01-01"] * 8, Born=["1990-01-01"] * 8, Sex=["F"] * 8)
    warnings = deployment.decide_sheet(file, dry_run=True)["warnings"]
    assert [re.search("`ignore=(.*?)`", warning["detail"])[1] for warning in warnings] == ["Smoker", "Due"]
    assert left_off(deployment.decide_sheet(file, ignore=["Smoker", "Due"])) == set()
    assert deployment.details()["file_options"]["sheet"]["ignore"] == ["Smoker", "Due"]
    assert "available_assumed" not in str(deployment.decide_sheet(file)["warnings"])


def test_a_remembered_column_that_goes_missing_is_asked_about_once(make):
    deployment = make()
    deployment.decide_sheet(sheet(Tel=marks("no", "yes")), column={"available": "Tel"})
    renamed = sheet(Line=marks("no", "yes"))
    assert question(deployment.decide_sheet, renamed) == ["value=Line:yes=bars", "value=Line:no=bars", "ignore=Tel"]
    assert left_off(deployment.decide_sheet(renamed, value=["Line:no=bars"])) == BARRED
    assert left_off(deployment.decide_sheet(renamed)) == BARRED
    assert question(deployment.decide_sheet, sheet()) == ["ignore=Line"]
    deployment.decide_sheet(sheet(), ignore="Line")
    assert left_off(deployment.decide_sheet(sheet())) == set()


def test_words_belong_to_their_column_and_yes_takes_its_spellings_along(make):
    deployment = make()
    spelt = sheet(Stop=["yes", "", "no", "", "TRUE", "", "0", ""])
    assert left_off(deployment.decide_sheet(spelt, column={"available": "Stop"}, value=["available:yes=no"])) == BARRED
    assert left_off(deployment.decide_sheet(sheet(available=marks("no", "yes")))) == BARRED
    assert left_off(deployment.decide_sheet(spelt)) == BARRED


def test_no_consent_on_record_is_asked_about(make):
    deployment = make()
    for consent in (marks("", "yes"), ["", "yes", "yes", "yes", "no", "yes", "yes", "yes"]):
        offered = question(deployment.decide_sheet, sheet(Consent=consent), column={"available": "Consent"})
        assert offered[:2] == ["value=Consent:=bars", "value=Consent:=allows"]


@pytest.mark.parametrize("title", ["Call back on", "call_back", "Please ring back after"])
def test_nobody_is_listed_before_their_day_to_be_called_back(make, title):
    deployment = make()
    file = sheet(**{title: ["2026-06-01", "2026-03-02", "2026-01-01", "", "1 June 2026", "", "", ""]})
    options = {}
    if title.startswith("Please"):
        options = as_options(question(deployment.decide_sheet, file, date="2026-03-02")[:1])
    assert left_off(deployment.decide_sheet(file, date="2026-03-02", **options)) == BARRED


def test_a_column_of_who_did_not_answer_is_read_the_other_way_round(make):
    deployment = make(budget=2)
    deployment.decide(include=["101", "102"])
    file = sheet(**{"No answer": ["yes", "no", "no", "", "", "", "", ""]})
    assert "`column=activated=No answer`" in deployment.decide_sheet(file, dry_run=True)["warnings"][0]["detail"]
    deployment.decide_sheet(file, column={"activated": "No answer"})
    assert next(deployment.steps())["outcomes"] == {"101": False, "102": True}
    busy = file_of(Busy=["yes"] * 8)
    offered = question(deployment.feedback_file, 1, busy, column={"activated": "Busy"})
    assert offered == ["value=activated:yes=no", "value=activated:yes=yes"]


@pytest.mark.parametrize("outcome", ["No answer", "Wrong number", "Voicemail", "left message"])
def test_a_try_is_not_taken_for_a_contact(make, outcome):
    deployment = make(budget=2)
    deployment.decide(include=["101", "102"])
    log = f"id,Called,Outcome\n101,yes,{outcome}\n102,yes,Spoke\n".encode()
    assert question(deployment.feedback_file, 0, log) == ["column=activated=Outcome", "column=activated=Called"]
    assert deployment.feedback_file(0, log.replace(outcome.encode(), b"Spoke"))["activated"] == 2


def test_those_on_the_list_without_a_row_are_named(make):
    receipt = make().decide_sheet(file_of(IDS[:7], state=["lapsed"] * 7, Phone=IDS[:7]), keep="Phone")
    [warning] = receipt["warnings"]
    assert warning["detail"].endswith("'108'.")


def test_a_status_is_read_by_its_words_in_the_browser_and_the_api_alike(server, client, name):
    file = "id,Status\n101,Active\n102,Active\n103,Moved\n104,Active"
    set_up(Desk(server), name, file, "2", "8", **{"column.retired": "Status"}).press("Create")
    assert [arm["id"] for arm in client.deployment(name).arms() if not arm["retired"]] == ["101", "102", "104"]
    other = client.create(f"{name}-api", budget=1, states=1)
    assert question(other.import_roster, file.encode())[0] == "value=Status:moved=bars"
    asked = Desk(server, other.id).open("people").press("Check the roster", file=file)
    assert asked.problem == "Is someone with “Moved” under “Status” not to be contacted?"
    asked.press("Check again", answer="value=Status:moved=bars").press("Update the roster")
    assert other.details()["n_arms"] == 3
    assert other.import_roster(file.encode())["warnings"] == []


def test_a_page_offers_to_settle_a_column_that_was_not_read(server, client, name):
    deployment = client.create(name, arms=IDS, **SETTINGS)
    checked = Desk(server, name).open("next").press("Make the list", file=sheet(Sperre=marks("ja", "nein")))
    assert "The column “Sperre” holds yes and no, and was not read." in checked.text()
    checked = checked.press("Make the list", answer="value=Sperre:yes=bars")
    assert "yes keeps someone off this list. That applies to 2 rows" in checked.text()
    assert set(IDS) - checked.press("Make the list").listed.keys() == BARRED
    assert left_off(deployment.decide_sheet(sheet(Sperre=marks("ja", "nein")), step=1)) == BARRED


def test_a_formula_that_was_never_worked_out_bars_nobody_unseen(make):
    with pytest.raises(Refused, match="formula without a result"):
        make().decide_sheet(workbook([["id", "state", "Do not call"], ["101", "lapsed", "=1=1"]]))
