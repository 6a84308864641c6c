"""Normal posteriors for mean rewards: an arm's lies around its class's, and a class's around everyone's.

The noise is measured and not assumed, so a steady reward is learned in a few steps. The two spreads, and how far an arm
that does well in one state does well in the others, are fitted by marginal likelihood. A *cell* is a state and action.
"""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.estimation.counts import COUNT, SUM, SUM_OF_SQUARES
from fairrmab.engine.estimation.pooling import fitting_sample, posterior_weights, sum_by_label

# Variances are in units of the variance of all rewards seen.
SPREADS = np.geomspace(0.005, 2, 12) ** 2
CORRELATIONS = np.array([0, 0.3, 0.6, 0.8, 0.9, 0.97, 0.995])
OVERALL_VARIANCE = 2.0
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


def _standardise(sums: Floats, labels: Ints) -> tuple[_Evidence, Floats, float, float]:
    """Each arm's averages under its class's noise, their precision under its own, and the centre and scale."""
    count, total, squares = (sums[..., part].reshape(len(sums), -1) for part in (COUNT, SUM, SUM_OF_SQUARES))
    seen = count.sum()
    centre = total.sum() / seen if seen else 0.5
    variance = (max(squares.sum() - seen * centre**2, 0) + 0.25 / (1 + seen) ** 2) / (1 + seen) + 1e-14
    average = total / np.maximum(count, 1)
    scatter, freedom = np.maximum(squares - total * average, 0) / variance, np.maximum(count - 1, 0)
    overall = (scatter.sum() + 1) / (freedom.sum() + 1)
    noise = (scatter.sum(axis=0) + CELL_PSEUDO_COUNT * overall) / (freedom.sum(axis=0) + CELL_PSEUDO_COUNT)
    noise = (sum_by_label(scatter, labels) + NOISE_PSEUDO_COUNT * noise) / (
        sum_by_label(freedom, labels) + NOISE_PSEUDO_COUNT
    )
    noise = noise[labels]
    # A run of equal rewards can be luck, so an arm may prove noisier than its class but not steadier.
    own_noise = np.maximum(noise, (scatter + NOISE_PSEUDO_COUNT * noise) / (freedom + NOISE_PSEUDO_COUNT))
    scale = float(np.sqrt(variance))
    return _Evidence(np.where(count > 0, average - centre, 0) / scale, count / noise), count / own_noise, centre, scale


def pool_rewards(sums: Floats, labels: Ints) -> tuple[Floats, Floats]:
    """Posterior means and standard deviations [arm, state, action]."""
    arms, own_precision, centre, scale = _standardise(sums, labels)
    sample = fitting_sample(arms.precision)
    arm_spread, class_spread = _fit_spreads(_Evidence(arms.mean[sample], arms.precision[sample]), labels[sample])
    classes, _ = _pool(arms, arm_spread, labels)
    overall, _ = _pool(classes, class_spread, np.zeros(len(classes.mean), np.int64))
    class_mean, class_variance = _update(*_update(0.0, 0.0, OVERALL_VARIANCE, overall), class_spread, classes)
    residuals = _Evidence(arms.mean - class_mean[labels], own_precision)
    sampled = _Evidence(residuals.mean[sample], residuals.precision[sample])
    likelihoods = np.array([_arm_effect(sampled, arm_spread, correlation)[2] for correlation in CORRELATIONS])
    correlation = float(CORRELATIONS @ posterior_weights(likelihoods))
    effect, effect_variance, _ = _arm_effect(residuals, arm_spread, correlation)
    mean, variance = _update(
        effect, effect_variance + class_variance[labels], (1 - correlation) * arm_spread, residuals
    )
    mean = np.clip(centre + scale * (class_mean[labels] + mean), 0, 1)
    return mean.reshape(sums.shape[:3]), (scale * np.sqrt(variance)).reshape(sums.shape[:3])
