"""Joins the rows that one arm has within one step, such as three calls in a week, into one entry.

The rows are sorted so that those of each arm and step form a run, and each run is then reduced to one value.
"""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

RollUp = Literal["sum", "mean", "max", "last"]


class Runs(NamedTuple):
    """The rows in order of arm, step and time, and where each arm's step begins among them."""

    order: NDArray[np.int64]
    starts: NDArray[np.int64]

    @classmethod
    def of(cls, arms: NDArray[np.int64], steps: NDArray[np.int64], times: NDArray[np.int64]) -> "Runs":
        order = np.lexsort((times, steps, arms))
        begins = np.append(True, (np.diff(arms[order]) != 0) | (np.diff(steps[order]) != 0))
        return cls(order, np.flatnonzero(begins))

    def last(self, known: NDArray[np.bool_]) -> NDArray[np.int64]:
        """Each run's last row that is known, or else its first."""
        known_places = np.where(known[self.order], np.arange(len(self.order)), -1)
        last_known = np.maximum.reduceat(known_places, self.starts)
        return self.order[np.maximum(last_known, self.starts)]

    def any(self, flags: NDArray[np.int8]) -> NDArray[np.int8]:
        return np.asarray(np.maximum.reduceat(flags[self.order], self.starts))

    def combined(self, values: NDArray[np.float64], rule: RollUp) -> NDArray[np.float64]:
        """NaN only where all of a run's are."""
        known = ~np.isnan(values)
        if rule == "last":
            return values[self.last(known)]
        if rule == "max":
            return np.asarray(np.fmax.reduceat(values[self.order], self.starts))
        counts = np.add.reduceat(known[self.order].astype(np.int64), self.starts)
        sums = np.add.reduceat(np.where(known, values, 0)[self.order], self.starts)
        divisors = counts.clip(1) if rule == "mean" else 1
        result = np.where(counts > 0, sums / divisors, np.nan)
        # 0.7 + 0.2 + 0.1 must reach a cut at 1, and stay within a range that ends there.
        rounded = result.round(9)
        is_rounding_error = (counts > 1) & np.isclose(rounded, result, rtol=1e-12, atol=0)
        return np.asarray(np.where(is_rounding_error, rounded, result))
