"""The paper's four worlds, and our cohort of people who are called weekly.

A scenario is a function that draws a world, with new random parameters for each trial. docs/simulator.md lists what
we assumed where the paper is silent. The order of the draws matters: changing it changes every published figure.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from fairrmab.engine.arrays import Floats
from fairrmab_sim.worlds.world import Untidiness, World

Scenario = Callable[[Generator], World]

# Transitions without a call [state, next].
CPAP_CLUSTERS = {
    "adherent": [[0.0385, 0, 0.9615], [0, 0, 1], [0.0257, 0.0245, 0.9498]],
    "non-adherent": [[0.7427, 0.0741, 0.1835], [0.3399, 0.1634, 0.4967], [0.2323, 0.1020, 0.6657]],
}
RTE_SUCCESS_RATES = [0.495, 0.45, 0.4, 0.3, 0.6, 0.55, 0.65, 0.5, 0.54, 0.37]
# The chance of Good next, from Bad and from Good.
LMSS_ANGLES = {"40°": [0.0811, 0.9155], "60°": [0.2, 0.9043], "70°": [0.2069, 0.9155], "80°": [0.2667, 0.9268]}


def two_state_transitions(passive: Floats, active: Floats) -> Floats:
    """Transitions from the chances [arm, state] of reaching state 1, without a call and with one."""
    up = np.stack([passive, active], axis=2)
    return np.stack([1 - up, up], axis=3)


def lifted_transitions(passive: Floats, lift: Floats) -> Floats:
    """Two-state transitions in which a call removes the share `lift` of the chance of missing state 1."""
    return two_state_transitions(passive, passive + (1 - passive) * lift)


def active_rewards(rewards: Floats) -> Floats:
    """Rewards [arm, state, action] from rewards [arm, state] that only an active arm earns."""
    return np.stack([np.zeros_like(rewards), rewards], axis=2)


def rewards_by_state(state_rewards: tuple[float, ...], n_arms: int) -> Floats:
    """Rewards [arm, state, action] that depend on the state alone."""
    return np.tile(np.array(state_rewards, float)[:, None], (n_arms, 1, 2))


def synthetic(rng: Generator, size: int = 300) -> World:
    """Three classes of birth-and-death chains. The action earns, but does not change the motion."""
    n_classes = 3
    n_states = 6
    death_rate = 5
    transitions = np.zeros((n_classes, n_states, 2, n_states))
    for n, state in np.ndindex(n_classes, n_states):
        birth_rate = 3 * (n + 1)
        up = birth_rate / (birth_rate + death_rate)
        transitions[n, state, :, min(state + 1, n_states - 1)] += up
        transitions[n, state, :, max(state - 1, 0)] += 1 - up
    rewards = active_rewards(np.outer(rng.uniform(0.01, 0.1, n_classes), np.arange(n_states)))
    per_class = size // n_classes
    class_of = np.repeat(np.arange(n_classes), per_class)
    return World(
        name="synthetic",
        transitions=transitions[class_of],
        rewards=rewards[class_of],
        min_share=np.array([0.1, 0.2, 0.3])[class_of],
        classes=[f"class {n + 1}" for n in class_of],
        budget=per_class,
    )


def cpap(rng: Generator) -> World:
    """Patients with sleep apnoea, in three states of adherence. A call raises the chance of the top state."""
    classes = [name for name in CPAP_CLUSTERS for _ in range(10)]
    n_arms = len(classes)
    passive = np.array([CPAP_CLUSTERS[name] for name in classes]) + rng.uniform(0, 0.02, (n_arms, 3, 3))
    passive /= passive.sum(axis=2, keepdims=True)
    top = np.minimum(1, passive[..., 2:] * (1 + rng.uniform(0.05, 0.5, (n_arms, 1, 1))))
    active = np.concatenate([passive[..., :2] * (1 - top) / (1 - passive[..., 2:]), top], axis=2)
    # The paper's floors cannot be met with its budget, so their part above 0.1 is scaled until they sum to 4.
    excess = rng.uniform(0, 0.6, n_arms)
    floors = (0.1 + excess * 2 / excess.sum()).round(9)
    state_rewards = (0.0, 0.5, 1.0)
    return World(
        name="cpap",
        transitions=np.stack([passive, active], axis=2),
        rewards=rewards_by_state(state_rewards, n_arms),
        min_share=floors,
        classes=list(classes),
        budget=5,
        state_rewards=state_rewards,
    )


def rte(rng: Generator) -> World:
    """Crowd workers who judge textual entailment. State 1 is a task done well, and an idle worker goes to state 0."""
    n_arms = len(RTE_SUCCESS_RATES)
    success = np.tile(np.array(RTE_SUCCESS_RATES)[:, None], 2)
    return World(
        name="rte",
        transitions=two_state_transitions(np.zeros_like(success), success),
        rewards=active_rewards(success),
        min_share=np.full(n_arms, 0.05),
        classes=[None] * n_arms,
        budget=3,
        reward_draw="next_state",
    )


def lmss(rng: Generator) -> World:
    """A land mobile satellite system, with a channel for each angle of elevation. Using a Good channel earns 1."""
    n_arms = len(LMSS_ANGLES)
    good_next = np.array(list(LMSS_ANGLES.values()))
    return World(
        name="lmss",
        transitions=two_state_transitions(good_next, good_next),
        rewards=active_rewards(np.tile([0.0, 1.0], (n_arms, 1))),
        min_share=np.full(n_arms, 0.03),
        classes=[None] * n_arms,
        budget=2,
        names=list(LMSS_ANGLES),
    )


def cohort(rng: Generator, size: int = 2000, newcomers: int = 0, n_classes: int = 8) -> World:
    """A year of weekly calls to a tenth of the people. Each is lapsed or engaged, and resembles their class."""
    n_arms = size + newcomers
    class_chances = np.sort(rng.uniform(0.1, 0.9, (n_classes, 2)), axis=1)
    class_lifts = rng.uniform(0, 0.6, (n_classes, 2))
    class_of = rng.integers(n_classes, size=n_arms)
    similarity = 30
    passive = rng.beta(similarity * class_chances[class_of], similarity * (1 - class_chances[class_of]))
    lift = np.clip(rng.normal(class_lifts[class_of], 0.05), 0, 1)
    return World(
        name="cohort",
        transitions=lifted_transitions(passive, lift),
        rewards=rewards_by_state((0.0, 1.0), n_arms),
        min_share=np.full(n_arms, 0.02),
        classes=[f"class {n + 1}" for n in class_of],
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
