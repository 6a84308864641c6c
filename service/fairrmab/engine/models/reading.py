"""One fit's look at the trails. Most fits find their constants still standing, and need none."""

from functools import cached_property

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.estimation.pooling import Constants
from fairrmab.engine.estimation.trails import Trails, trail_sample
from fairrmab.engine.models.forecast import Forecast
from fairrmab.engine.record.record import Record


class Reading:
    def __init__(self, record: Record, chain: Forecast) -> None:
        self.record, self.chain, self.rules = record, chain, record.setup.rules
        self.constants = Constants(chain.fitted, "trails", record.evidence.observations)
        self.labels = record.setup.class_ranks

    @cached_property
    def places(self) -> Ints:
        """Of the sample, among all trails."""
        evidence = self.record.evidence
        length = max(len(evidence.window) + 1, evidence.past.shape[1])
        return trail_sample(len(self.labels) + len(evidence.past), length, self.rules.n_states)

    @cached_property
    def sample(self) -> Trails:
        return self.record.evidence.trails(self.rules, self.record.step, self.places)

    @cached_property
    def worth(self) -> Floats:
        """Of each state, from −½ to ½. Until rewards tell them apart, their order does."""

        def fit() -> Floats:
            sums = np.einsum("nsa->s", self.chain.rewards)
            sums = sums if np.ptp(sums) > 1e-9 * len(self.labels) else np.arange(self.rules.n_states)
            return np.asarray((sums - sums.min()) / (np.ptp(sums) or 1) - 0.5)

        return self.constants.get("worth", fit)
