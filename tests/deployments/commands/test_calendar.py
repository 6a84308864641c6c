"""With a calendar, a step is a period of real time, whether or not it got a list."""

import csv
import io
from datetime import date, timedelta

import numpy as np
import pytest
from dateutil.relativedelta import relativedelta

from fairrmab.client import Refused
from tests.deployments.reports.test_field_compliance import scraped
from tests.support.servers import command

MONDAY = date(2027, 1, 4)
WEEKLY = {"every": "week", "start": MONDAY}

pytestmark = pytest.mark.usefixtures("clock")


def people(count):
    return [f"p{n}" for n in range(count)]


def week(number):
    return MONDAY + timedelta(weeks=number)


def play(deployment, clock, weeks):
    for _ in range(weeks):
        answer = deployment.decide()
        deployment.feedback(answer["step"], activated=answer["activate"])
        clock.advance(weeks=1)


def codes(report):
    return [warning["code"] for warning in report.get("warnings", ())]


def refused(status, words, call, *arguments, **options):
    with pytest.raises(Refused, match=words) as caught:
        call(*arguments, **options)
    assert caught.value.status == status


def test_ten_weeks_without_a_list_make_everyone_late_and_are_named(server, client, name, clock):
    deployment = client.create(name, budget=12, states=1, arms=people(60), max_gap=8, calendar=WEEKLY)
    play(deployment, clock, 8)
    assert deployment.metrics()["verdict"] == "kept"
    n_changes = len(list(deployment.changes()))
    clock.advance(weeks=10)
    during = deployment.metrics()
    assert during["n_over_gap"] == 60
    assert during["steps_missed"] == 10
    assert "no_list" in codes(during)
    assert scraped(server.http, name)["fairrmab_steps_missed",] == 10
    assert next(one for one in client.metrics() if one["deployment"] == name)["verdict"] == "broken"
    gap = deployment.report(start=week(8), end=week(17))
    assert "No list was made in 10 weeks, from that of 1 March to that of 3 May." in gap["verdict"]
    assert len(list(deployment.changes())) == n_changes

    assert deployment.decide()["step"] == 18
    assert deployment.report(start=week(8), end=week(17))["verdict"] == gap["verdict"]
    assert deployment.metrics(start=0)["n_ever_violated"] == 60
    assert [step["missed"] for step in deployment.steps()] == [False] * 8 + [True] * 10 + [False]
    assert "no_list" not in codes(deployment.metrics())


@pytest.mark.parametrize("seed", range(4))
def test_periods_count_the_same_before_they_are_stored_as_after(local, clock, seed):
    rng = np.random.default_rng(seed)

    def day():
        return MONDAY + timedelta(int(rng.integers(200)))

    arms = []
    for arm in people(24):
        first, last = sorted([day(), day()])
        life = [{}, {"joined": first}, {"until": last}, {"away": [{"from": first, "to": last}]}, {"call_back": last}]
        arms.append({"id": arm, "min_share": float(rng.choice([0, 0.05, 1 / 7]))} | life[rng.integers(len(life))])
    calendar = WEEKLY | {"closed": [day(), day()]}
    settings = {"max_gap": int(rng.choice([5, 40])), "first_gap": 3, "grace": 3}
    deployment = local.create("calls", budget=12, states=1, arms=arms, calendar=calendar, **settings)
    for _ in range(3):
        answer = deployment.decide()
        deployment.feedback(answer["step"], outcomes={arm: bool(rng.integers(2)) for arm in answer["activate"][:5]})
        clock.advance(weeks=1)
    clock.advance(weeks=22)
    counted_at_once = deployment.metrics()
    step_by_step = deployment.metrics(start=0)
    deployment.change(budget=13)
    stored = deployment.metrics()
    assert [step["decided_at"] for step in deployment.steps()][3:] == [None] * 22
    for figure in ("arms", "steps", "steps_missed", "verdict", "n_ever_violated", "n_unconfirmed", "n_over_gap"):
        assert counted_at_once[figure] == stored[figure], figure
    assert step_by_step == deployment.metrics(start=0)


@pytest.mark.parametrize(
    ("every", "start", "zone"),
    [
        ("week", "2027-03-08", "America/Los_Angeles"),
        ("week", "2027-12-06", "Pacific/Kiritimati"),
        ("day", "2027-03-30", "Pacific/Auckland"),
        ("day", "2027-08-30", "America/Santiago"),  # Its clocks skip a midnight.
        ("2 weeks", "2027-10-18", "Pacific/Pago_Pago"),
        ("month", "2027-10-31", "Asia/Kolkata"),
    ],
)
def test_the_verdict_agrees_with_a_recount_in_days(client, name, clock, rng, every, start, zone):
    """Lists are made just after a local midnight or just before one, and some are not made."""
    length = {"week": {"weeks": 1}, "day": {"days": 1}, "2 weeks": {"weeks": 2}, "month": {"months": 1}}[every]
    first_days = [date.fromisoformat(start) + relativedelta(**length) * n for n in range(17)]
    calendar = {"every": every, "start": start, "zone": zone}
    clock.set(start, zone)
    deployment = client.create(name, budget=3, states=1, arms=people(9), max_gap=4, calendar=calendar)
    verdicts = set()
    for step in range(16):
        moments = [f"{first_days[step]}T00:01", f"{first_days[step + 1] - timedelta(1)}T23:58"]
        moment = moments[rng.integers(2)]
        clock.set(moment, zone)
        if step not in (7, 8, 12):
            answer = deployment.decide()
            assert answer["step"] == step
            assert answer["date"] == moment[:10]
        last_reached = dict.fromkeys(people(9), -1)
        for line in csv.DictReader(io.StringIO(b"".join(deployment.export("audit")).decode())):
            if line["activated"] == "1":
                last_reached[line["arm"]] = sum(day <= date.fromisoformat(line["date"]) for day in first_days) - 1
        latest = step - 1 if step in (7, 8, 12) else step
        late = [arm for arm, reached in last_reached.items() if latest - reached >= 4]
        metrics = deployment.metrics()
        assert metrics["n_over_gap"] == len(late)
        assert metrics["verdict"] == ("broken" if late else "kept")
        verdicts.add(metrics["verdict"])
    assert verdicts == {"kept", "broken"}


def test_a_list_is_overdue_after_a_quarter_of_its_period_or_at_once_after_a_missed_one(server, client, name, clock):
    deployment = client.create(name, budget=1, states=1, arms=["a"], calendar=WEEKLY | {"closed": [week(3)]})

    def status():
        return command("fairrmab", "status", name, "--url", server.url).returncode

    deployment.decide()
    for moment, is_overdue in (
        (f"{week(1) + timedelta(1)}T17:00", False),
        (f"{week(1) + timedelta(1)}T19:00", True),
        (f"{week(2)}T00:05", True),
    ):
        clock.set(moment)
        assert codes(deployment.metrics()) == (["no_list"] if is_overdue else [])
        assert scraped(server.http, name)["fairrmab_warning", "no_list"] == is_overdue
        assert status() == (3 if is_overdue else 0)
    deployment.decide()
    clock.set(week(3) + timedelta(5))
    assert status() == 0
    clock.set(week(4))
    assert codes(deployment.metrics()) == []
    assert deployment.metrics()["steps_missed"] == 1


def test_a_week_cannot_be_run_twice(local, clock):
    deployment = local.create("calls", budget=2, states=2, arms=people(8), min_gap=3, calendar=WEEKLY)
    first = deployment.decide({"p0": 1})
    clock.advance(days=2)
    assert deployment.decide({"p0": 1}) == first
    refused(409, "already decided", deployment.decide, {"p0": 0})
    assert deployment.decide(date=week(1))["step"] == 1
    refused(422, "more than one period ahead", deployment.decide, date=week(2))
    refused(422, "more than one period ahead", deployment.decide, step=2)
    refused(422, "lies in step 1", deployment.decide, step=0, date=week(1))
    refused(422, "before the calendar", deployment.decide, date=week(-1))


@pytest.mark.parametrize(
    ("settings", "n_people", "closed"),
    [
        ({"max_gap": 8}, 68, [12, 30]),
        ({"max_gap": 16}, 136, [20, 21]),
        ({"max_gap": 26}, 221, [27, 33]),
        ({"min_share": 0.125, "grace": 2}, 68, [20, 21]),
        ({"max_gap": 8, "min_gap": 3}, 68, [12, 30]),
    ],
)
def test_two_closed_weeks_at_85_per_cent_load_make_nobody_late(local, clock, rng, settings, n_people, closed):
    calendar = WEEKLY | {"closed": [week(number) + timedelta(3) for number in closed]}
    arms = people(n_people)
    deployment = local.create(
        "calls", budget=10, states=2, state_rewards=[0, 1], arms=arms, calendar=calendar, **settings
    )
    for step in range(52):
        states = {arm: int(rng.random() < 0.3 + 0.6 * (n % 2)) for n, arm in enumerate(arms)}
        if step != closed[0]:
            assert (deployment.decide(states)["activate"] == []) == (step in closed)
        clock.advance(weeks=1)
    metrics = deployment.metrics(start=0)
    assert metrics["n_ever_violated"] == 0
    assert metrics["steps_missed"] == 0


def test_what_callers_tell_goes_to_the_last_week_that_had_a_list(local, clock):
    deployment = local.create("calls", budget=4, states=1, arms=people(10), calendar=WEEKLY)
    listed = deployment.decide()["activate"]
    clock.advance(weeks=3)
    request = {"rewards": {listed[0]: 0.5}, "activated": listed[:3]}
    answer = deployment.decide(**request)
    assert deployment.decide(**request) == answer
    steps = list(deployment.steps())
    assert [step["activated"] for step in steps[:3]] == [sorted(listed[:3]), [], []]
    assert steps[0]["rewards"] == {listed[0]: 0.5}
    deployment.take_back(3)
    assert next(deployment.steps())["outcomes"] == {}
    assert deployment.decide(date=week(1))["step"] == 1


def test_a_sheet_after_a_step_without_calls_tells_of_the_one_before_it(local):
    deployment = local.create("calls", budget=2, states=1, arms=people(4))
    deployment.decide(include=["p0", "p1"])
    deployment.decide(budget=0)
    deployment.decide_sheet(b"id,reached\np0,yes\np1,no\n")
    assert [step["outcomes"] for step in deployment.steps()] == [{"p0": True, "p1": False}, {}, {}]


def test_last_weeks_outcomes_sent_again_are_asked_about(local):
    deployment = local.create("calls", budget=2, states=1, arms=people(6))
    deployment.decide(include=["p0", "p1"])
    old = b"id,reached\np0,yes\np1,yes\n"
    assert deployment.feedback_file(0, old)["warnings"] == []
    deployment.decide(include=["p1", "p2"])
    assert "repeats_step" in codes(deployment.decide_sheet(old, dry_run=True))
    assert "repeats_step" in codes(deployment.feedback_file(1, old, dry_run=True))


def test_calls_that_were_made_without_a_list_can_be_reported_by_their_date(local, clock):
    deployment = local.create("calls", budget=1, states=1, arms=["a"], max_gap=3, calendar=WEEKLY)
    play(deployment, clock, 1)
    clock.advance(weeks=3)
    assert deployment.metrics()["verdict"] == "broken"
    assert deployment.feedback(week(2) + timedelta(2), outcomes={"a": True})["step"] == 2
    assert deployment.metrics(start=0)["verdict"] == "kept"
    refused(409, "passed without a list", deployment.decide, date=week(1))


def test_a_newcomer_is_owed_nothing_for_weeks_that_were_missed_before(local, clock):
    deployment = local.create("calls", budget=2, states=1, arms=["old"], max_gap=3, calendar=WEEKLY)
    play(deployment, clock, 1)
    clock.advance(weeks=6)
    deployment.add_arms(["new"])
    assert deployment.arm("old")["steps_available"] == 7
    assert deployment.arm("new")["steps_available"] == 0


def test_someone_who_starts_in_the_past_runs_each_week_in_turn(local, clock):
    clock.set(week(9))
    deployment = local.create("calls", budget=2, states=1, arms=["a"], max_gap=3, calendar=WEEKLY)
    assert deployment.metrics()["steps_missed"] == 9
    for number in range(10):
        if number == 4:
            deployment.add_arms(["b"])
        assert deployment.decide(date=week(number))["step"] == number
    assert deployment.metrics(start=0)["verdict"] == "kept"
    assert deployment.arm("b")["steps_available"] == 6


def test_nothing_accrues_or_is_expected_after_the_end(local, clock):
    deployment = local.create("calls", budget=1, states=1, arms=["a"], max_gap=2, calendar=WEEKLY | {"end": week(2)})
    play(deployment, clock, 3)
    clock.advance(weeks=30)
    metrics = deployment.metrics()
    assert metrics["steps"] == 3
    assert metrics["verdict"] == "kept"
    assert metrics["warnings"] == []
    refused(422, "ended on 2027-01-18", deployment.decide)


@pytest.mark.parametrize("start", [week(0), week(3), week(-5)])
def test_a_running_deployment_takes_a_calendar_from_its_next_step(local, clock, start):
    deployment = local.create("calls", budget=1, states=1, arms=["a", "b"])
    play(deployment, clock, 3)
    assert deployment.change(calendar={"every": "week", "start": start})["calendar"]["zone"] == "UTC"
    assert deployment.decide()["step"] == 3
    clock.advance(weeks=2)
    assert deployment.decide()["step"] == 5
    assert list(deployment.changes())[-1]["after"]["calendar"]["every"] == "week"


def test_only_the_future_of_a_calendar_can_change(local, clock):
    deployment = local.create("calls", budget=1, states=1, arms=["a"], calendar=WEEKLY | {"closed": [week(1)]})
    play(deployment, clock, 3)
    clock.advance(weeks=1)
    for calendar, words in (
        ({"closed": [week(3)]}, "is over"),
        ({"end": week(1)}, "calendar.end"),
        ({"every": "day"}, "calendar.every"),
        ({"zone": "Asia/Kolkata"}, "calendar.zone"),
        (None, "cannot be taken away"),
    ):
        refused(422, words, deployment.change, budget=2, calendar=calendar)
    changed = deployment.change(calendar={"closed": [week(6)]})
    assert changed["calendar"]["closed"] == [str(week(1)), str(week(6))]
    assert changed["budget"] == 1


@pytest.mark.parametrize(
    ("calendar", "words"),
    [
        ({"zone": "Mars/Olympus"}, "Mars/Olympus"),
        ({"zone": "../etc/passwd"}, "no time zone"),
        ({"start": "2027-02-30"}, "2027-02-30"),
        ({"start": "2570-01-04"}, "2570-01-04"),
        ({"every": "fortnightly"}, "fortnightly"),
        ({"every": "0 weeks"}, "0 weeks"),
        ({"end": "2026-01-01"}, "calendar.end"),
        ({"start": None}, "`every` and `start`"),
    ],
)
def test_a_calendar_that_cannot_be_is_refused_by_name(local, calendar, words):
    refused(422, words, local.create, "calls", budget=1, states=1, arms=["a"], calendar=WEEKLY | calendar)
    assert list(local.deployments()) == []


def test_without_a_calendar_a_skip_a_double_and_a_stop_are_pointed_out(local, clock):
    deployment = local.create("calls", budget=1, states=1, arms=people(8), max_gap=8)
    play(deployment, clock, 4)
    assert deployment.metrics()["warnings"] == []
    assert "week" not in str(deployment.report())
    clock.advance(weeks=6)
    assert "none has since 2027-01-25" in deployment.metrics()["warnings"][0]["detail"]
    assert "No list has been made since 25 January" in deployment.report()["verdict"]
    skipped = deployment.decide()
    assert "49 days after the last, where 7 were usual" in skipped["warnings"][0]["detail"]
    assert deployment.decide(step=4) == skipped
    clock.advance(days=1)
    assert codes(deployment.decide()) == ["off_rhythm"]
    assert codes(deployment.metrics(start=4)) == ["off_rhythm"]
    assert codes(deployment.metrics(end=3)) == []


@pytest.mark.parametrize("gaps", [[1, 1, 1, 1, 3] * 3, [0] * 12, [31, 28, 31, 30, 31], [7, 8, 6, 7, 7], [3, 11, 2, 30]])
def test_lists_that_keep_their_rhythm_or_have_none_raise_nothing(local, clock, gaps):
    deployment = local.create("calls", budget=1, states=1, arms=["a"])
    for gap in gaps:
        assert "warnings" not in deployment.decide()
        clock.advance(days=gap)
    assert "off_rhythm" not in codes(deployment.metrics())


def test_without_a_calendar_dates_that_look_like_slips_are_caught(local):
    deployment = local.create("calls", budget=1, states=2, arms=["a"])
    deployment.decide(date=week(0))
    refused(422, "Check the year", deployment.decide, date="2062-01-12")
    assert codes(deployment.decide(date=week(0))) == ["off_rhythm"]
    deployment.decide(date=week(1))
    assert deployment.report(end="20270105")["period"]["to"] == 1
    for year in (2062, 2569):
        history = f"date,arm,state,action\n2026-01-05,a,0,0\n{year}-01-12,a,1,0\n".encode()
        refused(422, "more than a year ahead", deployment.import_history, history)
    spaced = b"date,arm,state,action\n06 04 2026,a,0,0\n13 04 2026,a,1,0\n"
    assert deployment.import_history(spaced, date_order="day-first")["from_date"] == "2026-04-06"
