"""What an auditor is told, read as an auditor would."""

import csv
import io
import zipfile
from datetime import date, datetime, timedelta

import numpy as np
import pytest

from fairrmab.client import Client, FairrmabError, Refused
from tests.deployments.reports.test_field_compliance import scraped
from tests.support.deployments import CSV, refusal
from tests.support.servers import Server
from tests.support.workbooks import cells_of

FIRST_DAY = date(2027, 1, 4)
MARKUP = "=<b>x</b>"


def week(step):
    return FIRST_DAY + timedelta(weeks=step)


@pytest.fixture
def quarter(client, name):
    """Twelve weeks. `dead` never answers, the south gets no calls from week 4 on, and week 2 is never reported."""
    arms = [{"id": "dead", "group": "north"}, {"id": "a", "group": "north"}, {"id": MARKUP, "group": "south"}]
    arms = [arm | {"features": {"language": "mr" if arm["id"] == "a" else "hi", "phone": True}} for arm in arms]
    groups = [{"id": "north"}, {"id": "south"}]
    deployment = client.create(name, budget=3, states=1, arms=arms, groups=groups, max_gap=4, min_share=0.25, grace=1)
    done = None
    for step in range(12):
        cut = {"south": 0} if step >= 4 else None
        advice = deployment.decide(activated=None if step == 3 else done, group_budgets=cut, date=week(step))
        done = [arm for arm in advice["activate"] if arm != "dead"]
    deployment.feedback(11, activated=done)
    return deployment


def section(report, name):
    return next(part for part in report["sections"] if part["id"] == name)


def by_id(report):
    return {arm["id"]: arm for arm in report["arms"]}


def test_the_figures_say_who_was_really_reached_and_when(quarter, http):
    metrics = quarter.metrics()
    fields = ("activations", "assumed", "failed_in_a_row", "last_activated", "due_by")
    assert {arm: [row[field] for field in fields] for arm, row in by_id(metrics).items()} == {
        "dead": [1, 1, 11, 2, 15],
        "a": [12, 1, 0, 11, 15],
        MARKUP: [4, 1, 0, 3, 7],
    }
    gauges = scraped(http, quarter.id)
    assert metrics["assumed"] == gauges["fairrmab_assumed",] == 3
    assert metrics["n_over_gap"] == gauges["fairrmab_arms_over_gap",] == 2
    assert metrics["n_ever_violated"] == gauges["fairrmab_arms_ever_violated",] == 2
    assert metrics["promises_kept"] is False
    assert gauges["fairrmab_promises_kept",] == 0
    assert [step["step"] for step in quarter.steps() if not step["confirmed"]] == [2]
    exported = csv.DictReader(io.StringIO(b"".join(quarter.export("compliance", start=3)).decode()))
    assert [(row["assumed"], row["steps_violated"]) for row in exported if row["id"] == "dead"] == [("0", "6")]


def test_a_longer_grace_or_a_floor_that_is_raised_for_a_moment_clears_no_record(local, name):
    deployment = local.create(name, budget=5, states=1, arms=list("abcde"), min_share=0.5, grace=4)
    for _ in range(10):
        deployment.decide(budget=0)
    deployment.change(min_share=1, grace=200)
    deployment.change(min_share=0.5, grace=4)
    assert deployment.metrics()["n_violated"] == 5
    deployment.change(grace=200)
    for _ in range(2):
        now = deployment.metrics()
        assert now["compliant"] is True
        assert now["n_ever_violated"] == 5
        assert now["arms"][0]["steps_violated"] == 5
        assert deployment.metrics(end=9)["n_violated"] == 5
        assert deployment.report()["verdict"].startswith("5 of 5 people waited longer than promised: 5 never listed.")
        deployment.decide(budget=0, activated=[])


def test_totals_go_by_a_feature_too(quarter):
    groups = quarter.metrics(start=week(4), by=["language", "phone", "group"])["groups"]
    assert {(row["kind"], row["id"]): (row["arms"], row["activations"]) for row in groups} == {
        ("group", "north"): (2, 8),
        ("group", "south"): (1, 0),
        ("language", "mr"): (1, 8),
        ("language", "hi"): (2, 0),
        ("phone", "true"): (3, 8),
    }
    with pytest.raises(Refused, match=r"no feature 'age'\. The features are 'language', 'phone'"):
        quarter.metrics(by="age")


def test_a_period_is_steps_or_days_and_both_ends_count(quarter, http):
    day = timedelta(days=1)
    for start, end in (
        (2, 4),
        (week(2), week(4)),
        (week(1) + day, week(5) - day),
        (np.datetime64(week(2)), np.int8(4)),
    ):
        assert [step["step"] for step in quarter.steps(start=start, end=end)] == [2, 3, 4]
    assert [step["date"] for step in quarter.steps(start=datetime(2027, 3, 22, 9), end=99)] == ["2027-03-22"]
    path = f"/deployments/{quarter.id}"
    page = {"from": 9, "limit": 2}
    first = http.get(f"{path}/steps", params=page).json()
    assert http.get(f"{path}/steps", params=page | {"cursor": first["next_cursor"]}).json()["steps"][0]["step"] == 11
    for table in ("history", "audit"):
        assert {line[:2] for line in b"".join(quarter.export(table, start=3, end=4)).split()[1:]} == {b"3,", b"4,"}
    assert {row[0] for row in cells_of(b"".join(quarter.export("history", "xlsx", end=0)))[1:]} == {0}
    with pytest.raises(FairrmabError, match=r"audit\.csv"):
        quarter.export("audit", "xlsx")


def test_a_period_without_steps_and_a_day_that_goes_back_are_refused_with_the_dates_there_are(quarter, http):
    dates = "The steps run from 0 on 2027-01-04 to 11 on 2027-03-22."
    periods = {
        (5, 4): "ends before",
        ("2027-02-02", "2027-02-01"): "ends before",
        (12, ""): "holds no step",
        ("2027-01-05", "2027-01-10"): "the next on 2027-01-11",
        ("", "2026-12-31"): "holds no step",
    }
    exports = ("steps", "audit.csv", "history.csv", "compliance.csv", "compliance.xlsx", "history.xlsx", "report.xlsx")
    for path in (f"/metrics?deployment={quarter.id}&", *(f"/deployments/{quarter.id}/{name}?" for name in exports)):
        for (first, last), problem in periods.items():
            detail = refusal(http.get(f"{path}from={first}&to={last}"), 422)
            assert problem in detail
            assert dates in detail
        assert "neither a step nor a date" in refusal(http.get(f"{path}to=01/02/2027"), 422)
    assert "deployment" in refusal(http.get("/metrics?from=0"), 422)
    for day, problem in (("2027-03-21", dates), ("2027-02-30", "not a date"), ("20270401", "not a date")):
        with pytest.raises(Refused, match=problem):
            quarter.decide(date=day)
    assert quarter.decide_sheet(b"id\na\n", date=week(11))["date"] == "2027-03-22"
    with pytest.raises(Refused, match="with other date"):
        quarter.decide_sheet(b"id\na\n", date=week(12), step=12)


@pytest.mark.parametrize("as_a_file", [False, True])
def test_a_step_is_confirmed_weeks_later_and_then_only_a_correction_changes_it(quarter, as_a_file):
    def confirm(reached, **options):
        if as_a_file:
            rows = "".join(f"{arm},{'yes' if arm in reached else 'no'}\n" for arm in ("a", "dead", MARKUP))
            return quarter.feedback_file(2, f"id,Reached\n{rows}".encode(), **options)
        return quarter.feedback(2, activated=reached, **options)

    earlier = quarter.metrics(end=1)
    assert [confirm(["a", MARKUP])["corrected"] for _ in range(2)] == [1, 0]
    assert quarter.metrics()["assumed"] == 0
    assert by_id(quarter.metrics(end=3))["dead"]["activations"] == 0
    assert quarter.metrics(end=1) == earlier
    if as_a_file:
        assert confirm(["a"])["warnings"][0]["code"] == "already_reached"
    else:
        with pytest.raises(Refused, match="set `correct`"):
            confirm(["a"])
    confirm(["a"], correct=True)
    assert [(one["kind"], one["step"], one["before"], one["after"]) for one in quarter.changes()][1:] == [
        ("step_confirmed", 2, {"activated": {"dead": True}}, {"activated": {"dead": False}}),
        ("feedback_corrected", 2, {"activated": {MARKUP: True}}, {"activated": {MARKUP: False}}),
    ]
    late = [row[2] for row in section(quarter.report(start=6, end=8), "changes")["rows"]]
    assert len(late) == 2
    assert late[0] == "The calls were confirmed late, which changed whether 1 person was reached. Not reached: “dead”."


def test_a_next_step_that_contradicts_a_confirmation_is_on_record_as_a_correction(quarter):
    quarter.decide(activated=["dead"], date=week(12))
    [[_, step, what, _]] = section(quarter.report(start=11, end=11), "changes")["rows"]
    assert step == 12
    assert what == (
        "A correction was made, which changed whether 2 people were reached. Reached: “dead”. Not reached: “a”."
    )


def test_confirming_the_list_as_it_was_changes_only_what_is_assumed(quarter):
    quarter.feedback(2, activated=["a", "dead", MARKUP])
    assert quarter.metrics()["assumed"] == 0
    assert quarter.arm("dead")["activations"] == 1


def test_a_file_of_outcomes_is_checked_before_it_counts(quarter, http):
    path = f"/deployments/{quarter.id}/feedback"
    before = quarter.metrics()
    own_words = {"column": {"activated": "Outcome"}, "value": {"activated": {"spoke": "yes"}}}
    dry = quarter.feedback_file(2, b"id,Outcome,reward\na,spoke,0.5\n", dry_run=True, **own_words)
    assert dry["activated"] == 1
    assert dry["credited"] == 1
    assert dry["warnings"][0]["code"] == "unlisted_assumed"
    for file, problem in ((b"id,activated\na,\n", "reports nothing"), (b"id,activated,reward\na,no,1\n", "Row 2")):
        assert problem in refusal(http.post(f"{path}?step=2", content=file, headers=CSV), 422)
    assert "?step=" in refusal(http.post(path, content=b"id,activated\na,yes\n", headers=CSV), 422)
    assert "dry_run" in refusal(http.post(f"{path}?dry_run=true", json={"step": 2, "activated": []}), 422)
    assert quarter.metrics() == before
    assert quarter.feedback_file(2, b"id,Outcome\ndead,no\n", unlisted="advised", **own_words)["failed"] == 1
    assert quarter.feedback_file(0, f"id,Outcome\na,spoke\n{MARKUP},spoke\ndead,\n".encode())["corrected"] == 0


def test_a_change_has_its_step_and_its_values_and_an_erasure_reaches_them(clinic):
    clinic.decide()
    clinic.decide()
    clinic.change(grace=3, budget=3, retries=2)
    clinic.take_back(1)
    clinic.decide()
    clinic.add_arms([{"id": "p1", "min_share": 0.3, "class": "rare", "features": {"language": "kok"}}])
    clinic.add_arms([{"id": "p2", "max_gap": 9}, "p3", {"id": "p4"}], absent="retire")
    clinic.retire_arm("p3")
    created, *others = clinic.changes()
    assert created["step"] == 0
    assert created["before"] is None
    assert created["after"]["budget"] == 2
    assert created["after"]["grace"] == 20
    assert [(one["step"], one["before"], one["after"]) for one in others] == [
        (1, {"budget": 2, "grace": 20}, {"budget": 3, "grace": 3}),
        (1, None, None),
        (2, {"min_share": 0.1, "class": "north"}, {"min_share": 0.3, "class": "rare"}),
        (
            2,
            {"p1": {"retired": False}, "p2": {"max_gap": None}},
            {"p1": {"retired": True}, "p2": {"max_gap": 9}, "p4": {"min_share": 0}},
        ),
        (2, {"retired": False}, {"retired": True}),
    ]
    clinic.decide()
    clinic.retire_arm("p1", erase=True)
    told = repr([list(clinic.changes()), list(clinic.export("audit")), clinic.report(by="language")])
    assert [word for word in ("p1", "north", "rare", "kok") if word in told] == []


def test_the_report_says_who_waited_too_long_and_whose_fault_it_was(quarter):
    assert quarter.report(end=1)["verdict"] == "Every promise was kept, to 3 people."
    assert quarter.report(end=3)["verdict"].endswith("This takes 3 of 9 calls as made that are not yet confirmed.")
    quarter.change(max_gap=30, grace=50)
    quarter.decide(date=week(12))
    report = quarter.report(start=week(4), end=week(12), by="language")
    assert not report["kept"]
    assert [row[1:] for row in section(report, "promises")["rows"]] == [[3, 5, 12], [3, 13, 13]]
    assert "from one call to the next went from 4 to 30" in section(report, "changes")["rows"][-1][2]
    report = quarter.report(start=4, end=11)
    assert report["verdict"] == (
        "2 of 3 people waited longer than promised: 1 listed and not reached, 1 not listed in time. "
        "For 1 of them, that came of a round with fewer calls."
    )
    assert [row[:6] for row in section(report, "waited")["rows"]] == [
        ["dead", "north", "Listed and not reached", 9, 6, 8],
        [MARKUP, "south", "Not listed in time", 8, 5, 0],
    ]
    assert section(report, "totals")["rows"] == [
        ["north", 2, 1, 0, 1, 8, 0, 25, 50],
        ["south", 1, 1, 1, 0, 0, 0, 25, 0],
    ]
    assert "1 not listed in time" in quarter.report(end=11)["verdict"]


@pytest.mark.slow
def test_a_read_key_audits_its_own_deployments_and_no_others(tmp_path):
    with Server(tmp_path, FAIRRMAB_API_KEY="main") as server, Client(server.url, api_key="main") as owner:
        for name in ("own", "other"):
            owner.create(name, budget=1, states=1, arms=["a"]).decide()
        key = owner.create_key("auditor", role="read", deployments=["own"])["key"]
        server.http.headers["authorization"] = f"Bearer {key}"
        routes = ("audit.csv", "compliance.csv", "history.xlsx", "steps", "report", "report.html", "report.xlsx")
        paths = [
            *(f"/deployments/{{}}/{route}?" for route in routes),
            "/metrics?deployment={}&",
            "/?page=report&deployment={}&",
        ]
        for path in paths:
            assert server.http.get(path.format("own") + "from=0").status_code == 200
            assert server.http.get(path.format("other") + "from=0").status_code == 404
        assert server.http.post("/deployments/own/feedback?step=0", content=b"id", headers=CSV).status_code == 403


def test_the_report_comes_as_a_page_and_a_workbook_in_which_text_stays_text(quarter):
    verdict = quarter.report()["verdict"]
    page = b"".join(quarter.export("report", "html")).decode()
    assert verdict in page
    assert "<b>" not in page
    assert "<svg" in page
    assert '<link rel="stylesheet' not in page
    book = b"".join(quarter.export("report", "xlsx", by="language"))
    assert ["Verdict", verdict] in cells_of(book)
    with zipfile.ZipFile(io.BytesIO(book)) as parts:
        assert sum("charts/chart" in name for name in parts.namelist()) == 2
        assert not any(b"<f>" in parts.read(name) for name in parts.namelist())
        assert b"=&lt;b&gt;x" in parts.read("xl/sharedStrings.xml")
