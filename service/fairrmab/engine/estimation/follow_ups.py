"""What it is worth to see an arm again soon after acting on it, where acting is what shows its state.

Optimism about a class only gets more of its arms called, each long after its last call. That shows where they settle,
and not what a call does. So a sighting is also worth the doubt that it would take off the gain from acting on its
class, as far as that doubt could change which classes get the budget.
"""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints
from fairrmab.engine.compiling import compiled
from fairrmab.engine.estimation.chain_doubt import ChainDoubt, change_of, per_class
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.engine.estimation.sightings import length_of

AGES = 10  # steps since the action. Any longer gap counts as one of this length.
DISCOUNT = 0.98  # keeps the gain finite where states never change
PAYBACK = 0.1  # the factor up to which the formula holds
REACH_OF_DOUBT = 2.0  # standard deviations, over which a class's distance from its rival makes learning it pointless


class Stakes(NamedTuple):
    rewards: Floats  # [class, state, action]
    sizes: Ints  # [class]
    budget: float
    steps: float  # that are left


def gains_of(chains: Floats, stakes: Stakes) -> tuple[Floats, Floats]:
    """Of one action on an arm that has settled [class], and its slope in the log chances."""
    rate = min(1, stakes.budget / stakes.sizes.sum())
    idle, effect = chains[:, :, 0], chains[:, :, 1] - chains[:, :, 0]
    visits = np.linalg.inv(np.eye(chains.shape[1]) - DISCOUNT * idle)
    settled = (1 - DISCOUNT) * visits.mean(axis=1)
    values = np.einsum("csj,cj->cs", visits, stakes.rewards @ np.array([1 - rate, rate]))
    by_state = np.diff(stakes.rewards)[..., 0] + np.einsum("csj,cj->cs", effect, values)
    moved = np.einsum("cs,csj->cj", settled, effect)
    of_rows = np.stack([DISCOUNT * np.einsum("cs,csj->cj", moved, visits) - settled, settled], axis=2)
    slopes = of_rows[..., None] * values[:, None, None]
    slopes[:, :, 0] += DISCOUNT * np.einsum("cs,cjk,ck->csj", settled, visits, by_state)  # by moving where arms settle
    return (settled * by_state).sum(axis=1), change_of(chains, slopes)


def _leads(gains: Floats, stakes: Stakes) -> Floats:
    """How far each class is from the nearest one on the other side of what the budget covers."""
    order = np.argsort(-gains, kind="stable")
    covered = min(int(np.searchsorted(stakes.sizes[order].cumsum(), stakes.budget)), len(order) - 2)
    last_in, first_out = gains[order[covered : covered + 2]]
    return np.asarray(np.where(gains >= last_in, gains - first_out, last_in - gains))


def _news(chains: Floats, change: Floats) -> Floats:
    """How well a sighting tells the chains from the changed ones, as χ² [class, state when acted on, age]."""
    chances, shift, news = chains[:, :, 1], change[:, :, 1], []
    for _ in range(AGES):
        news.append((shift**2 / chances.clip(1e-12)).sum(axis=2))
        chances, shift = chances @ chains[:, :, 0], shift @ chains[:, :, 0] + chances @ change[:, :, 0]
    return np.stack(news, axis=2)


def worth_of_sightings(doubt: ChainDoubt, stakes: Stakes) -> Floats:
    """In the units of the rewards [class, state when acted on, age]. It takes two classes that have arms."""
    gains, slopes = gains_of(doubt.chains, stakes)
    moves = doubt.spread(slopes)
    errors = np.sqrt(per_class(slopes, moves).ravel().clip(1e-18))
    leads, served = np.full(len(gains), np.inf), stakes.sizes > 0
    leads[served] = _leads(gains[served], stakes._replace(sizes=stakes.sizes[served]))
    undecided = np.exp(-((leads / (REACH_OF_DOUBT * errors)) ** 2) / 2)
    at_stake = PAYBACK * stakes.steps * np.minimum(stakes.sizes, stakes.budget) * undecided
    return np.asarray(_news(doubt.chains, change_of(doubt.chains, moves)) * (at_stake / errors)[:, None, None])


@compiled
def worth_now(worth: Floats, classes: Ints, states: Codes, trail_states: Codes, trail_paths: Ints) -> Floats:
    """For each arm. Only one whose path is an action and then rest has an age."""
    result = np.zeros(len(states))
    for n in range(len(states)):
        if states[n] == UNOBSERVED and classes[n] < len(worth):
            path, age = trail_paths[n], worth.shape[2]
            if 1 < path < 1 << age and path == 3 << (length_of(path) - 1):
                age = length_of(path)
            result[n] = worth[classes[n], trail_states[n], age - 1]
    return result
