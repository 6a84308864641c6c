"""Makes the event for feedback that comes late. What it teaches depends on the steps around its own."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fairrmab.deployments.state.events import SIGHTING_ARRAYS, Credited
from fairrmab.deployments.state.steplog import StepLog, steps_per_read
from fairrmab.engine.arrays import AnyArray, Codes, Floats, Ints, Mask, padded
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.estimation.sightings import EMPTY_PATH, LONGEST_GAP, NO_PATH
from fairrmab.engine.memory import Memory


class Report(NamedTuple):
    """What is said of one step, for every arm. NaN and UNOBSERVED say nothing."""

    rewards: Floats
    states: Codes
    activated: Mask | None

    @classmethod
    def stored(cls, log: StepLog, step: int, n_arms: int) -> "Report":
        [settled] = log.settled(range(step, step + 1))
        states = padded(settled.states, n_arms, NOT_ENROLLED)
        return cls(padded(settled.rewards, n_arms, np.nan), states, padded(settled.activated, n_arms))

    @classmethod
    def within(cls, event: Credited, n_arms: int) -> "Report":
        rewards, states = np.full(n_arms, np.nan), np.full(n_arms, UNOBSERVED, np.int8)
        rewards[event.arms] = event.rewards
        if event.seen:
            states[event.seen["arms"]] = event.seen["states"]
        return cls(rewards, states, event.activated)


def _along(log: StepLog, n_arms: int, arms: Ints, steps: range) -> Iterator[tuple[Codes, Ints]]:
    """The arms' states and actions in those steps, read a few at a time."""
    for start in range(0, len(steps), batch := min(8, steps_per_read(n_arms))):
        part = steps[start : start + batch]
        for settled in log.settled(range(min(part), max(part) + 1))[:: steps.step]:
            states = padded(settled.states, n_arms, NOT_ENROLLED)
            yield states[arms], padded(settled.activated, n_arms)[arms].astype(np.int64)


def _sightings_before(log: StepLog, memory: Memory, arms: Ints, step: int) -> tuple[Codes, Ints]:
    found, paths, bits = (
        np.full(len(arms), UNOBSERVED, np.int8),
        np.full(len(arms), NO_PATH),
        np.zeros(len(arms), np.int64),
    )
    for length, (states, actions) in enumerate(
        _along(log, memory.n_arms, arms, range(step - 1, -1, -1)[:LONGEST_GAP]), 1
    ):
        bits += actions << (length - 1)
        searching = found == UNOBSERVED
        found[searching] = states[searching]
        paths = np.where(searching & (states >= 0), bits + (1 << length), paths)
        if UNOBSERVED not in found:
            break
    return found, paths


def _sightings_after(log: StepLog, memory: Memory, arms: Ints, step: int, actions: Ints) -> tuple[Codes, Ints]:
    found, paths = np.full(len(arms), UNOBSERVED, np.int8), np.full(len(arms), EMPTY_PATH)
    later = range(step + 1, memory.step)
    for states, next_actions in _along(log, memory.n_arms, arms, later[:LONGEST_GAP]):
        searching = found == UNOBSERVED
        paths[searching], found[searching] = 2 * paths[searching] + actions[searching], states[searching]
        actions = next_actions
        if UNOBSERVED not in found:
            break
    lost = (found == NOT_ENROLLED) | ((found == UNOBSERVED) & (len(later) > LONGEST_GAP))
    return found, np.where(lost, NO_PATH, paths)


def late_event(log: StepLog, memory: Memory, step: int, known: Report, late: Report) -> Credited:
    """For all in `late` that is not `known`."""
    done = known.activated if late.activated is None else late.activated
    assert done is not None
    states, actions, seen = known.states.copy(), done.view(np.int8), dict[str, AnyArray]()
    if len(arms := np.flatnonzero((late.states >= 0) & (states == UNOBSERVED))):
        states[arms] = late.states[arms]
        before = _sightings_before(log, memory, arms, step)
        after = _sightings_after(log, memory, arms, step, actions[arms].astype(np.int64))
        seen = dict(zip(SIGHTING_ARRAYS, (arms, states[arms], *before, *after), strict=True))
        seen |= {"actions": actions[arms], "rewards": known.rewards[arms]}
    arms = np.flatnonzero(~np.isnan(late.rewards) & np.isnan(known.rewards))
    return Credited(step, arms, states[arms], actions[arms], late.rewards[arms], seen, late.activated)
