"""The list that callers work from: its order, its reserves, and what can be asked of one step."""

import numpy as np
import pytest

from fairrmab.client import Refused
from fairrmab.deployments.commands.erase import erase_arm
from fairrmab.deployments.commands.take_back import take_back_step
from fairrmab.deployments.reports.steps import read_step
from fairrmab.errors import Conflict
from tests.support.deployments import CSV, create, decide, refusal

IDS = [f"p{n}" for n in range(10)]
GROUPS = [{"id": "north"}, {"id": "south"}]


def taught(client, name, own=None, **settings):
    """It knows that p9 earns most and p0 least. The five best are in the north."""
    arms = [{"id": arm, "group": "north" if n > 4 else "south"} | (own or {}).get(arm, {}) for n, arm in enumerate(IDS)]
    deployment = client.create(name, **{"budget": 3, "states": 1, "groups": GROUPS, "seed": 0} | settings, arms=arms)
    rows = (f"{step},{arm},0,1,{n / 10 + step % 2 / 100}\n" for step in range(300) for n, arm in enumerate(IDS))
    deployment.import_history(("step,arm,state,action,reward\n" + "".join(rows)).encode())
    return deployment


def reason(deployment, arm):
    last = deployment.arm(arm)["last_decision"]
    return last["reason"], last["rule"]


def test_a_plain_answer_is_as_it_was_and_a_ranked_one_has_the_best_first(local, name):
    deployment = taught(local, name)
    plain = deployment.decide()
    assert plain["activate"] == ["p7", "p8", "p9"]
    assert "reserves" not in plain
    assert deployment.decide(step=0, ranked=True)["activate"] == ["p9", "p8", "p7"]
    answer = deployment.decide(ranked=True, reserves=20, unavailable=["p5"])
    assert answer["activate"] == ["p9", "p8", "p7"]
    assert answer["reserves"] == ["p6", "p4", "p3", "p2", "p1", "p0"]
    assert list(deployment.steps())[1].items() >= answer.items()


def test_what_the_rules_need_comes_first_by_urgency(local, name):
    deployment = taught(local, name, {"p0": {"max_gap": 2}, "p1": {"max_gap": 3}, "p7": {"max_gap": 4}}, budget=5)
    for _ in range(3):
        deployment.decide(budget=0)
    answer = deployment.decide(ranked=True, include=["p2"])
    assert answer["activate"] == ["p2", "p0", "p1", "p7", "p9"]
    assert answer["forced"] == ["p0", "p1", "p2"]
    assert [reason(deployment, arm) for arm in ("p2", "p0", "p7")] == [
        ("forced", "include"),
        ("forced", "max_gap"),
        ("chosen", None),
    ]


def test_of_equals_those_whom_callers_did_not_get_to_come_first(local, name):
    deployment = local.create(name, budget=10, states=1, arms=IDS, policy="fair-ucrl")
    deployment.decide()
    assert deployment.decide(ranked=True, activated=IDS[:7])["activate"] == IDS[7:] + IDS[:7]


@pytest.mark.parametrize("seed", range(3))
def test_forced_are_only_those_that_a_twin_without_floors_leaves_out(local, name, seed):
    settings = {"budget": 10, "states": 2, "arms": list(range(100)), "episode_length": 4, "seed": seed}
    floored, twin = local.create(name, min_share=0.04, **settings), local.create(f"{name} twin", **settings)
    for states in np.random.default_rng(seed).integers(2, size=(2, 100)):
        answer = floored.decide(states)
        assert set(answer["forced"]).isdisjoint(twin.decide(states)["activate"])
        assert len(answer["forced"]) < 10


def test_reserves_break_no_rest_or_cap_and_count_only_if_they_are_called(local, name):
    deployment = taught(local, name, {"p5": {"max_share": 0}}, min_gap=3)
    assert deployment.decide(reserves=2)["reserves"] == ["p6", "p4"]
    assert "It was a reserve" in deployment.arm("p4")["last_decision"]["explanation"]
    answer = deployment.decide(activated=["p9", "p8", "p6"], reserves=9)
    assert sorted(answer["activate"] + answer["reserves"]) == ["p0", "p1", "p2", "p3", "p4", "p7"]
    assert deployment.arm("p6")["advised"] == 0
    assert deployment.arm("p6")["activations"] == 1
    assert {deployment.arm(arm)["activations"] for arm in answer["reserves"]} == {0}


def test_reserves_of_a_full_group_come_last_and_a_closed_one_has_none(local, name):
    deployment = taught(local, name, groups=[{"id": "north", "max_per_step": 2}, {"id": "south"}])
    assert deployment.decide(reserves=5)["reserves"] == ["p3", "p2", "p1", "p0", "p7"]
    assert deployment.decide(reserves=5, group_budgets={"north": 0})["reserves"] == ["p1", "p0"]


@pytest.mark.parametrize("policy", ["fair-plus", "fair-ucrl", "g-fair-ucrl"])
def test_one_step_can_include_arms_and_cut_a_group_under_any_policy(local, name, policy):
    deployment = taught(local, name, policy=policy, min_share=0.1, budget=4)
    for _ in range(12):
        advice = deployment.decide(include=["p0"], group_budgets={"north": 1}, ranked=True)["activate"]
        assert advice[0] == "p0"
        assert len(advice) == 4
        assert sum(arm > "p4" for arm in advice) <= 1


def test_an_included_arm_goes_before_its_rest_its_cap_and_its_group(local, name):
    groups = [{"id": "north", "max_per_step": 1}, {"id": "south"}]
    deployment = taught(local, name, {"p8": {"max_share": 0}}, min_gap=5, groups=groups)
    assert deployment.decide(include=["p9"])["forced"] == []
    assert reason(deployment, "p9") == ("chosen", "include")
    assert deployment.decide(include=["p9", "p8"], group_budgets={"north": 0})["activate"] == ["p2", "p8", "p9"]
    assert [reason(deployment, arm) for arm in ("p9", "p7")] == [("forced", "include"), ("held_back", "group_budgets")]


@pytest.mark.parametrize(
    "rules", [{"max_gap": 5}, {"min_share": 0.2, "grace": 0}, {"min_share": 0.2, "max_share": 0.9}]
)
def test_including_arms_costs_nobody_their_promise_while_the_rules_leave_places(local, name, rules):
    deployment, rng = taught(local, name, **{"grace": 0} | rules), np.random.default_rng(0)
    for _ in range(30):
        deployment.decide(include=[rng.choice(IDS)])
        metrics = deployment.metrics()
        assert metrics["compliant"]
        assert max(arm["longest_gap"] for arm in metrics["arms"]) < rules.get("max_gap", 99)


def test_a_group_s_budget_replaces_its_maximum_for_one_step(local, name):
    deployment = taught(local, name, groups=[{"id": "north", "min_per_step": 1, "max_per_step": 1}, {"id": "south"}])
    asked = ({"north": 3}, None, {"south": 1}, {"north": 0})
    assert [deployment.decide(group_budgets=budgets)["activate"] for budgets in asked] == [
        ["p7", "p8", "p9"],
        ["p3", "p4", "p9"],
        ["p4", "p9"],
        ["p2", "p3", "p4"],
    ]
    assert "min_per_step_missed" in [warning["code"] for warning in deployment.metrics()["warnings"]]


@pytest.mark.parametrize(
    ("asked", "named"),
    [
        ({"include": ["p1", "nobody"]}, "include: .*'nobody'"),
        ({"include": ["p3"]}, "include: arm 'p3' is not enrolled"),
        ({"include": ["p1"], "unavailable": ["p1"]}, "include: arm 'p1' is unavailable"),
        ({"include": ["p1", "p2"], "budget": 1}, "include: .*'p1'.*'p2'.*budget is 1"),
        ({"include": ["p1", "p1"]}, "include: 'p1' appears twice"),
        ({"group_budgets": {"west": 0}}, "group_budgets: there is no group 'west'"),
        ({"group_budgets": {"west": -1}}, "group_budgets"),
        ({"reserves": -1}, "reserves"),
    ],
)
def test_what_cannot_be_asked_is_refused_by_name_and_nothing_is_stored(clinic, asked, named):
    clinic.retire_arm("p3")
    clinic.decide()
    before = clinic.metrics()
    with pytest.raises(Refused, match=named) as refused:
        clinic.decide(activated=[], **asked)
    assert refused.value.status == 422
    assert clinic.metrics() == before


def test_a_repeat_gets_the_stored_list_unless_it_asks_for_another(registry):
    create(registry, arms=[{"id": arm, "group": "north"} for arm in IDS], groups=GROUPS, budget=4)
    asked = {"step": 0, "include": ["p1"], "group_budgets": {"north": 3}, "reserves": 2, "ranked": True}
    dry, answer = decide(registry, **asked, dry_run=True), decide(registry, **asked)
    decide(registry, states={"p1": "high"})
    registry.forget("clinic")
    assert decide(registry, **asked) == answer
    assert dry.items() >= answer.items()
    for field, other in (("include", None), ("group_budgets", {"north": 2}), ("reserves", 3)):
        with pytest.raises(Conflict, match=f"with other {field}\\."):
            decide(registry, **asked | {field: other})
    take_back_step(registry, "clinic", 1)
    erase_arm(registry, "clinic", answer["reserves"][0])
    assert read_step(registry, "clinic", 0)["reserves"][0].startswith("erased-")


def test_a_sheet_asks_the_same_and_its_call_list_is_always_in_order(client, http, name):
    deployment, target = taught(client, name), f"/deployments/{name}/sheet"
    assert http.post(target, content=b"id\np0\n", headers=CSV).text.split() == ["id,forced", "p9,no", "p8,no", "p7,no"]
    sheet = b"id,Include,Phone\np0,yes,10\np1,no,11\np3,,13\n"
    receipt = deployment.decide_sheet(sheet, step=1, reserves=1, group_budgets={"north": 1}, keep="Phone", ranked=True)
    assert receipt["activate"] == ["p0", "p9", "p4"]
    assert [receipt["call_list"]["titles"], *receipt["call_list"]["rows"]] == [
        ["id", "forced", "reserve", "Phone"],
        ["p0", "yes", "no", "10"],
        ["p9", "no", "no", ""],
        ["p4", "no", "no", ""],
        ["p3", "no", "yes", "13"],
    ]
    receipt = deployment.decide_sheet(sheet, include=["p1"], group_budgets=['{"north": 0}'])
    assert receipt["activate"] == ["p0", "p1", "p4"]
    absent = b"id,include,available\np0,no,yes\np1,yes,no\n"
    assert "Row 3" in refusal(http.post(target, content=absent, headers=CSV), 422)
    for wrong in ("north", "north=x", "north=-1", '{"north": 0.5}', "=1"):
        assert "north=0" in refusal(http.post(target, params={"group_budgets": wrong}, content=sheet, headers=CSV), 422)


def test_reasons_stay_as_they_were_when_a_holdout_starts_or_ends(client, http, name):
    deployment = taught(client, name, budget=4)

    def why():
        listed = http.get("/", params={"deployment": name, "page": "list"}).text
        return [deployment.arm(arm)["last_decision"] for arm in IDS], listed.count("plain rota")

    deployment.decide()
    before = why()
    deployment.change(holdout=0.5)
    assert why() == before
    rota = {arm["id"] for arm in deployment.arms() if arm["holdout"]}
    called = rota.intersection(deployment.decide()["activate"])
    during = why()
    assert {arm for arm, last in zip(IDS, during[0], strict=True) if "rota" in last["explanation"]} == rota
    assert before[1] == 0 == 0
    assert during[1] == len(called) == 2
    for share in (0, 0.5):
        deployment.change(holdout=share)
        assert why() == during
