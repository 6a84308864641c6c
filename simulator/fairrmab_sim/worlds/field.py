"""Worlds with a field's troubles: mostly two years of weekly calls to a cohort. docs/simulator.md describes them."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from fairrmab.engine.arrays import Floats
from fairrmab_sim.worlds.scenarios import SCENARIOS, Scenario, cohort, in_any_case, two_state_transitions
from fairrmab_sim.worlds.world import Untidiness, World, fading_wear


def no_trouble(rng: Generator, size: int = 1000, name: str = "no-trouble", n_classes: int = 8, **changes: Any) -> World:
    return replace(replace(cohort(rng, size, n_classes=n_classes), name=name, episodes=26, grace=8), **changes)


def dead_numbers(rng: Generator, size: int = 1000) -> World:
    world = no_trouble(rng, size, "dead-numbers", min_share=np.full(size, 0.04))
    return replace(world, reach=np.where(rng.permutation(size) < size // 10, 0.0, 0.8))


def outage(rng: Generator, size: int = 40) -> World:
    world = no_trouble(rng, size, "outage", budget=max(1, size // 5), min_share=np.full(size, 0.1), grace=4)
    return replace(world, outages=np.outer(rng.permutation(size) < size // 4, [0, 8]))


def hard_to_reach(rng: Generator, size: int = 1000) -> World:
    return replace(no_trouble(rng, size, "hard-to-reach"), reach=rng.beta(2, 1.5, size))


def backfire(rng: Generator, size: int = 200) -> World:
    world = no_trouble(rng, size, "backfire", budget=size * 4 // 5, settings={"spend": "useful"})
    passive, active = world.transitions[:, :, 0, 1], world.transitions[:, :, 1, 1]
    harmed = world.columns["class"][:, None] % 2 == 0
    return replace(world, transitions=two_state_transitions(passive, np.where(harmed, passive / 2, active)))


def rhythm(rng: Generator, size: int = 1000) -> World:
    return no_trouble(rng, size, "rhythm", untidiness=Untidiness(failed=0.2), settings={"min_gap": 3, "max_gap": 26})


def full_load(rng: Generator, size: int = 40) -> World:
    budget, floors = -(-size * 3 // 20), np.zeros(size)
    return no_trouble(rng, size, "full-load", budget=budget, min_share=floors, episodes=50, settings={"max_gap": 8})


def _named(features: Floats) -> list[dict[str, Any]]:
    return [{f"x{k + 1}": value for k, value in enumerate(row)} for row in features.tolist()]


def featured(rng: Generator, size: int = 2000) -> World:
    features, directions = rng.normal(size=(size, 8)), rng.normal(size=(3, 4))
    logits = 0.8 * features[:, :3] @ (directions / np.linalg.norm(directions, axis=0)) + rng.normal(0, 0.3, (size, 4))
    passive, lift = np.split(expit(logits + np.array([-0.8, 0.8, -1, -1.5])), 2, axis=1)
    transitions = two_state_transitions(passive, passive + (1 - passive) * lift)
    world = no_trouble(rng, size, "featured", episodes=13, classes=[None] * size)
    return replace(world, transitions=transitions, features=_named(features))


def useless_features(rng: Generator, size: int = 1000) -> World:
    world = no_trouble(rng, size, "useless-features", episodes=13)
    return replace(world, features=_named(rng.normal(size=(size, 12))))


def hidden(rng: Generator, size: int = 500) -> World:
    return no_trouble(rng, size, "hidden", n_classes=4, episodes=45, hidden=True)


def drifting(rng: Generator, size: int = 300) -> World:
    world = no_trouble(rng, size, "drifting", episodes=104, settings={"half_life": 26})
    passive, active = world.transitions[:, :, 0, 1], world.transitions[:, :, 1, 1]
    lift = np.maximum(0, 0.6 - (active - passive) / (1 - passive).clip(1e-12))
    return replace(world, later_transitions=two_state_transitions(passive, passive + (1 - passive) * lift))


def tiring(rng: Generator, size: int = 1000) -> World:
    return no_trouble(rng, size, "tiring", wear=fading_wear(1, 0.7))


def _with_lasting_states(world: World, n_classes: int, rng: Generator) -> World:
    kinds = world.columns["class"] - 1
    passive = rng.uniform([0.02, 0.85], [0.1, 0.97], (n_classes, 2))[kinds]
    lift = rng.uniform(0, [0.6, 0.2], (n_classes, 2))[kinds]
    return replace(world, transitions=two_state_transitions(passive, passive + (1 - passive) * lift))


def noisy(rng: Generator, size: int = 1000) -> World:
    world = no_trouble(rng, size, "noisy", budget=max(1, size // 20), untidiness=Untidiness(misreported=0.2))
    return _with_lasting_states(world, 8, rng)


def calm(rng: Generator, size: int = 240, newcomers: int = 0) -> World:
    """The promise takes half of the budget."""
    world = replace(cohort(rng, size, newcomers, n_classes=4), name="calm", budget=max(1, size // 4), episodes=20)
    world = replace(world, min_share=np.zeros(world.n_arms), settings={"max_gap": 8})
    return _with_lasting_states(world, 4, rng)


def unanswered(rng: Generator, size: int = 240) -> World:
    return replace(calm(rng, size), name="unanswered", untidiness=Untidiness(failed=0.3))


def closures(rng: Generator, size: int = 240) -> World:
    return replace(calm(rng, size), name="closures", closed_steps=(20, 41, 62))


def ordinary(rng: Generator, size: int = 240) -> World:
    return replace(closures(rng, size), name="ordinary", untidiness=Untidiness(failed=0.2, absent=0.05))


def ordinary_floors(rng: Generator, size: int = 240) -> World:
    return replace(ordinary(rng, size), name="ordinary-floors", min_share=np.full(size, 1 / 8), grace=4, settings={})


def few_arms(rng: Generator, size: int = 5) -> World:
    up, factors = rng.random((size, 2, 2)), rng.random((2, size, 2))  # [arm, state, action]
    up[:, :, 0] = np.where(up[:, :, 0] > up[:, :, 1], up[:, :, 1] * factors[0], up[:, :, 0])
    up[:, 0] = np.where(up[:, 0] > up[:, 1], up[:, 1] * factors[1], up[:, 0])
    transitions, rewards = two_state_transitions(up[:, :, 0], up[:, :, 1]), in_any_case((0.0, 1.0), size)
    return World("few-arms", transitions, rewards, np.zeros(size), [None] * size, 1, 100, 20, state_rewards=(0.0, 1.0))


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
}
YEAR_SCENARIOS: dict[str, Scenario] = {
    "calm": calm,
    "unanswered": unanswered,
    "closures": closures,
    "ordinary": ordinary,
    "ordinary-floors": ordinary_floors,
}
ALL_SCENARIOS = SCENARIOS | FIELD_SCENARIOS | YEAR_SCENARIOS
