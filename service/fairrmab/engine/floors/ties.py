"""Which of some arms are the best, or the most urgent?

Ties fall at random. The draw depends only on the seed, the step and the arm, so every replica breaks them alike.
"""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled, compiled_lean


class Lottery(NamedTuple):
    """What one step's tie-breaks are drawn from."""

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
    """The `count` arms with the highest scores, unsorted, or all where they are fewer."""
    if count <= 0 or count >= len(arms):
        return arms[: max(count, 0)]
    values = score[arms]
    threshold = np.partition(values, -count)[-count]
    good_enough = arms[values >= threshold]
    if len(good_enough) == count:
        return np.asarray(good_enough)
    sure = arms[values > threshold]
    tied = arms[values == threshold]
    left = count - len(sure)
    winners = tied[tickets(lottery, tied).argpartition(left - 1)[:left]]
    return np.concatenate([sure, np.sort(winners)])


def soonest(arms: Ints, count: int, deadlines: Floats | Ints, score: Floats, lottery: Lottery) -> Ints:
    """The `count` arms with the earliest deadlines, and of equals the best. `deadlines` are in the order of `arms`."""
    if count <= 0 or count >= len(arms):
        return arms[: max(count, 0)]
    last = np.partition(deadlines, count - 1)[count - 1]
    sure = arms[deadlines < last]
    return np.concatenate([sure, best(arms[deadlines == last], count - len(sure), score, lottery)])


class Choice(NamedTuple):
    """An order of all arms: by their scores, or by their deadlines and then their scores."""

    score: Floats
    lottery: Lottery
    deadlines: Floats | Ints | None = None

    def first(self, arms: Ints, count: int) -> Ints:
        """So many of these arms, unsorted."""
        if self.deadlines is None:
            return best(arms, count, self.score, self.lottery)
        return soonest(arms, count, self.deadlines[arms], self.score, self.lottery)

    def in_order(self, arms: Ints) -> Ints:
        keys = [tickets(self.lottery, arms), -self.score[arms]]
        return np.asarray(arms[np.lexsort(keys if self.deadlines is None else [*keys, self.deadlines[arms]])])
