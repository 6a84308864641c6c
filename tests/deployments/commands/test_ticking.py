"""Ticks, however they trickle in, end as one report of the final facts would."""

import math
from concurrent.futures import ThreadPoolExecutor

import pytest

from fairrmab.contract.requests import Feedback
from fairrmab.deployments.commands.change import prefer
from fairrmab.deployments.commands.feedback import credit_feedback
from fairrmab.deployments.commands.take_back import take_back_step
from fairrmab.deployments.commands.ticking import Tick, tick_off
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports import compliance
from fairrmab.deployments.reports.weeks import Weeks
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.engine.floors.ledger import FAILED, REACHED, UNKNOWN
from fairrmab.errors import Conflict
from tests.support.deployments import create, decide, open_registry

IDS = [f"p{n}" for n in range(20)]


def first_tick(arm, chosen):
    return Tick(IDS.index(arm), "reached", shown=UNKNOWN, chosen=chosen)


def test_callers_on_two_replicas_end_as_a_twin_that_was_told_at_once(database_url, rng):
    with open_registry(database_url) as first, open_registry(database_url) as second:
        for name in ("ticked", "twin"):
            create(first, id=name, arms=IDS, budget=6, max_gap=5, episode_length=2)
        prefer(first, "ticked", {"nouns": {"call": "visit"}})
        for step in range(12):
            listed, same = (decide(first, name, reserves=1) for name in ("ticked", "twin"))
            assert listed | {"deployment": "twin"} == same
            reached = [arm for arm in listed["activate"] + listed["reserves"] if rng.random() < 0.7]
            rewards = {arm: float(rng.random()) for arm in reached}
            callers = [[first_tick(arm, FAILED)] for arm in listed["activate"] if arm not in reached]
            for arm in reached:
                state = Tick(IDS.index(arm), "states", shown=UNOBSERVED, chosen=step % 3)
                reward = Tick(IDS.index(arm), "rewards", shown=math.nan, chosen=rewards[arm])
                callers.append([first_tick(arm, REACHED), state, reward])
            with ThreadPoolExecutor(4) as pool:
                waiting = [
                    pool.submit(tick_off, (first, second)[n % 2], "ticked", step, own) for n, own in enumerate(callers)
                ]
            assert sum(one.result() for one in waiting) >= 1
            states = dict.fromkeys(reached, ["low", "mid", "high"][step % 3])
            credit_feedback(first, "twin", Feedback(step=step, activated=reached, rewards=rewards, states=states))
        second.forget("ticked")
        ticked, twin = (compliance.of_deployment(second, name, Page()) for name in ("ticked", "twin"))
        assert ticked["assumed"] == 0
        assert ticked | {"deployment": "twin"} == twin
        assert second.standing("ticked").words("{A_call}") == "A visit"


def test_each_tick_counts_at_once_and_goes_with_its_list(registry):
    create(registry, arms=IDS[:2])
    decide(registry)
    assert not tick_off(registry, "clinic", 0, [first_tick("p0", FAILED)])
    with pytest.raises(Conflict):
        tick_off(registry, "clinic", 0, [first_tick("p1", REACHED), first_tick("p0", REACHED)])
    arms = compliance.of_deployment(registry, "clinic", Page())["arms"]
    assert {arm["id"]: (arm["activations"], arm["assumed"]) for arm in arms} == {"p0": (0, 0), "p1": (1, 1)}
    assert Weeks(registry, registry.standing("clinic")).ticks(0).reached.tolist() == [FAILED, UNKNOWN]
    take_back_step(registry, "clinic", 0)
    decide(registry)
    assert Weeks(registry, registry.standing("clinic")).ticks(0).reached.tolist() == [UNKNOWN, UNKNOWN]


def test_a_result_that_came_otherwise_does_not_block_the_ticks_of_others(registry):
    create(registry, arms=IDS[:2])
    decide(registry)
    credit_feedback(registry, "clinic", Feedback(step=0, rewards={"p1": 0.5}))
    assert not tick_off(registry, "clinic", 0, [first_tick("p0", FAILED)])
    assert tick_off(registry, "clinic", 0, [first_tick("p1", REACHED)])
    assert registry.standing("clinic").summary.total_reward == 0.5
