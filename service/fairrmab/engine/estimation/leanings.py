"""How does each arm differ from its class's account (see `account.py`)?

It has two *leanings*: its level, and its response, which is what a call adds to that. Both tilt the log chances toward
the states that are worth more. An arm's trail pulls on them, and its features and the spread among all arms say how
far to follow. A *pull* is the slope of the log likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled, compiled_inline
from fairrmab.engine.estimation.account import Account
from fairrmab.engine.estimation.beliefs import chance_of_report
from fairrmab.engine.estimation.chain_doubt import change_of
from fairrmab.engine.estimation.features import Regression, Terms, predict
from fairrmab.engine.estimation.pooling import fitting_sample, posterior_weights, sum_by_label
from fairrmab.engine.estimation.trails import FIRST_SEEN, Cells, Trails, action_in, report_in
from fairrmab.engine.estimation.tuning import SIZES
from fairrmab.engine.threads import for_arms

# The columns of a trail's evidence: its pull on each leaning, its precision about each, and what the two share.
LEVEL_PULL, RESPONSE_PULL, LEVEL_PRECISION, RESPONSE_PRECISION, JOINT_PRECISION = range(5)
# The columns of a belief: each state's chance, and that chance's slope in each leaning.
CHANCE, BY_LEVEL, BY_RESPONSE = range(3)
LARGEST_TILT = 4
LEAST_REPORT_CHANCE = 1e-12


class Leanings(NamedTuple):
    """Every arm's posterior. The idle action is tilted by the level, and the active one by the response as well."""

    tilts: Floats  # [arm, action]
    variances: Floats  # [arm, action]
    relevance: Floats  # of each feature

    @classmethod
    def of(cls, numbers: Floats, n_arms: int) -> "Leanings":
        tilts, variances, relevance = np.split(numbers, [2 * n_arms, 4 * n_arms])
        return cls(tilts.reshape(n_arms, 2), variances.reshape(n_arms, 2), relevance)

    @property
    def numbers(self) -> Floats:
        """The flat form in which a plan stores them."""
        return np.concatenate([self.tilts.ravel(), self.variances.ravel(), self.relevance])


class _Posterior(NamedTuple):
    """Of one leaning."""

    mean: Floats  # [arm]
    variance: Floats
    relevance: Floats  # of each feature


@compiled_inline
def _take_report(report: int, slip: float, before: Floats, after: Floats, evidence: Floats) -> None:
    """Add what the report says to the trail's evidence, and write the belief after it."""
    size = len(before)
    wrong = slip / (size - 1)  # the chance of each wrong report
    clarity = 1 - slip - wrong
    level_pull = response_pull = 0.0
    rescale = 1.0
    if report >= 0:
        for r in range(size):
            rarity = 1 / (wrong + clarity * before[r, CHANCE] + LEAST_REPORT_CHANCE)
            on_level = clarity * before[r, BY_LEVEL] * rarity
            on_response = clarity * before[r, BY_RESPONSE] * rarity
            evidence[LEVEL_PRECISION] += on_level * clarity * before[r, BY_LEVEL]
            evidence[RESPONSE_PRECISION] += on_response * clarity * before[r, BY_RESPONSE]
            evidence[JOINT_PRECISION] += on_level * clarity * before[r, BY_RESPONSE]
            if r == report:
                level_pull = on_level
                response_pull = on_response
                rescale = rarity
    evidence[LEVEL_PULL] += level_pull
    evidence[RESPONSE_PULL] += response_pull
    for s in range(size):
        fit = chance_of_report(report, s, size, slip) * rescale
        after[s, CHANCE] = before[s, CHANCE] * fit
        after[s, BY_LEVEL] = before[s, BY_LEVEL] * fit - after[s, CHANCE] * level_pull
        after[s, BY_RESPONSE] = before[s, BY_RESPONSE] * fit - after[s, CHANCE] * response_pull


@compiled_inline
def _take_action(action: int, chain: Floats, change: Floats, before: Floats, after: Floats) -> None:
    """Write the belief one step on. `change` is the slope of the chain in a tilt."""
    for j in range(len(before)):
        chance = by_level = by_response = by_tilt = 0.0
        for s in range(len(before)):
            chance += before[s, CHANCE] * chain[s, action, j]
            by_level += before[s, BY_LEVEL] * chain[s, action, j]
            by_response += before[s, BY_RESPONSE] * chain[s, action, j]
            by_tilt += before[s, CHANCE] * change[s, action, j]
        after[j, CHANCE] = chance
        after[j, BY_LEVEL] = by_level + by_tilt
        after[j, BY_RESPONSE] = by_response + action * by_tilt


@compiled
def _add_evidence(
    places: Ints, trails: Cells, labels: Ints, chains: Floats, changes: Floats, slip: float, evidence: Floats
) -> None:
    """Carry a belief along each of these trails, from its first report on."""
    size = chains.shape[1]
    predicted = np.empty((size, 3))
    updated = np.empty((size, 3))
    for i in places:
        chain = chains[labels[i]]
        change = changes[labels[i]]
        own_evidence = evidence[i]
        for s in range(size):
            predicted[s, CHANCE] = 1 / size
            predicted[s, BY_LEVEL] = 0.0
            predicted[s, BY_RESPONSE] = 0.0
        started = False
        for t in range(trails.shape[1]):
            started = started or trails[i, t] >= FIRST_SEEN
            if started:
                _take_report(report_in(trails[i, t]), slip, predicted, updated, own_evidence)
                _take_action(action_in(trails[i, t]), chain, change, updated, predicted)


def _spread(pulls: Floats, precisions: Floats) -> float:
    """The posterior mean of the variance between arms."""
    sample = fitting_sample(precisions[:, None, None].repeat(len(SIZES), axis=2))
    inflation = 1 + np.outer(SIZES, precisions[sample])
    evidence = (pulls[sample] ** 2 * SIZES[:, None] / inflation - np.log(inflation)).sum(axis=1) / 2
    return float(SIZES @ posterior_weights(evidence))


def _posterior(pulls: Floats, precisions: Floats, terms: Terms | None) -> _Posterior:
    """Each arm lies around what its features suggest, or around 0 without any."""
    spread = _spread(pulls, precisions)
    expected = np.zeros(len(pulls))
    relevance = np.empty(0)
    if terms:
        regression = Regression(terms, has_data=precisions > 0, n_outputs=1)
        discount = 1 / (1 + precisions * spread)
        residuals = (discount * pulls)[regression.sample, None]
        weights = (discount * precisions)[regression.sample, None]
        for _ in range(2):
            regression.improve(residuals, weights)
        expected = predict(terms, regression.effects)[:, 0]
        relevance = regression.relevance
        pulls = pulls - precisions * expected
        spread = _spread(pulls, precisions)
    variance = spread / (1 + precisions * spread)
    return _Posterior(expected + pulls * variance, variance, relevance)


def _evidence_by_arm(account: Account, worth: Floats, trails: Trails, labels: Ints) -> Floats:
    """[column, arm]. An arm may have several trails."""
    chains = account.chains
    changes = change_of(chains, worth)
    n_trails, length = trails.cells.shape
    evidence = np.zeros((n_trails, JOINT_PRECISION + 1))
    arguments = (trails.cells, labels[trails.arms], chains, changes, account.slip, evidence)
    for_arms(_add_evidence, np.arange(n_trails), length, *arguments)
    return sum_by_label(evidence, trails.arms).T


def fit_leanings(account: Account, worth: Floats, trails: Trails, labels: Ints, terms: Terms | None) -> Leanings:
    """The level is fitted first, and the response to what that leaves unexplained."""
    evidence = _evidence_by_arm(account, worth, trails, labels)
    level = _posterior(evidence[LEVEL_PULL], evidence[LEVEL_PRECISION], terms)
    pulls_left = evidence[RESPONSE_PULL] - evidence[JOINT_PRECISION] * level.mean
    precisions_left = (evidence[RESPONSE_PRECISION] - evidence[JOINT_PRECISION] ** 2 * level.variance).clip(0)
    response = _posterior(pulls_left, precisions_left, terms)
    return Leanings(
        tilts=np.column_stack([level.mean, level.mean + response.mean]).clip(-LARGEST_TILT, LARGEST_TILT),
        variances=np.column_stack([level.variance, level.variance + response.variance]),
        relevance=np.maximum(level.relevance, response.relevance),
    )


@compiled
def tilted(chains: Floats, labels: Ints, tilts: Floats, worth: Floats) -> Floats:
    """Each arm's own transitions: its class's chain, with tilt × worth added to the log chances."""
    out = np.empty((len(labels), *chains.shape[1:]))
    factors = np.empty(len(worth))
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
