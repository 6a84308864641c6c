"""Tools for pooling data between arms, for transitions and rewards alike.

A *label* is the number of an arm's class. `Constants` keeps the slow parts of a fit from one plan to the next.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled, compiled_inline
from fairrmab.engine.estimation.tuning import GROWTH, STEADY_FROM

FITTING_ENTRIES = 40_000
FITTING_ARMS = 50
STIRLING_FROM = 6.0
TINY = 1e-300  # keeps a divisor above 0

Fitted = dict[str, Floats]  # by name: how much data a prior's constants were fitted to, and then the constants
_Named = TypeVar("_Named", bound=NamedTuple)


class Constants(NamedTuple):
    """A cache of the fitted constants of one part of the model.

    They cost most of a fit. So once they rest on much data, they are kept until the data has grown by `growth`.
    """

    fitted: Fitted
    part: str
    seen: float  # how much data there is
    growth: float = GROWTH

    def get(self, name: str, fit: Callable[[], Floats | float]) -> Floats:
        """As a flat array, from `fit` unless the kept one is current."""
        if not self.is_current(name):
            self.fitted[f"{self.part}.{name}"] = np.append(self.seen, fit())
        return self.last(name)

    def get_named(self, name: str, kind: type[_Named], fit: Callable[[], _Named]) -> _Named:
        """For a tuple of arrays, each of which is kept under its own name."""
        kept = self.last_named(name, kind)
        if kept is None or not self.is_current(name):
            kept = fit()
            self.fitted[f"{self.part}.{name}"] = np.array([self.seen], np.float64)
            self.fitted.update({f"{self.part}.{name}.{field}": array for field, array in kept._asdict().items()})
        return kept

    def last_named(self, name: str, kind: type[_Named]) -> _Named | None:
        names = [f"{self.part}.{name}.{field}" for field in kind._fields]
        return kind._make(self.fitted[one] for one in names) if self.fitted.keys() >= set(names) else None

    def is_current(self, name: str) -> bool:
        kept = self.fitted.get(f"{self.part}.{name}")
        if kept is None:
            return False
        seen_then = kept[0]
        return bool(STEADY_FROM <= seen_then <= self.seen < self.growth * seen_then)

    def last(self, name: str) -> Floats:
        """The kept constants, however old. Empty before the first fit."""
        return self.fitted.get(f"{self.part}.{name}", np.empty(0))[1:]


@compiled_inline
def _stirling(x: float) -> float:
    """Stirling's series for log Γ(x), without its constant."""
    inverse = 1 / x
    return (x - 0.5) * math.log(x) - x + inverse * (1 / 12 - inverse * inverse * (1 / 360 - inverse * inverse / 1260))


@compiled_inline
def log_rising(start: float, count: float) -> float:
    """log Γ(start + count) − log Γ(start), to eight places. `math.lgamma` would take a quarter of a small re-solve."""
    end = start + count
    above, below = 1.0, 1.0
    while start < STIRLING_FROM:  # Γ(x + 1) = x Γ(x) leads up to where the series is good.
        above *= start
        below *= end
        start += 1
        end += 1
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
    informative = np.flatnonzero(np.einsum("nj->n", counts.reshape(len(counts), -1)))
    if not len(informative):
        return np.arange(size)
    return np.random.default_rng(0).choice(informative, min(size, len(informative)), replace=False, shuffle=False)


def posterior_weights(log_likelihood: Floats) -> Floats:
    """Weights over the first axis, a grid of equally likely values."""
    weights = np.exp(log_likelihood - log_likelihood.max(axis=0))
    return np.asarray(weights / weights.sum(axis=0))
