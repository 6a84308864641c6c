"""The sample of trails that one fit looks at. A *trail* is an arm's recent reports and calls, in order.

Its parts are made on first use, since most fits can keep their constants from the fit before, and need none.
"""

from functools import cached_property

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, padded
from fairrmab.engine.estimation.counts import COUNT, NOT_ENROLLED, SUM
from fairrmab.engine.estimation.pooling import Constants, Fitted
from fairrmab.engine.estimation.trails import Trails, sample_size
from fairrmab.engine.estimation.tuning import GROWTH
from fairrmab.engine.record.record import Record

LEAST_DIFFERENCE = 1e-9  # between the states' rewards, as a part of the largest, that is more than rounding


class TrailSample:
    def __init__(self, record: Record, fitted: Fitted) -> None:
        evidence = record.evidence
        self.record = record
        self.rules = record.setup.rules
        self.arm_labels = record.setup.class_ranks
        self.n_all_trails = len(self.arm_labels) + len(evidence.past)
        length = max(len(evidence.window) + 1, evidence.past.shape[1])
        self.size = min(sample_size(length, self.rules.n_states), self.n_all_trails)
        # Once the sample has stopped growing, more data tells less.
        growth = GROWTH**3 if self.size < self.n_all_trails else GROWTH
        self.constants = Constants(fitted, part="trails", seen=evidence.observations, growth=growth)

    @cached_property
    def places(self) -> Ints:
        """Where the sampled trails stand among all trails. Arms that left long ago, or are yet to join, have none."""
        evidence = self.record.evidence
        has_a_trail = evidence.window.any(axis=0) | (evidence.states != NOT_ENROLLED)
        if not has_a_trail.any():  # Before the first step, blank trails stand in.
            has_a_trail = ~has_a_trail
        places = np.flatnonzero(padded(has_a_trail, self.n_all_trails, True))
        size = min(self.size, len(places))
        return np.sort(np.random.default_rng(0).choice(places, size, replace=False, shuffle=False))

    @cached_property
    def trails(self) -> Trails:
        return self.record.evidence.trails(self.rules, self.record.step, self.places)

    @cached_property
    def trail_labels(self) -> Ints:
        """The class of each sampled trail."""
        return self.arm_labels[self.trails.arms]

    @cached_property
    def worth(self) -> Floats:
        """How good each state is, from −½ to ½. Until rewards tell the states apart, their order does."""
        return self.constants.get("worth", self._fit_worth)

    def _fit_worth(self) -> Floats:
        means = self._state_rewards()
        if np.ptp(means) <= LEAST_DIFFERENCE * np.abs(means).max():
            means = np.arange(len(means), dtype=np.float64)
        return np.asarray((means - means.min()) / (np.ptp(means) or 1) - 0.5)

    def _state_rewards(self) -> Floats:
        """As given, or else each state's average, with one reward of the overall average added."""
        if self.rules.state_rewards is not None:
            return np.array(self.rules.state_rewards)
        sums = np.einsum("nsap->sp", self.record.evidence.reward_sums).T
        overall = sums[SUM].sum() / max(1, sums[COUNT].sum())
        return np.asarray((sums[SUM] + overall) / (sums[COUNT] + 1))
