"""What is an arm's mean reward, given its few rewards and those of all other arms?

The model is normal: an arm's mean lies around its class's, and a class's around everyone's. The noise is measured and
not assumed, so a steady reward is learned in a few steps. The two spreads, and how far an arm that does well in one
state does well in the others, are fitted by marginal likelihood. A few arms are mavericks, as in
`pooled_transitions.py`.

All is in units of the spread of the rewards seen. A *pair* is a state and an action.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled, compiled_inline, compiled_lean
from fairrmab.engine.estimation.counts import COUNT, SUM, SUM_OF_SQUARES
from fairrmab.engine.estimation.exploration import (
    LARGEST_EXPONENT,
    Estimate,
    maverick_share,
    squared_bonus,
    squared_maverick_bonus,
)
from fairrmab.engine.estimation.features import Regression, Terms, predict
from fairrmab.engine.estimation.pooling import TINY, Constants, Fitted, fitting_sample, posterior_weights, sum_by_label
from fairrmab.engine.estimation.tuning import CORRELATIONS, FIRM, LOOSE, SPREADS
from fairrmab.engine.threads import for_arms

_Number = Any  # a float or an array
ROUNDING = 1e-13  # A variance below this part of the squared mean is taken for 0.
LARGEST_LEVERAGE = 0.5
MEAN, ERROR, BONUS = range(3)


class _Evidence(NamedTuple):
    """Noisy readings of a quantity. A precision of 0 is no reading."""

    mean: Floats
    precision: Floats


class _Spreads(NamedTuple):
    """Variances [pair]."""

    within_class: Floats
    between_classes: Floats

    @classmethod
    def of(cls, numbers: Floats) -> "_Spreads":
        within_class, between_classes = numbers.reshape(2, -1)
        return cls(within_class, between_classes)

    @property
    def numbers(self) -> Floats:
        """The flat form in which a plan stores them."""
        return np.concatenate([self.within_class, self.between_classes])


class _Averages(NamedTuple):
    """Each arm's average rewards, standardised [arm, pair]."""

    readings: _Evidence  # with the precision that its class's noise gives
    own_precision: Floats  # the one that its own noise gives
    own_noise: Floats


class _Classes(NamedTuple):
    expected: Floats  # the mean of each arm's class [arm, pair]
    variance: Floats  # of that mean [class, pair]
    spread: Floats  # the variance of arms around it [pair]


def _pool(readings: _Evidence, spread: Floats, labels: Ints) -> tuple[_Evidence, Floats]:
    """What readings say about their label's mean if they lie `spread` around it, and the log likelihood of that."""
    inflation = 1 + readings.precision * spread
    weight = readings.precision / inflation
    precision = sum_by_label(weight, labels)
    weighted = sum_by_label(weight * readings.mean, labels)
    mean = weighted / np.maximum(precision, TINY)
    misfit = (np.log(inflation) + weight * readings.mean**2).sum(axis=0) - (weighted * mean).sum(axis=0)
    return _Evidence(mean, precision), -misfit / 2


def _fit_spreads(arms: _Evidence, labels: Ints) -> _Spreads:
    """Their posterior means, over a grid [within a class, between classes]."""
    labels = (np.bincount(labels) > 0).cumsum()[labels] - 1  # without the classes that have no arm here
    grid = _Evidence(arms.mean[:, None, None], arms.precision[:, None, None])
    classes, of_arms = _pool(grid, SPREADS[:, None, None], labels)
    overall, of_classes = _pool(classes, SPREADS[:, None], np.zeros(len(classes.mean), np.int64))
    inflation = 1 + overall.precision[0]  # Everyone's mean has a prior variance of 1, as all rewards do.
    overall_misfit = np.log(inflation) + (overall.precision * overall.mean**2)[0] / inflation
    log_likelihood = of_arms + of_classes - overall_misfit / 2
    weights = posterior_weights(log_likelihood.reshape(len(SPREADS) ** 2, -1)).reshape(log_likelihood.shape)
    return _Spreads(within_class=SPREADS @ weights.sum(axis=1), between_classes=SPREADS @ weights.sum(axis=0))


def _update(
    mean: _Number, variance: _Number, spread: _Number, own: _Number, precision: _Number
) -> tuple[_Number, _Number]:
    """Posterior mean and variance of a quantity that lies `spread` around an uncertain parent, given a reading."""
    borrowed = 1 / (1 + precision * spread)
    return own + borrowed * (mean - own), borrowed * spread + borrowed**2 * variance


_update_one = compiled_inline(_update)


def _fit_correlation(residuals: _Evidence, spread: Floats) -> float:
    """The posterior mean of the part of an arm's residuals that is shared by all its pairs."""
    shared = CORRELATIONS[:, None, None] * spread
    inflation = 1 + residuals.precision * (spread - shared)
    weight = residuals.precision / inflation
    precision = 1 + (weight * shared).sum(axis=2)
    pull = (weight * residuals.mean * np.sqrt(shared)).sum(axis=2)
    misfit = (np.log(inflation) + weight * residuals.mean**2).sum(axis=2) + np.log(precision) - pull**2 / precision
    return float(CORRELATIONS @ posterior_weights(-misfit.sum(axis=1) / 2))


def centre_and_scale(sums: Floats) -> tuple[float, float]:
    """The mean and deviation of all rewards. While they are all alike, any scale gives the same ranking."""
    seen, total, squares = np.einsum("nsap->sap", sums).sum(axis=(0, 1)).tolist()
    if not seen:
        return 0.0, 1.0
    centre = total / seen
    variance = squares / seen - centre**2
    if variance > ROUNDING * centre**2:
        return centre, float(np.sqrt(variance))
    return centre, abs(centre) or 1.0


def _standardised(sums: Floats, labels: Ints) -> _Averages:
    centre, scale = centre_and_scale(sums)
    count, total, squares = (sums[..., part].reshape(len(sums), -1) for part in (COUNT, SUM, SUM_OF_SQUARES))
    count = np.ascontiguousarray(count)  # It is read many times.
    average = total / count.clip(TINY)
    scatter = (squares - total * average).clip(0) / scale**2
    freedom = (count - 1).clip(0)
    average = (average - centre) * np.where(count > 0, 1 / scale, 0.0)
    class_scatter = sum_by_label(scatter, labels)
    class_freedom = sum_by_label(freedom, labels)
    overall = (class_scatter.sum() + 1) / (class_freedom.sum() + 1)
    # A few unlucky zeros in a rare state must not pass for certainty, or that state is never tried again.
    noise = (class_scatter.sum(axis=0) + FIRM * overall) / (class_freedom.sum(axis=0) + FIRM)
    noise = ((class_scatter + LOOSE * noise) / (class_freedom + LOOSE)).take(labels, axis=0)
    # A run of equal rewards can be luck, so an arm may prove noisier than its class but not steadier.
    own_noise = np.maximum(noise, (scatter + LOOSE * noise) / (freedom + LOOSE))
    return _Averages(_Evidence(average, count / noise), own_precision=count / own_noise, own_noise=own_noise)


def _fit_classes(arms: _Evidence, labels: Ints, sample: Ints, constants: Constants) -> _Classes:
    """Pool the arms into classes and those into a whole, and then update each class from the whole."""
    sampled = _Evidence(arms.mean[sample], arms.precision[sample])
    spreads = _Spreads.of(constants.get("spreads", lambda: _fit_spreads(sampled, labels[sample]).numbers))
    classes, _ = _pool(arms, spreads.within_class, labels)
    overall, _ = _pool(classes, spreads.between_classes, np.zeros(len(classes.mean), np.int64))
    overall_mean, overall_variance = _update(0.0, 0.0, 1.0, overall.mean, overall.precision)
    mean, variance = _update(overall_mean, overall_variance, spreads.between_classes, classes.mean, classes.precision)
    return _Classes(expected=mean.take(labels, axis=0), variance=variance, spread=spreads.within_class)


def _feature_shifts(residuals: _Evidence, spread: Floats, terms: Terms) -> tuple[Floats, Floats]:
    """What the features add to each arm's mean [arm, pair], and the relevance of each feature."""
    regression = Regression(terms, has_data=np.einsum("nc->n", residuals.precision) > 0, n_outputs=len(spread))
    weights = (residuals.precision / (1 + residuals.precision * spread))[regression.sample]
    pulls = weights * residuals.mean[regression.sample]
    for _ in range(2):
        regression.improve(pulls, weights)
    return predict(terms, regression.effects), regression.relevance


class _Fit(NamedTuple):
    """What the compiled functions below need of `_Averages` and `_Classes`."""

    own: _Evidence  # [arm, pair], and so are the next two
    noise: Floats
    expected: Floats
    class_variance: Floats
    spread: Floats
    labels: Ints
    n_actions: int


@compiled_inline
def _maverick_log_odds(fit: _Fit, n: int, action: int) -> float:
    """The log likelihood ratio of arm n being a maverick under this action."""
    log_odds = 0.0
    for pair in range(action, len(fit.spread), fit.n_actions):
        mean = fit.own.mean[n, pair]
        precision = fit.own.precision[n, pair]
        if precision > 0:
            alone = 1 + precision  # A maverick lies around the overall mean as the rewards do.
            pooled = 1 + precision * (fit.spread[pair] + fit.class_variance[fit.labels[n], pair])
            misfits = mean**2 / alone - (mean - fit.expected[n, pair]) ** 2 / pooled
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
    """The mean and variance of what all the arm's pairs share, in units of each pair's loading."""
    precision = 1.0
    pull = 0.0
    for pair in range(len(fit.spread)):
        weight = fit.own.precision[n, pair] / (1 + fit.own.precision[n, pair] * (1 - correlation) * fit.spread[pair])
        precision += weight * correlation * fit.spread[pair]
        pull += weight * (fit.own.mean[n, pair] - fit.expected[n, pair]) * math.sqrt(correlation * fit.spread[pair])
    return pull / precision, 1 / precision


@compiled_lean
def _posterior(
    arms: Ints, fit: _Fit, correlation: float, shares: Floats, class_sizes: Ints, horizon: float, out: Floats
) -> None:
    """Write `out` [MEAN | ERROR | BONUS, arm, pair]. `shares` are those of mavericks, by action."""
    for n in arms:
        label = fit.labels[n]
        effect, effect_variance = _arm_effect(fit, n, correlation)
        for action, share in enumerate(shares):
            odds_against = math.exp(min(-_maverick_log_odds(fit, n, action), LARGEST_EXPONENT))
            maverick = share / (share + (1 - share) * odds_against)
            for pair in range(action, len(fit.spread), fit.n_actions):
                own = fit.own.mean[n, pair]
                precision = fit.own.precision[n, pair]
                expected = fit.expected[n, pair]
                noise = fit.noise[n, pair]
                spread = fit.spread[pair]
                common = correlation * spread
                offset, offset_variance = _update_one(
                    effect * math.sqrt(common), effect_variance * common, spread - common, own - expected, precision
                )
                alone, variance_alone = _update_one(0.0, 0.0, 1.0, own, precision)
                mean = (1 - maverick) * (expected + offset) + maverick * alone
                # Three variances: the arm's own, its class's, and the one that it would have as a maverick.
                by_itself = (1 - maverick) * offset_variance
                shared = (1 - maverick) * fit.class_variance[label, pair] / (1 + precision * spread) ** 2
                unlike = variance_alone + max(alone - mean, 0) ** 2
                squared = squared_bonus(by_itself, shared, noise, horizon, class_sizes[label])
                out[MEAN, n, pair] = mean
                out[ERROR, n, pair] = math.sqrt(by_itself + shared + maverick * unlike)
                out[BONUS, n, pair] = math.sqrt(squared + squared_maverick_bonus(unlike, noise, horizon, maverick))


def pool_rewards(
    sums: Floats, labels: Ints, terms: Terms | None, horizon: float, fitted: Fitted, part: str = "rewards"
) -> Estimate:
    """The mean rewards [arm, state, action], in the units of `centre_and_scale`.

    `horizon` is how many more visits a state can expect. `fitted` is brought up to date, under the name `part`.
    """
    arms, own_precision, own_noise = _standardised(sums, labels)
    sample = fitting_sample(arms.precision)
    constants = Constants(fitted, part, seen=sums[..., COUNT].sum())
    expected, class_variance, spread = _fit_classes(arms, labels, sample, constants)
    relevance = np.empty(0)
    if terms:
        shifts, relevance = _feature_shifts(arms._replace(mean=arms.mean - expected), spread, terms)
        unexplained = arms._replace(mean=arms.mean - shifts)
        constants = constants._replace(part=f"{part}.given_features")
        expected, class_variance, spread = _fit_classes(unexplained, labels, sample, constants)
        expected += shifts
    residuals = _Evidence(arms.mean[sample] - expected[sample], own_precision[sample])
    correlation = constants.get("correlation", lambda: _fit_correlation(residuals, spread)).item()
    fit = _Fit(
        own=_Evidence(arms.mean, own_precision),
        noise=own_noise,
        expected=expected,
        class_variance=class_variance,
        spread=spread,
        labels=labels,
        n_actions=sums.shape[2],
    )
    shares = maverick_share(_all_log_odds(fit, sample))
    out = np.empty((3, *expected.shape))
    for_arms(_posterior, np.arange(len(sums)), len(spread), fit, correlation, shares, np.bincount(labels), horizon, out)
    out = out.reshape(3, *sums.shape[:3])
    return Estimate(mean=out[MEAN], error=out[ERROR], bonus=out[BONUS], relevance=relevance)


def left_out_misfit(sums: Floats, estimate: Estimate) -> float:
    """The sum of the squared errors, had each reward been left out of its own estimate."""
    centre, scale = centre_and_scale(sums)
    count, total, squares = np.moveaxis(sums, 3, 0)
    mean = centre + scale * estimate.mean
    misfits = (squares - 2 * mean * total + count * mean**2).clip(0) / scale**2
    leverage = estimate.error**2 * (count.sum() + 1) / (misfits.sum() + 1)
    return float((misfits / (1 - leverage.clip(max=LARGEST_LEVERAGE)) ** 2).sum())
