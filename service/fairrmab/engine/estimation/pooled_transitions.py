"""Dirichlet posteriors for transitions: an arm's row is drawn around its class's, and a class's around everyone's.

Both strengths are fitted by marginal likelihood for each state and action. Labels that explain nothing get a high
class-level strength, which makes every class look like the whole.
"""

import math

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled
from fairrmab.engine.estimation.counts import Tallies
from fairrmab.engine.estimation.pooling import fitting_sample, posterior_weights, sum_by_label

STRENGTHS = np.geomspace(1, 4**7, 15)
FIRST_STRENGTH = 30.0
STARTING_COUNT = 1.0  # weight of the guess that the action changes nothing, and below that of the uniform row


@compiled
def _log_likelihoods(counts: Floats, means: Floats, strengths: Floats) -> Floats:
    """Dirichlet-multinomial log likelihood [strength, state, action] of counts [row, state, action, next]."""
    result = np.zeros((len(strengths), counts.shape[1], 2))
    normalisers = np.array([math.lgamma(strength) for strength in strengths])
    for n, s, a in np.ndindex(counts.shape[:3]):
        total = counts[n, s, a].sum()
        if total > 0:
            for k, strength in enumerate(strengths):
                result[k, s, a] += normalisers[k] - math.lgamma(strength + total)
                for j in range(counts.shape[3]):
                    if counts[n, s, a, j] > 0:
                        pseudo_count = strength * means[n, s, a, j]
                        result[k, s, a] += math.lgamma(pseudo_count + counts[n, s, a, j]) - math.lgamma(pseudo_count)
    return result


def _fit_strength(counts: Floats, means: Floats) -> Floats:
    """The strength κ [state, action, 1] whose variance factor 1/(κ + 1) is the posterior mean of that factor."""
    weights = posterior_weights(_log_likelihoods(counts, np.ascontiguousarray(means), STRENGTHS))
    return np.asarray(1 / np.tensordot(1 / (STRENGTHS + 1), weights, 1) - 1)[..., None]


def _totals(counts: Floats) -> Floats:
    return np.asarray(np.einsum("...j->...", counts))[..., None]


def _discounted(counts: Floats, strength: Floats | float) -> Floats:
    """What a row's counts say about its parent: never more than κ + 1 observations' worth."""
    return np.asarray(counts * ((strength + 1) / (_totals(counts) + strength)))


def _shrunk(counts: Floats, mean: Floats | float, strength: Floats | float) -> Floats:
    return np.asarray((counts + strength * mean) / (_totals(counts) + strength))


def _fit_classes(counts: Floats, labels: Ints, strength: Floats | float) -> tuple[Floats, Floats]:
    """Each class's mean row, and how many observations it is worth."""
    class_counts = sum_by_label(_discounted(counts, strength), labels)
    class_strength: Floats | float = FIRST_STRENGTH
    sample = fitting_sample(class_counts)
    for refit in (len(class_counts) > 1, False):
        pooled = _discounted(class_counts, class_strength).sum(axis=0)
        either_action = _shrunk(pooled.sum(axis=1, keepdims=True), 1 / counts.shape[3], STARTING_COUNT)
        overall = _shrunk(pooled, either_action, STARTING_COUNT)
        if refit:
            class_strength = _fit_strength(
                class_counts[sample], np.broadcast_to(overall, class_counts[sample].shape).copy()
            )
        elif len(class_counts) == 1:
            return _shrunk(class_counts, either_action, STARTING_COUNT), _totals(class_counts) + STARTING_COUNT
    borrowed = np.minimum(class_strength, _totals(pooled) + STARTING_COUNT)
    return _shrunk(class_counts, overall, class_strength), _totals(class_counts) + borrowed


def pool_transitions(tallies: Tallies, labels: Ints) -> tuple[Floats, Floats, Floats]:
    """Mean transitions [arm, state, action, next], the largest standard error in each row, and the classes' priors."""
    counts = tallies.astype(np.float64)
    sample = fitting_sample(tallies)
    means, _ = _fit_classes(counts, labels, FIRST_STRENGTH)
    strength = _fit_strength(counts[sample], means[labels[sample]])
    means, class_worth = _fit_classes(counts, labels, strength)
    prior = strength * means
    totals = _totals(counts)
    worth = totals + (1 / (1 / strength + 1 / class_worth))[labels]
    counts += prior[labels]
    counts /= totals + strength
    likeliest = counts.max(axis=3)
    return counts, np.sqrt(likeliest * (1 - likeliest) / (worth[..., 0] + 1)), prior
