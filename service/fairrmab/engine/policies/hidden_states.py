"""How `fair-plus` explores where the classes' chains are mostly learned across gaps between sightings."""

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.estimation.follow_ups import Stakes, worth_of_sightings
from fairrmab.engine.estimation.pooled_transitions import normalised
from fairrmab.engine.estimation.pooling import sum_by_label
from fairrmab.engine.estimation.reporting import SEEN_ON_CONTACT
from fairrmab.engine.estimation.sightings import PATH, lengths_of
from fairrmab.engine.memory import Memory
from fairrmab.engine.policies.base import Estimates
from fairrmab.engine.policies.pooled_estimates import steps_left

DRAW = 0.3  # of a posterior draw; the bonus explores as well
LATEST_GAPS = 2000


def _class_sizes(memory: Memory) -> Ints:
    labels = memory.class_ranks
    return np.bincount(labels[memory.planned], minlength=labels.max() + 1)


def follow_up_chance(memory: Memory) -> float:
    """That acting shows a state, where there are classes to choose between.

    A late survey shows many states too, but few of its gaps begin with an action.
    """
    if np.count_nonzero(_class_sizes(memory)) < 2:
        return 0.0
    came, contacts = memory.reporting[SEEN_ON_CONTACT]
    paths = memory.gaps[-LATEST_GAPS:, PATH].copy()
    return float(min(1, came / (contacts + 1e-9)) * (paths >> (lengths_of(paths) - 1) & 1).mean())


def explored_transitions(memory: Memory, estimates: Estimates) -> Floats:
    """A draw explores as far as follow-ups cannot. Those of an arm that must rest come too late to show much."""
    if estimates.doubt is None:
        return estimates.transitions
    by_follow_ups = follow_up_chance(memory) * np.mean(memory.layout.limits.min_gap <= 1)
    drawn = estimates.doubt.draw(np.random.default_rng([memory.rules.seed, memory.step]))
    return normalised(estimates.transitions * np.exp(DRAW * (1 - by_follow_ups) * drawn)[memory.class_ranks])


def sighting_worth(memory: Memory, estimates: Estimates) -> Floats:
    """By the classes' own numbers [class, state when acted on, age]. Empty where no sighting is worth acting for."""
    if estimates.doubt is None or not (chance := follow_up_chance(memory)):
        return np.empty(0)
    labels = memory.class_ranks
    rewards = sum_by_label(estimates.rewards, labels) / np.bincount(labels)[:, None, None]
    stakes = Stakes(rewards, _class_sizes(memory), memory.planned_budget, steps_left(memory))
    rows = (np.bincount(memory.classes) > 0).cumsum() - 1
    return np.asarray(chance * worth_of_sightings(estimates.doubt, stakes)[rows])
