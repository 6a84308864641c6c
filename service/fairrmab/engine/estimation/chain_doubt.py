"""How sure is an account (see `account.py`) of each class's chain?

The answer is a normal posterior for the log chances, around the fit. Long gaps leave whole directions of a chain in
doubt, which no error per row can express. The covariance would have states⁴ entries for each class, so it is only ever
applied to a vector. Arrays are [class, state, action, next].
"""

import numpy as np
from numpy.random import Generator
from scipy.sparse import csr_array

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.estimation.pooled_transitions import totals_of
from fairrmab.engine.estimation.pooling import TINY
from fairrmab.engine.estimation.tuning import ACTION_SPREAD, ROW_SPREAD

ROUNDS = 20  # Two states need four.
TOLERANCE = 1e-10  # of the squared residual at the start


def prior_pull(offsets: Floats) -> Floats:
    """The prior's precision, times these offsets of the log chances."""
    shared = ROW_SPREAD**2 / (2 * ROW_SPREAD**2 + ACTION_SPREAD**2)
    return np.asarray((offsets - shared * offsets.sum(axis=2, keepdims=True)) / ACTION_SPREAD**2)


def _prior_covariance_times(pulls: Floats) -> Floats:
    return np.asarray(ACTION_SPREAD**2 * pulls + ROW_SPREAD**2 * pulls.sum(axis=2, keepdims=True))


def _dot_by_class(first: Floats, second: Floats) -> Floats:
    """[class, 1, 1, 1]"""
    return np.asarray(np.einsum("csaj,csaj->c", first, second))[:, None, None, None]


def change_of(chains: Floats, moves: Floats) -> Floats:
    """How the chances change with a small move of their logs."""
    return np.asarray(chains * (moves - totals_of(chains * moves)))


class ChainDoubt:
    def __init__(self, chains: Floats, pulls: Floats, labels: Ints) -> None:
        """`pulls` are the slopes of each trail's log likelihood in the log chances [trail, state, action, next]."""
        self.chains = chains
        n_trails = len(labels)
        size = chains[0].size
        # A line for each trail, which is 0 outside the columns of its class.
        columns = (labels[:, None] * size + np.arange(size)).ravel()
        starts = size * np.arange(n_trails + 1)
        self._pulls = csr_array((pulls.ravel(), columns, starts), shape=(n_trails, chains.size))

    def _weighted_pulls(self, weights: Floats) -> Floats:
        return np.asarray(self._pulls.T @ weights).reshape(self.chains.shape)

    def _precision_times(self, moves: Floats) -> Floats:
        return prior_pull(moves) + self._weighted_pulls(self._pulls @ moves.ravel())

    def covariance_times(self, pulls: Floats) -> Floats:
        """By conjugate gradients, with the prior's covariance as the preconditioner.

        SciPy's would take one step length for all classes, though some have been seen a thousand times as often.
        """
        moves = np.zeros_like(pulls)
        residual = pulls
        direction = _prior_covariance_times(pulls)
        error = _dot_by_class(residual, direction)
        small_enough = TOLERANCE * error
        for _ in range(ROUNDS):
            if (error <= small_enough).all():
                break
            response = self._precision_times(direction)
            length = error / (_dot_by_class(direction, response) + TINY)
            moves = moves + length * direction
            residual = residual - length * response
            preconditioned = _prior_covariance_times(residual)
            last_error = error
            error = _dot_by_class(residual, preconditioned)
            direction = preconditioned + error / (last_error + TINY) * direction
        return moves

    def draw(self, rng: Generator) -> Floats:
        """How the log chances of a posterior draw differ from the fit: the answer to noise in the prior and data."""
        n_classes, n_states = self.chains.shape[:2]
        shared_noise = ROW_SPREAD * rng.normal(size=(n_classes, n_states, 1, n_states))
        action_noise = ACTION_SPREAD * rng.normal(size=self.chains.shape)
        trail_noise = rng.normal(size=self._pulls.shape[0])
        return self.covariance_times(prior_pull(shared_noise + action_noise) + self._weighted_pulls(trail_noise))
