"""Pairs of sightings of an arm whose state is seen only now and then.

A *gap* is two sightings that are more than a step apart, with the *path* between them: a 1, followed by a bit for each
action.
"""

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints
from fairrmab.engine.compiling import compiled, compiled_lean
from fairrmab.engine.estimation.counts import NOT_ENROLLED

# The columns of the gaps. STEP is that of the later sighting, and SOURCE is 0 or the number of a series of history.
ARM, FIRST, LAST, PATH, STEP, SOURCE = range(6)
LONGEST_PATH = 62  # steps
NO_PATH, EMPTY_PATH = 0, 1
MOST_GAPS = 400_000


def most_gaps(n_arms: int, n_states: int) -> int:
    """How many of the latest are kept."""
    return min(max(20_000, 20 * n_arms), MOST_GAPS, 20_000_000 // n_states**2)


@compiled_lean
def length_of(path: int) -> int:
    length = 0
    while path >> (length + 1):
        length += 1
    return length


@compiled
def lengths_of(paths: Ints) -> Ints:
    return np.array([length_of(path) for path in paths], np.int64)


@compiled
def extend_trails(states: Codes, paths: Ints, before: Codes, actions: Codes, now: Codes) -> Ints:
    """Take each arm's last sighting, and its path from there, one step on. Returns the arms whose gap closes."""
    closed, count = np.empty(len(now), np.int64), 0
    for n in range(len(now)):
        if before[n] >= 0:
            states[n], paths[n] = before[n], EMPTY_PATH
        if before[n] == NOT_ENROLLED or paths[n] >> LONGEST_PATH:
            paths[n] = NO_PATH
        if paths[n] != NO_PATH:
            paths[n] = 2 * paths[n] + actions[n]
            if before[n] < 0 and now[n] >= 0:
                closed[count] = n
                count += 1
    return closed[:count]


@compiled_lean
def walk(chain: Floats, first: int, path: int, chances: Floats) -> int:
    """Write the chances [step, state] of where the arm is along the path. Returns its length."""
    length, n_states = length_of(path), len(chain)
    for s in range(n_states):
        chances[0, s] = s == first
    for t in range(length):
        action = path >> (length - 1 - t) & 1
        for j in range(n_states):
            total = 0.0
            for s in range(n_states):
                total += chances[t, s] * chain[s, action, j]
            chances[t + 1, j] = total
    return length
