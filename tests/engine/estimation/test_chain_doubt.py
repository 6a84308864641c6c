import numpy as np
import pytest

from fairrmab.engine.estimation.chain_doubt import ChainDoubt
from fairrmab.engine.estimation.tuning import ACTION_SPREAD, ROW_SPREAD


def doubt_and_covariance(rng, n_states):
    """Of three classes: one seen little, one seen much, and one never. The covariance is written out in full."""
    shape = (3, n_states, 2, n_states)
    labels = np.repeat([0, 1], 6)
    chains = rng.dirichlet(np.ones(n_states), shape[:3])
    pulls = rng.normal(size=(12, *shape[1:])) / 3
    weights = np.where(labels, 500.0, 2.0)
    actions = ACTION_SPREAD**2 * np.eye(2) + ROW_SPREAD**2
    precision = np.linalg.inv(np.kron(np.eye(3 * n_states), np.kron(actions, np.eye(n_states))))
    for pull, label, weight in zip(pulls, labels, weights, strict=True):
        whole = np.kron(np.eye(3)[label], pull.ravel())
        precision += weight * np.outer(whole, whole)
    return ChainDoubt(chains, (pulls.T * np.sqrt(weights)).T, labels), np.linalg.inv(precision)


@pytest.mark.parametrize("n_states", [2, 3])
def test_conjugate_gradients_multiply_by_the_covariance(rng, n_states):
    doubt, covariance = doubt_and_covariance(rng, n_states)
    pulls = rng.normal(size=doubt.chains.shape)
    assert doubt.covariance_times(pulls).ravel() == pytest.approx(covariance @ pulls.ravel(), abs=0.005)


def test_draws_have_that_covariance(rng):
    doubt, covariance = doubt_and_covariance(rng, 2)
    draws = np.array([doubt.draw(rng).ravel() for _ in range(600)])
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), draws.T)
    assert np.cov(whitened) == pytest.approx(np.eye(len(covariance)), abs=0.2)
