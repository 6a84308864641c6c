"""How each arm differs from its class's account: in its level, and in what a call adds to that.

Both tilt the log chances toward the states that are worth more. An arm's trail pulls on them, and its features and the
spread among all arms say how far to follow.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled
from fairrmab.engine.estimation.account import Account
from fairrmab.engine.estimation.beliefs import chance_of_report
from fairrmab.engine.estimation.chain_doubt import change_of
from fairrmab.engine.estimation.counts import NOT_ENROLLED
from fairrmab.engine.estimation.features import Regression, Terms, predict
from fairrmab.engine.estimation.pooling import fitting_sample, posterior_weights, sum_by_label
from fairrmab.engine.estimation.trails import FIRST_SEEN, Cells, Trails
from fairrmab.engine.estimation.tuning import SIZES
from fairrmab.engine.threads import for_arms

# The columns of what a trail says: its pull on each leaning, its precision about each, and what the two share.
ON_LEVEL, ON_RESPONSE, OF_LEVEL, OF_RESPONSE, OF_BOTH = range(5)


class Leaning(NamedTuple):
    mean: Floats  # [arm]
    variance: Floats
    relevance: Floats  # of each feature


@compiled
def _weigh(rows: Ints, trails: Cells, labels: Ints, chains: Floats, changes: Floats, slip: float, out: Floats) -> None:
    """Carry the chances of each state along the trail, and how they would change with each leaning."""
    size = chains.shape[1]
    now, moved, stray = np.empty((size, 3)), np.empty((size, 3)), slip / (size - 1)
    for i in rows:
        chain, change, started = chains[labels[i]], changes[labels[i]], False
        for t in range(trails.shape[1]):
            cell, level, response, chance = int(trails[i, t]), 0.0, 0.0, 1.0
            if not started:
                if cell < FIRST_SEEN:
                    continue
                for s in range(size):
                    moved[s, 0], moved[s, 1], moved[s, 2] = 1 / size, 0.0, 0.0
                started = True
            report, action, clarity = cell // 2 + NOT_ENROLLED, cell % 2, 1 - slip - stray
            for r in range(size * (report >= 0)):
                rarity = 1 / (stray + clarity * moved[r, 0] + 1e-12)
                first, second = clarity * moved[r, 1] * rarity, clarity * moved[r, 2] * rarity
                out[i, OF_LEVEL] += first * clarity * moved[r, 1]
                out[i, OF_RESPONSE] += second * clarity * moved[r, 2]
                out[i, OF_BOTH] += first * clarity * moved[r, 2]
                if r == report:
                    level, response, chance = first, second, rarity
            out[i, ON_LEVEL] += level
            out[i, ON_RESPONSE] += response
            for s in range(size):
                fit = chance_of_report(report, s, size, slip) * chance
                now[s, 0] = moved[s, 0] * fit
                now[s, 1], now[s, 2] = moved[s, 1] * fit - now[s, 0] * level, moved[s, 2] * fit - now[s, 0] * response
            for j in range(size):
                plain, by_level, by_response, pushed = 0.0, 0.0, 0.0, 0.0
                for s in range(size):
                    plain += now[s, 0] * chain[s, action, j]
                    by_level += now[s, 1] * chain[s, action, j]
                    by_response += now[s, 2] * chain[s, action, j]
                    pushed += now[s, 0] * change[s, action, j]
                moved[j, 0], moved[j, 1], moved[j, 2] = plain, by_level + pushed, by_response + action * pushed


def _spread(pulls: Floats, precisions: Floats) -> float:
    """The posterior mean of the variance between arms."""
    sample = fitting_sample(precisions[:, None, None].repeat(len(SIZES), axis=2))
    inflation = 1 + np.outer(SIZES, precisions[sample])
    evidence = (pulls[sample] ** 2 * SIZES[:, None] / inflation - np.log(inflation)).sum(axis=1) / 2
    return float(SIZES @ posterior_weights(evidence))


def _leaning(pulls: Floats, precisions: Floats, terms: Terms | None) -> Leaning:
    spread, expected, relevance = _spread(pulls, precisions), np.zeros(len(pulls)), np.empty(0)
    if terms:
        regression, kept = Regression(terms, precisions > 0, 1), 1 / (1 + precisions * spread)
        residuals, weights = ((kept * column)[regression.sample, None] for column in (pulls, precisions))
        for _ in range(2):
            regression.improve(residuals, weights)
        expected, relevance = predict(terms, regression.effects)[:, 0], regression.relevance
        spread = _spread(pulls := pulls - precisions * expected, precisions)
    variance = spread / (1 + precisions * spread)
    return Leaning(expected + pulls * variance, variance, relevance)


def fit_leanings(account: Account, worth: Floats, trails: Trails, labels: Ints, terms: Terms | None) -> Floats:
    """Each arm's tilt and then its variance, both as [arm, action], and last the relevance of each feature."""
    chains, said = softmax(account.logs, axis=3), np.zeros((len(trails.arms), OF_BOTH + 1))
    parts = (trails.cells, labels[trails.arms], chains, change_of(chains, worth + 0 * chains), account.slip, said)
    for_arms(_weigh, np.arange(len(said)), trails.cells.shape[1], *parts)
    said = sum_by_label(said, trails.arms).T
    level = _leaning(said[ON_LEVEL], said[OF_LEVEL], terms)
    rest = (said[OF_RESPONSE] - said[OF_BOTH] ** 2 * level.variance).clip(0)
    response = _leaning(said[ON_RESPONSE] - said[OF_BOTH] * level.mean, rest, terms)
    tilts = np.column_stack([level.mean, level.mean + response.mean]).clip(-4, 4)
    variances = np.column_stack([level.variance, level.variance + response.variance])
    return np.concatenate([tilts, variances, np.maximum(level.relevance, response.relevance)], axis=None)


@compiled
def tilted(chains: Floats, labels: Ints, tilts: Floats, worth: Floats) -> Floats:
    """Each arm's own transitions."""
    out, factors = np.empty((len(labels), *chains.shape[1:])), np.empty(len(worth))
    for n, action in np.ndindex(tilts.shape):
        for j in range(len(worth)):
            factors[j] = math.exp(tilts[n, action] * worth[j])
        for s in range(len(worth)):
            total = 0.0
            for j in range(len(worth)):
                total += chains[labels[n], s, action, j] * factors[j]
            for j in range(len(worth)):
                out[n, s, action, j] = chains[labels[n], s, action, j] * factors[j] / total
    return out
