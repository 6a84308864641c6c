"""One's own scores in place of merit, under the service's promises."""

import csv
import io
import math
from collections import Counter

import numpy as np
import pytest

from fairrmab.client import Refused
from tests.support import rosters
from tests.support.deployments import refusal
from tests.support.depth import cases
from tests.support.workbooks import workbook

IDS = ["a", "b", "c", "d"]


def plain(client, name="d", **settings):
    return client.create(name, **{"budget": 2, "states": 2, "arms": IDS, "seed": 0} | settings)


def at_random(rng, checker):
    return {name: rng.normal() * 10.0 ** rng.integers(-300, 300) for name in checker.arms if rng.random() < 0.9}


def the_neediest_last(rng, checker):
    return {name: -1e300 * (arm.waited + 1) / min(arm.period, 1e6) for name, arm in checker.arms.items()}


@pytest.mark.parametrize("scoring", [at_random, the_neediest_last])
@pytest.mark.parametrize("draw", [rosters.with_floors_alone, rosters.with_caps_and_groups, rosters.with_gaps])
def test_every_rule_holds_and_the_other_places_go_to_the_top_scores(local, draw, scoring):
    n_by_score = 0
    for seed in range(cases(4)):
        rng = np.random.default_rng(seed)
        checker = draw(rng)
        checker.budget += seed % 2
        own = local.create(str(seed), **rosters.deployment_of(checker))
        asked = []
        for _ in range(40):
            scores = scoring(rng, checker)
            advice = own.decide(scores=scores)["activate"]
            assert checker.play(advice, advice) == []
            asked.append(scores)
        rows = list(csv.DictReader(io.StringIO(b"".join(own.export("audit")).decode())))
        for step, scores in enumerate(asked):
            by_score = [row for row in rows if row["step"] == str(step) and row["rule"] == "scores"]
            chosen = [row for row in by_score if row["advised"] == "1"]
            n_by_score += len(chosen)
            lowest = min((scores.get(row["arm"], -math.inf) for row in chosen), default=math.inf)
            assert all(scores.get(row["arm"], -math.inf) <= lowest for row in by_score if row["advised"] == "0")
    assert n_by_score


@pytest.mark.parametrize("policy", ["fair-plus", "fair-ucrl", "g-fair-ucrl"])
def test_a_fixed_score_gets_all_that_the_floors_leave(local, policy):
    ids = [f"p{n}" for n in range(100)]
    own = local.create("d", budget=20, states=2, arms=ids, min_share=0.1, grace=4, policy=policy)
    counts = Counter(arm for _ in range(60) for arm in own.decide(scores=np.arange(100))["activate"])
    assert own.metrics()["advised_compliant"]
    assert min(counts[arm] for arm in ids) >= 5
    assert counts["p99"] > 25
    assert counts["p50"] <= 6


def test_those_without_a_score_come_last_and_each_reason_names_the_score(local):
    own = plain(local)
    answer = own.decide(scores={"a": -9, "b": -1.5, "c": -7}, ranked=True, reserves=2)
    assert answer["activate"] == ["b", "c"]
    assert answer["reserves"] == ["a", "d"]
    assert answer["forced"] == []
    last = {arm: own.arm(arm)["last_decision"] for arm in IDS}
    assert [last[arm]["reason"] for arm in IDS] == ["outranked", "chosen", "chosen", "outranked"]
    assert {decision["rule"] for decision in last.values()} == {"scores"}
    assert "Its score was -9, and the lowest among the arms chosen by score was -7" in last["a"]["explanation"]
    assert "no score" in last["d"]["explanation"]
    assert not any("index" in decision["explanation"] for decision in last.values())
    assert next(own.steps())["scores"] == {"a": -9, "b": -1.5, "c": -7}


def test_the_pages_say_that_the_score_decided(client, http, name):
    plain(client, name).decide(scores=[4, 3, 2, 1])
    assert "highest by your own score" in http.get("/", params={"deployment": name, "arm": "a"}).text
    assert "others came first by your own score" in http.get("/", params={"deployment": name, "arm": "d"}).text


def test_it_learns_meanwhile_and_a_step_without_scores_goes_by_that(local, rng):
    own = plain(local, budget=1, states=1)
    rewards = None
    for _ in range(80):
        [arm] = own.decide(rewards=rewards, scores=rng.random(4))["activate"]
        rewards = {arm: float(arm == "c")}
    assert own.decide(rewards=rewards)["activate"] == ["c"]
    assert "index" in own.arm("c")["last_decision"]["explanation"]


def test_the_rota_of_a_holdout_takes_no_notice_of_them(local):
    ids = [f"p{n}" for n in range(40)]
    own = local.create("d", budget=10, states=1, arms=ids, holdout=0.5, seed=0)
    counts = Counter(arm for _ in range(20) for arm in own.decide(scores=np.arange(40))["activate"])
    assert Counter(counts.values()) == {20: 5, 5: 20}


def test_a_retry_must_have_the_same_scores(local):
    own = plain(local)
    first = own.decide(scores={"a": 1, "b": 2})
    own.add_arms(["e"])
    assert own.decide(scores={"b": 2, "a": 1}, step=0) == first
    for scores in ({"a": 1, "b": 3}, None):
        with pytest.raises(Refused, match="other scores"):
            own.decide(scores=scores, step=0)


@pytest.mark.parametrize("score", ["NaN", "Infinity", "-1e999", '"high"', "true", "null"])
def test_one_that_is_no_finite_number_is_named(clinic, http, score):
    body = f'{{"deployment": "{clinic.id}", "scores": {{"p1": 1, "p2": {score}}}}}'
    assert "scores.p2" in refusal(http.post("/decide", content=body, headers={"content-type": "application/json"}), 422)
    assert clinic.metrics()["steps"] == 0


@pytest.mark.parametrize(
    ("scores", "message"), [({"z": 1}, "scores: .*'z'"), ({"a": math.nan}, "scores.a"), ([1, 2], "scores: the list")]
)
def test_other_mistakes_are_named(local, scores, message):
    own = plain(local)
    with pytest.raises(Refused, match=message):
        own.decide(scores=scores)
    assert own.metrics()["steps"] == 0


@pytest.mark.parametrize(
    "sheet",
    [
        b"id,score\na,0.2\nb,\nc,0.9\nd,-1\n",
        b"ID;State;Score\r\na;0;0,2\r\nb;1;\r\nc;0;0,9\r\nd;1;-1\r\n",
        workbook([["id", "Score"], ["a", 0.2], ["c", 0.9], ["d", -1]]),
    ],
    ids=["plain", "decimal commas", "workbook"],
)
def test_a_sheet_has_them_in_a_column(local, sheet):
    own = plain(local)
    assert [row[0] for row in own.decide_sheet(sheet)["call_list"]["rows"]] == ["c", "a"]
    assert next(own.steps())["scores"] == {"a": 0.2, "c": 0.9, "d": -1}


@pytest.mark.parametrize("cell", ["high", "1e999"])
def test_a_bad_cell_is_named_by_its_row(local, cell):
    with pytest.raises(Refused, match=r"(?i)row 3.*score"):
        plain(local).decide_sheet(f"id,score\na,1\nb,{cell}\n".encode())


def test_a_lone_column_that_may_be_the_measurement_is_asked_about(local):
    own = plain(local, state_cuts=[10])
    with pytest.raises(Refused, match="column=measurement=Score"):
        own.decide_sheet(b"id,Score\na,4\nb,15\n")
    own.decide_sheet(b"id,Score\na,4\nb,15\n", column={"measurement": "Score"})
    [step] = own.steps()
    assert step["states"] == {"a": "0", "b": "1"}
    assert step["scores"] == {}
