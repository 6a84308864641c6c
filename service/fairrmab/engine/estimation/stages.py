"""How does something change with the time since an arm joined? That time, in steps, is its *tenure*.

A *curve* has a value at each of a few tenures, and runs straight between them. Its prior is a random walk from each to
the next, of a size that the data chooses and that may be none. So a curve is flat until the data says otherwise.
"""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.estimation.pooling import posterior_weights
from fairrmab.engine.estimation.tuning import KNOTS, SIZE_CHANCES, SIZES


class Curve(NamedTuple):
    values: Floats  # the posterior mean [knot]
    errors: Floats  # of their differences from the mean over the data
    log_odds: float  # that it is not flat


def hats(tenures: Ints) -> Floats:
    """Each knot's weight at these tenures [tenure, knot]."""
    return np.column_stack([np.interp(tenures, KNOTS, one) for one in np.eye(len(KNOTS))])


def by_tenure(values: Floats) -> Floats:
    """From [..., knot] to [..., tenure], up to the last knot."""
    return np.asarray(values @ hats(np.arange(KNOTS[-1] + 1)).T)


def fit_curve(tenures: Ints, sizes: Floats, results: Floats, level: float, unit: float) -> Curve:
    """Each result is its size times the curve, with a noise of 1. The curve is about `level`, give or take `unit`."""
    tenures = tenures.clip(max=KNOTS[-1])
    weights = hats(np.arange(KNOTS[-1] + 1))
    information = np.bincount(tenures, sizes**2, len(weights))
    precision = weights.T @ (information[:, None] * weights)
    pull = weights.T @ np.bincount(tenures, sizes * (results - level * sizes), len(weights))
    usual = (information + 1 / len(weights)) @ weights / (information.sum() + 1)
    identity = np.eye(len(KNOTS))
    centring = identity - usual
    places = np.arange(len(KNOTS))
    walk = centring @ np.minimum.outer(places, places) @ centring.T

    priors = unit**2 * (1 + SIZES[:, None, None] * walk)
    scaled = identity + priors @ precision
    covariances = np.linalg.solve(scaled, priors)
    means = covariances @ pull
    log_chances = np.log(SIZE_CHANCES) + (means @ pull - np.linalg.slogdet(scaled)[1]) / 2
    chances = posterior_weights(log_chances)
    mean = chances @ means
    covariance = np.tensordot(chances, covariances, 1) + (means - mean).T @ (chances[:, None] * (means - mean))
    return Curve(
        values=level + mean,
        errors=np.sqrt(np.diag(centring @ covariance @ centring.T).clip(0)),
        log_odds=float(np.logaddexp.reduce(log_chances[1:]) - log_chances[0]),
    )
