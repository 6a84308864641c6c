"""One verdict covers every promise, and is the same wherever it is read."""

import pytest

from tests.deployments.commands.test_promises import people
from tests.deployments.reports.test_auditing import by_id, section
from tests.deployments.reports.test_field_compliance import scraped
from tests.support.desk import Desk


def verdicts(server, deployment):
    """Of now, as each reader is given it."""
    gauges = scraped(server.http, deployment.id)
    desk = Desk(server, deployment.id)
    tones = [
        desk.open("promises").page.xpath("//*[@id='verdict']/@class")[0],
        desk.open().page.xpath("//*[@id='progress']/a/@class")[0],
    ]
    [listed] = [one for one in server.http.get("/metrics").json()["deployments"] if one["deployment"] == deployment.id]
    return {
        deployment.metrics()["verdict"],
        listed["verdict"],
        *(verdict for verdict in ("kept", "broken") if gauges["fairrmab_verdict", verdict]),
        *("broken" if "violated" in tone else "kept" for tone in tones),
    }


def test_a_gap_that_is_missed_is_a_violation_and_stays_on_record(server, client, name):
    deployment = client.create(name, budget=2, states=1, arms=people(4), max_gap=4)
    for _ in range(3):
        deployment.decide(budget=0)
    assert verdicts(server, deployment) == {"kept"}
    for _ in range(9):
        deployment.decide(budget=0)
    metrics = deployment.metrics()
    assert verdicts(server, deployment) == {"broken"}
    assert not metrics["compliant"]
    assert not metrics["advised_compliant"]
    assert {(arm["status"], arm["advised_status"], arm["steps_violated"]) for arm in metrics["arms"]} == {
        ("violated", "violated", 9)
    }
    for _ in range(4):
        deployment.decide()
    assert verdicts(server, deployment) == {"kept"}
    for start, verdict, violated in ((0, "broken", 4), (12, "broken", 2), (13, "kept", 0)):
        period = deployment.metrics(start=start)
        assert period["verdict"] == verdict
        assert period["n_ever_violated"] == violated
        assert deployment.report(start=start)["kept"] == (verdict == "kept")


def test_a_failed_try_ends_no_wait_and_someone_who_has_left_breaks_no_promise_now(server, client, name):
    deployment = client.create(name, budget=1, states=1, arms=["a"], max_gap=2)
    for step in range(3):
        deployment.decide()
        deployment.feedback(step, activated=[])
    assert verdicts(server, deployment) == {"broken"}
    assert deployment.metrics()["advised_compliant"]
    deployment.retire_arm("a")
    assert verdicts(server, deployment) == {"kept"}
    arm = by_id(deployment.metrics())["a"]
    assert arm["status"] == "met"
    assert arm["steps_violated"] == 2


@pytest.mark.parametrize("reported_late", [False, True])
def test_a_tightened_promise_does_not_judge_the_past(server, client, name, reported_late):
    deployment = client.create(name, budget=5, states=1, arms=people(60), max_gap=12)
    advice = None
    for _ in range(20):
        advice = deployment.decide(activated=advice if reported_late else None)["activate"]
    deployment.change(max_gap=6, budget=10)
    if reported_late:
        deployment.feedback(19, activated=advice)
    assert verdicts(server, deployment) == {"kept"}
    assert deployment.report()["kept"]
    assert "too long" not in Desk(server, name).open("promises").text()


def test_a_loosened_promise_clears_no_wait_that_was_too_long(local, name):
    deployment = local.create(name, budget=1, states=1, arms=["a"], max_gap=1)
    deployment.decide()
    deployment.change(max_gap=9)
    deployment.decide(activated=[])
    assert deployment.metrics(end=0)["verdict"] == "broken"
    assert deployment.metrics(start=1)["verdict"] == "kept"


def test_the_dry_run_and_the_report_name_a_cut_and_who_is_late_through_it(local, name):
    arms = [{"id": arm, "group": "north" if arm < "p4" else "south"} for arm in people(8)]
    groups = [{"id": "north"}, {"id": "south"}]
    deployment = local.create(name, budget=2, states=1, arms=arms, groups=groups, max_gap=4, seed=0)
    for _ in range(4):
        deployment.decide()
    due = deployment.decide(dry_run=True)
    assert due["warnings"] == []
    assert "cuts" not in [part["id"] for part in deployment.report()["sections"]]
    [warning] = deployment.decide(budget=0, dry_run=True)["warnings"]
    assert warning["code"] == "budget_cut"
    assert (
        "from 2 to 0. It leaves off 2 arms that will then be late: '{}', '{}'.".format(*due["activate"])
        in warning["detail"]
    )
    assert warning in deployment.decide_sheet(b"id\np0\n", budget=0, dry_run=True)["warnings"]
    [of_groups] = deployment.decide(group_budgets={"north": 0, "south": 0}, dry_run=True)["warnings"]
    assert "the group 'north' to 0, and the group 'south' to 0. It leaves off 2 arms" in of_groups["detail"]
    deployment.decide(budget=0)
    [[week, _, allowed, usual, _, late, who, _]] = section(deployment.report(), "cuts")["rows"]
    assert week == 5
    assert allowed == 0
    assert usual == 2
    assert late == 2
    assert who == "“{}” and “{}”".format(*due["activate"])
    for _ in range(6):
        deployment.decide()
    report = deployment.report()
    assert section(report, "cuts")["rows"][0][5] == 8
    assert {row[-1] for row in section(report, "waited")["rows"]} == {5}


def test_a_cut_is_not_blamed_for_someone_who_does_not_answer(local, name):
    deployment = local.create(name, budget=4, states=1, arms=people(8), max_gap=6, seed=0)
    done = None
    for step in range(20):
        advice = deployment.decide(activated=done, budget=0 if step in (3, 12) else None)["activate"]
        done = [arm for arm in advice if arm != "p0"]
    report = deployment.report()
    assert [row[0] for row in section(report, "waited")["rows"]] == ["p0"]
    assert [row[5] for row in section(report, "cuts")["rows"]] == [0, 0]
