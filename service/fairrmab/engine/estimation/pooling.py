"""What the two pooled estimators share."""

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled

FITTING_ENTRIES = 40_000
FITTING_ARMS = 50


@compiled
def _sum_rows(rows: Floats, labels: Ints) -> Floats:
    sums = np.zeros((labels.max() + 1, rows.shape[1]))
    for n, label in enumerate(labels):
        for j in range(rows.shape[1]):
            sums[label, j] += rows[n, j]
    return sums


def sum_by_label(values: Floats, labels: Ints) -> Floats:
    rows = np.ascontiguousarray(values, np.float64).reshape(len(values), -1)
    return _sum_rows(rows, labels).reshape(-1, *values.shape[1:])


@compiled
def _rows_in_use(rows: Floats) -> Ints:
    used = np.zeros(len(rows), np.bool_)
    for n in range(len(rows)):
        for j in range(rows.shape[1]):
            if rows[n, j] != 0:
                used[n] = True
                break
    return np.flatnonzero(used)


def fitting_sample(counts: Floats) -> Ints:
    """Rows to fit a prior's strength on. Some thousands of entries settle it, and then its cost stops growing."""
    size = max(FITTING_ARMS, FITTING_ENTRIES // counts[0].size)
    informative = _rows_in_use(counts.reshape(len(counts), -1))
    if len(counts) <= size:
        return np.arange(len(counts))
    if not len(informative):
        return np.arange(size)
    return np.random.default_rng(0).choice(informative, min(size, len(informative)), replace=False, shuffle=False)


def posterior_weights(log_likelihood: Floats) -> Floats:
    """Weights over the first axis, a grid of equally likely values."""
    weights = np.exp(log_likelihood - log_likelihood.max(axis=0))
    return np.asarray(weights / weights.sum(axis=0))
