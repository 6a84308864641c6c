"""Worlds with the troubles that a programme meets in the field. docs/simulator.md describes them.

Most of `FIELD_SCENARIOS` are two years of weekly calls to a cohort, with one trouble each. `YEAR_SCENARIOS` promise
everyone regular calls, and show how often that promise is broken.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from fairrmab.engine.arrays import Floats
from fairrmab_sim.worlds.scenarios import (
    SCENARIOS,
    Scenario,
    cohort,
    lifted_transitions,
    rewards_by_state,
    two_state_transitions,
)
from fairrmab_sim.worlds.stays import Stays
from fairrmab_sim.worlds.world import Untidiness, World, fading_wear


def no_trouble(rng: Generator, size: int = 1000, name: str = "no-trouble", n_classes: int = 8, **changes: Any) -> World:
    """The world from which the others differ by `changes`."""
    world = replace(cohort(rng, size, n_classes=n_classes), name=name, episodes=26, grace=8)
    return replace(world, **changes)


def _engaged_chances(world: World) -> tuple[Floats, Floats]:
    """The chances [arm, state] of reaching state 1, without a call and with one."""
    return world.transitions[:, :, 0, 1], world.transitions[:, :, 1, 1]


def dead_numbers(rng: Generator, size: int = 1000) -> World:
    world = no_trouble(rng, size, "dead-numbers", min_share=np.full(size, 0.04))
    is_dead = rng.permutation(size) < size // 10
    return replace(world, reach=np.where(is_dead, 0.0, 0.8))


def outage(rng: Generator, size: int = 40) -> World:
    world = no_trouble(rng, size, "outage", budget=max(1, size // 5), min_share=np.full(size, 0.1), grace=4)
    is_cut_off = rng.permutation(size) < size // 4
    return replace(world, outages=np.where(is_cut_off[:, None], [0, 8], [0, 0]))


def hard_to_reach(rng: Generator, size: int = 1000) -> World:
    return replace(no_trouble(rng, size, "hard-to-reach"), reach=rng.beta(2, 1.5, size))


def backfire(rng: Generator, size: int = 200) -> World:
    world = no_trouble(rng, size, "backfire", budget=size * 4 // 5, settings={"spend": "useful"})
    passive, active = _engaged_chances(world)
    harmed = world.columns["class"][:, None] % 2 == 0
    return replace(world, transitions=two_state_transitions(passive, np.where(harmed, passive / 2, active)))


def rhythm(rng: Generator, size: int = 1000) -> World:
    return no_trouble(rng, size, "rhythm", untidiness=Untidiness(failed=0.2), settings={"min_gap": 3, "max_gap": 26})


def full_load(rng: Generator, size: int = 40) -> World:
    budget = math.ceil(size * 3 / 20)
    floors = np.zeros(size)
    return no_trouble(rng, size, "full-load", budget=budget, min_share=floors, episodes=50, settings={"max_gap": 8})


def _as_features(features: Floats) -> list[dict[str, Any]]:
    return [{f"x{k + 1}": value for k, value in enumerate(of_arm)} for of_arm in features.tolist()]


def featured(rng: Generator, size: int = 2000) -> World:
    """Three of eight features decide an arm's four numbers: the idle chance and the lift in each state."""
    features = rng.normal(size=(size, 8))
    directions = rng.normal(size=(3, 4))
    directions /= np.linalg.norm(directions, axis=0)
    logits = 0.8 * features[:, :3] @ directions + rng.normal(0, 0.3, (size, 4))
    intercepts = np.array([-0.8, 0.8, -1, -1.5])
    passive, lift = np.split(expit(logits + intercepts), 2, axis=1)
    world = no_trouble(rng, size, "featured", episodes=13, classes=[None] * size)
    return replace(world, transitions=lifted_transitions(passive, lift), features=_as_features(features))


def useless_features(rng: Generator, size: int = 1000) -> World:
    world = no_trouble(rng, size, "useless-features", episodes=13)
    return replace(world, features=_as_features(rng.normal(size=(size, 12))))


def hidden(rng: Generator, size: int = 500) -> World:
    return no_trouble(rng, size, "hidden", n_classes=4, episodes=45, hidden=True)


def drifting(rng: Generator, size: int = 300) -> World:
    world = no_trouble(rng, size, "drifting", episodes=104, settings={"half_life": 26})
    passive, active = _engaged_chances(world)
    lift = (active - passive) / (1 - passive).clip(1e-12)
    later_lift = np.maximum(0, 0.6 - lift)  # Those whom a call helped most come to be helped least.
    return replace(world, later_transitions=lifted_transitions(passive, later_lift))


def tiring(rng: Generator, size: int = 1000) -> World:
    return no_trouble(rng, size, "tiring", wear=fading_wear(rate=1, keep=0.7))


def _with_lasting_states(world: World, n_classes: int, rng: Generator) -> World:
    """The same world with arms that seldom change state unless they are called."""
    class_of = world.columns["class"] - 1
    passive = rng.uniform([0.02, 0.85], [0.1, 0.97], (n_classes, 2))[class_of]
    lift = rng.uniform(0, [0.6, 0.2], (n_classes, 2))[class_of]
    return replace(world, transitions=lifted_transitions(passive, lift))


def noisy(rng: Generator, size: int = 1000) -> World:
    world = no_trouble(rng, size, "noisy", budget=max(1, size // 20), untidiness=Untidiness(misreported=0.2))
    return _with_lasting_states(world, n_classes=8, rng=rng)


def calm(rng: Generator, size: int = 240, newcomers: int = 0) -> World:
    """Everyone is promised a call every 8 steps, which takes half of the budget."""
    world = replace(cohort(rng, size, newcomers, n_classes=4), name="calm", budget=max(1, size // 4), episodes=20)
    world = replace(world, min_share=np.zeros(world.n_arms), settings={"max_gap": 8})
    return _with_lasting_states(world, n_classes=4, rng=rng)


def unanswered(rng: Generator, size: int = 240) -> World:
    return replace(calm(rng, size), name="unanswered", untidiness=Untidiness(failed=0.3))


def closures(rng: Generator, size: int = 240) -> World:
    return replace(calm(rng, size), name="closures", closed_steps=(20, 41, 62))


def ordinary(rng: Generator, size: int = 240) -> World:
    return replace(closures(rng, size), name="ordinary", untidiness=Untidiness(failed=0.2, absent=0.05))


def ordinary_floors(rng: Generator, size: int = 240) -> World:
    return replace(ordinary(rng, size), name="ordinary-floors", min_share=np.full(size, 1 / 8), grace=4, settings={})


def passing(rng: Generator, size: int = 1000, stays: tuple[int, int] = (10, 30)) -> World:
    """About `size` people at a time, who join in a steady stream and each stay for a number of steps in that range."""
    shortest, longest = stays
    n_classes, n_steps = 4, 104
    joining_per_step = 2 * size / (shortest + longest)
    n_ever = round(joining_per_step * (longest - 1 + n_steps))
    first = (np.arange(n_ever) / joining_per_step).astype(np.int64) + 1 - longest
    lengths = rng.integers(shortest, longest + 1, n_ever)
    # Those who joined before the run take the lengths in turn, so that every draw has the same number of arms.
    lengths[first < 0] = np.resize(np.arange(shortest, longest + 1), np.count_nonzero(first < 0))
    last = first + lengths - 1
    first, last = first[last >= 0], last[last >= 0]
    class_of = rng.integers(n_classes, size=len(first))
    passive = rng.uniform([0.02, 0.88], [0.1, 0.97], (n_classes, 2))[class_of]
    lift = rng.uniform([0.1, 0], [0.6, 0.3], (n_classes, 2))[class_of]
    return World(
        name="passing",
        transitions=lifted_transitions(passive, lift),
        rewards=rewards_by_state((0.0, 1.0), len(first)),
        min_share=np.zeros(len(first)),
        classes=[f"class {n + 1}" for n in class_of],
        budget=max(1, size * 6 // 100),
        episodes=n_steps // 4,
        episode_length=4,
        state_rewards=(0.0, 1.0),
        stays=Stays(first, last),
    )


def early(rng: Generator, size: int = 1000) -> World:
    effects = 0.15 + 0.85 * np.exp(-np.arange(40) / 8)
    return replace(passing(rng, size, stays=(40, 40)), name="early", stage_effects=tuple(effects.tolist()))


def few_arms(rng: Generator, size: int = 5) -> World:
    up = rng.random((size, 2, 2))  # the chance of reaching state 1 [arm, state, action]
    factors = rng.random((2, size, 2))
    # A call never harms, and state 1 is never the worse start. A chance that breaks either rule is scaled down.
    up[:, :, 0] = np.where(up[:, :, 0] > up[:, :, 1], up[:, :, 1] * factors[0], up[:, :, 0])
    up[:, 0] = np.where(up[:, 0] > up[:, 1], up[:, 1] * factors[1], up[:, 0])
    return World(
        name="few-arms",
        transitions=two_state_transitions(up[:, :, 0], up[:, :, 1]),
        rewards=rewards_by_state((0.0, 1.0), size),
        min_share=np.zeros(size),
        classes=[None] * size,
        budget=1,
        episodes=100,
        episode_length=20,
        state_rewards=(0.0, 1.0),
    )


FIELD_SCENARIOS: dict[str, Scenario] = {
    "no-trouble": no_trouble,
    "dead-numbers": dead_numbers,
    "outage": outage,
    "full-load": full_load,
    "hard-to-reach": hard_to_reach,
    "backfire": backfire,
    "rhythm": rhythm,
    "featured": featured,
    "useless-features": useless_features,
    "hidden": hidden,
    "drifting": drifting,
    "few-arms": few_arms,
    "tiring": tiring,
    "noisy": noisy,
    "passing": passing,
    "early": early,
}
YEAR_SCENARIOS: dict[str, Scenario] = {
    "calm": calm,
    "unanswered": unanswered,
    "closures": closures,
    "ordinary": ordinary,
    "ordinary-floors": ordinary_floors,
}
ALL_SCENARIOS = SCENARIOS | FIELD_SCENARIOS | YEAR_SCENARIOS
