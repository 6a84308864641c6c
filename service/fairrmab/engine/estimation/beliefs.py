"""Ranking arms whose state was not observed."""

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints
from fairrmab.engine.compiling import compiled
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED, Tallies
from fairrmab.engine.estimation.sightings import LONGEST_PATH, NO_PATH, walk


@compiled
def advance_beliefs(
    belief: Floats, before: Codes, actions: Codes, now: Codes, tallies: Tallies, prior: Floats, labels: Ints
) -> None:
    """Move the belief of each unobserved arm one step on, through its estimated transitions."""
    n_states = belief.shape[1]
    moved = np.empty(n_states)
    for n in range(len(labels)):
        if now[n] != UNOBSERVED or before[n] == NOT_ENROLLED:
            continue
        moved[:] = 0.0
        for s in range(n_states):
            chance = belief[n, s] if before[n] == UNOBSERVED else (1.0 if s == before[n] else 0.0)
            if chance > 0:
                total = 0.0
                for j in range(n_states):
                    total += tallies[n, s, actions[n], j] + prior[labels[n], s, actions[n], j]
                for j in range(n_states):
                    moved[j] += chance * (tallies[n, s, actions[n], j] + prior[labels[n], s, actions[n], j]) / total
        for j in range(n_states):
            belief[n, j] = moved[j]


@compiled
def index_now(index: Floats, states: Codes, belief: Floats) -> Floats:
    """Each arm's index in its state, or its expectation under the belief."""
    result = np.zeros(len(states))
    for n in range(len(states)):
        if states[n] >= 0:
            result[n] = index[n, states[n]]
        else:
            for s in range(index.shape[1]):
                result[n] += belief[n, s] * index[n, s]
    return result


@compiled
def follow_trails(
    belief: Floats, arms: Ints, states: Codes, paths: Ints, tallies: Tallies, prior: Floats, labels: Ints
) -> None:
    """Work out these arms' beliefs anew from their last sightings, where those are near enough."""
    n_states = belief.shape[1]
    chain, chances = np.empty((n_states, 2, n_states)), np.empty((LONGEST_PATH + 1, n_states))
    for n in arms:
        if paths[n] != NO_PATH:
            for s, a in np.ndindex(n_states, 2):
                total = 0.0
                for j in range(n_states):
                    chain[s, a, j] = tallies[n, s, a, j] + prior[labels[n], s, a, j]
                    total += chain[s, a, j]
                for j in range(n_states):
                    chain[s, a, j] /= total
            length = walk(chain, states[n], paths[n], chances)
            for s in range(n_states):
                belief[n, s] = chances[length, s]
