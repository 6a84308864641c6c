"""Contact rules as a scheduler meets them."""

import re

import numpy as np
import pytest

from fairrmab.client import Refused
from fairrmab.deployments.commands.enrol import upsert_arms
from fairrmab.deployments.commands.retire import retire_arm
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports import compliance
from fairrmab.errors import Invalid
from tests.support import rosters
from tests.support.deployments import change, create, decide, open_registry, refusal


def arms(count, prefix="a", **fields):
    return [{"id": f"{prefix}{n}", **fields} for n in range(count)]


def run(deployment, steps, answers=lambda arm: True, reward=lambda arm: 0.5):
    """The advice of each step."""
    ids = [arm["id"] for arm in deployment.arms()]
    advice = []
    done = None
    for _ in range(steps):
        rewards = {arm: reward(arm) for arm in done} if done else None
        advice.append(deployment.decide(dict.fromkeys(ids, 0), rewards, activated=done)["activate"])
        done = [arm for arm in advice[-1] if answers(arm)]
    return advice


@pytest.mark.slow
@pytest.mark.parametrize("make_roster", [rosters.with_caps_and_groups, rosters.with_gaps])
@pytest.mark.parametrize("seed", range(6))
def test_the_rules_hold_and_the_answers_are_the_same_through_a_restart_at_any_step(
    registry, tmp_path, make_roster, seed
):
    rng = np.random.default_rng(seed)
    checker = make_roster(rng)
    request = {}
    with open_registry(f"sqlite:///{tmp_path}/other.db") as restarted:
        for each in (registry, restarted):
            create(each, **rosters.deployment_of(checker), episode_length=7)
        for _ in range(30):
            request["states"] = {name: int(rng.integers(2)) for name in checker.arms}
            restarted.forget("clinic")
            answer = decide(restarted, **request)
            assert answer == decide(registry, **request)
            done = [name for name in answer["activate"] if rng.random() < 0.6]
            request = {"activated": done, "rewards": {name: rng.random() for name in done}}
            assert checker.play(answer["activate"], done) == []
        decide(registry, **request, unavailable=list(checker.arms))
        metrics = compliance.of_deployment(registry, "clinic", Page())
    assert metrics["advised_compliant"]
    assert {arm["id"]: arm["longest_gap"] for arm in metrics["arms"]} == {
        name: arm.longest_gap for name, arm in checker.arms.items()
    }


@pytest.mark.parametrize("pays", [0.5, -0.5])
def test_a_dead_number_is_advised_for_its_floor_and_is_not_chased(client, name, pays):
    roster = arms(20, min_share=0.1)
    deployment = client.create(name, budget=3, states=1, arms=roster, grace=4, reward_range=[-1, 1], seed=0)
    advice = run(deployment, 100, answers=lambda arm: arm != "a0", reward=lambda arm: pays)
    assert 9 <= sum("a0" in step for step in advice) <= 14
    assert sum("a0" in step for step in advice[50:]) <= 5
    metrics = deployment.metrics()
    assert metrics["compliant"] is False
    assert metrics["advised_compliant"] is True
    assert metrics["n_violated"] == 1
    assert metrics["n_unreachable"] == 1
    assert metrics["n_never_activated"] == (0 if "a0" in advice[-1] else 1)
    assert [warning["code"] for warning in metrics["warnings"]] == ["unreachable"]
    assert metrics["arms"][0].items() >= {"id": "a0", "reach": 0, "unreachable": True}.items()
    deployment.retire_arm("a0")
    metrics = deployment.metrics()
    assert metrics["compliant"] is False
    assert metrics["enrolled_compliant"] is True
    assert metrics["warnings"] == []


def test_a_rest_follows_an_activation_and_not_a_failed_try(client, name):
    deployment = client.create(name, budget=1, states=1, arms=arms(1), min_gap=3)
    reports = (None, [], ["a0"], None, None, None)
    assert [len(deployment.decide({}, activated=done)["activate"]) for done in reports] == [1, 1, 0, 0, 1, 0]
    assert deployment.arm("a0")["last_decision"].items() >= {"reason": "held_back", "rule": "min_gap"}.items()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("own", "settings", "pays", "rule", "reason"),
    [
        ({"max_share": 0.25}, {}, 1, "max_share", "held_back"),
        ({"group": "g"}, {"groups": [{"id": "g", "max_per_step": 0}]}, 1, "max_per_step", "held_back"),
        ({"group": "g"}, {"groups": [{"id": "g", "min_per_step": 1}]}, 0, "min_per_step", "forced"),
        ({"max_gap": 1}, {}, 0, "max_gap", "forced"),
        ({"min_share": 1}, {}, 0, "min_share", "forced"),
    ],
)
def test_an_explanation_names_the_rule(client, name, own, settings, pays, rule, reason):
    deployment = client.create(name, budget=2, states=1, arms=[{"id": "x", **own}, *arms(3)], seed=0, **settings)
    run(deployment, 23, reward=lambda arm: pays if arm == "x" else 0.5 * (1 - pays))
    assert deployment.arm("x")["last_decision"].items() >= {"reason": reason, "rule": rule}.items()


def test_spend_useful_leaves_places_empty_where_acting_harms(client, name):
    settings = {"budget": 6, "states": 1, "arms": arms(6), "passive_rewards": True, "seed": 0}
    deployment = client.create(name, spend="useful", **settings)
    states = {f"a{n}": 0 for n in range(6)}
    lifts = {arm: 0.3 if arm in ("a0", "a1") else -0.3 for arm in states}
    advice = []
    rewards = None
    for _ in range(60):
        advice.append(deployment.decide(states, rewards)["activate"])
        rewards = {arm: 0.5 + lifts[arm] if arm in advice[-1] else 0.5 for arm in states}
    assert advice[-10:] == [["a0", "a1"]] * 10
    assert deployment.arm("a5")["last_decision"]["rule"] == "spend"
    deployment.change(spend="all")
    assert len(deployment.decide(states)["activate"]) == 6


@pytest.mark.parametrize("floor", [0, 0.01, 0.25])
def test_lowering_a_floor_worsens_no_status(registry, floor):
    create(registry, arms=[{"id": "a", "min_share": 0.5}, {"id": "b"}], budget=1, grace=12, retries=0)
    for step in range(10):
        decide(registry, activated=[] if step else None, budget=0)
    upsert_arms(registry, "clinic", [{"id": "a", "min_share": floor}], dry_run=False)
    for _ in range(25):
        worst = compliance.of_deployment(registry, "clinic", Page())["arms"][0]
        assert worst["status"] != "violated"
        assert worst["advised_status"] != "violated"
        decide(registry)


def test_grace_can_be_changed_and_counts_at_once(registry):
    create(registry, arms=[{"id": "a", "min_share": 0.5}], budget=1, grace=12)
    for _ in range(10):
        decide(registry, budget=0)
    for grace, compliant in ((2, False), (10, True)):
        assert change(registry, grace=grace)["grace"] == grace
        registry.forget("clinic")
        assert compliance.of_deployment(registry, "clinic", Page())["compliant"] == compliant


def test_after_a_cut_the_most_overdue_go_first_and_the_metrics_say_what_was_missed(client, name):
    roster = [{"id": "soon", "max_gap": 4}, {"id": "late", "max_gap": 6}, *arms(3, group="g")]
    deployment = client.create(name, budget=2, states=1, arms=roster, groups=[{"id": "g", "min_per_step": 1}])
    for _ in range(7):
        deployment.decide({arm["id"]: 0 for arm in roster}, budget=0)
    assert [warning["code"] for warning in deployment.metrics()["warnings"]] == [
        "max_gap_missed",
        "min_per_step_missed",
    ]
    assert [deployment.decide({})["activate"][0] for _ in range(2)] == ["soon", "late"]
    assert not {"max_gap_missed", "min_per_step_missed"} & {w["code"] for w in deployment.metrics()["warnings"]}


GROUPED = {"arms": arms(4, group="g", min_share=0.3), "budget": 3}


@pytest.mark.parametrize(
    ("settings", "rule", "hint", "mended"),
    [
        ({"max_share": 0.2}, "max_share", "max_share to at least 0.3", {"max_share": 0.3}),
        ({"min_gap": 4}, "min_gap", "min_gap to at most 3", {"min_gap": 3, "budget": 4}),
        ({"min_gap": 3, "max_gap": 2}, "min_gap", "min_gap to at most 2", {"min_gap": 2, "budget": 4}),
        ({"max_gap": 1}, "max_gap", "max_gap to at least 2", {"max_gap": 2}),
        ({"max_gap": 3, "max_share": 0.3}, "max_share", "least 0.3333334", {"max_share": 0.3333334, "budget": 4}),
        ({"groups": [{"id": "g", "max_per_step": 1}]}, "max_per_step", "at least 2", {"groups": [{"id": "g"}]}),
        ({"groups": [{"id": "g", "min_per_step": 4}]}, "min_per_step", "budget to at least 4", {"budget": 4}),
        ({"groups": [{"id": "g", "min_per_step": 3}], "max_share": 0.5}, "min_per_step", "most 2", {"max_share": 0.75}),
    ],
)
def test_rules_that_do_not_fit_are_refused_with_a_value_that_does(http, name, settings, rule, hint, mended):
    plain = {"id": name, "states": 1, "groups": [{"id": "g"}], **GROUPED}
    detail = refusal(http.post("/deployments", json=plain | settings), 422)
    assert detail.startswith(f"{rule}: ")
    assert hint in detail
    before = http.post("/deployments", json=plain).json()
    assert refusal(http.patch(f"/deployments/{name}", json=settings), 422) == detail
    assert http.get(f"/deployments/{name}").json() == before
    assert http.patch(f"/deployments/{name}", json=settings | mended).status_code == 200


@pytest.mark.parametrize(
    ("arm", "message"),
    [
        ({"min_share": 0.6}, "max_share: arm 'new'"),
        ({"group": "G"}, "there is no group 'G'. The groups are 'g'"),
        ({"group": "g", "min_share": 0.5}, "max_per_step: the group 'g'"),
    ],
)
def test_an_arm_that_does_not_fit_is_refused(client, name, arm, message):
    groups = [{"id": "g", "max_per_step": 1}]
    roster = arms(2, group="g", min_share=0.3)
    deployment = client.create(name, budget=3, states=1, arms=roster, max_share=0.5, groups=groups)
    with pytest.raises(Refused, match=re.escape(message)):
        deployment.add_arms([{"id": "fine"}, {"id": "new", **arm}])
    assert deployment.details()["n_arms"] == 2


def test_a_group_that_retirements_left_too_small_stands_in_the_way_of_nothing(client, name):
    deployment = client.create(
        name, budget=3, states=1, arms=arms(2, group="g"), groups=[{"id": "g", "min_per_step": 2}]
    )
    deployment.retire_arm("a0")
    deployment.add_arms([{"id": "b"}])
    assert deployment.change(budget=4, groups=None)["groups"] == []


@pytest.mark.parametrize(
    "rule", [{"retries": 1}, {"min_gap": 2}, {"spend": "useful"}, {"groups": [{"id": "g", "max_per_step": 1}]}]
)
def test_the_papers_policies_refuse_a_rule_by_name(http, name, rule):
    plain = {"id": name, "budget": 1, "states": 1, "policy": "fair-ucrl"}
    assert refusal(http.post("/deployments", json=plain | rule), 422).startswith(f"{next(iter(rule))}: the policy")
    http.post("/deployments", json=plain)
    assert "fair-ucrl" in refusal(http.patch(f"/deployments/{name}", json=rule), 422)
    assert "max_gap" in refusal(http.post(f"/deployments/{name}/arms", json={"arms": arms(1, max_gap=9)}), 422)


def test_a_creation_is_a_repeat_only_with_the_same_rules(http, name):
    plain = {"id": name, "budget": 1, "states": 1, "min_gap": 2}
    http.post("/deployments", json=plain)
    http.patch(f"/deployments/{name}", json={"min_gap": 5, "max_gap": 9})
    assert http.post("/deployments", json=plain | {"retries": 2}).json()["min_gap"] == 5
    assert http.post("/deployments", json=plain | {"retries": 1}).status_code == 409
    assert http.patch(f"/deployments/{name}", json={"max_gap": None}).json()["max_gap"] is None
    assert "Nothing would change" in refusal(http.patch(f"/deployments/{name}", json={}), 422)


def test_a_column_named_group_is_passed_over_where_there_are_no_groups(clinic):
    receipt = clinic.import_roster(b"id,Group\np9,blue\n")
    assert receipt["added"] == 1
    assert receipt["file"]["ignored_columns"] == ["Group"]
    with pytest.raises(Refused, match="whole number of steps"):
        clinic.import_roster(b"id,min_gap\np9,2.5\n")


def test_a_group_s_minimum_cannot_exceed_its_maximum(registry):
    groups = [{"id": "g", "min_per_step": 2, "max_per_step": 1}]
    with pytest.raises(Invalid, match=r"min_per_step.*above its max_per_step.*at most 1"):
        create(registry, arms=arms(4, group="g"), groups=groups)


def test_a_retired_arm_s_floor_leaves_the_sum(registry):
    create(registry)
    retire_arm(registry, "clinic", "p2")
    assert upsert_arms(registry, "clinic", arms(1, min_share=0.5), dry_run=False)["min_share_sum"] == 0.6
