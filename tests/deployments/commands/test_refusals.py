"""Each bad request gets a 4xx that names its cause, and changes nothing."""

import json

import pytest

from tests.support.deployments import CLINIC, STATES, refusal

JSON = {"content-type": "application/json"}
BAD_STEPS = [
    ('"rewards": {"p1": NaN}', 422, "rewards.p1", "finite"),
    ('"rewards": {"p1": -Infinity}', 422, "rewards.p1", "finite"),
    ('"rewards": {"p1": 1e999}', 422, "rewards.p1", "finite"),
    ('"rewards": {"p1": true}', 422, "rewards.p1", "number"),
    ('"rewards": {"p1": 1.5}', 422, "'p1'", "reward_range"),
    ('"rewards": {"p3": 1}', 422, "'p3'", "passive_rewards"),
    ('"rewards": {"p1": 1, "nobody": 1}', 422, "rewards", "'nobody'"),
    ('"states": {"nobody": "low"}', 422, "states", "'nobody'"),
    ('"states": {"p1": "huge"}', 422, "'huge'", "'low'"),
    ('"states": {"p1": "low", "p1": "mid"}', 422, "'p1'", "twice"),
    ('"states": []', 422, "states", "0 values, and the roster 3 arms"),
    ('"states": "low"', 422, "states", "object"),
    ('"activated": ["p1", "p1"]', 422, "activated", "twice"),
    ('"unavailable": ["nobody"]', 422, "unavailable", "'nobody'"),
    ('"colour": 1', 422, "colour", "no such field"),
    ('"budget": -1', 422, "budget", "0"),
    ('"step": "1"', 422, "step", "integer"),
    ('"step": 5', 409, "future", "next step is 1"),
    ('"step": 0', 409, "already decided", "states"),
    ('"states": {', 400, "JSON", "column"),
    ('"states": {"\\ud800": "low"}', 400, "JSON", "column"),
    ('"states": ' + "[" * 10_000, 422, "nested", "16"),
]
BAD_DEPLOYMENTS = [
    ({"arms": [{"id": str(n), "min_share": 0.7} for n in range(5)]}, "sum to 3.5", "at least 4"),
    ({"arms": [{"id": "a", "min_share": 1.1}]}, "arms[0].min_share", "1"),
    ({"arms": [{"id": 1}, {"id": "1"}]}, "'1'", "twice"),
    ({"arms": [{"id": "a\0"}]}, "arms[0].id", "NUL"),
    ({"arms": [{"id": "a", "floor": 0.1}]}, "arms[0].floor", "no such field"),
    ({"budget": 0}, "budget", "1"),
    ({"budget": True}, "budget", "integer"),
    ({"states": ["a", "a"]}, "states", "twice"),
    ({"states": 65}, "states", "64"),
    ({"states": 64, "arms": [{"id": n} for n in range(12_300)]}, "arms × states²", "50,000,000"),
    ({"policy": "best"}, "policy", "fair-plus"),
    ({"policy": "fair-index"}, "transitions", "'p1'"),
    ({"reward_range": [1, 1]}, "reward_range", "above"),
    ({"state_rewards": {"low": 0}}, "state_rewards", "'mid'"),
    ({"id": "a/b"}, "id", "URL"),
]


@pytest.mark.parametrize(("fields", "status", "cause", "hint"), BAD_STEPS, ids=lambda value: str(value)[:30])
def test_a_bad_step(http, clinic, fields, status, cause, hint):
    clinic.decide(STATES, unavailable=["p3"])
    before = clinic.metrics(), clinic.arm("p1"), list(clinic.steps())
    response = http.post("/decide", content=f'{{"deployment": "{clinic.id}", {fields}}}', headers=JSON)
    assert cause in refusal(response, status)
    assert hint in response.json()["detail"]
    assert response.json().get("expected_step") == (1 if status == 409 else None)
    assert (clinic.metrics(), clinic.arm("p1"), list(clinic.steps())) == before


@pytest.mark.parametrize(("fields", "cause", "hint"), BAD_DEPLOYMENTS, ids=lambda value: str(value)[:30])
def test_a_bad_deployment(http, name, fields, cause, hint):
    detail = refusal(http.post("/deployments", json=CLINIC | {"id": name} | fields), 422)
    assert cause in detail
    assert hint in detail
    assert http.get(f"/deployments/{name}").status_code == 404


@pytest.mark.parametrize(
    ("arm", "cause"),
    [
        ({"transitions": [[[0.5], [1]]]}, "sums to 0.5"),
        ({"rewards": [[0, 1], [0, 1]]}, "shape"),
        ({"radius": [[0, -1]]}, "radius"),
        ({"min_share": 0.6}, "budget"),
    ],
)
def test_a_bad_model(http, arm, cause):
    arms = [{"id": "a", "transitions": [[[1], [1]]], "rewards": [[0, 1]]} | arm]
    assert cause in refusal(http.post("/plan", json={"budget": 0.5, "arms": arms}), 422)


def test_floors_that_fill_the_budget_exactly_are_accepted(client, name):
    arms = [{"id": n, "min_share": 0.1} for n in range(30)]
    assert len(client.create(name, budget=3, states=1, arms=arms).decide({})["activate"]) == 3


def test_what_does_not_exist(http, clinic):
    assert "'nowhere'" in refusal(http.post("/decide", json={"deployment": "nowhere"}), 404)
    assert "no deployment" in refusal(http.get("/metrics", params={"deployment": "a\0"}), 404)
    assert "'nobody'" in refusal(http.get(f"/deployments/{clinic.id}/arms/nobody"), 404)
    assert "Step 0" in refusal(http.get(f"/deployments/{clinic.id}/steps/0"), 404)
    assert "/docs" in refusal(http.get("/nowhere"), 404)
    assert "method" in refusal(http.get("/decide"), 405)


def test_bad_parameters(http, clinic):
    assert "limit" in refusal(http.get("/metrics?limit=0"), 422)
    assert "cursor" in refusal(http.get(f"/metrics?deployment={clinic.id}&cursor=x"), 422)
    assert "dry_run" in refusal(http.post(f"/deployments/{clinic.id}/arms?dryrun=1", json={"arms": [{"id": "x"}]}), 422)
    assert "dry_run" in refusal(http.delete(f"/deployments/{clinic.id}?dry_run=true"), 422)
    assert clinic.details()["n_arms"] == 3


def test_a_huge_value_is_not_sent_back(http, clinic):
    for fields in ({"states": {"x" * 10**6: "low"}}, {"x" * 10**6: 1}, dict.fromkeys(map(str, range(20_000)), 1)):
        body = json.dumps({"deployment": clinic.id} | fields)
        assert len(refusal(http.post("/decide", content=body, headers=JSON), 422)) < 300
