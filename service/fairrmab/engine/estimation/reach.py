"""Each arm's *reach*: the chance that advice for it is carried out.

Reach lies on a grid. How arms are spread over the grid is fitted to everyone's tries, and then to each class's. That
prior need not be one hump: where a tenth of the numbers are dead and the rest mostly answer, three failures in a row
nearly settle it. A number can also die, so a run of failures may be the start of a new reach.
"""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled
from fairrmab.engine.estimation.tuning import CHANGE_CHANCE, FIRM, LOOSE, MOST_TRIES, NEW_REACH, REACHES, WORTH_TRYING

FITTING_ROUNDS = 40
CLASS_ROUNDS = 2

_COUNTS = np.arange(MOST_TRIES + 1)
_LIKELIHOOD = REACHES ** _COUNTS[:, None, None] * (1 - REACHES) ** _COUNTS[:, None]  # [successes, failures, grid]


class Reach(NamedTuple):
    """The posterior [arm]."""

    mean: Floats
    variance: Floats


@compiled
def _records(tries: Ints, failures: Ints) -> tuple[Ints, Ints, Floats]:
    """Each arm's successes and failures, scaled to at most MOST_TRIES, and how many arms have each such record."""
    reached = tries - failures
    failed = failures.copy()
    arms_with = np.zeros((MOST_TRIES + 1, MOST_TRIES + 1))
    for n in range(len(tries)):
        if tries[n] > MOST_TRIES:
            failed[n] = (failures[n] * MOST_TRIES + tries[n] // 2) // tries[n]
            reached[n] = MOST_TRIES - failed[n]
        if tries[n] > 0:
            arms_with[reached[n], failed[n]] += 1
    return reached, failed, arms_with


def _overall_spread(arms_with: Floats) -> Floats:
    """How all arms are spread over the grid, by expectation-maximisation over the distinct records."""
    likelihood = _LIKELIHOOD[arms_with > 0]
    arms = arms_with[arms_with > 0]
    spread = np.full(len(REACHES), 1 / len(REACHES))
    for _ in range(FITTING_ROUNDS):
        spread = spread * ((arms / (likelihood @ spread)) @ likelihood) + LOOSE / len(REACHES)
        spread /= arms.sum() + LOOSE
    return spread


@compiled
def _class_spreads(
    spreads: Floats, overall: Floats, likelihood: Floats, reached: Ints, failed: Ints, labels: Ints
) -> Floats:
    """One more such round for each class [class, grid], with FIRM imagined arms that are spread like everyone."""
    weights = np.zeros(spreads.shape)
    arms_tried = np.zeros(len(spreads))
    for n, label in enumerate(labels):
        if reached[n] + failed[n] > 0:
            total = 0.0
            for k in range(len(REACHES)):
                total += spreads[label, k] * likelihood[reached[n], failed[n], k]
            for k in range(len(REACHES)):
                weights[label, k] += likelihood[reached[n], failed[n], k] * (1 / total)
            arms_tried[label] += 1
    for c, k in np.ndindex(spreads.shape):
        own = weights[c, k] * spreads[c, k]
        weights[c, k] = (own + FIRM * overall[k]) / (arms_tried[c] + FIRM)
    return weights


@compiled
def _posterior(
    spreads: Floats, likelihood: Floats, reached: Ints, failed: Ints, streaks: Ints, labels: Ints
) -> tuple[Floats, Floats]:
    """Each arm's mean and variance. Its last failures came either from the same reach, or from a new one."""
    means = np.empty(len(labels))
    variances = np.empty(len(labels))
    for n, label in enumerate(labels):
        streak = min(streaks[n], MOST_TRIES)
        failed_earlier = min(max(0, failed[n] - streak), MOST_TRIES)
        chance_until_streak = 0.0
        weight = total = squares = 0.0
        for k in range(len(REACHES)):
            until_streak = spreads[label, k] * likelihood[reached[n], failed_earlier, k]
            chance_until_streak += until_streak
            same = until_streak * likelihood[0, streak, k]
            weight += same
            total += same * REACHES[k]
            squares += same * REACHES[k] ** 2
        if streak and reached[n]:
            for k in range(len(REACHES)):
                changed = CHANGE_CHANCE * chance_until_streak * NEW_REACH[k] * likelihood[0, streak, k]
                weight += changed
                total += changed * REACHES[k]
                squares += changed * REACHES[k] ** 2
        means[n] = total / weight
        variances[n] = max(0.0, squares / weight - means[n] ** 2)
    return means, variances


def hoped_for(reach: Reach, tries_left: float) -> Floats:
    """The mean, plus what its doubt could pay back in so many tries, as in `exploration.py`."""
    mean, variance = reach
    hoped = mean + np.sqrt(variance * np.log(1 + tries_left * variance / (mean * (1 - mean) + variance)))
    return np.where(mean > WORTH_TRYING, hoped.clip(max=REACHES[-1]), mean)


def estimate_reach(tries: Ints, failures: Ints, streaks: Ints, labels: Ints) -> Reach:
    """`streaks` are the failures since each arm's last activation."""
    reached, failed, arms_with = _records(tries, failures)
    overall = _overall_spread(arms_with)
    spreads = np.tile(overall, (labels.max() + 1, 1))
    if labels.min() < labels.max():
        for _ in range(CLASS_ROUNDS):
            spreads = _class_spreads(spreads, overall, _LIKELIHOOD, reached, failed, labels)
    mean, variance = _posterior(spreads, _LIKELIHOOD, reached, failed, streaks, labels)
    return Reach(mean, variance)
