"""How much doubt is worth: the optimism that trying something can still pay back.

Trying an option whose mean is uncertain costs little now and may gain for the rest of the horizon H. For a normal
belief of variance v and observations of variance ν, the price worth paying (the Gittins index less the mean) is about
√(v · log(1 + H·v/ν)). It is near 0 where an arm cannot be learned in the time that there is. A doubt that a class
shares pays back through all its arms. The chance that an arm is a *maverick*, unlike its class, pays back only if it
is one.
"""

import math
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import AnyArray, Floats
from fairrmab.engine.compiling import compiled_inline, compiled_lean
from fairrmab.engine.estimation.pooling import posterior_weights
from fairrmab.engine.estimation.tuning import MAVERICK_HORIZON, MAVERICK_SHARES, OWN_HOPE, SHARED_HOPE


class Estimate(NamedTuple):
    mean: Floats
    error: Floats  # the posterior standard deviation
    bonus: Floats
    relevance: Floats  # the chance that each feature matters


@compiled_inline
def _payback(variance: float, noise: float, horizon: float) -> float:
    return horizon * variance / (noise + variance + 1e-300)


@compiled_inline
def worth_of(own: float, shared: float, noise: float, horizon: float, class_size: float) -> float:
    """The squared bonus for an arm's own variance and its class's. Squares of separate doubts add up."""
    by_itself = own * math.log(1 + _payback(own, noise, horizon))
    return OWN_HOPE**2 * by_itself + SHARED_HOPE**2 * shared * math.log(
        1 + _payback(shared, noise, horizon * class_size)
    )


@compiled_inline
def worth_if_maverick(variance: float, noise: float, horizon: float, chance: float) -> float:
    """The same for the chance of being one. The bonus is linear in a small chance, and not its root."""
    return variance * math.log(1 + _payback(variance, noise, MAVERICK_HORIZON * horizon * chance) ** 2)


@compiled_lean
def hope_for_the_untaken(counts: AnyArray, first: Floats, second: Floats) -> None:
    """What an arm does anyway is learned at no cost, so each bonus counts as far as its action is the one not taken."""
    for n, s in np.ndindex(counts.shape[:2]):
        idle, active = 1.0, 0.0
        for j in range(counts.shape[3]):
            idle, active = idle + counts[n, s, 0, j], active + counts[n, s, 1, j]
        for a, untaken in enumerate((active / (idle + active), idle / (idle + active))):
            first[n, s, a] *= untaken
            second[n, s, a] *= untaken


def maverick_share(log_odds: Floats) -> Floats:
    """The posterior mean [action], from the log likelihood ratios [arm, action] of being one."""
    ratios = np.exp(log_odds.clip(-30, 30)) - 1
    likelihoods = np.log1p(MAVERICK_SHARES[:, None, None] * ratios).sum(axis=1)
    return np.asarray(MAVERICK_SHARES @ posterior_weights(likelihoods))
