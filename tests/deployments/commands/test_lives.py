"""People join, pause, move and leave, and the service may hear of it early or late."""

from datetime import timedelta
from unittest.mock import patch

import numpy as np
import pytest

from fairrmab.deployments.commands.enrol import upsert_arms
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports import compliance
from fairrmab.deployments.reports.audit import audit_csv
from fairrmab.deployments.reports.periods import WHOLE, Past, Period
from fairrmab.engine.floors.allocation import Allocation
from fairrmab.engine.learner import Learner
from tests.deployments.commands.test_calendar import MONDAY, WEEKLY, codes, people, play, refused, week
from tests.support.deployments import create, decide, open_registry
from tests.support.depth import cases

pytestmark = pytest.mark.usefixtures("clock")


def day(weeks, days=0):
    return str(week(weeks) + timedelta(days))


LATE_FACTS = {
    "joined, of a newcomer": [{"id": "new", "joined": day(2, 3), "class": "later"}],
    "joined, before the start": [{"id": "other"}, {"id": "new", "joined": day(-30)}],
    "joined, later than thought": [{"id": "p1", "joined": day(4)}],
    "until": [{"id": "p1", "until": day(3, 2)}, {"id": "p2", "until": day(5)}],
    "until, put off": [{"id": "p5", "until": day(40)}],
    "away": [{"id": "p1", "away": [{"from": day(1, 2), "to": day(4, 2)}]}, {"id": "p2", "away": [{"from": day(6)}]}],
    "call_back": [{"id": "p1", "call_back": day(0, 2)}],
    "last_contact": [{"id": "p1", "last_contact": day(-9)}],
    "same_as": [{"id": "p1", "same_as": "p0"}, {"id": "p2", "same_as": "p1"}],
    "same_as, an old id": [{"id": "new"}, {"id": "p1", "same_as": "new"}],
    "retired_because": [{"id": "p1", "retired_because": "moved"}],
}


def books(registry, name):
    figures = [compliance.of_deployment(registry, name, Page(), period) for period in (WHOLE, Period("3", "6"))]
    for metrics in figures:
        metrics["arms"] = {arm["id"]: arm for arm in metrics["arms"] if arm["steps_available"] or arm["activations"]}
        metrics["groups"] = [group for group in metrics["groups"] if group["activations"]]
        for group in metrics["groups"]:
            del group["arms"]
        del metrics["deployment"], metrics["warnings"]
    lines = [line.split(",") for line in "".join(audit_csv(Past(registry, name, WHOLE))).splitlines()]
    return figures, [line[:10] + line[11:] for line in lines]  # without the rule, which was the decision's own


@pytest.mark.parametrize("fact", LATE_FACTS)
def test_a_fact_told_late_ends_as_one_told_in_time_given_the_advice(database_url, clock, rng, fact, monkeypatch):
    monkeypatch.setattr("fairrmab.deployments.cache.editing.MAX_TAIL", 4)
    arms = [{"id": arm, "class": "first"} for arm in people(6)]
    arms[5]["until"] = day(2)
    calendar = {"every": "week", "start": day(0)}
    shape = {"arms": arms, "budget": 3, "states": 2, "max_gap": 4, "min_share": 0.2, "grace": 2, "calendar": calendar}
    told = [spec for spec in LATE_FACTS[fact] if spec != {"id": "other"}]
    with open_registry(database_url) as registry, open_registry(database_url) as replica:
        for name in ("late", "in time"):
            create(registry, id=name, **shape)
        upsert_arms(registry, "in time", told, dry_run=False)
        mains = registry.standing("in time").timeline.mains(6)
        outcomes = {}
        for step in range(9):
            if step != 5:
                states = {arm: int(rng.integers(2)) for arm in ("p0", "p3", "p4", "p5")}
                listed = decide(registry, "late", states=states, outcomes=outcomes)["activate"]
                advised = np.unique(mains[[int(arm[1]) for arm in listed]])
                n_arms = len(registry.standing("in time").enrolled)
                given = Allocation.of(advised, n_arms)._replace(order=np.arange(len(advised)))
                with patch.object(Learner, "_select", return_value=given):
                    decide(registry, "in time", states=states, outcomes=outcomes)
                registry.forget("in time")  # Only the log knows what to make of advice for someone who is not there.
                outcomes = {arm: bool(rng.integers(2)) for arm in listed if rng.random() < 0.8}
            clock.advance(weeks=1)
        clock.advance(weeks=-1)
        replica.standing("late")
        if {"id": "other"} in LATE_FACTS[fact]:
            for name in ("late", "in time"):
                upsert_arms(registry, name, [{"id": "other"}], dry_run=False)
        upsert_arms(registry, "late", told, dry_run=False)
        late = books(registry, "late")
        assert late == books(registry, "in time")
        assert late == books(replica, "late")
        clock.advance(weeks=1)
        warm = decide(registry, "late", dry_run=True)
        replica.forget("late")
        assert decide(replica, "late", dry_run=True) == warm


def register(lives, rng):
    """As a programme exports it: everyone who was ever in it, and the dates that it knows."""
    lines = ["id,joined,until,away_from,away_to"]
    lines += [
        ",".join([arm, *(str(life.get(part, "")) for part in ("joined", "until", "from", "to"))])
        for arm, life in lives.items()
    ]
    return "\n".join([lines[0], *rng.permutation(lines[1:])]).encode()


@pytest.mark.parametrize("seed", range(cases(3)))
def test_nobody_is_listed_who_is_away_gone_retired_by_name_or_erased(local, clock, seed):
    rng = np.random.default_rng(seed)
    deployment = local.create("calls", budget=12, states=1, arms=people(12), max_gap=4, calendar=WEEKLY)
    lives = {arm: {} for arm in people(12)}
    barred = set()
    n_listed = 0
    for step in range(30):
        today = week(step) + timedelta(int(rng.integers(7)))
        clock.set(today)
        lives[f"n{step}"] = {"joined": today + timedelta(int(rng.integers(-20, 20)))}
        arm = str(rng.choice([arm for arm in lives if arm not in barred and arm != f"n{step}"]))
        soon = max(lives[arm].get("joined", MONDAY), today + timedelta(int(rng.integers(-15, 15))))
        match rng.integers(4):
            case 0:
                lives[arm]["until"] = soon
            case 1 if "from" not in lives[arm]:
                lives[arm] |= {"from": soon, "to": soon + timedelta(int(rng.integers(30)))}
            case 2:
                deployment.retire_arm(arm, erase=bool(rng.integers(2)))
                barred.add(arm)
        file = register(lives, rng)
        deployment.import_roster(file, absent="retire")
        if rng.random() < 0.15:
            continue
        for listed, *_ in deployment.decide_sheet(file, reserves=3)["call_list"]["rows"]:
            life = lives[listed]
            days = [week(step) + timedelta(n) for n in range(7)]
            assert listed not in barred
            assert life.get("joined", MONDAY) <= days[-1]
            assert life.get("until", today) >= today
            assert "from" not in life or sum(life["from"] <= one <= life["to"] for one in days) < 4
            n_listed += 1
    assert n_listed > 200


def test_a_call_back_waits_for_its_day_and_is_then_tried_until_reached_or_out_of_retries(local, clock):
    deployment = local.create("calls", budget=2, states=1, arms=people(40), max_gap=30, min_gap=2, calendar=WEEKLY)
    deployment.add_arms([{"id": arm, "call_back": day(3, 4)} for arm in ("p0", "p1")])
    lists = []
    for step in range(9):
        listed = deployment.decide()["activate"]
        deployment.feedback(step, activated=[arm for arm in listed if arm != "p0" and (arm != "p1" or step > 3)])
        lists.append([arm for arm in listed if arm in ("p0", "p1")])
        if step == 3:
            assert deployment.arm("p0")["last_decision"]["rule"] == "call_back"
        clock.advance(weeks=1)
    assert lists[:6] == [[], [], [], ["p0", "p1"], ["p0", "p1"], ["p0"]]
    assert deployment.arm("p0")["last_decision"]["rule"] != "call_back"
    assert deployment.arm("p1")["steps_available"] == 6


@pytest.mark.parametrize("rules", [{}, {"max_gap": 4}, {"min_share": 0.25}])
def test_the_first_lists_begin_with_those_who_were_last_called_longest_ago(local, clock, rng, rules):
    order = [str(arm) for arm in rng.permutation(people(12))]
    arms = [{"id": arm, "last_contact": week(-30 + order.index(arm))} for arm in people(12)]
    deployment = local.create("calls", budget=3, states=2, state_rewards=[0, 1], arms=arms, calendar=WEEKLY, **rules)
    assert set(deployment.decide({arm: int(rng.integers(2)) for arm in order})["activate"]) == set(order[:3])
    assert deployment.metrics()["verdict"] == "kept"


def test_a_duplicate_leaves_the_lists_and_its_calls_count_for_the_other(local, clock):
    deployment = local.create("calls", budget=1, states=2, arms=["a", "twin", "b"], min_gap=3, calendar=WEEKLY)
    deployment.decide(include=["twin"])
    deployment.add_arms([{"id": "twin", "same_as": "a"}])
    assert deployment.arm("a")["activations"] == 1
    deployment.feedback_file(0, b"id,reached\ntwin,yes\n")
    assert deployment.arm("a")["assumed"] == 0
    assert deployment.import_roster(b"id\ntwin\nb\n", absent="retire", resume=True)["n_arms"] == 2
    for expected in (["b"], []):
        clock.advance(weeks=1)
        assert deployment.decide({"twin": 1, "a": None})["activate"] == expected
    assert list(deployment.steps())[-1]["states"] == {"a": "1"}
    deployment.retire_arm("a", erase=True)
    assert [arm["id"] for arm in deployment.arms() if not arm["id"].startswith("erased")] == ["b"]


def test_a_duplicate_can_turn_out_to_be_someone_else(local):
    deployment = local.create("calls", budget=1, states=1, arms=["a", "b"])
    deployment.decide(include=["b"])
    before = deployment.metrics()
    deployment.add_arms([{"id": "b", "same_as": "a"}])
    deployment.add_arms([{"id": "b", "same_as": None}])
    assert deployment.metrics() == before


@pytest.mark.parametrize(
    ("arm", "words"),
    [
        ({"joined": day(3), "until": day(2)}, "until of arm 'a'.*before `joined`"),
        ({"until": "2027-02-30"}, "'a'.*2027-02-30"),
        ({"call_back": "2570-01-04"}, "'a'.*2570-01-04"),
        ({"away": [{"from": day(3), "to": day(2)}]}, "away of arm 'a'"),
        ({"same_as": "a"}, "ring"),
        ({"same_as": "c"}, "ring"),
        ({"same_as": "nobody"}, "nobody"),
    ],
)
def test_a_life_that_cannot_be_is_refused_by_name_and_stores_nothing(local, arm, words):
    arms = ["a", {"id": "b", "same_as": "a"}, {"id": "c", "same_as": "b"}]
    deployment = local.create("calls", budget=1, states=1, arms=arms, calendar=WEEKLY)
    before = deployment.details()
    refused(422, words, deployment.add_arms, ["new", {"id": "a"} | arm])
    assert deployment.details() == before


def test_dates_need_a_calendar(local):
    deployment = local.create("calls", budget=1, states=1, arms=["a"])
    refused(422, "joined of arm 'a'.*calendar", deployment.add_arms, [{"id": "a", "joined": day(0)}])
    refused(422, "Row 2.*calendar", deployment.import_roster, b"id,until\na,2027-03-01\n")
    assert deployment.import_roster(b"id,joined\na,2020-03-01\n")["file"]["ignored_columns"] == ["joined"]


def test_a_roster_gives_dates_as_people_write_them(local):
    deployment = local.create("calls", budget=1, states=1, arms=["a"], calendar=WEEKLY)
    header = "ID,Joined,Until,Call back,Away,Retired because\n"
    deployment.import_roster(
        f"{header}a,03/02/2027,25/12/2027,,1 March 2027 to 28 March 2027,\nb,,,5 Apr 2027,,\n".encode()
    )
    deployment.import_roster(f"{header}a,,,,2027-06-01 - 2027-06-14,\n".encode())
    a, b = deployment.arms()
    assert a["joined"] == "2027-02-03"
    assert a["until"] == "2027-12-25"
    assert a["away"] == [{"from": "2027-03-01", "to": "2027-03-28"}, {"from": "2027-06-01", "to": "2027-06-14"}]
    assert not a["retired"]
    assert b["call_back"] == "2027-04-05"
    assert list(deployment.changes())[-1]["before"] == {"away": a["away"][:1]}
    refused(422, "date_order", deployment.import_roster, b"id,until\nb,03/04/2027\n")
    deployment.import_roster(b"id,until\nb,03/04/2027\n", date_order="month-first")
    assert deployment.arm("b")["until"] == "2027-03-04"


def test_the_promises_must_fit_when_the_roster_is_at_its_fullest(local):
    leaving = [{"id": arm, "until": day(3)} for arm in people(4)]
    deployment = local.create("calls", budget=1, states=1, arms=leaving, max_gap=4, calendar=WEEKLY)
    refused(422, "budget", deployment.add_arms, [{"id": "new", "joined": day(3)}])
    assert deployment.add_arms([{"id": f"new {n}", "joined": day(4)} for n in range(4)])["n_arms"] == 4
    refused(422, "budget", deployment.add_arms, [{"id": "p0", "until": day(4)}])


def test_only_those_who_were_absent_come_back_by_being_listed(local):
    deployment = local.create("calls", budget=1, states=1, arms=people(5))
    deployment.retire_arm("p0")
    deployment.retire_arm("p1", erase=True)
    deployment.import_roster(b"id,retired,retired_because\np2,yes,opted out\np4,,\n", absent="retire")
    everyone = "\n".join(["id", *people(5)]).encode()
    receipt = deployment.import_roster(everyone)
    assert receipt["resumed_arms"] == ["p3"]
    assert receipt["added"] == 0
    assert receipt["left_retired"] == 3
    assert "p1" not in str(receipt)
    assert deployment.arm("p2")["retired_because"] == "opted out"
    assert deployment.import_roster(b"id,retired\np0,no\np1,no\np2,\n")["resumed_arms"] == ["p0"]
    assert deployment.import_roster(everyone, resume=True)["n_arms"] == 5


def test_retiring_someone_who_was_only_absent_lasts(local):
    deployment = local.create("calls", budget=1, states=1, arms=people(3))
    deployment.add_arms(["p0"], absent="retire")
    deployment.retire_arm("p1")
    deployment.add_arms([{"id": "p2", "retired": True}])
    assert deployment.add_arms(people(3))["n_arms"] == 1


def test_a_roster_that_was_cut_short_retires_nobody_unless_that_is_allowed(local):
    deployment = local.create("calls", budget=1, states=1, arms=people(40))
    refused(422, "retire_up_to=11", deployment.add_arms, people(29), absent="retire")
    assert deployment.add_arms(people(30), absent="retire")["retired"] == 10
    assert deployment.add_arms(people(8), absent="retire", retire_up_to=22)["retired"] == 22
    assert deployment.add_arms(people(3), absent="retire")["retired"] == 5


def test_whoever_has_to_leave_does_leave_when_the_newcomers_do_not_fit(local):
    deployment = local.create("calls", budget=1, states=1, arms=people(4), max_gap=4)
    receipt = deployment.import_roster(b"id,retired\np0,yes\np1,\nnew 1,\nnew 2,\n")
    assert receipt["retired_arms"] == ["p0"]
    assert receipt["refused_arms"] == ["new 1", "new 2"]
    assert "'new 1', 'new 2'" in receipt["notes"][0]
    assert deployment.details()["n_arms"] == 3
    refused(422, "budget", deployment.add_arms, ["new 1", "new 2"])


def test_states_of_those_who_are_not_enrolled_are_passed_over_and_counted(local):
    arms = ["a", "b", "c", {"id": "d", "joined": day(5)}]
    deployment = local.create("calls", budget=4, states=2, arms=arms, calendar=WEEKLY)
    deployment.retire_arm("b")
    deployment.retire_arm("c", erase=True)
    answer = deployment.decide(dict.fromkeys("abcd", 1))
    assert answer["activate"] == ["a"]
    assert answer["passed_over"] == 3
    assert deployment.feedback(0, states={"b": 0, "d": 0})["passed_over"] == 2
    assert next(deployment.steps())["states"] == {"a": "1"}


def test_a_list_that_is_printed_again_leaves_out_whoever_has_left(local):
    deployment = local.create("calls", budget=2, states=1, arms=people(4))
    sheet = "\n".join(["id", *people(4)]).encode()
    deployment.decide_sheet(sheet, step=0, include=["p0", "p1"])
    deployment.retire_arm("p0")
    again = deployment.decide_sheet(sheet, step=0, include=["p0", "p1"])
    assert [row[0] for row in again["call_list"]["rows"]] == ["p1"]
    assert codes(again) == ["left_since"]


def test_a_call_counts_for_the_group_that_its_person_was_in_at_the_time(local, clock):
    arms = [{"id": arm, "group": "north" if arm < "p2" else "south"} for arm in people(4)]
    groups = [{"id": "north"}, {"id": "south"}]
    deployment = local.create("calls", budget=4, states=1, arms=arms, groups=groups, calendar=WEEKLY)
    play(deployment, clock, 2)
    deployment.decide()
    deployment.add_arms([{"id": arm, "group": "south"} for arm in ("p0", "p1")])
    deployment.change(groups=groups[1:])
    deployment.feedback(2, outcomes={"p0": False})
    clock.advance(weeks=1)
    play(deployment, clock, 2)
    deployment.feedback(0, {"p0": 0.5})
    for start, north, south in ((None, 5, 14), (1, 3, 12)):
        totals = {group["id"]: group for group in deployment.metrics(start=start)["groups"]}
        assert totals["north"]["activations"] == north
        assert totals["south"]["activations"] == south
        [by_group] = [part["rows"] for part in deployment.report(start=start)["sections"] if part["id"] == "totals"]
        assert {row[0]: (row[1], row[5] + row[6]) for row in by_group} == {"north": (2, north), "south": (4, south)}
    assert [group["mean_reward"] for group in deployment.metrics()["groups"]] == [0.5, None]


def test_someone_who_comes_back_to_a_group_that_is_gone_is_in_none(local):
    arms = ["a", {"id": "b", "group": "north"}]
    deployment = local.create("calls", budget=1, states=1, arms=arms, groups=[{"id": "north"}])
    deployment.retire_arm("b")
    deployment.change(groups=None)
    assert "back in no group" in deployment.add_arms(["b"], resume=True)["notes"][0]
    assert deployment.arm("b")["group"] is None
