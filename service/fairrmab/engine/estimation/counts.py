"""Counts what was seen: each arm's transitions, and the sums of its rewards.

The paper's estimates, at the end of this module, need nothing else.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairrmab.engine.arrays import AnyArray, Codes, Floats, Ints
from fairrmab.engine.compiling import compiled_lean

Tallies = NDArray[np.uint32]  # C(s, a, s′) [arm, state, action, next]

# State codes other than 0 to S − 1.
UNOBSERVED, NOT_ENROLLED = -1, -2
# The last axis of the reward sums [arm, state, action, 3], which hold rewards under a `Scaling`.
COUNT, SUM, SUM_OF_SQUARES = range(3)


class Scaling(NamedTuple):
    """How rewards are scaled for their sums, and whether those of idle arms count."""

    origin: float  # the point of the range that is nearest 0, so that a wide range costs no precision
    span: float
    passive_rewards: bool


@compiled_lean
def add_transitions(tallies: AnyArray, arms: Ints, before: Codes, actions: Codes, after: Codes, weights: Floats) -> int:
    """Count each move between two known states, and return how many. `weights` has one per arm, or one for all."""
    added = 0
    for i, n in enumerate(arms):
        if before[i] >= 0 and after[i] >= 0:
            tallies[n, before[i], actions[i], after[i]] += weights[min(i, len(weights) - 1)]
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
    weights: Floats,
) -> int:
    """Count each reward that is not NaN, with `weights` as above. Returns how many were learned from."""
    added = 0
    for i, n in enumerate(arms):
        if not np.isnan(rewards[i]) and states[i] >= 0 and (actions[i] or scaling.passive_rewards):
            scaled = (rewards[i] - scaling.origin) / scaling.span
            weight = weights[min(i, len(weights) - 1)]
            sums[n, states[i], actions[i], COUNT] += weight
            sums[n, states[i], actions[i], SUM] += weight * scaled
            sums[n, states[i], actions[i], SUM_OF_SQUARES] += weight * scaled * scaled
            added += 1
    return added


@compiled_lean
def add_earnings(
    earnings: Floats, arms: Ints, actions: Codes, rewards: Floats, passive_rewards: bool
) -> tuple[int, float]:
    """Add each reward to its arm's own total. Returns how many there were, without idle arms' zeros, and their sum."""
    count = 0
    total = 0.0
    for i, n in enumerate(arms):
        if not np.isnan(rewards[i]) and (actions[i] or passive_rewards):
            earnings[n, COUNT] += 1
            earnings[n, SUM] += rewards[i]
            count += 1
            total += rewards[i]
    return count, total


def empirical_transitions(tallies: Tallies) -> Floats:
    """P̂ = C(s, a, s′) / C(s, a), and 1/S in a row that was never visited."""
    visits = tallies.sum(axis=3, keepdims=True)
    return np.asarray(np.divide(tallies, visits, out=np.full(tallies.shape, 1 / tallies.shape[3]), where=visits > 0))


def empirical_rewards(sums: Floats, origin: float) -> Floats:
    """The average rewards on a scale of [0, 1], on which the sums count from `origin`."""
    return (sums[..., SUM] + origin * sums[..., COUNT]) / np.maximum(sums[..., COUNT], 1)


def hoeffding_radius(visits: Floats, n_arms: int, steps_before: int, epsilon: float) -> Floats:
    """δ = √(log(S·A·N·(k − 1)H / ε) / 2C), with C at least 1. `visits` is [arm, state, action]."""
    confidence = np.log(visits.shape[1] * 2.0 * n_arms * steps_before) - np.log(epsilon)
    return np.asarray(np.sqrt(confidence / (2 * np.maximum(visits, 1))))
