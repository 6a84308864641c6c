"""The paper's four worlds and ours. Each draws its random parameters anew. docs/simulator.md lists our assumptions."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from fairrmab.engine.arrays import Floats
from fairrmab_sim.worlds.world import Untidiness, World

Scenario = Callable[[Generator], World]

CPAP_CLUSTERS = {
    "adherent": [[0.0385, 0, 0.9615], [0, 0, 1], [0.0257, 0.0245, 0.9498]],
    "non-adherent": [[0.7427, 0.0741, 0.1835], [0.3399, 0.1634, 0.4967], [0.2323, 0.1020, 0.6657]],
}
RTE_SUCCESS_RATES = [0.495, 0.45, 0.4, 0.3, 0.6, 0.55, 0.65, 0.5, 0.54, 0.37]
# The chance of Good next, from Bad and from Good.
LMSS_ANGLES = {"40°": [0.0811, 0.9155], "60°": [0.2, 0.9043], "70°": [0.2069, 0.9155], "80°": [0.2667, 0.9268]}


def two_state_transitions(passive: Floats, active: Floats) -> Floats:
    """From the chances [arm, state] of reaching state 1."""
    up = np.stack([passive, active], axis=2)
    return np.stack([1 - up, up], axis=3)


def when_active(rewards: Floats) -> Floats:
    return np.stack([np.zeros_like(rewards), rewards], axis=2)


def in_any_case(state_rewards: tuple[float, ...], n_arms: int) -> Floats:
    return np.tile(np.array(state_rewards, float)[:, None], (n_arms, 1, 2))


def synthetic(rng: Generator, size: int = 300) -> World:
    per_class = size // 3
    transitions = np.zeros((3, 6, 2, 6))
    for n, state in np.ndindex(3, 6):
        up = 3 * (n + 1) / (3 * (n + 1) + 5)
        transitions[n, state, :, min(state + 1, 5)] += up
        transitions[n, state, :, max(state - 1, 0)] += 1 - up
    kinds = np.repeat(np.arange(3), per_class)
    rewards = when_active(np.outer(rng.uniform(0.01, 0.1, 3), np.arange(6)))
    floors = np.array([0.1, 0.2, 0.3])
    return World(
        "synthetic", transitions[kinds], rewards[kinds], floors[kinds], [f"class {k + 1}" for k in kinds], per_class
    )


def cpap(rng: Generator) -> World:
    classes = [name for name in CPAP_CLUSTERS for _ in range(10)]
    passive = np.array([CPAP_CLUSTERS[name] for name in classes]) + rng.uniform(0, 0.02, (20, 3, 3))
    passive /= passive.sum(axis=2, keepdims=True)
    top = np.minimum(1, passive[..., 2:] * (1 + rng.uniform(0.05, 0.5, (20, 1, 1))))
    active = np.concatenate([passive[..., :2] * (1 - top) / (1 - passive[..., 2:]), top], axis=2)
    excess = rng.uniform(0, 0.6, 20)
    floors = (0.1 + excess * 2 / excess.sum()).round(9)
    state_rewards = (0.0, 0.5, 1.0)
    transitions = np.stack([passive, active], axis=2)
    return World(
        "cpap", transitions, in_any_case(state_rewards, 20), floors, list(classes), 5, state_rewards=state_rewards
    )


def rte(rng: Generator) -> World:
    success = np.tile(np.array(RTE_SUCCESS_RATES)[:, None], 2)
    transitions = two_state_transitions(np.zeros_like(success), success)
    return World("rte", transitions, when_active(success), np.full(10, 0.05), [None] * 10, 3, reward_draw="next_state")


def lmss(rng: Generator) -> World:
    good_next = np.array(list(LMSS_ANGLES.values()))
    rewards = when_active(np.tile([0.0, 1.0], (4, 1)))
    transitions = two_state_transitions(good_next, good_next)
    return World("lmss", transitions, rewards, np.full(4, 0.03), [None] * 4, 2, names=list(LMSS_ANGLES))


def cohort(rng: Generator, size: int = 2000, newcomers: int = 0, n_classes: int = 8) -> World:
    n_arms = size + newcomers
    chances, lifts = np.sort(rng.uniform(0.1, 0.9, (n_classes, 2)), axis=1), rng.uniform(0, 0.6, (n_classes, 2))
    kinds = rng.integers(n_classes, size=n_arms)
    passive = rng.beta(30 * chances[kinds], 30 * (1 - chances[kinds]))
    lift = np.clip(rng.normal(lifts[kinds], 0.05), 0, 1)
    return World(
        "cohort",
        two_state_transitions(passive, passive + (1 - passive) * lift),
        in_any_case((0.0, 1.0), n_arms),
        np.full(n_arms, 0.02),
        [f"class {k + 1}" for k in kinds],
        budget=size // 10,
        episodes=13,
        episode_length=4,
        state_rewards=(0.0, 1.0),
        newcomers=newcomers,
    )


def untidy_cohort(rng: Generator, size: int = 2000) -> World:
    untidiness = Untidiness(turnover=0.02, absent=0.1, failed=0.2, missing=0.2)
    return replace(cohort(rng, size, newcomers=size * 6 // 5), name="cohort-untidy", untidiness=untidiness)


def warm_cohort(rng: Generator, size: int = 2000) -> World:
    return replace(cohort(rng, size), name="cohort-warm", history_steps=52)


SCENARIOS: dict[str, Scenario] = {
    "synthetic": synthetic,
    "cpap": cpap,
    "rte": rte,
    "lmss": lmss,
    "cohort": cohort,
    "cohort-untidy": untidy_cohort,
    "cohort-warm": warm_cohort,
}
