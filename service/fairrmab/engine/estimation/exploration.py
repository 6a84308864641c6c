"""How large a bonus an uncertain estimate deserves: the optimism that trying something can still pay back.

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
from fairrmab.engine.estimation.pooling import TINY, posterior_weights
from fairrmab.engine.estimation.tuning import MAVERICK_HORIZON, MAVERICK_SHARES, OWN_OPTIMISM, SHARED_OPTIMISM

DECISIVE_LOG_ODDS = 30  # Stronger evidence about one arm counts as this much.
LARGEST_EXPONENT = 500  # whose exp is still far from overflowing


class Estimate(NamedTuple):
    mean: Floats
    error: Floats  # the posterior standard deviation
    bonus: Floats
    relevance: Floats  # the chance that each feature matters


@compiled_inline
def _payback(variance: float, noise: float, horizon: float) -> float:
    return horizon * variance / (noise + variance + TINY)


@compiled_inline
def squared_bonus(own: float, shared: float, noise: float, horizon: float, class_size: float) -> float:
    """For an arm's own variance and the one that its class shares. Squares of separate doubts add up."""
    own_part = OWN_OPTIMISM**2 * (own * math.log(1 + _payback(own, noise, horizon)))
    shared_part = SHARED_OPTIMISM**2 * shared * math.log(1 + _payback(shared, noise, horizon * class_size))
    return own_part + shared_part


@compiled_inline
def squared_maverick_bonus(variance: float, noise: float, horizon: float, chance: float) -> float:
    """For the chance that an arm is a maverick. The bonus is linear in a small chance, and not its root."""
    return variance * math.log(1 + _payback(variance, noise, MAVERICK_HORIZON * horizon * chance) ** 2)


@compiled_lean
def discount_usual_actions(counts: AnyArray, transition_bonus: Floats, reward_bonus: Floats) -> None:
    """Scale each bonus by how often its action is not taken. What an arm does anyway is learned at no cost."""
    for n, s in np.ndindex(counts.shape[:2]):
        idle = 1.0
        active = 0.0
        for j in range(counts.shape[3]):
            idle += counts[n, s, 0, j]
            active += counts[n, s, 1, j]
        for a, untaken in enumerate((active / (idle + active), idle / (idle + active))):
            transition_bonus[n, s, a] *= untaken
            reward_bonus[n, s, a] *= untaken


def maverick_share(log_odds: Floats) -> Floats:
    """The posterior mean share of mavericks [action], from the log likelihood ratios [arm, action] of being one."""
    ratios = np.exp(log_odds.clip(-DECISIVE_LOG_ODDS, DECISIVE_LOG_ODDS)) - 1
    likelihoods = np.log1p(MAVERICK_SHARES[:, None, None] * ratios).sum(axis=1)
    return np.asarray(MAVERICK_SHARES @ posterior_weights(likelihoods))
