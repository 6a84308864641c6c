"""What do an arm's features, such as age or language, say about it? This is the regression that the estimates use.

A number counts by its rank, so that units and stray values do not matter, as a straight line and a bend. Text has an
effect per value. Each such *term* has effects of an unknown size, which may be 0. How the sizes are spread is fitted
to all terms together, so features that explain nothing are switched off, however many they are.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from fairrmab.engine.arrays import AnyArray, Floats, Ints, Mask
from fairrmab.engine.compiling import compiled, compiled_lean
from fairrmab.engine.estimation.tuning import ID_LIKE, ID_LIKE_FROM, LOOSE, SIZE_CHANCES, SIZES

SWEEPS = 3
FITTING_WORK = 6_000_000  # arms × terms × outputs
LEAST_SAMPLE = 500
RANK_KNOTS = 64
OUTERMOST_RANK = 0.005  # from either end
BASE, MAIN, BEND = range(3)  # The terms of one family share a prior on their sizes.
NO_FEATURE = -1
BLOCK = 1024  # arms, whose sums stay in the cache

Levels = NDArray[np.int32]


class Terms(NamedTuple):
    """The regression's inputs. For each term, an arm's prediction gains its value times the effect of its level."""

    levels: Levels  # numbered through all terms [term, arm]
    values: NDArray[np.float32]  # [term, arm]
    starts: Ints  # each term's first level, and the number of all
    families: Ints
    features: Ints  # that each term comes from
    n_features: int


class _Term(NamedTuple):
    family: int
    feature: int
    levels: AnyArray  # numbered from 0 [arm]
    values: NDArray[np.float32]


def is_id_like(codes: Floats) -> bool:
    """Whether a text feature differs for nearly every arm, and so says nothing about any other arm."""
    known = codes[~np.isnan(codes)]
    distinct = int(np.count_nonzero(np.bincount(known.astype(np.int64))))
    return len(known) >= ID_LIKE_FROM and distinct > ID_LIKE * len(known)


def _normal_scores(numbers: Floats) -> Floats:
    """The normal quantile of each number's rank, standardised. Between a few knots the rank is taken to be linear."""
    ordered = np.sort(numbers) / 2  # Halved, so that no difference overflows.
    knots = np.unique(ordered[np.linspace(0, len(ordered) - 1, RANK_KNOTS).astype(np.int64)])
    ranks = (ordered.searchsorted(knots, "left") + ordered.searchsorted(knots, "right")) / (2 * len(ordered))
    scores = np.interp(numbers / 2, knots, ndtri(ranks.clip(OUTERMOST_RANK, 1 - OUTERMOST_RANK)))
    return np.asarray((scores - scores.mean()) / (scores.std() or 1))


def _terms_of_number(feature: int, column: Floats, zeros: Levels, ones: NDArray[np.float32]) -> list[_Term]:
    """A line and a bend, and an effect of being missing if it ever is."""
    known = ~np.isnan(column)
    scores = _normal_scores(column[known])
    line, bend = np.zeros((2, len(column)), np.float32)
    line[known] = scores
    bend[known] = (scores**2 - 1 - (scores**3).mean() * scores) / np.sqrt(2)
    terms = [_Term(MAIN, feature, levels=zeros, values=line), _Term(BEND, feature, levels=zeros, values=bend)]
    if not known.all():
        terms.append(_Term(BEND, feature, levels=known, values=ones))
    return terms


def _joined(terms: list[_Term], n_features: int) -> Terms:
    levels = np.array([term.levels for term in terms], np.int32)
    starts = np.append(0, (levels.max(axis=1).astype(np.int64) + 1).cumsum())
    levels += starts[:-1, None]
    return Terms(
        levels=levels,
        values=np.array([term.values for term in terms]),
        starts=starts,
        families=np.array([term.family for term in terms]),
        features=np.array([term.feature for term in terms]),
        n_features=n_features,
    )


def terms_of(features: Floats, is_text: Mask, labels: Ints) -> Terms | None:
    """None where no feature is of use. `features` is [arm, feature], with NaN for missing and text numbered from 0."""
    zeros = np.zeros(len(labels), np.int32)
    ones = np.ones(len(labels), np.float32)
    terms = []
    for feature, column in enumerate(features.T):
        column = np.ascontiguousarray(column)
        known = ~np.isnan(column)
        if not known.any():
            continue
        if not is_text[feature]:
            terms += _terms_of_number(feature, column, zeros, ones)
        elif not is_id_like(column):
            levels = np.where(known, column + 1, 0).astype(np.int32)
            terms.append(_Term(MAIN, feature, levels=levels, values=ones))
    if not terms:
        return None
    # These two take up what the features change about the overall mean and the classes' means.
    overall = _Term(BASE, NO_FEATURE, levels=zeros, values=ones)
    by_class = _Term(BASE, NO_FEATURE, levels=labels, values=ones)
    return _joined([overall, by_class, *terms], n_features=features.shape[1])


@compiled
def _shrink(pull: Floats, weight: Floats, prior: Floats, independence: float) -> tuple[Floats, Floats]:
    """One term's posterior mean effects [output, level], and the posterior chances of its sizes."""
    evidence = np.zeros(len(SIZES))
    for k, level in np.ndindex(pull.shape):
        if weight[k, level] > 0:
            for i in range(1, len(SIZES)):
                inflation = 1 + weight[k, level] * SIZES[i]
                evidence[i] += (pull[k, level] ** 2 * SIZES[i] / inflation - np.log(inflation)) / 2
    chances = prior * np.exp(independence * (evidence - evidence.max()))
    chances /= chances.sum()
    effects = np.zeros(pull.shape)
    for k, level in np.ndindex(pull.shape):
        for i in range(1, len(SIZES)):
            effects[k, level] += chances[i] * pull[k, level] * SIZES[i] / (1 + weight[k, level] * SIZES[i])
    return effects, chances


@compiled_lean
def _sum_by_level(levels: Levels, values: Floats, row: Floats, sums: Floats, first: int, end: int) -> None:
    """Write a term's sums of values × row. A number has one level, and then four sums run side by side."""
    if end - first > 1:
        sums[first:end] = 0.0
        for n in range(len(row)):
            sums[levels[n]] += values[n] * row[n]
        return
    a = b = c = d = 0.0
    n_fours = len(row) // 4
    for i in range(n_fours):
        a += values[4 * i] * row[4 * i]
        b += values[4 * i + 1] * row[4 * i + 1]
        c += values[4 * i + 2] * row[4 * i + 2]
        d += values[4 * i + 3] * row[4 * i + 3]
    for n in range(4 * n_fours, len(row)):
        a += values[n] * row[n]
    sums[first] = a + b + c + d


@compiled
def _level_weights(terms: Terms, weights: Floats) -> Floats:
    """The sums of weight × value² [output, level], from the weights [output, arm]."""
    sums = np.empty((len(weights), terms.starts[-1]))
    squares = np.empty(weights.shape[1])
    for t in range(len(terms.families)):
        for n in range(len(squares)):
            squares[n] = float(terms.values[t, n]) ** 2
        for k in range(len(weights)):
            _sum_by_level(terms.levels[t], squares, weights[k], sums[k], terms.starts[t], terms.starts[t + 1])
    return sums


class _Sample(NamedTuple):
    residuals: Floats  # weighted, and kept up to date [output, arm]
    weights: Floats
    level_weights: Floats


@compiled
def _sweep(terms: Terms, sample: _Sample, priors: Floats, independence: float, effects: Floats) -> Floats:
    """Fit each term's `effects` in turn to what the others leave. Returns the chances of their sizes [term, size]."""
    chances = np.empty(priors.shape)
    pull = np.empty(effects.shape)
    values = np.empty(terms.values.shape[1])
    for t in range(len(priors)):
        first, end = terms.starts[t], terms.starts[t + 1]
        levels = terms.levels[t]
        for n in range(len(values)):
            values[n] = terms.values[t, n]
        for k in range(len(effects)):
            _sum_by_level(levels, values, sample.residuals[k], pull[k], first, end)
            for level in range(first, end):
                pull[k, level] += sample.level_weights[k, level] * effects[k, level]
        new, own_chances = _shrink(pull[:, first:end], sample.level_weights[:, first:end], priors[t], independence)
        for i in range(len(SIZES)):
            chances[t, i] = own_chances[i]
        for k in range(len(effects)):
            residuals = sample.residuals[k]
            weights = sample.weights[k]
            old = effects[k]
            if end - first > 1:
                for n in range(len(values)):
                    residuals[n] -= weights[n] * values[n] * (new[k, levels[n] - first] - old[levels[n]])
            else:
                change = new[k, 0] - old[first]
                for n in range(len(values)):
                    residuals[n] -= weights[n] * values[n] * change
            for level in range(first, end):
                old[level] = new[k, level - first]
    return chances


@compiled
def predict(terms: Terms, effects: Floats) -> Floats:
    """The sum of each arm's effects [arm, output]."""
    n_terms, n_arms = terms.values.shape
    shifts = np.empty((n_arms, len(effects)))
    block = np.empty(BLOCK)
    for start in range(0, n_arms, BLOCK):
        sums = block[: n_arms - start]
        for k in range(len(effects)):
            sums[:] = 0.0
            for t in range(n_terms):
                levels = terms.levels[t][start:]
                values = terms.values[t][start:]
                if terms.starts[t + 1] - terms.starts[t] > 1:
                    for n in range(len(sums)):
                        sums[n] += values[n] * effects[k, levels[n]]
                else:
                    effect = effects[k, terms.starts[t]]
                    for n in range(len(sums)):
                        sums[n] += values[n] * effect
            for n in range(len(sums)):
                shifts[start + n, k] = sums[n]
    return shifts


class Regression:
    """Weighted least squares for several outputs, on a sample of the arms that have data."""

    def __init__(self, terms: Terms, has_data: Mask, n_outputs: int, earlier: "Regression | None" = None) -> None:
        """Terms that mattered in an `earlier` one are likelier to matter here."""
        arms = np.flatnonzero(has_data)
        size = max(LEAST_SAMPLE, FITTING_WORK // (len(terms.families) * n_outputs))
        self.sample = arms if len(arms) <= size else np.sort(np.random.default_rng(0).choice(arms, size, replace=False))
        self.terms = terms._replace(levels=terms.levels.take(self.sample, 1), values=terms.values.take(self.sample, 1))
        self.effects = np.zeros((n_outputs, terms.starts[-1]))
        self.chances = np.tile(SIZE_CHANCES, (len(terms.families), 1))
        self.earlier = earlier

    def improve(self, residuals: Floats, weights: Floats, independence: float = 1.0) -> None:
        """Fit the effects further. Both arrays are [arm of the sample, output]; the weighted residuals are updated.

        `independence` is the share of the outputs that the others do not determine.
        """
        families = self.terms.families
        weights = weights.T.copy()
        sample = _Sample(residuals.T.copy(), weights, _level_weights(self.terms, weights))
        for _ in range(SWEEPS):
            totals = np.array([self.chances[families == family].sum(axis=0) for family in (BASE, MAIN, BEND)])
            priors = (totals + LOOSE * SIZE_CHANCES)[families]
            priors /= priors.sum(axis=1, keepdims=True)
            if self.earlier:
                priors = (priors + self.earlier.chances) / 2
            self.chances = _sweep(self.terms, sample, priors, independence, self.effects)
        residuals[:] = sample.residuals.T

    @property
    def relevance(self) -> Floats:
        """The chance that each feature matters: the highest among its terms of a size that is not 0."""
        relevance = np.zeros(self.terms.n_features)
        own = self.terms.features != NO_FEATURE
        np.maximum.at(relevance, self.terms.features[own], 1 - self.chances[own, 0])
        return relevance
