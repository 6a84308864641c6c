"""Worlds with a field's troubles: two years of weekly calls to a cohort. docs/simulator.md describes them."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from fairrmab_sim.worlds.scenarios import Scenario, cohort, two_state_transitions
from fairrmab_sim.worlds.world import Untidiness, World


def no_trouble(rng: Generator, size: int = 1000, name: str = "no-trouble", **changes: Any) -> World:
    return replace(replace(cohort(rng, size), name=name, episodes=26, grace=8), **changes)


def dead_numbers(rng: Generator, size: int = 1000) -> World:
    world = no_trouble(rng, size, "dead-numbers", min_share=np.full(size, 0.04))
    return replace(world, reach=np.where(rng.permutation(size) < size // 10, 0.0, 0.8))


def hard_to_reach(rng: Generator, size: int = 1000) -> World:
    return replace(no_trouble(rng, size, "hard-to-reach"), reach=rng.beta(2, 1.5, size))


def backfire(rng: Generator, size: int = 200) -> World:
    world = no_trouble(rng, size, "backfire", budget=size * 4 // 5, contact={"spend": "useful"})
    passive, active = world.transitions[:, :, 0, 1], world.transitions[:, :, 1, 1]
    harmed = world.columns["class"][:, None] % 2 == 0
    return replace(world, transitions=two_state_transitions(passive, np.where(harmed, passive / 2, active)))


def rhythm(rng: Generator, size: int = 1000) -> World:
    return no_trouble(rng, size, "rhythm", untidiness=Untidiness(failed=0.2), contact={"min_gap": 3, "max_gap": 26})


FIELD_SCENARIOS: dict[str, Scenario] = {
    "no-trouble": no_trouble,
    "dead-numbers": dead_numbers,
    "hard-to-reach": hard_to_reach,
    "backfire": backfire,
    "rhythm": rhythm,
}
