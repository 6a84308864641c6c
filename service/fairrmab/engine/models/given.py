"""The model that the user gave with the arms. It is taken as exact, and learns nothing."""

import numpy as np

from fairrmab.engine.arrays import Floats
from fairrmab.engine.estimation.pooling import Fitted
from fairrmab.engine.models.forecast import OUTWEIGHS_ANY_DATA, Forecast
from fairrmab.engine.record.record import Record


class Given:
    def transitions(self, record: Record) -> Floats:
        return record.setup.known_transitions

    def fit(self, record: Record, fitted: Fitted | None = None) -> Forecast:
        setup = record.setup
        transitions = self.transitions(record)
        rewards = setup.rules.scaled(setup.known_rewards)
        no_error = np.zeros_like(rewards)
        return Forecast.on_unit_scale(
            setup.rules,
            model=(transitions, rewards),
            errors=(no_error, no_error),
            prior=(transitions * OUTWEIGHS_ANY_DATA, np.arange(setup.n_arms)),
        )
