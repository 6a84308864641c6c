"""Features, late states, half-lives and stray rewards, as a scheduler meets them."""

import json

import numpy as np
import pytest

from fairrmab.client import Refused
from fairrmab.contract.requests import Feedback
from fairrmab.deployments.commands.enrol import upsert_arms
from fairrmab.deployments.commands.feedback import credit_feedback
from fairrmab.deployments.commands.history import import_history
from fairrmab.engine.estimation.trails import Trails
from fairrmab.files.history import HistoryOptions
from fairrmab.files.upload import Upload
from tests.support.deployments import STATES, change, create, decide, open_registry, refusal
from tests.support.learners import trails_as_text

IDS = [f"p{n}" for n in range(6)]


def learned(registry, name):
    seen = registry.copy_of(name).record.evidence
    counts = (seen.tallies, seen.reward_sums.round(9), seen.faded_tallies.round(9), seen.faded_sums.round(9))
    return [part.tolist() for part in (*counts, seen.states, seen.window, np.nan_to_num(seen.call_rewards))]


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "chance", "steps"), [(0, 0.5, 15), (1, 0.2, 30), (2, 0.02, 150)])
def test_a_state_teaches_the_same_however_late_it_comes_and_in_whatever_order(registry, seed, chance, steps):
    rng = np.random.default_rng(seed)
    late = []
    request = {}
    observed = None
    for name in ("now", "next", "late"):
        create(
            registry, id=name, arms=[{"id": arm} for arm in IDS], states=3, budget=6, half_life=9, episode_length=500
        )
    for step in range(steps):
        seen = {arm: int(rng.integers(3)) for arm in IDS if rng.random() < chance and step < steps - 1}
        decide(registry, "now", states=seen, **request)
        decide(registry, "next", observed=observed, **request)
        decide(registry, "late", **request)
        done = [arm for arm in IDS if rng.random() < 0.5]
        request = {"activated": done, "rewards": {arm: rng.random() for arm in done}}
        observed = seen
        late += [Feedback(step=step, states={arm: state}) for arm, state in seen.items()]
    for at in rng.permutation(len(late)):
        assert credit_feedback(registry, "late", late[at])["states_added"] == 1
    registry.forget("late")
    assert learned(registry, "now") == learned(registry, "next") == learned(registry, "late")
    assert learned(registry, "now")[1]


def test_a_late_state_is_in_the_log_and_earns_its_reward_once(client, name):
    deployment = client.create(
        name, budget=1, states=["bad", "good"], arms=[{"id": "a"}, {"id": "b"}], state_rewards={"bad": 0, "good": 2}
    )
    deployment.decide({})
    answer = deployment.decide({}, observed={"a": "good"})
    assert deployment.decide({}, observed={"a": "good"}, step=1) == answer
    assert [deployment.feedback(0, states={"a": "good", "b": "good"})["states_added"] for _ in range(2)] == [1, 0]
    assert [step["states"] for step in deployment.steps()] == [{"a": "good", "b": "good"}, {}]
    assert deployment.metrics()["total_reward"] == 4
    assert "0,b,good" in b"".join(deployment.export("history")).decode()


def test_a_late_state_that_contradicts_a_stored_one_is_a_conflict(http, clinic):
    def send(**fields):
        return http.post("/decide", json={"deployment": clinic.id, **fields})

    assert "step 0 has none" in refusal(send(observed={"p1": "low"}), 422)
    clinic.decide({"p1": "low"})
    assert "'p1' already has the state 'low'" in refusal(send(observed={"p1": "mid"}), 409)
    clinic.decide({}, observed={"p2": "mid"})
    assert "other observed" in refusal(send(step=1, observed={"p2": "low"}), 409)
    feedback = {"step": 0, "states": {"p3": "low", "p2": "high"}}
    assert "'p2' already has" in refusal(http.post(f"/deployments/{clinic.id}/feedback", json=feedback), 409)
    assert next(clinic.steps())["states"] == {"p1": "low", "p2": "mid"}


def test_seeing_states_only_on_contact_is_no_cause_for_a_warning(client, name):
    arms = [{"id": f"p{n}"} for n in range(20)]
    deployment = client.create(name, budget=2, states=2, arms=arms, state_rewards={"0": 0, "1": 1})
    reached = []
    for _ in range(8):
        reached = deployment.decide({}, observed=dict.fromkeys(reached, 1))["activate"]
    assert deployment.metrics()["warnings"] == []


def test_history_teaches_across_blank_states_and_missing_rows_and_a_later_file_fills_them_in(registry):
    def trails_after(rows):
        upload = Upload(b"step,arm,state,action\n" + rows)
        gaps = import_history(registry, "clinic", upload, HistoryOptions(), dry_run=False)["gaps"]
        evidence = registry.copy_of("clinic").record.evidence
        return gaps, trails_as_text(Trails(evidence.past, evidence.past_sources[:, 0]))

    create(registry)
    gaps, trails = trails_after(b"0,p1,low,1\n2,p1,,1\n5,p1,high,0\n1,p2,mid,0\n9999,p2,mid,0\n")
    assert gaps == 1
    assert trails == {0: "0! ? ?! ? ? 2", 1: "1"}
    gaps, trails = trails_after(b"3,p1,mid,1\n")
    assert gaps == 2
    assert trails == {0: "0! ? ?! 1! ? 2", 1: "1"}


def test_an_observation_as_old_as_the_half_life_counts_half(registry):
    create(registry, half_life=4, passive_rewards=True)
    decide(registry, states=STATES)
    decide(registry, states=STATES, rewards={"p1": 1})
    for _ in range(3):
        decide(registry)
    record = registry.copy_of("clinic").record
    assert record.evidence.faded_tallies.sum() == pytest.approx(1.5)
    assert record.evidence.faded_sums[..., 0].sum() == pytest.approx(0.5)
    assert record.evidence.tallies.sum() == 3


@pytest.mark.slow
@pytest.mark.parametrize(("half_life", "best"), [(None, "a"), (5, "b")])
def test_with_a_half_life_a_change_is_followed(client, name, half_life, best):
    deployment = client.create(
        name, budget=1, states=1, arms=[{"id": arm, "min_share": 0.2} for arm in "ab"], episode_length=2, seed=0
    )
    rewards = None
    advice = []
    for step in range(130):
        if step == 60 and half_life:
            assert deployment.change(half_life=half_life)["half_life"] == half_life
        advice += deployment.decide({"a": 0, "b": 0}, rewards)["activate"]
        better = "a" if step < 100 else "b"
        rewards = {advice[-1]: 0.9 if advice[-1] == better else 0.1}
    assert advice[-10:].count(best) >= 7


def test_a_stray_reward_gets_a_warning_that_names_its_step(client, name):
    deployment = client.create(name, budget=3, states=1, arms=[{"id": arm} for arm in "abc"], reward_range=[0, 10_000])
    for step in range(8):
        deployment.decide(dict.fromkeys("abc", 0), {"a": 2, "b": 800 if step == 3 else 3, "c": 4} if step else None)
    [warning] = deployment.metrics()["warnings"]
    assert warning["code"] == "stray_reward"
    assert "800 of arm 'b' in step 2" in warning["detail"]
    assert deployment.arm("b")["estimates"]["rewards"][0][1] < 3.5


def test_features_are_kept_changed_and_taken_back_and_never_logged(server, clinic):
    clinic.add_arms([{"id": "p1", "features": {"age": 31, "language": "secret tongue", "smartphone": True}}])
    receipt = clinic.add_arms([{"id": "p1", "features": {"age": 32, "smartphone": None}}, {"id": "p2", "features": {}}])
    assert receipt["updated"] == 1
    assert receipt["unchanged"] == 1
    assert clinic.arm("p1")["features"] == {"age": 32, "language": "secret tongue"}
    clinic.decide(STATES)
    clinic.add_arms([{"id": "p1", "features": None}, {"id": "p4", "features": {"smartphone": False}}])
    assert [arm["features"] for arm in clinic.arms()] == [{}, {}, {}, {"smartphone": False}]
    assert "secret" not in server.log_path.read_text()


@pytest.mark.parametrize(
    ("value", "problem"),
    [("NaN", "not finite"), ("1e999", "not finite"), ('"old"', "is text here"), ("true", "true or false")],
)
def test_a_bad_feature_is_refused_by_arm_and_name(http, clinic, value, problem):
    clinic.add_arms([{"id": "p1", "features": {"age": 31}}])
    body = f'{{"arms": [{{"id": "p2", "features": {{"age": 5}}}}, {{"id": "p3", "features": {{"age": {value}}}}}]}}'
    detail = refusal(
        http.post(f"/deployments/{clinic.id}/arms", content=body, headers={"content-type": "application/json"}), 422
    )
    assert detail.startswith("features of arm 'p3': 'age'")
    assert problem in detail
    assert clinic.arm("p2")["features"] == {}


def test_the_limits_on_features_and_a_column_that_is_an_id(client, name):
    wide = {f"f{k}": k for k in range(199)}
    deployment = client.create(name, budget=1, states=2, arms=[{"id": "a", "features": wide}])
    receipt = deployment.add_arms({"id": f"p{n}", "features": {"phone": f"+{n}"}} for n in range(2000))
    assert "'phone' differs for nearly every arm" in receipt["notes"][0]
    assert [warning["code"] for warning in deployment.metrics()["warnings"]] == ["feature_left_out"]
    assert len(deployment.decide({})["activate"]) == 1
    with pytest.raises(Refused, match="more than 2,000 different values"):
        deployment.add_arms([{"id": "b", "features": {"phone": "new"}}])
    with pytest.raises(Refused, match="limit of 200"):
        deployment.add_arms([{"id": "b", "features": {"more": 1}}])


def test_a_roster_file_names_its_features(clinic):
    rows = "id;Age;Language;Smartphone;Name\np1;31,5;mr;yes;A\np2;NA;;No;B\np9;40;hi;;C\n"
    receipt = clinic.import_roster(rows.encode(), features=["age", "language", "smartphone"])
    assert receipt["file"]["ignored_columns"] == ["Name"]
    assert [arm["features"] for arm in clinic.arms()] == [
        {"age": 31.5, "language": "mr", "smartphone": True},
        {"smartphone": False},
        {},
        {"age": 40, "language": "hi"},
    ]
    with pytest.raises(Refused, match="Row 3, column 'Age': 'old' for arm 'p2' is not a number"):
        clinic.import_roster(b"id,Age\np1,5\np2,old\n", features="age")
    with pytest.raises(Refused, match="has no column 'height'"):
        clinic.import_roster(b"id,Age\np1,5\n", features="height")


def test_the_dashboard_says_which_features_go_with_responding(client, http, name, rng):
    features = [
        {"age": int(rng.integers(18, 60)), "town": "<b>" if n % 2 else "x", "shoe": rng.random()} for n in range(300)
    ]
    arms = [{"id": f"p{n}", "features": own} for n, own in enumerate(features)]
    deployment = client.create(name, budget=30, states=1, arms=arms)
    page = {"deployment": name, "page": "impact"}
    assert "no detail on the roster clearly" in http.get("/", params=page).text
    rows = [f"0,p{n},0,1,{own['age'] / 100 + n % 2 * 0.2 + rng.random() / 10}\n" for n, own in enumerate(features)]
    deployment.import_history("".join(["step,arm,state,action,reward\n", *rows]).encode())
    words = http.get("/", params=page).text.partition('id="features"')[2].partition("</section>")[0]
    assert "age</bdi> is above" in words
    assert "town</bdi> is “&lt;b&gt;”" in words
    assert "not be its cause" in words
    assert "shoe" not in words


@pytest.mark.parametrize("setting", [{"half_life": 5}, {"arms": [{"id": "a", "features": {"age": 3}}]}])
def test_the_papers_policies_refuse_what_they_cannot_use(http, name, setting):
    body = {"id": name, "budget": 1, "states": 1, "policy": "g-fair-ucrl"} | setting
    detail = refusal(http.post("/deployments", json=body), 422)
    assert detail.partition(":")[0] in json.dumps(setting)
    assert "g-fair-ucrl" in detail


@pytest.mark.slow
def test_replicas_and_restarts_give_the_same_answers_with_all_of_it(database_url, tmp_path, rng):
    arms = [
        {"id": f"p{n}", "class": "ab"[n % 2], "features": {"x": rng.random(), "y": "v" if n % 3 else "u"}}
        for n in range(40)
    ]
    with (
        open_registry(f"sqlite:///{tmp_path}/one.db") as alone,
        open_registry(database_url) as first,
        open_registry(database_url) as second,
    ):
        for registry in (alone, first):
            create(registry, arms=arms, budget=8, states=3, half_life=12, episode_length=6, min_gap=2)
        request = {}
        unseen = []
        for step in range(45):
            replica = (first, second)[step % 2]
            first.forget("clinic")
            answer = decide(alone, **request)
            assert decide(replica, **request) == answer
            done = [arm for arm in answer["activate"] if rng.random() < 0.8]
            request = {
                "activated": done,
                "rewards": {arm: rng.random() for arm in done},
                "observed": {arm: int(rng.integers(3)) for arm in done[1:]},
            }
            unseen.append(next(arm["id"] for arm in arms if arm["id"] not in done))
            if step % 10 != 9:
                continue
            for registry in (alone, replica):
                upsert_arms(registry, "clinic", [{"id": f"new {step}", "features": {"z": True}}], dry_run=False)
                credit_feedback(registry, "clinic", Feedback(step=step - 4, states={unseen[-5]: 1}))
                change(registry, half_life=None if step == 19 else step)


def test_a_restart_between_plans_follows_up_the_same_arms(registry, tmp_path, rng):
    arms = [{"id": f"p{n}", "class": "ab"[n % 2]} for n in range(60)]
    with open_registry(f"sqlite:///{tmp_path}/restarted.db") as restarted:
        for each in (registry, restarted):
            create(each, arms=arms, budget=6, states=2, state_rewards={"0": 0, "1": 1})
        observed = None
        for _ in range(40):
            restarted.forget("clinic")
            answer = decide(registry, observed=observed)
            assert decide(restarted, observed=observed) == answer
            observed = {arm: int(rng.integers(2)) for arm in answer["activate"]}
        assert restarted.copy_of("clinic").learner.plan.doubt.any()
