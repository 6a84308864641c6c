"""Dirichlet posteriors for transitions: an arm's row is drawn around what its class and its features suggest.

How closely arms follow that, and classes follow the whole, is fitted by marginal likelihood for each state and action.
Labels that explain nothing get a high strength, which makes every class look like the whole. A few arms are mavericks,
whose rows have nothing to do with the others'. The idle rows are seen most, so they are fitted first, and an arm's
active rows start from them, as far as the two go together in other arms. Tables are [arm, state, next], of one action.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled, compiled_lean
from fairrmab.engine.estimation.exploration import Estimate, maverick_share, worth_if_maverick, worth_of
from fairrmab.engine.estimation.features import Regression, Terms, predict
from fairrmab.engine.estimation.pooling import fitting_sample, posterior_weights, sum_by_label

STRENGTHS = np.geomspace(1, 4**7, 8)
# The log likelihood is smooth in log κ, so a spline through a few strengths gives it for many.
_FINER = np.geomspace(1, 4**7, 57)
_TO_FINER = CubicSpline(np.log(STRENGTHS), np.eye(len(STRENGTHS)))(np.log(_FINER))
FIRST_STRENGTH = 30.0
STARTING_COUNT = 1.0  # weight of the guess that the action changes nothing, and below that of the uniform row
MAVERICK_STRENGTH = 2.0  # around the uniform row
CARRY_OVER, CARRY_OVER_PRECISION = 0.5, 10.0  # the prior on how much of an arm's idle rows shows in its active ones
LEAST_CHANCE = 1e-9


class _Prior(NamedTuple):
    means: Floats
    strength: Floats  # [state]
    mavericks: float  # their share
    class_worth: Floats  # how many observations the class's mean row rests on [class, state]


@compiled_lean
def _log_likelihood(counts: Floats, total: float, means: Floats, strength: float) -> float:
    """Dirichlet-multinomial, of one row."""
    result = math.lgamma(strength) - math.lgamma(strength + total)
    for j in range(len(counts)):
        if counts[j] > 0:
            result += math.lgamma(strength * means[j] + counts[j]) - math.lgamma(strength * means[j])
    return result


@compiled
def _log_likelihoods(counts: Floats, means: Floats, strengths: Floats) -> Floats:
    """[strength, row, state], for strengths [strength, state]."""
    result = np.zeros((len(strengths), counts.shape[0], counts.shape[1]))
    for n, s in np.ndindex(counts.shape[:2]):
        total = counts[n, s].sum()
        if total > 0:
            for k in range(len(strengths)):
                result[k, n, s] = _log_likelihood(counts[n, s], total, means[n, s], strengths[k, s])
    return result


def _fit_strength(counts: Floats, means: Floats) -> Floats:
    """The strength κ [state] whose variance factor 1/(κ + 1) is the posterior mean of that factor."""
    sample = fitting_sample(counts)
    grid = np.repeat(STRENGTHS[:, None], counts.shape[1], axis=1)
    weights = posterior_weights(_TO_FINER @ _log_likelihoods(counts[sample], means[sample], grid).sum(axis=1))
    return np.asarray(1 / (1 / (_FINER + 1) @ weights) - 1)


def _fit_mavericks(counts: Floats, means: Floats, strength: Floats) -> float:
    sample, n_states = fitting_sample(counts), counts.shape[1]
    counts, flat = counts[sample], np.full((1, n_states), MAVERICK_STRENGTH)
    as_maverick = _log_likelihoods(counts, np.full(counts.shape, 1 / n_states), flat)[0]
    log_odds = as_maverick - _log_likelihoods(counts, means[sample], strength[None])[0]
    return float(maverick_share(log_odds.sum(axis=1, keepdims=True))[0])


def totals_of(counts: Floats) -> Floats:
    return np.asarray(np.einsum("...j->...", counts))[..., None]


def normalised(rows: Floats) -> Floats:
    rows = np.maximum(rows, LEAST_CHANCE)
    return np.asarray(np.divide(rows, totals_of(rows), out=rows))


def _discounted(counts: Floats, strength: Floats) -> Floats:
    """What a row's counts say about its parent: never more than κ + 1 observations' worth."""
    return np.asarray(counts * ((strength[:, None] + 1) / (totals_of(counts) + strength[:, None])))


def shrunk(counts: Floats, mean: Floats | float, strength: Floats | float) -> Floats:
    return np.asarray((counts + strength * mean) / (totals_of(counts) + strength))


def _with_classes(counts: Floats, base: Floats, labels: Ints) -> tuple[Floats, Floats]:
    """The base rows, tilted to fit everyone's discounted counts and then each class's. Also the classes' worth."""
    seen = sum_by_label(counts, labels)
    expected = normalised(sum_by_label(base * (totals_of(counts) + 1e-6), labels))
    strength = np.full(counts.shape[1], FIRST_STRENGTH if len(seen) > 1 else 1e12)
    for refit in (True, False) if len(seen) > 1 else (False,):
        pooled = _discounted(seen, strength)
        expected_overall = normalised((expected * (totals_of(pooled) + 1e-6)).sum(axis=0))
        overall = normalised(
            expected * (shrunk(pooled.sum(axis=0), expected_overall, STARTING_COUNT) / expected_overall)
        )
        if refit:
            strength = _fit_strength(seen, overall)
    worth = np.minimum(strength, totals_of(pooled.sum(axis=0))[:, 0] + STARTING_COUNT)
    if len(seen) > 1:
        overall, worth = shrunk(seen, overall, strength[:, None]), worth + totals_of(seen)[..., 0]
    return normalised(base * (overall / expected)[labels]), worth.reshape(len(seen), -1)


def _shifted(means: Floats, shifts: Floats) -> Floats:
    """Each next state's log odds move by its shift."""
    odds = means * np.exp(shifts.reshape(means.shape).clip(-8, 8))
    return normalised(odds / (odds + 1 - means))


def _with_features(
    counts: Floats, means: Floats, terms: Terms, earlier: Regression | None
) -> tuple[Floats, Regression]:
    n_states = counts.shape[1]
    regression = Regression(terms, np.einsum("nsj->n", counts) > 0, n_states**2, earlier)
    counts, start = counts[regression.sample], means[regression.sample]
    for _ in range(3):
        fitted = _shifted(start, predict(regression.terms, regression.effects))
        # A step from a chance near 0 or 1 would overshoot, so its weight is kept up.
        weights, residuals = totals_of(counts) * (fitted * (1 - fitted) + 0.01), counts - totals_of(counts) * fitted
        regression.improve(residuals.reshape(-1, n_states**2), weights.reshape(-1, n_states**2), 1 - 1 / n_states)
    return _shifted(means, predict(terms, regression.effects)), regression


def _fit_prior(
    counts: Floats, base: Floats, labels: Ints, terms: Terms | None, earlier: Regression | None
) -> tuple[_Prior, Regression | None]:
    first_means, _ = _with_classes(_discounted(counts, np.full(counts.shape[1], FIRST_STRENGTH)), base, labels)
    strength = _fit_strength(counts, first_means)
    discounted, regression = _discounted(counts, strength), None
    means, class_worth = _with_classes(discounted, base, labels)
    if terms:
        means, regression = _with_features(discounted, means, terms, earlier)
        strength = _fit_strength(counts, means)
    return _Prior(means, strength, _fit_mavericks(counts, means, strength), class_worth), regression


def _carry_over(active_counts: Floats, idle_rows: Floats, labels: Ints) -> float:
    """The slope of the active rows' log chances on the idle rows', among the arms of a class."""
    sample = fitting_sample(active_counts)
    counts, labels = _discounted(active_counts[sample], np.full(idle_rows.shape[1], FIRST_STRENGTH)), labels[sample]
    totals, logs = totals_of(counts), np.log(idle_rows[sample])
    class_totals = sum_by_label(totals, labels) + 1e-300
    means = (sum_by_label(counts, labels) / class_totals)[labels]
    logs -= (sum_by_label(logs * totals, labels) / class_totals)[labels]
    logs -= totals_of(logs * means)
    pull, weight = (logs * (counts - totals * means)).sum(), (totals * means * logs**2).sum()
    return float(np.clip((pull + CARRY_OVER_PRECISION * CARRY_OVER) / (weight + CARRY_OVER_PRECISION), 0, 1))


@compiled_lean
def _maverick_chance(counts: Floats, means: Floats, prior: _Prior, uniform: Floats) -> float:
    """Of one arm."""
    log_odds = 0.0
    for s in range(len(counts)):
        total = counts[s].sum()
        if total > 0:
            log_odds += _log_likelihood(counts[s], total, uniform, MAVERICK_STRENGTH)
            log_odds -= _log_likelihood(counts[s], total, means[s], prior.strength[s])
    return prior.mavericks / (prior.mavericks + (1 - prior.mavericks) * math.exp(min(-log_odds, 500)))


@compiled
def _posterior(
    counts: Floats, prior: _Prior, labels: Ints, class_sizes: Ints, horizon: float
) -> tuple[Floats, Floats, Floats]:
    """Mean rows, and each row's error and squared bonus, both for its likeliest next state."""
    n_arms, n_states = counts.shape[:2]
    rows, errors, bonuses = np.empty(counts.shape), np.empty((n_arms, n_states)), np.empty((n_arms, n_states))
    uniform = np.full(n_states, 1 / n_states)
    maverick = 0.0
    for n, s in np.ndindex(n_arms, n_states):
        if s == 0:
            maverick = _maverick_chance(counts[n], prior.means[n], prior, uniform)
        own, total, strength = counts[n, s], counts[n, s].sum(), prior.strength[s]
        likeliest, likeliest_alone = 0.0, 0.0
        for j in range(n_states):
            pooled = (own[j] + strength * prior.means[n, s, j]) / (total + strength)
            alone = (own[j] + MAVERICK_STRENGTH / n_states) / (total + MAVERICK_STRENGTH)
            rows[n, s, j] = pooled + maverick * (alone - pooled)
            if rows[n, s, j] > likeliest:
                likeliest, likeliest_alone = rows[n, s, j], alone
        noise, noise_alone = likeliest * (1 - likeliest), likeliest_alone * (1 - likeliest_alone)
        by_itself = (1 - maverick) * noise / (total + strength + 1)
        shared = (1 - maverick) * noise * (strength / (total + strength)) ** 2 / (prior.class_worth[labels[n], s] + 1)
        unlike = noise_alone / (total + MAVERICK_STRENGTH + 1) + (likeliest_alone - likeliest) ** 2
        errors[n, s] = math.sqrt(by_itself + shared + maverick * unlike)
        bonuses[n, s] = worth_of(by_itself, shared, noise, horizon, class_sizes[labels[n]])
        bonuses[n, s] += worth_if_maverick(unlike, noise_alone, horizon, maverick)
    return rows, errors, bonuses


def pool_transitions(
    counts: Floats, labels: Ints, terms: Terms | None = None, horizon: float = 0.0
) -> tuple[Estimate, Floats]:
    """From counts [arm, state, action, next]. Also the pseudo-counts that the pooling adds to each arm's own."""
    idle_counts, active_counts = (np.ascontiguousarray(counts[:, :, action]) for action in range(2))
    shared = (labels, np.bincount(labels), horizon)
    either_action = shrunk(
        np.einsum("nsaj->sj", counts) / len(counts), 1 / counts.shape[3], STARTING_COUNT / len(counts)
    )
    idle_prior, first = _fit_prior(idle_counts, np.broadcast_to(either_action, idle_counts.shape), labels, terms, None)
    idle = _posterior(idle_counts, idle_prior, *shared)
    carry_over = _carry_over(active_counts, idle[0], labels)
    base = normalised(idle[0] ** carry_over * idle[0].mean(axis=0) ** (1 - carry_over))
    active_prior, second = _fit_prior(active_counts, base, labels, terms, first)
    active = _posterior(active_counts, active_prior, *shared)
    rows, errors, bonuses = (np.stack(pair, axis=2) for pair in zip(idle, active, strict=True))
    relevance = np.maximum(first.relevance, second.relevance) if first and second else np.empty(0)
    priors = np.stack([prior.means * prior.strength[:, None] for prior in (idle_prior, active_prior)], axis=2)
    return Estimate(rows, errors, np.sqrt(bonuses), relevance), priors
