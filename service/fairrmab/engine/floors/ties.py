"""Picks the best of some arms. Ties fall at random, and yet alike on every replica."""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled, compiled_lean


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


@compiled
def tickets(lottery: Lottery, arms: Ints) -> Floats:
    return np.array([ticket(lottery, n) for n in arms])


def best(arms: Ints, count: int, score: Floats, lottery: Lottery) -> Ints:
    """So many of the arms with the highest scores, or all where they are fewer."""
    if count <= 0 or count >= len(arms):
        return arms[: max(count, 0)]
    values = score[arms]
    (parted := values.copy()).partition(-count)
    threshold = parted[-count]
    if len(enough := arms[values >= threshold]) == count:
        return np.asarray(enough)
    sure, tied = arms[values > threshold], arms[values == threshold]
    left = count - len(sure)
    return np.concatenate([sure, np.sort(tied[tickets(lottery, tied).argpartition(left - 1)[:left]])])


def soonest(arms: Ints, count: int, deadlines: Floats | Ints, score: Floats, lottery: Lottery) -> Ints:
    """So many of the arms with the earliest deadlines, one for each arm listed. Scores decide between equal ones."""
    if count <= 0 or count >= len(arms):
        return arms[: max(count, 0)]
    last = np.partition(deadlines, count - 1)[count - 1]
    sure = arms[deadlines < last]
    return np.concatenate([sure, best(arms[deadlines == last], count - len(sure), score, lottery)])
