"""One fit's look at the trails. Most fits find their constants still standing, and need none."""

from functools import cached_property

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.estimation.counts import COUNT, SUM
from fairrmab.engine.estimation.pooling import Constants, Fitted
from fairrmab.engine.estimation.trails import Trails, sample_size
from fairrmab.engine.estimation.tuning import GROWTH
from fairrmab.engine.record.record import Record


class Reading:
    def __init__(self, record: Record, fitted: Fitted) -> None:
        self.record, self.rules = record, record.setup.rules
        self.labels, evidence = record.setup.class_ranks, record.evidence
        self.n_trails = len(self.labels) + len(evidence.past)
        self.n_sampled = sample_size(max(len(evidence.window) + 1, evidence.past.shape[1]), self.rules.n_states)
        # Once the sample has stopped growing, more data tells less.
        growth = GROWTH ** (3 if self.n_sampled < self.n_trails else 1)
        self.constants = Constants(fitted, "trails", evidence.observations, growth)

    @cached_property
    def places(self) -> Ints:
        """Of the sample, among all trails."""
        size = min(self.n_sampled, self.n_trails)
        return np.sort(np.random.default_rng(0).choice(self.n_trails, size, replace=False, shuffle=False))

    @cached_property
    def sample(self) -> Trails:
        return self.record.evidence.trails(self.rules, self.record.step, self.places)

    @cached_property
    def worth(self) -> Floats:
        """Of each state, from −½ to ½. Until rewards tell them apart, their order does."""

        def fit() -> Floats:
            if (known := self.rules.state_rewards) is None:
                sums = np.einsum("nsap->sp", self.record.evidence.reward_sums).T
                known = (sums[SUM] + sums[SUM].sum() / max(1, sums[COUNT].sum())) / (sums[COUNT] + 1)
            means = np.array(known) if np.ptp(known) > 1e-9 * np.abs(known).max() else np.arange(len(known))
            return np.asarray((means - means.min()) / (np.ptp(means) or 1) - 0.5)

        return self.constants.get("worth", fit)
