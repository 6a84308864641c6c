"""Means and intervals over trials, in memory that does not grow with their number."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from fairrmab.engine.arrays import Floats


class Moments:
    """Welford's update, for each named array."""

    def __init__(self) -> None:
        self.count = 0
        self.mean: dict[str, Floats] = {}
        self._scatter: dict[str, Floats] = {}  # the sums of squared deviations

    def add(self, trial: Mapping[str, ArrayLike]) -> None:
        self.count += 1
        for name, value in trial.items():
            change = np.asarray(value, np.float64) - self.mean.get(name, 0.0)
            self.mean[name] = self.mean.get(name, 0.0) + change / self.count
            self._scatter[name] = self._scatter.get(name, 0.0) + change**2 * (1 - 1 / self.count)

    def margin(self, name: str) -> Floats:
        """Half the width of Student's 95% interval for the mean. One trial has none, and gives 0."""
        freedom = max(1, self.count - 1)
        return np.asarray(stdtrit(freedom, 0.975) * np.sqrt(self._scatter[name] / freedom / self.count))
