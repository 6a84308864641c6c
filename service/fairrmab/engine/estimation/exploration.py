"""How much doubt is worth: the optimism that trying something can still pay back.

Trying an option whose mean is uncertain costs little now and may gain for the rest of the horizon H. For a normal
belief of variance v and observations of variance ν, the price worth paying (the Gittins index less the mean) is about
√(v · log(1 + H·v/ν)). It is near 0 where an arm cannot be learned in the time that there is. A doubt that a class
shares pays back through all its arms. The chance that an arm is a *maverick*, unlike its class, pays back only if it
is one.
"""

from typing import Any, NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats
from fairrmab.engine.compiling import compiled
from fairrmab.engine.estimation.pooling import posterior_weights

OPTIMISM = 0.35
SHARED_OPTIMISM = 0.6
MAVERICK_OPTIMISM = 1.0
MAVERICK_HORIZON = 1.5
# How many arms are mavericks, each share as likely as the next before any data.
MAVERICK_SHARES = np.array([0.0005, 0.003, 0.02, 0.06, 0.25])

_Number = Any  # a float or an array


class Estimate(NamedTuple):
    mean: Floats
    error: Floats  # the posterior standard deviation
    bonus: Floats
    relevance: Floats  # the chance that each feature matters


@compiled
def worth_finding_out(variance: _Number, noise: _Number, horizon: _Number) -> _Number:
    """The square of the bonus, so that those of separate doubts add up."""
    return variance * np.log1p(horizon * variance / (noise + variance + 1e-300))


@compiled
def worth_checking(variance: _Number, noise: _Number, horizon: _Number) -> _Number:
    """The same for a doubt that is unlikely to matter, with a horizon that is scaled by its chance.

    Its gain is linear in that chance, where a normal belief's grows with the root.
    """
    return variance * np.log1p((horizon * variance / (noise + variance + 1e-300)) ** 2)


def maverick_share(log_odds: Floats) -> Floats:
    """The posterior mean [action], from the log likelihood ratios [arm, action] of being one."""
    ratios = np.exp(log_odds.clip(-30, 30)) - 1
    likelihoods = np.array([np.log1p(share * ratios).sum(axis=0) for share in MAVERICK_SHARES])
    return np.asarray(MAVERICK_SHARES @ posterior_weights(likelihoods))


def optimism() -> Floats:
    return np.array([OPTIMISM**2, SHARED_OPTIMISM**2, MAVERICK_OPTIMISM**2, MAVERICK_HORIZON])
