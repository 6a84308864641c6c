"""People who pass through: planning to their last step, and what changes with the time since joining."""

import re
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from fairrmab.engine.estimation.stages import by_tenure, fit_curve
from fairrmab.engine.planner import Problem
from fairrmab.engine.policies.fair_plus import FairPlus
from fairrmab.engine.policies.fluid import index_falls_short
from fairrmab_sim.running.local import LocalAdviser
from fairrmab_sim.running.runner import Player
from fairrmab_sim.running.trial import Seeds, run_trial
from fairrmab_sim.worlds.field import early, passing
from fairrmab_sim.worlds.stays import FOR_GOOD


def played(world, seeds):
    adviser = LocalAdviser(world, FairPlus(), seeds.policy)
    run_trial(world, adviser, seeds)
    return adviser.learner


def test_a_curve_is_found_where_there_is_one_and_seldom_where_there_is_none(rng):
    tenures = rng.integers(40, size=4000)
    truth = 0.4 + 2 * np.exp(-np.arange(40) / 8)
    found = fit_curve(tenures, np.ones(4000), truth[tenures] + rng.normal(size=4000), level=1.0, unit=1.0)
    assert found.log_odds > 20
    assert np.abs(by_tenure(found.values)[:40] - truth).max() < 0.25
    flat = [fit_curve(tenures, np.ones(4000), 1 + rng.normal(size=4000), 1.0, 1.0).log_odds for _ in range(200)]
    assert max(flat) < 4.5
    assert np.median(flat) < -1


def test_nobody_is_called_in_their_last_step_also_between_plans(local, clock):
    start = date(2027, 1, 4)
    arms = [{"id": f"p{n}", "until": str(start + timedelta(n // 3))} for n in range(60)]
    calendar = {"every": "day", "start": str(start)}
    programme = local.create("ends", budget=5, states=2, state_rewards=[0, 1], arms=arms, calendar=calendar, seed=1)
    programme.import_history(
        b"step,arm,state,action\n"
        + b"".join(b"%d,p%d,%d,%d\n" % (t, n, t % 2, 1 - t % 2) for n in range(60) for t in range(6))
    )
    replanned = []
    for day in range(15):
        answer = programme.decide({arm["id"]: 0 for arm in arms})
        assert all(int(arm[1:]) // 3 > day for arm in answer["activate"])
        replanned.append(answer["replanned"])
        clock.advance(days=1)
    assert not all(replanned)


@pytest.mark.slow
def test_the_stage_at_which_calls_do_most_is_found_without_any_last_day_and_none_where_there_is_none():
    seeds = Seeds(11, 0)
    assert len(played(passing(seeds.stream("world")), seeds).plan.stage_effect) == 0
    world = early(seeds.stream("world"))
    adviser = LocalAdviser(world, FairPlus(), seeds.policy)
    record = adviser.learner.record
    record.stays = record.stays._replace(last_steps=np.full(world.n_arms, FOR_GOOD))
    run_trial(world, adviser, seeds)
    effect = adviser.learner.plan.stage_effect
    assert effect[:3].mean() > 2 * effect[20:].mean()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("effects", "words"),
    [([1] * 8 + [0.05], r"in the first ([5-9]|1[01]) days"), ([0.05] * 16 + [1], r"from day (1[3-9]|2[01])")],
)
def test_the_finding_says_when_calls_do_most(server, client, effects, words):
    seeds = Seeds(11, 0)
    world = replace(passing(seeds.stream("world"), 400, stays=(30, 30)), stage_effects=tuple(effects), budget=80)
    player = Player(server.url, kept=[])
    player.play(replace(world, episodes=12), "fair-plus", seeds)
    [finding] = (one for one in client.deployment(player.kept[0]).details()["findings"] if one["code"] == "stage")
    assert re.match(f"Calls do most {words} after someone joins", finding["detail"]), finding
    assert finding["share"] < 0.5


def test_a_fluid_run_tells_a_model_on_which_the_index_sticks_from_one_on_which_it_does_not():
    def ring(falls_back):
        """Calls move an arm on in the first half and idling in the second. The other action may move it back."""
        transitions = np.zeros((8, 2, 8))
        for state, action in np.ndindex(8, 2):
            is_onward = action == (state < 4)
            target, chance = ((state + 1) % 8, 0.1) if is_onward else (max(0, state - 1), falls_back)
            transitions[state, action, state] += 1 - chance
            transitions[state, action, target] += chance
        rewards = np.zeros((8, 2))
        rewards[7, 0] = 1
        tables = (np.repeat([table], 10, axis=0) for table in (transitions, rewards, 0 * rewards))
        return Problem(*tables, min_share=np.zeros(10), budget=5, spend_all=True)

    assert index_falls_short(ring(falls_back=0.45), np.arange(10), least_radius=1e-6)
    assert not index_falls_short(ring(falls_back=0), np.arange(10), least_radius=1e-6)
