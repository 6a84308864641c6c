from collections import Counter

import numpy as np
import pytest

from fairrmab.client import Refused
from fairrmab.contract.requests import Feedback
from fairrmab.deployments.commands.enrol import upsert_arms
from fairrmab.deployments.commands.erase import erase_arm
from fairrmab.deployments.commands.feedback import credit_feedback
from fairrmab.deployments.commands.retire import retire_arm
from fairrmab.deployments.commands.take_back import take_back_step
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports.explanations import explain_arm
from fairrmab.deployments.reports.impact import impact
from fairrmab.deployments.reports.listings import details
from fairrmab.errors import Conflict, Invalid
from tests.support.deployments import change, create, decide
from tests.support.servers import command

IDS = [f"p{n}" for n in range(100)]
ARMS = [{"id": name, "min_share": 0.04, "class": str(n % 2)} for n, name in enumerate(IDS)]
BY_STATE = {"states": ["off", "on"], "state_rewards": {"off": 0, "on": 1}}


def rota(registry):
    return {arm["id"] for arm in details(registry.standing("clinic"), Page())["arms"] if arm["holdout"]}


@pytest.mark.slow
def test_the_rota_is_its_share_of_each_class_gets_its_part_in_turn_and_keeps_its_side(registry):
    create(registry, arms=ARMS, budget=13, holdout=0.2)
    held = rota(registry)
    assert Counter(int(name[1:]) % 2 for name in held) == {0: 10, 1: 10}
    given = Counter(arm for _ in range(50) for arm in decide(registry, states=dict.fromkeys(IDS, "low"))["activate"])
    assert sum(given.values()) == 650
    assert sum(given[arm] for arm in held) == 130
    assert {given[arm] for arm in held} == {6, 7}
    assert "plain rota" in explain_arm(registry, "clinic", min(held))["last_decision"]["explanation"]
    for arm in IDS[:30]:
        retire_arm(registry, "clinic", arm)
    upsert_arms(registry, "clinic", [arm | {"class": "moved"} for arm in ARMS], False)
    for n in range(50):
        upsert_arms(registry, "clinic", [{"id": f"new{n}", "class": "late"}], False)
    now = rota(registry)
    assert now & set(IDS) == held
    assert len(now - held) == 10
    erase_arm(registry, "clinic", min(set(IDS) - held))
    take_back_step(registry, "clinic", 49)
    assert rota(registry) == now, "played again from the start, with a class erased"


def test_with_spend_useful_the_rota_gets_its_part_and_no_more(registry):
    create(registry, arms=[{"id": name} for name in IDS], budget=20, holdout=0.25, spend="useful", **BY_STATE)
    held, last, counts = rota(registry), [], []
    for _ in range(40):  # Acting harms.
        last = decide(registry, states={arm: "off" if arm in last else "on" for arm in IDS})["activate"]
        counts.append((len(held & set(last)), len(last)))
    assert {count for count, _ in counts} == {5}
    assert counts[-1][1] < 12
    assert impact(registry, "clinic")["verdict"] == "better"


def test_it_can_begin_late_counts_from_then_and_keeps_its_result_when_it_ends(registry):
    create(registry, arms=ARMS, budget=10, passive_rewards=True, reward_range=[0, 100])
    with pytest.raises(Conflict, match="holdout"):
        impact(registry, "clinic")
    for _ in range(2):
        decide(registry, states=dict.fromkeys(IDS, "low"))
    change(registry, holdout=0.2)
    held = rota(registry)
    rewards = {arm: 30 + n % 3 + 5 * (arm not in held) for n, arm in enumerate(IDS)}
    decide(registry, rewards=dict.fromkeys(IDS, 99))
    credit_feedback(registry, "clinic", Feedback(step=0, rewards=dict.fromkeys(IDS, 99)))
    assert impact(registry, "clinic")["difference"] is None
    assert impact(registry, "clinic")["verdict"] == "unclear"
    decide(registry, rewards=rewards)
    retire_arm(registry, "clinic", leaver := min(held))
    decide(registry, rewards=rewards)
    with pytest.raises(Invalid, match="no arm may change side"):
        change(registry, holdout=0.3)
    change(registry, holdout=0)
    del rewards[leaver]
    decide(registry, rewards=rewards)
    result = impact(registry, "clinic")
    assert result["steps"] == 3
    assert result["rota"]["arms"] == 20
    assert result["verdict"] == "better"
    assert result["running"] is False
    assert 4 < result["low"] < result["difference"] < result["high"] < 6
    assert result["difference"] == pytest.approx(result["learned"]["mean_reward"] - result["rota"]["mean_reward"])
    assert result["rota"]["mean_reward"] == pytest.approx(31, abs=0.5)
    assert result["warnings"] == []
    decide(registry, rewards=dict.fromkeys(rewards, 0))
    registry.forget("clinic")
    assert impact(registry, "clinic") == result
    assert rota(registry) == set()


def test_where_only_calls_earn_the_mean_is_per_arm_and_step_and_a_missing_reward_is_not_zero(registry):
    create(registry, arms=ARMS, budget=20, holdout=0.5)
    last = []
    for _ in range(9):
        last = decide(registry, rewards=dict.fromkeys(last[::2], 0.5) | dict.fromkeys(last[1::4], 0.5))["activate"]
    result = impact(registry, "clinic")
    assert [result[side]["mean_reward"] for side in ("learned", "rota")] == pytest.approx([0.1, 0.1])
    assert result["verdict"] == "unclear"
    assert 0.6 < result["rota"]["reported"] < 0.9
    assert f"{result['detectable']:.2g} or more" in result["sentence"]


@pytest.mark.slow
@pytest.mark.parametrize("code", ["outcomes_on_contact", "outcomes_missing_unevenly", "leaving_unevenly"])
def test_an_unsound_comparison_is_warned_of(registry, rng, code):
    create(registry, arms=ARMS, budget=20, holdout=0.5, **BY_STATE)
    held, last = rota(registry), []
    for _ in range(12):
        states = {arm: "on" if rng.random() < (0.1 if arm in held else 0.9) else "off" for arm in IDS}
        seen = {
            arm: state
            for arm, state in states.items()
            if "missing" not in code or arm not in held or rng.random() < 0.7
        }
        report = {"observed": {arm: states[arm] for arm in last}} if "contact" in code else {"states": seen}
        last = decide(registry, **report)["activate"]
    for arm in sorted(held)[:25] if "leaving" in code else ():
        retire_arm(registry, "clinic", arm)
    result = impact(registry, "clinic")
    assert [warning["code"] for warning in result["warnings"]] == [code]
    assert result["verdict"] == ("better" if "leaving" in code else "unclear")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"holdout": 0.02, "budget": 50},
            "4 arms to be compared.*holdout of at least 0.04, or a roster of at least 200",
        ),
        ({"holdout": 0.1, "budget": 6}, "to be served.*holdout of at least 0.167, or a budget of at least 10"),
        ({"holdout": 0.51, "budget": 50}, "0.5"),
        ({"holdout": 0.2, "budget": 50, "policy": "fair-ucrl"}, "holdout: the policy fair-ucrl"),
    ],
)
def test_a_holdout_that_cannot_work_is_refused_with_the_size_that_would(client, name, settings, message):
    with pytest.raises(Refused, match=message):
        client.create(name, states=2, arms=ARMS, **settings)
    running = client.create(name, states=2, arms=ARMS, **settings | {"holdout": 0})
    with pytest.raises(Refused, match=message):
        running.change(holdout=settings["holdout"])


@pytest.mark.slow
def test_the_command_and_the_page_give_the_verdict(client, server, name, rng):
    deployment = client.create(name, arms=ARMS, budget=20, holdout=0.2, **BY_STATE)
    for _ in range(7):
        deployment.decide(dict(zip(IDS, np.where(rng.random(100) < 0.5, "on", "off"), strict=True)))
    sentence, page = deployment.impact()["sentence"], server.http.get(f"/?deployment={name}&page=impact").text
    assert "It is not clear yet." in page
    assert page.count('class="line ') == 2
    assert sentence in command("fairrmab", "impact", name, "--url", server.url).stderr


@pytest.mark.parametrize("steps_before", [0, 3])
def test_the_first_steps_of_a_fully_reported_holdout_are_too_early_and_no_more(registry, rng, steps_before):
    ids = [f"p{n}" for n in range(200)]
    create(registry, arms=ids, budget=60, holdout=0.2 * (not steps_before), **BY_STATE)
    for step in range(steps_before + 5):
        if step == steps_before > 0:
            change(registry, holdout=0.2)
        decide(registry, states=dict(zip(ids, rng.choice(["off", "on"], 200).tolist(), strict=True)))
        if step >= steps_before:
            found = impact(registry, "clinic")
            assert found["warnings"] == []
            assert found["sentence"][:15] == "It is too early"


def test_outcomes_that_have_not_varied_give_no_interval(registry):
    create(registry, arms=ARMS, budget=20, holdout=0.2, **BY_STATE)
    for _ in range(8):
        decide(registry, states=dict.fromkeys(IDS, "on"))
    found = impact(registry, "clinic")
    assert [found[name] for name in ("difference", "low", "high", "detectable")] == [0, None, None, None]
    assert "have not varied" in found["sentence"]
