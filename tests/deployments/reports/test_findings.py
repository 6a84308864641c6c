"""What a programme is told about wear and wrong reports is true of its people, and changes whom it calls."""

import numpy as np
import pytest

from tests.support.desk import Desk

pytestmark = pytest.mark.slow


def run(deployment, rng, steps, left_after=lambda since: 1, wrong=0.0, by_reward=False):
    """A call lifts by 0.6 × what is left of it so many steps after the last. Returns how long each call waited."""
    ids = [arm["id"] for arm in deployment.arms()]
    states = np.zeros(len(ids), int)
    since = np.full(len(ids), 99)
    rewards = None
    waits = []
    for _ in range(steps):
        sent = None if by_reward else (states ^ (rng.random(len(ids)) < wrong)).tolist()
        called = np.isin(ids, deployment.decide(sent, rewards=rewards)["activate"])
        helped = called & (rng.random(len(ids)) < np.linspace(0.3, 0.9, len(ids)) * left_after(since))
        states = np.where(helped, 1, np.where(rng.random(len(ids)) < 0.2, rng.random(len(ids)) < 0.2, states))
        rewards = {arm: float(helped[n]) for n, arm in enumerate(ids) if called[n]} if by_reward else None
        waits.append(since[called])
        since = np.where(called, 1, since + 1)
    return np.array(waits)


def programme(client, name, **settings):
    arms = [{"id": f"p{n}", "class": str(n // 100)} for n in range(400)]
    return client.create(name, budget=40, arms=arms, episode_length=4, seed=1, **settings)


@pytest.mark.parametrize("by_reward", [False, True])
def test_wear_is_found_told_and_acted_on(server, client, name, rng, by_reward):
    settings = {"states": 1} if by_reward else {"states": 2, "state_rewards": [0, 1]}
    deployment = programme(client, name, **settings)
    waits = run(deployment, rng, 60, lambda since: 1 - 0.7**since, by_reward=by_reward)
    [found] = deployment.details()["findings"]
    truth = np.mean(1 - 0.7 ** np.arange(1, found["within"] + 1))
    assert found["code"] == "wear"
    assert found["share"] == pytest.approx(truth, abs=0.2)
    assert found["detail"].startswith("A second call ")
    assert Desk(server, name).open("impact").text("//*[@id='findings']/p[1]") == found["detail"]
    assert (waits[-10:] <= 2).mean() < 0.05
    just_called = list(deployment.steps())[-2]["activated"][0]
    assert "another was expected to do" in deployment.arm(just_called)["last_decision"]["explanation"]


def test_wrong_reports_are_told(client, name, rng):
    deployment = programme(client, name, states=2, state_rewards=[0, 1])
    run(deployment, rng, 50, wrong=0.2)
    [found] = deployment.details()["findings"]
    assert found["code"] == "wrong_reports"
    assert found["share"] == pytest.approx(0.2, abs=0.03)
    assert "About 1 record in 5 is wrong" in found["detail"]


def test_nothing_is_found_where_there_is_nothing_and_the_best_are_called_again(client, name, rng):
    deployment = programme(client, name, states=1)
    waits = run(deployment, rng, 50, by_reward=True)
    assert deployment.details()["findings"] == []
    assert (waits[-10:] == 1).mean() > 0.6


def test_while_nothing_tells_people_apart_they_take_turns(client, name):
    deployment = client.create(name, budget=4, states=2, state_rewards=[0, 1], arms=[f"p{n}" for n in range(20)])
    lists = [deployment.decide()["activate"] for _ in range(15)]
    assert all(len(set().union(*lists[first : first + 5])) == 20 for first in range(11))
