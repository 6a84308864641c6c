"""What the two pooled estimators share."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled, compiled_inline
from fairrmab.engine.estimation.tuning import GROWTH, STEADY_FROM

FITTING_ENTRIES = 40_000
FITTING_ARMS = 50
STIRLING_FROM = 6.0

Fitted = dict[str, Floats]  # by name: how much data a prior's constants were fitted to, and then the constants


class Constants(NamedTuple):
    """Of one part of the model. They cost most of a fit, so once they rest on much data they stand until it grows."""

    fitted: Fitted
    part: str
    seen: float
    growth: float = GROWTH

    def get(self, name: str, fit: Callable[[], Floats | float]) -> Floats:
        if not self.stands(name):
            self.fitted[f"{self.part}.{name}"] = np.append(self.seen, fit())
        return self.last(name)

    def stands(self, name: str) -> bool:
        known = self.fitted.get(f"{self.part}.{name}")
        return known is not None and bool(STEADY_FROM <= known[0] <= self.seen < self.growth * known[0])

    def last(self, name: str) -> Floats:
        """However old. Empty before the first fit."""
        return self.fitted.get(f"{self.part}.{name}", np.empty(0))[1:]


@compiled_inline
def _stirling(x: float) -> float:
    inverse = 1 / x
    return (x - 0.5) * math.log(x) - x + inverse * (1 / 12 - inverse * inverse * (1 / 360 - inverse * inverse / 1260))


@compiled_inline
def log_rising(start: float, count: float) -> float:
    """log Γ(start + count) − log Γ(start), to eight places. `math.lgamma` would take a quarter of a small re-solve."""
    end, above, below = start + count, 1.0, 1.0
    while start < STIRLING_FROM:
        start, end, above, below = start + 1, end + 1, above * start, below * end
    return _stirling(end) - _stirling(start) + (0.0 if above == below else math.log(above / below))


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


def fitting_sample(counts: Floats) -> Ints:
    """Rows to fit a prior's strength on. Some thousands of entries settle it, and then its cost stops growing."""
    size = max(FITTING_ARMS, FITTING_ENTRIES // counts[0].size)
    if len(counts) <= size:
        return np.arange(len(counts))
    if not len(informative := np.flatnonzero(np.einsum("nj->n", counts.reshape(len(counts), -1)))):
        return np.arange(size)
    return np.random.default_rng(0).choice(informative, min(size, len(informative)), replace=False, shuffle=False)


def posterior_weights(log_likelihood: Floats) -> Floats:
    """Weights over the first axis, a grid of equally likely values."""
    weights = np.exp(log_likelihood - log_likelihood.max(axis=0))
    return np.asarray(weights / weights.sum(axis=0))
