"""What are an arm's transitions, given its few counts and those of all other arms?

Each row has a Dirichlet prior around what the arm's class and features suggest. The prior's *strength* κ, which says
how closely arms follow that and classes follow the whole, is fitted by marginal likelihood for each state and action.
Labels that explain nothing get a high strength, which makes every class look like the whole. A few arms are mavericks,
whose rows have nothing to do with the others'.

The idle rows are seen most, so they are fitted first, and an arm's active rows start from them, as far as the two go
together in other arms. Tables are [arm, state, next], of one action.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from fairrmab.engine.arrays import AnyArray, Floats, Ints
from fairrmab.engine.compiling import compiled, compiled_inline, compiled_lean
from fairrmab.engine.estimation.exploration import (
    LARGEST_EXPONENT,
    Estimate,
    maverick_share,
    squared_bonus,
    squared_maverick_bonus,
)
from fairrmab.engine.estimation.features import Regression, Terms, predict
from fairrmab.engine.estimation.pooling import (
    TINY,
    Constants,
    Fitted,
    fitting_sample,
    log_rising,
    posterior_weights,
    sum_by_label,
)
from fairrmab.engine.estimation.tuning import (
    CARRY_OVER,
    FIRM,
    MAVERICK_STRENGTH,
    STARTING_COUNT,
    STRENGTHS,
)
from fairrmab.engine.threads import for_arms

# The log likelihood is smooth in log κ, so a spline through a few strengths gives it for many.
_FINER = np.geomspace(1, 4**7, 57)
_TO_FINER = CubicSpline(np.log(STRENGTHS), np.eye(len(STRENGTHS)))(np.log(_FINER))
_FACTORS = 1 / (_FINER + 1)
LEAST_CHANCE = 1e-9
FEW_COUNTS = 30
LEAST_WEIGHT = 1e-6  # of an arm in its class's expected row, so that a class without counts has one
ONE_CLASS_STRENGTH = 1e12  # A single class is the whole.
LARGEST_SHIFT = 8  # of a log odds by the features
LEAST_VARIANCE = 0.01  # A regression's step from a chance near 0 or 1 would overshoot without it.


class _Prior(NamedTuple):
    means: Floats
    strength: Floats  # [state]
    class_counts: Floats  # how many observations the class's mean row rests on [class, state]


@compiled_inline
def _are_whole(counts: Floats) -> bool:
    whole = True
    for j in range(len(counts)):
        whole &= counts[j] == int(counts[j])
    return whole


@compiled_inline
def _total(row: Floats) -> float:
    total = 0.0
    for j in range(len(row)):
        total += row[j]
    return total


@compiled_inline
def _log_likelihood(counts: Floats, total: float, means: Floats, strength: float) -> float:
    """Dirichlet-multinomial, of one row."""
    if total <= FEW_COUNTS and _are_whole(counts):  # A product of a few terms is quicker than their gamma functions.
        above, below = 1.0, 1.0
        drawn = 0
        for j in range(len(counts)):
            for i in range(int(counts[j])):
                above *= strength * means[j] + i
                below *= strength + drawn
                drawn += 1
        return math.log(above / below)
    result = -log_rising(strength, total)
    for j in range(len(counts)):
        if counts[j] > 0:
            result += log_rising(strength * means[j], counts[j])
    return result


@compiled
def _log_likelihoods(counts: Floats, means: Floats, strengths: Floats) -> Floats:
    """Of all rows together [strength, state]."""
    result = np.zeros((len(strengths), counts.shape[1]))
    for n, s in np.ndindex(counts.shape[:2]):
        total = _total(counts[n, s])
        if total > 0:
            for k in range(len(strengths)):
                result[k, s] += _log_likelihood(counts[n, s], total, means[n, s], strengths[k])
    return result


def _fit_strength(counts: Floats, means: Floats) -> Floats:
    """The strength κ [state] whose variance factor 1/(κ + 1) is the posterior mean of that factor."""
    weights = posterior_weights(_TO_FINER @ _log_likelihoods(counts, means, STRENGTHS))
    return np.asarray(1 / (_FACTORS @ weights) - 1)


def totals_of(counts: Floats) -> Floats:
    """Sums over the last axis, which stays with a length of 1."""
    return np.asarray(np.einsum("...j->...", counts))[..., None]


@compiled_lean
def _normalise(rows: Floats) -> None:
    for n in range(len(rows)):
        total = 0.0
        for j in range(rows.shape[1]):
            total += max(rows[n, j], LEAST_CHANCE)
        for j in range(rows.shape[1]):
            rows[n, j] = max(rows[n, j], LEAST_CHANCE) / total


def normalised(rows: Floats) -> Floats:
    """Rows that sum to 1 and have no chance of 0. It may write into `rows`."""
    table = np.ascontiguousarray(rows, np.float64).reshape(-1, rows.shape[-1])
    _normalise(table)
    return table.reshape(rows.shape)


def _discounted(counts: Floats, strength: Floats) -> Floats:
    """What a row's counts say about its parent: never more than κ + 1 observations' worth."""
    return np.asarray(counts * ((strength[:, None] + 1) / (totals_of(counts) + strength[:, None])))


def _shrunk(counts: Floats, mean: Floats | float, strength: Floats | float) -> Floats:
    return np.asarray((counts + strength * mean) / (totals_of(counts) + strength))


def marginal_likelihood(counts: Floats, labels: Ints) -> float:
    """The log likelihood of rows that lie around their classes' means, at the strengths that suit them best."""
    means = _shrunk(sum_by_label(counts, labels), 1 / counts.shape[2], STARTING_COUNT)[labels]
    return float(_log_likelihoods(counts, means, STRENGTHS).max(axis=0).sum())


@compiled
def _class_sums(counts: Floats, base: Floats, labels: Ints, strength: Floats) -> Floats:
    """Each class's discounted counts, and what the base rows would make of as many. `base` may be one row for all."""
    sums = np.zeros((2, labels.max() + 1, counts.shape[1], counts.shape[2]))
    for n, label in enumerate(labels):
        own = min(n, len(base) - 1)
        for s in range(counts.shape[1]):
            total = _total(counts[n, s])
            discount = (strength[s] + 1) / (total + strength[s])
            for j in range(counts.shape[2]):
                sums[0, label, s, j] += counts[n, s, j] * discount
                sums[1, label, s, j] += base[own, s, j] * (total * discount + LEAST_WEIGHT)
    return sums


@compiled_lean
def _tilt(base: Floats, tilts: Floats, labels: Ints, arms: Ints, rows: Floats) -> None:
    for i, n in enumerate(arms):
        own = min(int(n), len(base) - 1)
        label = labels[n]
        for s in range(rows.shape[1]):
            total = 0.0
            for j in range(rows.shape[2]):
                rows[i, s, j] = max(base[own, s, j] * tilts[label, s, j], LEAST_CHANCE)
                total += rows[i, s, j]
            for j in range(rows.shape[2]):
                rows[i, s, j] /= total


def _tilted(base: Floats, tilts: Floats, labels: Ints, arms: Ints, out: Floats | None = None) -> Floats:
    """These arms' base rows times their classes' tilts, normalised."""
    rows = np.empty((len(arms), *base.shape[1:])) if out is None else out
    _tilt(base, tilts, labels, arms, rows)
    return rows


def _overall(seen: Floats, expected: Floats, strength: Floats) -> tuple[Floats, Floats]:
    """The classes' expected rows, tilted to fit the discounted counts of all. Also the total of those [state]."""
    pooled, mixed = _class_sums(seen, expected, np.zeros(len(seen), np.int64), strength)
    mixed = normalised(mixed)
    return normalised(expected * (_shrunk(pooled, mixed, STARTING_COUNT) / mixed)), pooled[0].sum(axis=1)


def _class_tilts(
    counts: Floats, base: Floats, labels: Ints, arm_strength: Floats, constants: Constants
) -> tuple[Floats, Floats]:
    """Factors that make the base rows fit everyone's discounted counts, and then each class's.

    Also `_Prior.class_counts`.
    """
    seen, expected = _class_sums(counts, base, labels, arm_strength)
    expected = normalised(expected)
    n_classes, n_states = seen.shape[:2]

    def fit_strength() -> Floats:
        sample = fitting_sample(seen)
        first_guess, _ = _overall(seen, expected, np.full(n_states, FIRM))
        return _fit_strength(seen[sample], first_guess[sample])

    strength = constants.get("classes", fit_strength) if n_classes > 1 else np.full(n_states, ONE_CLASS_STRENGTH)
    means, overall_counts = _overall(seen, expected, strength)
    class_counts = np.minimum(strength, overall_counts + STARTING_COUNT)
    if n_classes > 1:
        means = _shrunk(seen, means, strength[:, None])
        class_counts = class_counts + totals_of(seen)[..., 0]
    return means / expected, class_counts.reshape(n_classes, -1)


def _shifted(means: Floats, shifts: Floats) -> Floats:
    """Each next state's log odds move by its shift."""
    odds = shifts.reshape(means.shape).clip(-LARGEST_SHIFT, LARGEST_SHIFT)
    np.multiply(means, np.exp(odds, out=odds), out=odds)
    return normalised(np.divide(odds, odds + 1 - means, out=odds))


def _with_features(
    counts: Floats, strength: Floats, means: Floats, terms: Terms, earlier: Regression | None
) -> tuple[Floats, Regression]:
    """The means, shifted by a logistic regression on the features."""
    n_states = counts.shape[1]
    n_outputs = n_states**2
    regression = Regression(terms, has_data=np.einsum("nsj->n", counts) > 0, n_outputs=n_outputs, earlier=earlier)
    seen = _discounted(counts[regression.sample], strength)
    totals = totals_of(seen)
    start = means[regression.sample]
    for _ in range(3):
        chances = _shifted(start, predict(regression.terms, regression.effects))
        weights = totals * (chances * (1 - chances) + LEAST_VARIANCE)
        residuals = seen - totals * chances
        regression.improve(residuals.reshape(-1, n_outputs), weights.reshape(-1, n_outputs), 1 - 1 / n_states)
    return _shifted(means, predict(terms, regression.effects)), regression


def _fit_prior(
    counts: Floats,
    base: Floats,
    labels: Ints,
    sample: Ints,
    terms: Terms | None,
    earlier: Regression | None,
    constants: Constants,
) -> tuple[_Prior, Regression | None]:
    """Each arm's prior: the base rows, fitted to its class and features. A `base` for each arm is written over."""

    def fit_strength() -> Floats:
        first_guess = np.full(counts.shape[1], FIRM)
        tilts, _ = _class_tilts(counts, base, labels, first_guess, constants._replace(fitted={}))
        return _fit_strength(counts[sample], _tilted(base, tilts, labels, sample))

    strength = constants.get("arms", fit_strength)
    tilts, class_counts = _class_tilts(counts, base, labels, strength, constants)
    means = _tilted(base, tilts, labels, np.arange(len(counts)), out=base if len(base) == len(counts) else None)
    regression = None
    if terms:
        means, regression = _with_features(counts, strength, means, terms, earlier)
        strength = constants.get("given_features", lambda: _fit_strength(counts[sample], means[sample]))
    return _Prior(means, strength, class_counts), regression


def _carry_over(active_counts: Floats, idle_rows: Floats, labels: Ints) -> float:
    """The slope of the active rows' log chances on the idle rows', among the arms of a class."""
    counts = _discounted(active_counts, np.full(idle_rows.shape[1], FIRM))
    totals = totals_of(counts)
    logs = np.log(idle_rows)
    class_totals = sum_by_label(totals, labels) + TINY
    means = (sum_by_label(counts, labels) / class_totals)[labels]
    logs -= (sum_by_label(logs * totals, labels) / class_totals)[labels]
    logs -= totals_of(logs * means)
    pull = (logs * (counts - totals * means)).sum()
    weight = (totals * means * logs**2).sum()
    return float(np.clip((pull + FIRM * CARRY_OVER) / (weight + FIRM), 0, 1))


@compiled_lean
def _raise_idle_rows(arms: Ints, means: Floats, power: float, factors: Floats, out: Floats) -> None:
    for n in arms:
        for s, j in np.ndindex(factors.shape):
            out[n, s, j] = math.exp(power * math.log(means[n, s, 0, j])) * factors[s, j]


def _active_base(means: Floats, carry_over: float) -> Floats:
    """Where the active rows start from: between everyone's idle rows and each arm's own, in their logs."""
    average = np.einsum("nsj->sj", means[:, :, 0]) / len(means)
    factors = average ** (1 - carry_over)
    rows = np.empty_like(means[:, :, 0], order="C")
    for_arms(_raise_idle_rows, np.arange(len(means)), average.size, means, carry_over, factors, rows)
    return normalised(rows)


@compiled_inline
def _log_odds_of_row(counts: Floats, means: Floats, strength: float, uniform: Floats) -> float:
    """The log likelihood ratio of being a maverick. Few counts take one walk and one log for both likelihoods."""
    total = _total(counts)
    if total > FEW_COUNTS or not _are_whole(counts):
        as_maverick = _log_likelihood(counts, total, uniform, MAVERICK_STRENGTH)
        return as_maverick - _log_likelihood(counts, total, means, strength)
    above, below = 1.0, 1.0
    drawn = 0
    for j in range(len(counts)):
        for i in range(int(counts[j])):
            above *= (MAVERICK_STRENGTH * uniform[j] + i) * (strength + drawn)
            below *= (strength * means[j] + i) * (MAVERICK_STRENGTH + drawn)
            drawn += 1
    return math.log(above / below) if drawn else 0.0


@compiled_lean
def _maverick_log_odds(arms: Ints, counts: Floats, prior: _Prior, uniform: Floats, log_odds: Floats) -> None:
    """Add up the log likelihood ratios of each arm's rows."""
    for i, s in np.ndindex(len(arms), len(uniform)):
        n = arms[i]
        log_odds[n] += _log_odds_of_row(counts[n, s], prior.means[n, s], float(prior.strength[s]), uniform)


def _maverick_chances(counts: Floats, prior: _Prior, sample: Ints) -> Floats:
    n_arms, n_states = counts.shape[:2]
    uniform = np.full(n_states, 1 / n_states)
    log_odds = np.zeros(n_arms)
    for_arms(_maverick_log_odds, np.arange(n_arms), n_states**2, counts, prior, uniform, log_odds)
    [share] = maverick_share(log_odds[sample, None])
    return np.asarray(share / (share + (1 - share) * np.exp(np.minimum(-log_odds, LARGEST_EXPONENT))))


@compiled_lean
def _posterior(
    arms: Ints,
    counts: Floats,
    prior: _Prior,
    labels: Ints,
    class_sizes: Ints,
    horizon: float,
    mavericks: Floats,
    out: Estimate,
    a: int,
) -> None:
    """Write the mean rows of action a, and each row's error and bonus, both for its likeliest next state."""
    n_states = counts.shape[1]
    for i, s in np.ndindex(len(arms), n_states):
        n = int(arms[i])
        maverick = float(mavericks[n])
        own = counts[n, s]
        total = _total(own)
        strength = float(prior.strength[s])
        likeliest, likeliest_alone = 0.0, 0.0
        for j in range(n_states):
            pooled = (own[j] + strength * prior.means[n, s, j]) / (total + strength)
            alone = (own[j] + MAVERICK_STRENGTH / n_states) / (total + MAVERICK_STRENGTH)
            mean = pooled + maverick * (alone - pooled)
            out.mean[n, s, a, j] = mean
            if mean > likeliest:
                likeliest = mean
                likeliest_alone = alone
        noise = likeliest * (1 - likeliest)
        noise_alone = likeliest_alone * (1 - likeliest_alone)
        # Three variances: the arm's own, its class's, and the one that it would have as a maverick.
        by_itself = (1 - maverick) * noise / (total + strength + 1)
        shared = (1 - maverick) * noise * (strength / (total + strength)) ** 2 / (prior.class_counts[labels[n], s] + 1)
        unlike = noise_alone / (total + MAVERICK_STRENGTH + 1) + (likeliest_alone - likeliest) ** 2
        out.error[n, s, a] = math.sqrt(by_itself + shared + maverick * unlike)
        squared = squared_bonus(by_itself, shared, noise, horizon, class_sizes[labels[n]])
        out.bonus[n, s, a] = math.sqrt(squared + squared_maverick_bonus(unlike, noise_alone, horizon, maverick))


def pool_transitions(
    counts: AnyArray, labels: Ints, terms: Terms | None, horizon: float, fitted: Fitted
) -> tuple[Estimate, Floats]:
    """The estimate from counts [arm, state, action, next], and each class's mean of the pseudo-counts that it adds.

    `horizon` is how many more visits a state can expect. `fitted` is brought up to date.
    """
    n_arms, n_states = counts.shape[:2]
    arms = np.arange(n_arms)
    class_sizes = np.bincount(labels)
    out = Estimate(
        mean=np.empty(counts.shape),
        error=np.empty(counts.shape[:3]),
        bonus=np.empty(counts.shape[:3]),
        relevance=np.empty(0),
    )
    pseudo_counts = np.empty((len(class_sizes), *counts.shape[1:]))
    relevances = []
    regression = None
    either_action = np.einsum("nsaj->saj", counts, dtype=np.float64).sum(axis=1)
    base = _shrunk(either_action / n_arms, 1 / n_states, STARTING_COUNT / n_arms)[None]
    for action, part in enumerate(("idle", "active")):
        own = np.ascontiguousarray(counts[:, :, action], np.float64)
        sample = fitting_sample(own)
        constants = Constants(fitted, part, seen=own.sum())
        if part == "active":
            fit_carry_over = partial(_carry_over, own[sample], out.mean[sample, :, 0], labels[sample])
            base = _active_base(out.mean, constants.get("carry_over", fit_carry_over).item())
        prior, regression = _fit_prior(own, base, labels, sample, terms, regression, constants)
        mavericks = _maverick_chances(own, prior, sample)
        for_arms(_posterior, arms, n_states**2, own, prior, labels, class_sizes, horizon, mavericks, out, action)
        class_totals = sum_by_label(prior.means, labels) * prior.strength[:, None]
        pseudo_counts[:, :, action] = class_totals / class_sizes.clip(1)[:, None, None]
        if regression:
            relevances.append(regression.relevance)
        del own, base, prior  # They would otherwise last into the next action's peak of memory.
    if relevances:
        out = out._replace(relevance=np.max(relevances, axis=0))
    return out, pseudo_counts
