"""Normal posteriors for mean rewards: an arm's lies around its class's, and a class's around everyone's.

The noise is measured and not assumed, so a steady reward is learned in a few steps. The two spreads, and how far an arm
that does well in one state does well in the others, are fitted by marginal likelihood. A few arms are mavericks,
as in `pooled_transitions.py`. All is in units of the spread of the rewards seen. A *cell* is a state and action.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled, compiled_inline, compiled_lean
from fairrmab.engine.estimation.counts import COUNT, SUM, SUM_OF_SQUARES
from fairrmab.engine.estimation.exploration import Estimate, maverick_share, worth_if_maverick, worth_of
from fairrmab.engine.estimation.features import Regression, Terms, predict
from fairrmab.engine.estimation.pooling import Constants, Fitted, fitting_sample, posterior_weights, sum_by_label
from fairrmab.engine.estimation.tuning import CORRELATIONS, FIRM, LOOSE, OVERALL_VARIANCE, SPREADS
from fairrmab.engine.threads import for_arms

_Number = Any  # a float or an array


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


def _fit_spreads(arms: _Evidence, labels: Ints) -> Floats:
    """Posterior means, per cell, of the variance between a class's arms and of that between classes."""
    labels = (np.bincount(labels) > 0).cumsum()[labels] - 1
    grid = _Evidence(arms.mean[:, None, None], arms.precision[:, None, None])
    classes, log_likelihood = _pool(grid, SPREADS[:, None, None], labels)
    overall, between = _pool(classes, SPREADS[:, None], np.zeros(len(classes.mean), np.int64))
    inflation = 1 + overall.precision[0] * OVERALL_VARIANCE
    log_likelihood = (
        log_likelihood + between - (np.log(inflation) + (overall.precision * overall.mean**2)[0] / inflation) / 2
    )
    weights = posterior_weights(log_likelihood.reshape(len(SPREADS) ** 2, -1)).reshape(log_likelihood.shape)
    return np.array([SPREADS @ weights.sum(axis=1), SPREADS @ weights.sum(axis=0)])


def _update(
    mean: _Number, variance: _Number, spread: _Number, own: _Number, precision: _Number
) -> tuple[_Number, _Number]:
    """Posterior mean and variance of a quantity that lies `spread` around an uncertain parent, given a reading."""
    borrowed = 1 / (1 + precision * spread)
    return own + borrowed * (mean - own), borrowed * spread + borrowed**2 * variance


_update_one = compiled_inline(_update)


def _fit_correlation(residuals: _Evidence, spread: Floats) -> float:
    """The posterior mean of the part of an arm's residuals that is shared by all its cells."""
    shared = CORRELATIONS[:, None, None] * spread
    inflation = 1 + residuals.precision * (spread - shared)
    weight = residuals.precision / inflation
    precision, pull = 1 + (weight * shared).sum(axis=2), (weight * residuals.mean * np.sqrt(shared)).sum(axis=2)
    misfit = (np.log(inflation) + weight * residuals.mean**2).sum(axis=2) + np.log(precision) - pull**2 / precision
    return float(CORRELATIONS @ posterior_weights(-misfit.sum(axis=1) / 2))


def centre_and_scale(sums: Floats) -> tuple[float, float]:
    """The mean and deviation of all rewards. While they are all alike, any scale gives the same ranking."""
    seen, total, squares = np.einsum("nsap->sap", sums).sum(axis=(0, 1)).tolist()
    centre = total / seen if seen else 0.0
    variance = squares / seen - centre**2 if seen else 0.0
    return centre, float(np.sqrt(variance)) if variance > 1e-13 * centre**2 else abs(centre) or 1.0


def _standardise(sums: Floats, labels: Ints, centre: float, scale: float) -> tuple[_Evidence, Floats, Floats]:
    """Each arm's averages under its class's noise, their precision under its own, and that noise."""
    count, total, squares = (sums[..., part].reshape(len(sums), -1) for part in (COUNT, SUM, SUM_OF_SQUARES))
    count = np.ascontiguousarray(count)  # It is read many times.
    average = total / count.clip(1e-300)
    scatter, freedom = (squares - total * average).clip(0) / scale**2, (count - 1).clip(0)
    average = (average - centre) * ((count > 0) / scale)
    class_scatter, class_freedom = sum_by_label(scatter, labels), sum_by_label(freedom, labels)
    overall = (class_scatter.sum() + 1) / (class_freedom.sum() + 1)
    # A few unlucky zeros in a rare state must not pass for certainty, or that state is never tried again.
    noise = (class_scatter.sum(axis=0) + FIRM * overall) / (class_freedom.sum(axis=0) + FIRM)
    noise = ((class_scatter + LOOSE * noise) / (class_freedom + LOOSE)).take(labels, axis=0)
    # A run of equal rewards can be luck, so an arm may prove noisier than its class but not steadier.
    own_noise = np.maximum(noise, (scatter + LOOSE * noise) / (freedom + LOOSE))
    return _Evidence(average, count / noise), count / own_noise, own_noise


def _fit_classes(arms: _Evidence, labels: Ints, sample: Ints, constants: Constants) -> tuple[Floats, Floats, Floats]:
    """The mean of each arm's class [arm, cell], its variance [class, cell], and the spread of arms around it [cell]."""
    sampled = _Evidence(arms.mean[sample], arms.precision[sample])
    arm_spread, class_spread = constants.get("spreads", lambda: _fit_spreads(sampled, labels[sample])).reshape(2, -1)
    classes, _ = _pool(arms, arm_spread, labels)
    overall, _ = _pool(classes, class_spread, np.zeros(len(classes.mean), np.int64))
    class_mean, class_variance = _update(*_update(0.0, 0.0, OVERALL_VARIANCE, *overall), class_spread, *classes)
    return class_mean.take(labels, axis=0), class_variance, arm_spread


def _feature_shifts(residuals: _Evidence, spread: Floats, terms: Terms) -> tuple[Floats, Floats]:
    regression = Regression(terms, np.einsum("nc->n", residuals.precision) > 0, len(spread))
    weights = (residuals.precision / (1 + residuals.precision * spread))[regression.sample]
    pulls = weights * residuals.mean[regression.sample]
    for _ in range(2):
        regression.improve(pulls, weights)
    return predict(terms, regression.effects), regression.relevance


class _Fit(NamedTuple):
    own: _Evidence  # [arm, cell], and so are the next two
    noise: Floats
    expected: Floats
    class_variance: Floats
    spread: Floats
    labels: Ints
    n_actions: int


@compiled_inline
def _maverick_log_odds(fit: _Fit, n: int, action: int) -> float:
    log_odds = 0.0
    for cell in range(action, len(fit.spread), fit.n_actions):
        mean, precision = fit.own.mean[n, cell], fit.own.precision[n, cell]
        if precision > 0:
            alone = 1 + precision  # A maverick lies around the overall mean as the rewards do.
            pooled = 1 + precision * (fit.spread[cell] + fit.class_variance[fit.labels[n], cell])
            misfits = mean**2 / alone - (mean - fit.expected[n, cell]) ** 2 / pooled
            log_odds -= (math.log(alone / pooled) + precision * misfits) / 2
    return log_odds


@compiled
def _all_log_odds(fit: _Fit, arms: Ints) -> Floats:
    log_odds = np.empty((len(arms), fit.n_actions))
    for i, action in np.ndindex(log_odds.shape):
        log_odds[i, action] = _maverick_log_odds(fit, int(arms[i]), action)
    return log_odds


@compiled_inline
def _arm_effect(fit: _Fit, n: int, correlation: float) -> tuple[float, float]:
    """The mean and variance of what all the arm's cells share, in units of each cell's loading."""
    precision, pull = 1.0, 0.0
    for cell in range(len(fit.spread)):
        weight = fit.own.precision[n, cell] / (1 + fit.own.precision[n, cell] * (1 - correlation) * fit.spread[cell])
        precision += weight * correlation * fit.spread[cell]
        pull += weight * (fit.own.mean[n, cell] - fit.expected[n, cell]) * math.sqrt(correlation * fit.spread[cell])
    return pull / precision, 1 / precision


@compiled_lean
def _posterior(
    arms: Ints, fit: _Fit, correlation: float, shares: Floats, class_sizes: Ints, horizon: float, out: Floats
) -> None:
    """Write the mean, the error and the bonus [3, arm, cell]. `shares` are those of mavericks, by action."""
    for n in arms:
        effect, effect_variance = _arm_effect(fit, n, correlation)
        for action, share in enumerate(shares):
            maverick = share / (share + (1 - share) * math.exp(min(-_maverick_log_odds(fit, n, action), 500)))
            for cell in range(action, len(fit.spread), fit.n_actions):
                own, precision, expected = fit.own.mean[n, cell], fit.own.precision[n, cell], fit.expected[n, cell]
                spread, noise, common = fit.spread[cell], fit.noise[n, cell], correlation * fit.spread[cell]
                pooled, by_itself = _update_one(
                    effect * math.sqrt(common), effect_variance * common, spread - common, own - expected, precision
                )
                shared = (1 - maverick) * fit.class_variance[fit.labels[n], cell] / (1 + precision * spread) ** 2
                alone, variance_alone = _update_one(0.0, 0.0, 1.0, own, precision)
                mean, by_itself = (1 - maverick) * (expected + pooled) + maverick * alone, (1 - maverick) * by_itself
                unlike = variance_alone + max(alone - mean, 0) ** 2
                squared = worth_of(by_itself, shared, noise, horizon, class_sizes[fit.labels[n]])
                out[0, n, cell], out[1, n, cell] = mean, math.sqrt(by_itself + shared + maverick * unlike)
                out[2, n, cell] = math.sqrt(squared + worth_if_maverick(unlike, noise, horizon, maverick))


def pool_rewards(
    sums: Floats,
    labels: Ints,
    terms: Terms | None = None,
    horizon: float = 0.0,
    fitted: Fitted | None = None,
    part: str = "rewards",
) -> Estimate:
    """[arm, state, action], in the units of `centre_and_scale`. It brings `fitted` up to date."""
    arms, own_precision, noise = _standardise(sums, labels, *centre_and_scale(sums))
    sample, relevance = fitting_sample(arms.precision), np.empty(0)
    constants = Constants({} if fitted is None else fitted, part, sums[..., COUNT].sum())
    expected, class_variance, spread = _fit_classes(arms, labels, sample, constants)
    if terms:
        shifts, relevance = _feature_shifts(arms._replace(mean=arms.mean - expected), spread, terms)
        shifted, constants = arms._replace(mean=arms.mean - shifts), constants._replace(part=f"{part}.given_features")
        expected, class_variance, spread = _fit_classes(shifted, labels, sample, constants)
        expected += shifts
    residuals = _Evidence(arms.mean[sample] - expected[sample], own_precision[sample])
    correlation = constants.get("correlation", lambda: _fit_correlation(residuals, spread)).item()
    fit = _Fit(_Evidence(arms.mean, own_precision), noise, expected, class_variance, spread, labels, sums.shape[2])
    shares, out = maverick_share(_all_log_odds(fit, sample)), np.empty((3, *expected.shape))
    for_arms(_posterior, np.arange(len(sums)), len(spread), fit, correlation, shares, np.bincount(labels), horizon, out)
    mean, error, bonus = out.reshape(3, *sums.shape[:3])
    return Estimate(mean, error, bonus, relevance)


def left_out_misfit(sums: Floats, estimate: Estimate) -> float:
    """The sum of the squared errors, had each reward been left out of its own estimate."""
    (centre, scale), (count, total, squares) = centre_and_scale(sums), np.moveaxis(sums, 3, 0)
    mean = centre + scale * estimate.mean
    misfits = (squares - 2 * mean * total + count * mean**2).clip(0) / scale**2
    leverage = estimate.error**2 * (count.sum() + 1) / (misfits.sum() + 1)
    return float((misfits / (1 - leverage.clip(max=0.5)) ** 2).sum())
