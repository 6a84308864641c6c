"""A team of callers, through the API."""

import re
from collections import Counter
from datetime import date, timedelta

import numpy as np
import pytest

from fairrmab.client import Refused
from fairrmab.errors import DoesNotFit
from tests.support import deployments, rosters
from tests.support.checker import PROMISES
from tests.support.depth import cases
from tests.support.teams import may_ring, random_callers, with_a_language

MONDAY = date(2027, 1, 4)
CALENDAR = {"every": "week", "start": "2027-01-04"}
TEAM = [
    {"id": "asha", "capacity": 3, "serves": {"language": ["hi"]}},
    {"id": "mira", "capacity": 3, "serves": {"language": ["mr"]}},
    {"id": "both", "capacity": 2},
]
PEOPLE = [{"id": f"{language}{n}", "features": {"language": language}} for language in ("hi", "mr") for n in range(12)]


@pytest.fixture
def team(client, name):
    return client.create(name, budget=8, states=1, arms=PEOPLE, callers=TEAM, max_gap=4, seed=1)


def _admitted_at_the_edge(registry, spec):
    """It starts from too little, and does what each refusal says. None if that is to change another rule."""
    for _ in range(3):
        try:
            return deployments.create(registry, **spec)
        except DoesNotFit as refusal:
            text = str(refusal)
        if "nobody serves" in text:
            spec["callers"].append({"id": "anyone", "capacity": 1})
            continue
        raised = re.findall(r"capacity to at least (\d+) for the caller '(\w+)'", text)
        budget = re.search(r"the budget to at least (\d+)", text)
        maximums = re.findall(r"max_per_step to at least (\d+) for the group '(\w+)'", text)
        if not (raised or budget or maximums):
            return None
        for most, caller in raised:
            next(one for one in spec["callers"] if one["id"] == caller)["capacity"] = int(most)
        for most, group in maximums:
            next(one for one in spec["groups"] if one["id"] == group)["max_per_step"] = int(most)
        spec["budget"] = int(budget[1]) if budget else spec["budget"]
    raise AssertionError(f"The advice did not work: {text}")


@pytest.mark.parametrize(
    "roster_of",
    [
        rosters.with_floors_alone,
        rosters.with_gaps,
        rosters.at_full_load,
        rosters.with_caps_and_groups,
        rosters.with_everything,
        rosters.in_many_groups,
    ],
)
def test_at_the_edge_of_admission_every_promise_holds_and_every_assignment_is_allowed(registry, roster_of):
    n_played = 0
    for seed in range(cases(10)):
        rng = np.random.default_rng(seed)
        checker = roster_of(rng)
        spec = rosters.deployment_of(checker) | {"id": f"team-{seed}"}
        spec["arms"] = [with_a_language(rng, arm) for arm in spec["arms"]]
        spec["callers"] = random_callers(rng, rng.integers(1, 5), most_capacity=2)
        if not _admitted_at_the_edge(registry, spec):
            continue
        n_played += 1
        checker.budget = spec["budget"]
        checker.groups = {one["id"]: (one["min_per_step"], one["max_per_step"]) for one in spec["groups"]}
        arms, callers = ({one["id"]: one for one in spec[field]} for field in ("arms", "callers"))
        for step in range(30):
            states = {name: int(rng.integers(2)) for name in arms}
            answer = deployments.decide(registry, spec["id"], step=step, states=states)
            assert checker.play(answer["activate"], answer["activate"]) == [], (seed, step, PROMISES)
            assert list(answer["assigned"]) == answer["activate"]
            assert all(may_ring(callers[caller], arms[arm]) for arm, caller in answer["assigned"].items())
            assert all(n <= callers[caller]["capacity"] for caller, n in Counter(answer["assigned"].values()).items())
    assert n_played >= 3


@pytest.mark.parametrize("promise", [{"max_gap": 8}, {"min_share": 0.125, "grace": 0}])
def test_three_weeks_of_leave_make_nobody_late_though_no_colleague_can_cover(client, clock, name, promise):
    arms = [{"id": f"{group}{n}", "group": group} for group in "ab" for n in range(80)]
    callers = [{"id": group, "capacity": 17, "serves": {"group": [group]}} for group in "ab"]
    callers[0]["away"] = [{"from": "2027-03-15", "to": "2027-04-04"}]
    groups = [{"id": "a"}, {"id": "b"}]
    programme = client.create(
        name, budget=30, states=1, arms=arms, groups=groups, callers=callers, calendar=CALENDAR, **promise
    )
    for week in range(24):
        clock.set(MONDAY + timedelta(weeks=week))
        answer = programme.decide()
        assert ("a" in answer["assigned"].values()) == (week not in (10, 11, 12))
    assert programme.metrics()["n_ever_violated"] == 0


def test_a_colleague_covers_for_someone_who_is_off_and_people_otherwise_keep_their_caller(team):
    first = {}
    for _ in range(3):
        first |= team.decide()["assigned"]
    covered = team.decide(capacities={"asha": 0, "both": 5})["assigned"]
    assert Counter(covered.values()) == {"both": 5, "mira": 3}
    assert sum(arm.startswith("hi") for arm in covered) >= 3
    with pytest.raises(Refused, match="other capacities"):
        team.decide(step=3)
    assert team.decide(step=3, capacities={"asha": 0, "both": 5})["assigned"] == covered
    assert list(team.steps())[3]["assigned"] == covered
    team.change(callers=[caller | {"capacity": 8} for caller in TEAM])
    assert team.decide()["assigned"].items() <= (first | covered).items()


def test_nobody_is_included_or_called_back_whose_callers_are_away(client, clock, name):
    callers = [TEAM[0] | {"away": [{"from": "2027-01-04", "to": "2027-01-10"}]}, TEAM[1]]
    programme = client.create(name, budget=6, states=1, arms=PEOPLE, callers=callers, calendar=CALENDAR)
    programme.add_arms([{"id": "hi0", "call_back": "2027-01-05"}])
    with pytest.raises(Refused, match="no caller who serves 'hi1' has a place"):
        programme.decide(include=["hi1"])
    with pytest.raises(Refused, match="no caller who serves 'mr3' has a place"):
        programme.decide(include=["mr0", "mr1", "mr2", "mr3"])
    answer = programme.decide(reserves=30)
    assert {arm[:2] for arm in answer["activate"] + answer["reserves"]} == {"mr"}
    assert "No caller who serves it was at work" in programme.arm("hi0")["last_decision"]["explanation"]
    clock.advance(weeks=1)
    assert programme.decide(ranked=True)["activate"][0] == "hi0"


@pytest.mark.parametrize(
    ("callers", "problem"),
    [
        ([{"id": "a", "capacity": 9, "serves": {"group": ["east"]}}], "'a' serves the group 'east', and there is none"),
        ([{"id": "a", "capacity": 9, "serves": {"langauge": ["hi"]}}], "'langauge', which is no text feature"),
        (TEAM[:1], "nobody serves 12 arms with a promise: 'mr0', 'mr1'"),
        ([TEAM[0], TEAM[1] | {"capacity": 2}], "12 arms, 'mr0'.* capacity to at least 3 for the caller 'mira'"),
        ([TEAM[2], TEAM[2]], "'both'"),
        ([TEAM[2] | {"capacity": 9, "away": [{"from": "2027-01-04"}]}], "needs a `calendar`"),
    ],
)
def test_a_team_that_cannot_work_is_refused_with_nothing_stored(client, team, name, callers, problem):
    before = team.details()
    with pytest.raises(Refused, match=problem) as refused:
        team.change(callers=callers, budget=9)
    assert refused.value.status == 422
    assert team.details() == before
    with pytest.raises(Refused, match=problem):
        client.create(f"{name} 2", budget=8, states=1, arms=PEOPLE, callers=callers, max_gap=4)


def test_a_newcomer_whom_nobody_serves_is_named_until_somebody_does(team):
    team.change(callers=TEAM[:2])
    receipt = team.add_arms([{"id": "new", "features": {"language": "ta"}}])
    answer = team.decide()
    for warnings in (receipt["warnings"], answer["warnings"], team.metrics()["warnings"]):
        assert [(one["code"], "'new'" in one["detail"]) for one in warnings] == [("no_caller", True)]
    assert "new" not in answer["activate"]
    team.change(budget=9)
    team.change(callers=[*TEAM[:2], {"id": "tara", "capacity": 1, "serves": {"language": ["ta"]}}])
    assert team.decide()["assigned"]["new"] == "tara"
    assert "no_caller" not in [one["code"] for one in team.metrics()["warnings"]]


def test_another_replica_and_a_step_taken_back_give_the_same_assignments(database_url):
    spec = {"budget": 7, "states": 1, "arms": PEOPLE, "callers": TEAM, "max_gap": 4}
    with deployments.open_registry(database_url) as warm:
        deployments.create(warm, **spec)
        for step in range(70):
            last = deployments.decide(warm, step=step, dry_run=step == 69)
    with deployments.open_registry(database_url) as cold:
        assert deployments.decide(cold, step=69)["assigned"] == last["assigned"]


def test_contact_details_are_kept_only_when_asked_for_and_are_on_lists_alone(server, team):
    roster = b"id,Name,Phone\n" + b"".join(b"%s,Zubeida,+91 98765 43210\n" % arm["id"].encode() for arm in PEOPLE)
    team.import_roster(roster)
    team.decide()
    assert team.call_list()["titles"] == ["id", "forced", "caller"]
    assert team.import_roster(roster, contact="Name,Phone")["contacts_changed"] == 24
    assert team.import_roster(roster, contact="Name,Phone")["contacts_changed"] == 0
    first, second, *_ = (row[0] for row in team.call_list(caller="asha")["rows"])
    team.add_arms([{"id": first, "contact": {"Phone": "+91 11111 22222"}}, {"id": second, "contact": None}])
    assert [row[2:] for row in team.call_list(caller="asha")["rows"]] == [
        ["asha", "Zubeida", "+91 11111 22222"],
        ["asha", "", ""],
        ["asha", "Zubeida", "+91 98765 43210"],
    ]
    team.retire_arm(first)
    assert first not in [row[0] for row in team.call_list()["rows"]]
    by_sheet = team.decide_sheet(b"id,state,Name\nhi0,0,Z.\nhi1,0,\n", keep="Name", include=["mr5"])["call_list"]
    assert by_sheet["titles"] == ["id", "forced", "caller", "Name", "Phone"]
    assert by_sheet["rows"][0][3:] == ["Zubeida", "+91 98765 43210"]

    paths = [path for path, methods in server.http.get("/openapi.json").json()["paths"].items() if "get" in methods]
    for path in paths:
        answer = server.http.get(
            path.format(id=team.id, arm="mr5", step=1), params={"arm": "mr5"} if path.endswith("/arm") else {}
        )
        assert (b"Zubeida" in answer.content) == path.endswith("/list"), path
    assert (
        "Zubeida"
        not in server.log_path.read_text() + server.http.get("/metrics", headers={"accept": "text/plain"}).text
    )


def test_a_refused_roster_stores_no_contact_details(team):
    team.decide()
    with pytest.raises(Refused):
        team.add_arms([{"id": arm["id"], "contact": "Zubeida", "max_gap": 1} for arm in PEOPLE])
    team.add_arms([{"id": "hi0", "contact": "Zubeida"}], dry_run=True)
    assert team.call_list()["titles"] == ["id", "forced", "caller"]
