"""What is still in doubt about each class's chain: a normal posterior for its log chances, around the fit.

Long gaps leave whole directions of a chain in doubt, which no error per row can express. The covariance would have
states⁴ entries for each class, so it is only ever applied to a vector. Arrays are [class, state, action, next].
"""

import numpy as np
from numpy.random import Generator
from scipy.sparse import csr_array

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.estimation.pooled_transitions import totals_of
from fairrmab.engine.estimation.tuning import ACTION_SPREAD, ROW_SPREAD

ROUNDS = 20  # Two states need four.


def prior_pull(offsets: Floats) -> Floats:
    """The prior's precision, times these offsets of the log chances."""
    shared = ROW_SPREAD**2 / (2 * ROW_SPREAD**2 + ACTION_SPREAD**2)
    return np.asarray((offsets - shared * offsets.sum(axis=2, keepdims=True)) / ACTION_SPREAD**2)


def _prior_spread(pulls: Floats) -> Floats:
    return np.asarray(ACTION_SPREAD**2 * pulls + ROW_SPREAD**2 * pulls.sum(axis=2, keepdims=True))


def per_class(first: Floats, second: Floats) -> Floats:
    """Their inner products [class, 1, 1, 1]."""
    return np.asarray(np.einsum("csaj,csaj->c", first, second))[:, None, None, None]


def change_of(chains: Floats, moves: Floats) -> Floats:
    """How the chances change with a small move of their logs."""
    return np.asarray(chains * (moves - totals_of(chains * moves)))


class ChainDoubt:
    def __init__(self, chains: Floats, pulls: Floats, labels: Ints) -> None:
        """From each trail's pull on the log chances [trail, state, action, next]."""
        self.chains, entries, size = chains, pulls.ravel(), chains[0].size
        columns = (labels[:, None] * size + np.arange(size)).ravel()
        self._pulls = csr_array((entries, columns, size * np.arange(len(labels) + 1)), (len(labels), chains.size))

    def _pull_of(self, surprises: Floats) -> Floats:
        return np.asarray(self._pulls.T @ surprises).reshape(self.chains.shape)

    def _precision(self, moves: Floats) -> Floats:
        return prior_pull(moves) + self._pull_of(self._pulls @ moves.ravel())

    def spread(self, pulls: Floats) -> Floats:
        """The covariance times these, by conjugate gradients.

        SciPy's would take one step length for all classes, though some have been seen a thousand times as often.
        """
        moves, rest, direction = np.zeros_like(pulls), pulls, _prior_spread(pulls)
        left = per_class(rest, direction)
        enough = 1e-10 * left
        for _ in range(ROUNDS):
            if (left <= enough).all():
                break
            response = self._precision(direction)
            length = left / (per_class(direction, response) + 1e-300)
            moves, rest = moves + length * direction, rest - length * response
            before, left = left, per_class(rest, _prior_spread(rest))
            direction = _prior_spread(rest) + left / (before + 1e-300) * direction
        return moves

    def draw(self, rng: Generator) -> Floats:
        """How the log chances of a posterior draw differ from the fit: the answer to noise in the prior and data."""
        shape = self.chains.shape
        jitter = ROW_SPREAD * rng.normal(size=(*shape[:2], 1, shape[3])) + ACTION_SPREAD * rng.normal(size=shape)
        return self.spread(prior_pull(jitter) + self._pull_of(rng.normal(size=self._pulls.shape[0])))
