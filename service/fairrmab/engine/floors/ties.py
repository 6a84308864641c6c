"""Ties fall at random, and yet alike on every replica."""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.compiling import compiled_lean


class Lottery(NamedTuple):
    """All that the luck of one step depends on."""

    seed: int
    step: int


@compiled_lean
def ticket(lottery: Lottery, arm: int) -> float:
    """SplitMix64 of seed, step and arm. The lowest ticket wins a tie."""
    x = np.uint64(lottery.seed)
    for part in (np.uint64(0), np.uint64(lottery.step), np.uint64(arm)):
        x += (part + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        x ^= x >> np.uint64(31)
    return float(x >> np.uint64(11))
