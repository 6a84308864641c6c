"""Normal posteriors for mean rewards: an arm's lies around its class's, and a class's around everyone's.

The noise is measured and not assumed, so a steady reward is learned in a few steps. The two spreads, and how far an arm
that does well in one state does well in the others, are fitted by marginal likelihood. A few arms are mavericks,
as in `pooled_transitions.py`. All is in units of the spread of the rewards seen. A *cell* is a state and action.
"""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.estimation.counts import COUNT, SUM, SUM_OF_SQUARES
from fairrmab.engine.estimation.exploration import Estimate, maverick_share, worth_if_maverick, worth_of
from fairrmab.engine.estimation.features import Regression, Terms, predict
from fairrmab.engine.estimation.pooling import fitting_sample, posterior_weights, sum_by_label

# Variances are in units of the variance of all rewards seen.
SPREADS = np.geomspace(0.005, 2, 12) ** 2
CORRELATIONS = np.array([0, 0.3, 0.6, 0.8, 0.9, 0.97, 0.995])
OVERALL_VARIANCE = 2.0
MAVERICK_VARIANCE = 1.0  # around the overall mean
NOISE_PSEUDO_COUNT = 4.0
# A few unlucky zeros in a rare state must not pass for certainty, or that state is never tried again.
CELL_PSEUDO_COUNT = 30.0


class _Evidence(NamedTuple):
    """Noisy readings of a quantity. A precision of 0 is no reading."""

    mean: Floats
    precision: Floats


def _pool(readings: _Evidence, spread: Floats, labels: Ints) -> tuple[_Evidence, Floats]:
    """What readings say about their label's mean if they lie `spread` around it, and the log likelihood of that."""
    inflation = 1 + readings.precision * spread
    weight = readings.precision / inflation
    precision, weighted = sum_by_label(weight, labels), sum_by_label(weight * readings.mean, labels)
    mean = weighted / np.maximum(precision, 1e-300)
    misfit = (np.log(inflation) + weight * readings.mean**2).sum(axis=0) - (weighted * mean).sum(axis=0)
    return _Evidence(mean, precision), -misfit / 2


def _fit_spreads(arms: _Evidence, labels: Ints) -> tuple[Floats, Floats]:
    """Posterior means, per cell, of the variance between a class's arms and of that between classes."""
    labels = np.unique(labels, return_inverse=True)[1]
    grid = _Evidence(arms.mean[:, None, None], arms.precision[:, None, None])
    classes, log_likelihood = _pool(grid, SPREADS[:, None, None], labels)
    overall, between = _pool(classes, SPREADS[:, None], np.zeros(len(classes.mean), np.int64))
    inflation = 1 + overall.precision[0] * OVERALL_VARIANCE
    log_likelihood = (
        log_likelihood + between - (np.log(inflation) + (overall.precision * overall.mean**2)[0] / inflation) / 2
    )
    weights = posterior_weights(log_likelihood.reshape(len(SPREADS) ** 2, -1)).reshape(log_likelihood.shape)
    return SPREADS @ weights.sum(axis=1), SPREADS @ weights.sum(axis=0)


def _update(
    mean: Floats | float, variance: Floats | float, spread: Floats | float, own: _Evidence
) -> tuple[Floats, Floats]:
    """Posterior mean and variance of a quantity that lies `spread` around an uncertain parent."""
    borrowed = 1 / (1 + own.precision * spread)
    return own.mean + borrowed * (mean - own.mean), borrowed * spread + borrowed**2 * variance


def _arm_effect(residuals: _Evidence, spread: Floats, correlation: float) -> tuple[Floats, Floats, float]:
    """The part of an arm's residuals that all its cells share: its mean, its variance, and the log likelihood."""
    loading = np.sqrt(correlation * spread)
    inflation = 1 + residuals.precision * (1 - correlation) * spread
    weight = residuals.precision / inflation
    precision = 1 + weight @ loading**2
    effect = (weight * residuals.mean) @ loading / precision
    misfit = (np.log(inflation) + weight * residuals.mean**2).sum() + (np.log(precision) - precision * effect**2).sum()
    return np.outer(effect, loading), np.outer(1 / precision, loading**2), float(-misfit / 2)


def centre_and_scale(sums: Floats) -> tuple[float, float]:
    """The mean and deviation of all rewards. While they are all alike, any scale gives the same ranking."""
    seen, total, squares = (float(sums[..., part].sum()) for part in (COUNT, SUM, SUM_OF_SQUARES))
    centre = total / seen if seen else 0.0
    variance = squares / seen - centre**2 if seen else 0.0
    return centre, float(np.sqrt(variance)) if variance > 1e-13 * centre**2 else abs(centre) or 1.0


def _standardise(sums: Floats, labels: Ints) -> tuple[_Evidence, Floats, Floats]:
    """Each arm's averages under its class's noise, their precision under its own, and that noise."""
    count, total, squares = (sums[..., part].reshape(len(sums), -1) for part in (COUNT, SUM, SUM_OF_SQUARES))
    centre, scale = centre_and_scale(sums)
    average = total / np.maximum(count, 1e-300)
    scatter, freedom = np.maximum(squares - total * average, 0) / scale**2, np.maximum(count - 1, 0)
    overall = (scatter.sum() + 1) / (freedom.sum() + 1)
    noise = (scatter.sum(axis=0) + CELL_PSEUDO_COUNT * overall) / (freedom.sum(axis=0) + CELL_PSEUDO_COUNT)
    noise = (sum_by_label(scatter, labels) + NOISE_PSEUDO_COUNT * noise) / (
        sum_by_label(freedom, labels) + NOISE_PSEUDO_COUNT
    )
    noise = noise[labels]
    # A run of equal rewards can be luck, so an arm may prove noisier than its class but not steadier.
    own_noise = np.maximum(noise, (scatter + NOISE_PSEUDO_COUNT * noise) / (freedom + NOISE_PSEUDO_COUNT))
    return _Evidence(np.where(count > 0, average - centre, 0) / scale, count / noise), count / own_noise, own_noise


def _fit_classes(arms: _Evidence, labels: Ints, sample: Ints) -> tuple[Floats, Floats, Floats]:
    """The mean of each arm's class and the variance of that [arm, cell], and the spread of arms around it [cell]."""
    arm_spread, class_spread = _fit_spreads(_Evidence(arms.mean[sample], arms.precision[sample]), labels[sample])
    classes, _ = _pool(arms, arm_spread, labels)
    overall, _ = _pool(classes, class_spread, np.zeros(len(classes.mean), np.int64))
    class_mean, class_variance = _update(*_update(0.0, 0.0, OVERALL_VARIANCE, overall), class_spread, classes)
    return class_mean[labels], class_variance[labels], arm_spread


def _feature_shifts(residuals: _Evidence, spread: Floats, terms: Terms) -> tuple[Floats, Floats]:
    regression = Regression(terms, np.einsum("nc->n", residuals.precision) > 0, len(spread))
    weights = (residuals.precision / (1 + residuals.precision * spread))[regression.sample]
    pulls = weights * residuals.mean[regression.sample]
    for _ in range(2):
        regression.improve(pulls, weights)
    return predict(terms, regression.effects), regression.relevance


def _log_density(readings: _Evidence, mean: Floats | float, variance: Floats | float) -> Floats:
    inflation = 1 + readings.precision * variance
    return np.asarray(-(np.log(inflation) + readings.precision / inflation * (readings.mean - mean) ** 2) / 2)


def pool_rewards(sums: Floats, labels: Ints, terms: Terms | None = None, horizon: float = 0.0) -> Estimate:
    """[arm, state, action], in the units of `centre_and_scale`."""
    arms, own_precision, noise = _standardise(sums, labels)
    sample, relevance = fitting_sample(arms.precision), np.empty(0)
    expected, class_variance, spread = _fit_classes(arms, labels, sample)
    if terms:
        shifts, relevance = _feature_shifts(arms._replace(mean=arms.mean - expected), spread, terms)
        expected, class_variance, spread = _fit_classes(arms._replace(mean=arms.mean - shifts), labels, sample)
        expected += shifts
    own, residuals = _Evidence(arms.mean, own_precision), _Evidence(arms.mean - expected, own_precision)
    sampled = _Evidence(residuals.mean[sample], residuals.precision[sample])
    likelihoods = np.array([_arm_effect(sampled, spread, correlation)[2] for correlation in CORRELATIONS])
    correlation = float(CORRELATIONS @ posterior_weights(likelihoods))
    effect, effect_variance, _ = _arm_effect(residuals, spread, correlation)
    pooled, by_itself = _update(effect, effect_variance, (1 - correlation) * spread, residuals)
    shared = class_variance / (1 + own_precision * spread) ** 2

    log_odds = _log_density(own, 0.0, MAVERICK_VARIANCE) - _log_density(own, expected, spread + class_variance)
    log_odds = np.einsum("nsa->na", log_odds.reshape(sums.shape[:3]))
    share = maverick_share(log_odds[sample])
    maverick = np.tile(share / (share + (1 - share) * np.exp(-log_odds.clip(-500))), sums.shape[1])
    alone, variance_alone = _update(0.0, 0.0, MAVERICK_VARIANCE, own)
    mean = (1 - maverick) * (expected + pooled) + maverick * alone
    by_itself, shared = (1 - maverick) * by_itself, (1 - maverick) * shared
    unlike = variance_alone + np.maximum(alone - mean, 0) ** 2
    bonus = worth_of(by_itself, shared, noise, horizon, np.bincount(labels)[labels, None])
    bonus += worth_if_maverick(unlike, noise, horizon, maverick)
    error = np.sqrt(by_itself + shared + maverick * unlike)
    shape = sums.shape[:3]
    return Estimate(mean.reshape(shape), error.reshape(shape), np.sqrt(bonus).reshape(shape), relevance)
