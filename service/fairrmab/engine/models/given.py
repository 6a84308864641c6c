"""The model that the user gave with the arms."""

import numpy as np

from fairrmab.engine.arrays import Floats
from fairrmab.engine.estimation.pooling import Fitted
from fairrmab.engine.models.forecast import OUTWEIGHS_ANY_DATA, Forecast
from fairrmab.engine.record.record import Record


class Given:
    def transitions(self, record: Record) -> Floats:
        return record.setup.known_transitions

    def fit(self, record: Record, fitted: Fitted | None = None) -> Forecast:
        setup, transitions = record.setup, self.transitions(record)
        rewards = setup.rules.scaled(setup.known_rewards)
        exact, prior = np.zeros_like(rewards), (transitions * OUTWEIGHS_ANY_DATA, np.arange(setup.n_arms))
        return Forecast.within_range(setup.rules, (transitions, rewards), (exact, exact), prior)
