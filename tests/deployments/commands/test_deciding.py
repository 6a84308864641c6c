import math
import secrets

import pytest

from fairrmab.client import Refused
from fairrmab.errors import Conflict
from tests.support.deployments import CLINIC, STATES, create, decide, open_registry, refusal


def counts(deployment, arm):
    return deployment.arm(arm)["counts"]


def test_creating_is_safe_to_repeat_but_not_to_contradict(http, name):
    body = {field: value for field, value in CLINIC.items() if field != "seed"} | {"id": name}
    first, again = (http.post("/deployments", json=body) for _ in range(2))
    assert first.status_code == 201
    assert again.status_code == 200
    assert again.json() == first.json()
    assert [first.json()[field] for field in ("policy", "episode_length", "grace")] == ["fair-plus", 20, 20]
    assert "another body" in refusal(http.post("/deployments", json=body | {"budget": 1}), 409)


def test_each_deployment_draws_its_own_seed_and_keeps_it_through_a_restart_and_a_repeat(tmp_path, monkeypatch):
    monkeypatch.setattr("fairrmab.deployments.commands.create.secrets", secrets)

    def seeds():
        with open_registry(f"sqlite:///{tmp_path}/test.db") as registry:
            return [create(registry, id=name, seed=None)["seed"] for name in "ab"]

    first = seeds()
    assert first[0] != first[1]
    assert seeds() == first


def test_a_decision_and_its_compliance_have_the_promised_fields(http, clinic):
    answer = http.post("/decide", json={"deployment": clinic.id, "states": STATES}).json()
    assert list(answer) == ["deployment", "step", "episode", "activate", "forced", "replanned"]
    assert answer["step"] == 0
    assert answer["episode"] == 0
    assert len(set(answer["activate"])) == 2
    assert answer["replanned"] is True
    metrics = clinic.metrics()
    assert {"deployment", "steps", "compliant", "total_reward", "worst_shortfall", "arms", "next_cursor"} <= set(
        metrics
    )
    assert {arm["id"] for arm in metrics["arms"] if arm["activations"]} == set(answer["activate"])


def test_a_repeated_step_returns_the_stored_answer_and_changes_nothing(clinic):
    first = clinic.decide(STATES)
    rewards = dict.fromkeys(first["activate"], 0.5)
    second = clinic.decide(STATES, rewards)
    clinic.add_arms([{"id": "p4"}])
    before = clinic.metrics()
    assert clinic.decide(dict(reversed(STATES.items())), step=0) == first
    assert clinic.decide(STATES, rewards, step=1) == second
    assert clinic.metrics() == before
    assert clinic.next_step == 2


def test_integers_stand_for_their_digits(client, name):
    numbered = client.create(name, budget=1, states=2, arms=[{"id": 7}, {"id": "007"}])
    assert numbered.decide({"7": 1, "007": "0"}, unavailable=[7])["activate"] == ["007"]


def test_a_forced_arm_is_named_and_explained(client, name):
    arms = [{"id": "poor", "min_share": 0.1}, {"id": "rich"}]
    deployment, rewards = client.create(name, budget=1, states=1, arms=arms, grace=0, seed=0), {}
    while not (decision := deployment.decide({"poor": 0, "rich": 0}, rewards))["forced"]:
        assert decision["step"] < 100
        rewards = {arm: float(arm == "rich") for arm in decision["activate"]}
    assert decision["forced"] == decision["activate"] == ["poor"]
    assert [deployment.arm(arm)["last_decision"]["reason"] for arm in ("poor", "rich")] == ["forced", "outranked"]


def test_rewards_are_kept_in_the_users_units_and_an_omitted_one_is_unknown(client, name):
    settings = {"id": name, "reward_range": [-10, 90], "passive_rewards": True}
    deployment = client.create(**CLINIC | settings)
    deployment.decide(STATES, unavailable=["p1"])
    deployment.decide(STATES, {"p1": -4, "p2": 60})
    assert deployment.metrics()["total_reward"] == 56
    assert counts(deployment, "p1")["reward_sums"][0] == [-4, 0]
    assert counts(deployment, "p3")["rewards"] == [[0, 0]] * 3


def test_state_rewards_are_earned_by_every_arm_and_rule_out_sent_ones(client, name):
    deployment = client.create(**CLINIC | {"id": name, "state_rewards": {"low": 0, "mid": 5, "high": 20}})
    decision = deployment.decide(STATES)
    assert deployment.metrics()["total_reward"] == 25
    with pytest.raises(Refused, match="state_rewards"):
        deployment.decide(STATES, {decision["activate"][0]: 1})


def test_learning_and_compliance_count_what_was_done_and_report_what_was_advised(clinic):
    clinic.decide(STATES, unavailable=["p3"])
    clinic.decide({"p1": "mid", "p2": "low"}, activated=["p2"], budget=0)
    assert counts(clinic, "p1")["transitions"][0] == [[0, 1, 0], [0, 0, 0]]
    arm = clinic.arm("p1")
    assert arm["activations"] == 0
    assert arm["advised"] == 1
    assert arm["shortfall"] == 0.2
    assert arm["advised_shortfall"] == 0
    step = next(clinic.steps())
    assert step["activate"] == ["p1", "p2"]
    assert step["activated"] == ["p2"]
    assert step["unavailable"] == ["p3"]


def test_late_feedback_goes_to_the_state_and_action_of_its_own_step(clinic):
    clinic.decide(STATES, unavailable=["p3"])
    for _ in range(3):
        clinic.decide({"p1": "high"}, unavailable=["p1"])
    assert [clinic.feedback(0, {"p1": 0.75})["credited"] for _ in range(2)] == [1, 0]
    assert counts(clinic, "p1")["reward_sums"] == [[0, 0.75], [0, 0], [0, 0]]
    for step, reward, status in ((0, 0.5, 409), (1, 0.5, 422), (9, 0.5, 409), (0, math.inf, 422)):
        with pytest.raises(Refused) as refused:
            clinic.feedback(step, {"p1": reward})
        assert refused.value.status == status
    assert clinic.metrics()["total_reward"] == 0.75


@pytest.mark.parametrize("policy", ["fair-plus", "fair-ucrl", "g-fair-ucrl"])
def test_a_budget_cut_for_one_step_serves_the_most_overdue(client, name, policy):
    arms = [{"id": "a", "min_share": 0.5}, {"id": "b", "min_share": 0.6}, {"id": "c", "min_share": 0.9}, {"id": "d"}]
    deployment = client.create(name, budget=2, states=1, arms=arms, policy=policy)
    for _ in range(4):
        deployment.decide({}, unavailable=["b", "c"], budget=0)
    assert deployment.decide({}, budget=1)["activate"] == ["a"]
    assert len(deployment.decide({})["activate"]) == 2


def test_plan_solves_the_lp_of_a_given_model(client):
    arms = [
        {"id": name, "min_share": floor, "transitions": [[[1], [1]]], "rewards": [[0, reward]]}
        for name, floor, reward in (("a", 0.2, 1), ("b", 0, 3))
    ]
    plan = client.plan(budget=1, arms=arms)
    assert (plan["value"], plan["budget_price"]) == pytest.approx((0.2 * 1 + 0.8 * 3, 3))
    assert plan["arms"][0]["occupancy"][0] == pytest.approx([0.8, 0.2])
    assert [arm["index"][0] for arm in plan["arms"]] == pytest.approx([0.2, 0.8])


def test_a_radius_makes_the_plan_optimistic(client):
    arm = {"id": "a", "transitions": [[[0.5, 0.5]] * 2] * 2, "rewards": [[0, 0], [1, 1]]}
    values = [client.plan(budget=1, arms=[arm | more])["value"] for more in ({}, {"radius": [[0.1, 0.1]] * 2})]
    assert values == pytest.approx([0.5, 0.6])


@pytest.mark.parametrize(
    "change",
    [
        {"states": STATES | {"p1": "mid"}},
        {"rewards": {"p1": 0.75}},
        {"rewards": {}},
        {"rewards": {"p1": 0.5, "p2": 0.5}},
        {"activated": ["p1", "p2", "p3"]},
        {"activated": None},
        {"unavailable": ["p2"]},
        {"budget": 1},
    ],
    ids=str,
)
def test_a_retry_that_says_something_else_is_a_conflict(registry, change):
    create(registry)
    decide(registry, states=STATES, unavailable=["p3"])
    request = {"step": 1, "states": STATES, "rewards": {"p1": 0.5}, "activated": ["p1", "p2"]}
    answer = decide(registry, **request)
    with pytest.raises(Conflict, match=f"with other {next(iter(change))}. The next step is 2"):
        decide(registry, **request | change)
    assert decide(registry, **request) == answer


@pytest.mark.parametrize("arrival", ["before the correction", "with it", "after it"])
def test_a_reward_is_credited_to_the_action_that_was_really_taken(client, name, arrival):
    deployment = client.create(**CLINIC | {"id": name, "passive_rewards": True})
    deployment.decide(STATES, unavailable=["p3"])
    rewards = {"p1": 0.25, "p2": 0.5, "p3": 1}
    if arrival == "before the correction":
        deployment.feedback(0, rewards)
    deployment.decide(STATES, rewards if arrival == "with it" else None, activated=["p2", "p3"])
    if arrival == "after it":
        deployment.feedback(0, rewards)
    assert counts(deployment, "p1")["reward_sums"] == [[0.25, 0], [0, 0], [0, 0]]
    assert counts(deployment, "p2")["reward_sums"] == [[0, 0], [0, 0], [0, 0.5]]
    assert counts(deployment, "p3")["reward_sums"] == [[0, 0], [0, 1], [0, 0]]
    assert counts(deployment, "p1")["rewards"][0] == [1, 0]
    assert deployment.metrics()["total_reward"] == 1.75
