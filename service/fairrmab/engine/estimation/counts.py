"""Sufficient statistics of what was seen, and the paper's empirical estimates."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairrmab.engine.arrays import Codes, Floats, Ints
from fairrmab.engine.compiling import compiled_lean

Tallies = NDArray[np.uint32]  # C(s, a, s′) [arm, state, action, next]

# State codes other than 0 to S − 1.
UNOBSERVED, NOT_ENROLLED = -1, -2
# The last axis of the reward sums [arm, state, action, 3], which hold rewards scaled to [0, 1].
COUNT, SUM, SUM_OF_SQUARES = range(3)


class Scaling(NamedTuple):
    """How rewards are brought into [0, 1], and whether those of idle arms count."""

    low: float
    span: float
    passive_rewards: bool


@compiled_lean
def add_transitions(tallies: Tallies, arms: Ints, before: Codes, actions: Codes, after: Codes) -> int:
    added = 0
    for i, n in enumerate(arms):
        if before[i] >= 0 and after[i] >= 0:
            tallies[n, before[i], actions[i], after[i]] += 1
            added += 1
    return added


@compiled_lean
def add_rewards(
    sums: Floats,
    arms: Ints,
    states: Codes,
    actions: Codes,
    rewards: Floats,
    scaling: Scaling,
    weight: float,
) -> int:
    """Count each reward that is not NaN `weight` times. Returns how many were learned from."""
    low, span, passive_rewards = scaling
    added = 0
    for i, n in enumerate(arms):
        if not np.isnan(rewards[i]) and states[i] >= 0 and (actions[i] or passive_rewards):
            scaled = (rewards[i] - low) / span
            sums[n, states[i], actions[i], COUNT] += weight
            sums[n, states[i], actions[i], SUM] += weight * scaled
            sums[n, states[i], actions[i], SUM_OF_SQUARES] += weight * scaled * scaled
            added += 1
    return added


@compiled_lean
def earn(earnings: Floats, arms: Ints, actions: Codes, rewards: Floats, passive_rewards: bool) -> tuple[int, float]:
    """Add each reward to its arm's own total. Returns how many there were, without idle arms' zeros, and their sum."""
    count, total = 0, 0.0
    for i, n in enumerate(arms):
        if not np.isnan(rewards[i]) and (actions[i] or passive_rewards):
            earnings[n, COUNT] += 1
            earnings[n, SUM] += rewards[i]
            count, total = count + 1, total + rewards[i]
    return count, total


@compiled_lean
def earn_by_state(earnings: Floats, values: Floats, states: Codes) -> float:
    total = 0.0
    for n, state in enumerate(states):
        if state >= 0:
            earnings[n, COUNT] += 1
            earnings[n, SUM] += values[state]
            total += values[state]
    return total


def empirical_transitions(tallies: Tallies) -> Floats:
    """P̂ = C(s, a, s′) / C(s, a), and 1/S in a row that was never visited."""
    visits = tallies.sum(axis=3, keepdims=True)
    return np.asarray(np.divide(tallies, visits, out=np.full(tallies.shape, 1 / tallies.shape[3]), where=visits > 0))


def empirical_rewards(sums: Floats) -> Floats:
    return sums[..., SUM] / np.maximum(sums[..., COUNT], 1)


def hoeffding_radius(visits: Floats, n_arms: int, steps_before: int, epsilon: float) -> Floats:
    """δ = √(log(S·A·N·(k − 1)H / ε) / 2C), with C at least 1. `visits` is [arm, state, action]."""
    confidence = np.log(visits.shape[1] * 2.0 * n_arms * steps_before) - np.log(epsilon)
    return np.asarray(np.sqrt(confidence / (2 * np.maximum(visits, 1))))
