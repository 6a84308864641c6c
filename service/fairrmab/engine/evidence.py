"""Takes what was seen into a memory: transitions, gaps between sightings, and rewards, each with its age."""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints
from fairrmab.engine.estimation import counts, sightings
from fairrmab.engine.estimation.beliefs import advance_beliefs, follow_trails
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.engine.estimation.reporting import CAME, REWARDS_SEEN, SEEN_ON_CONTACT, STATES_SEEN
from fairrmab.engine.estimation.sightings import EMPTY_PATH, NO_PATH
from fairrmab.engine.estimation.strays import WEIGHT, note_extremes
from fairrmab.engine.memory import Memory

_ONCE = np.ones(1)


class Rewarded(NamedTuple):
    """Rewards, NaN where unknown, with the states and actions that they were for."""

    arms: Ints
    states: Codes
    actions: Codes
    rewards: Floats


class Sightings(NamedTuple):
    """States of an earlier step that have become known, and each arm's nearest sightings before and after it.

    A path is NO_PATH where none is near enough. A state after is UNOBSERVED where the path runs to the latest step.
    """

    step: int
    arms: Ints
    states: Codes
    states_before: Codes
    paths_before: Ints
    states_after: Codes
    paths_after: Ints


def _weights(memory: Memory, steps: Ints | int) -> Floats:
    """Of observations from these steps. Those of the latest step count in full."""
    return np.atleast_1d(memory.rules.fade ** np.maximum(memory.step - 1.0 - steps, 0))


def add_transitions(memory: Memory, arms: Ints, before: Codes, actions: Codes, after: Codes, steps: Ints | int) -> int:
    if memory.rules.half_life:
        counts.add_transitions(memory.faded_tallies, arms, before, actions, after, _weights(memory, steps))
    added = counts.add_transitions(memory.tallies, arms, before, actions, after, _ONCE)
    memory.observations += added
    return added


def add_gaps(memory: Memory, gaps: Ints) -> None:
    memory.observations += len(gaps)
    memory.gaps = np.concatenate([memory.gaps, gaps])[-sightings.most_gaps(memory.n_arms, memory.rules.n_states) :]


def _link(memory: Memory, arms: Ints, first: Codes, last: Codes, paths: Ints, steps: Ints) -> None:
    """Learn from pairs of sightings. `steps` are those of the later ones."""
    direct, far = paths >> 1 == EMPTY_PATH, (paths >> 1 > EMPTY_PATH) & (last >= 0)
    actions = (paths[direct] & 1).astype(np.int8)
    add_transitions(memory, arms[direct], first[direct], actions, last[direct], steps[direct] - 1)
    add_gaps(memory, np.column_stack([arms, first, last, paths, steps, 0 * arms])[far])


def learn_rewards(
    memory: Memory, rewarded: Rewarded, steps: Ints | int, imported: bool = False, sign: float = 1.0
) -> None:
    """A sign of −1 takes them back."""
    scaling, weights = memory.rules.scaling, _ONCE
    if memory.rules.half_life:
        weights = _weights(memory, steps)
        counts.add_rewards(memory.faded_sums, *rewarded, scaling, sign * weights)
    memory.observations += int(sign) * counts.add_rewards(
        memory.reward_sums, *rewarded, scaling, _ONCE if sign > 0 else -_ONCE
    )
    if sign > 0:
        step = memory.step if imported else int(steps)
        note_extremes(memory.extremes, *rewarded, weights, step, imported, scaling.passive_rewards)


def credit_rewards(memory: Memory, rewarded: Rewarded, step: int) -> None:
    learn_rewards(memory, rewarded, step)
    arms, _, actions, rewards = rewarded
    count, total = counts.earn(memory.earnings, arms, actions, rewards, memory.rules.passive_rewards)
    memory.reporting[REWARDS_SEEN, CAME] += count
    memory.total_reward += total
    if holdout := memory.holdout_at(step):
        earned = ~np.isnan(rewards) & ((actions > 0) | memory.rules.passive_rewards)
        holdout.note_outcomes(arms[earned], rewards[earned], actions[earned])


def _credit_states(memory: Memory, arms: Ints, states: Codes, step: int, contacts: Codes) -> None:
    """A step in which nobody saw an arm adds nothing to the reward that is reported."""
    if memory.rules.state_rewards is not None:
        memory.total_reward += counts.earn_by_state(memory.earnings, memory.rules.state_reward_array, arms, states)
        if holdout := memory.holdout_at(step):
            seen = states >= 0
            holdout.note_outcomes(arms[seen], memory.rules.state_reward_array[states[seen]], contacts[seen])


def move_on(memory: Memory, all_arms: Ints, states: Codes) -> None:
    """Take in the states of the step that is about to be decided."""
    move = (memory.states, memory.actions, states)
    seen = add_transitions(memory, all_arms, *move, memory.step - 1)
    if len(closed := sightings.extend_trails(memory.trail_states, memory.trail_paths, *move)):
        steps = np.full(len(closed), memory.step)
        _link(memory, closed, memory.trail_states[closed], states[closed], memory.trail_paths[closed], steps)
    if seen < len(states) and memory.plan:
        advance_beliefs(memory.belief, *move, memory.tallies, memory.plan.prior, memory.plan.prior_rows)
    memory.states = states
    _credit_states(memory, all_arms, states, memory.step, memory.actions)


def fade(memory: Memory) -> None:
    if memory.rules.half_life:
        memory.faded_tallies *= memory.rules.fade
        memory.faded_sums *= memory.rules.fade
        memory.extremes[..., WEIGHT] *= memory.rules.fade


def start_fading(memory: Memory) -> None:
    """After a change of `half_life`. What was seen without one is taken to be spread evenly over the steps so far."""
    if not memory.rules.half_life:
        memory.faded_tallies, memory.faded_sums = memory.faded_tallies[:0].copy(), memory.faded_sums[:0].copy()
        memory.extremes[..., WEIGHT] = 1
    elif len(memory.faded_tallies) < memory.n_arms:
        weight = float(_weights(memory, np.arange(max(1, memory.step))).mean())
        memory.faded_tallies, memory.faded_sums = (
            weight * memory.tallies.astype(np.float64),
            weight * memory.reward_sums,
        )
        memory.extremes[..., WEIGHT] = weight


def latest_sightings(memory: Memory, arms: Ints, states: Codes) -> Sightings:
    """Of the latest step, whose neighbours need no log."""
    after = (np.full(len(arms), UNOBSERVED, np.int8), np.full(len(arms), EMPTY_PATH))
    return Sightings(memory.step - 1, arms, states, memory.trail_states[arms], memory.trail_paths[arms], *after)


def add_sightings(memory: Memory, seen: Sightings, actions: Codes) -> None:
    """A sighting inside a gap splits it in two."""
    arms, states, steps = seen.arms, seen.states, np.full(len(seen.arms), seen.step)
    ends = steps + sightings.lengths_of(seen.paths_after)
    if (seen.states_after >= 0).any():
        split_ends = np.full(memory.n_arms, -1)
        split_ends[arms] = np.where(seen.states_after >= 0, ends, -1)
        own = memory.gaps[:, sightings.SOURCE] == 0
        memory.gaps = memory.gaps[~own | (memory.gaps[:, sightings.STEP] != split_ends[memory.gaps[:, sightings.ARM]])]
        _link(memory, arms, states, seen.states_after, seen.paths_after, ends)
    _link(memory, arms, seen.states_before, states, seen.paths_before, steps)
    if seen.step == memory.step - 1:
        memory.states = memory.states.copy()
        memory.states[arms] = states
    elif (last := (seen.states_after == UNOBSERVED) & (seen.paths_after != NO_PATH)).any():
        memory.trail_states[arms[last]], memory.trail_paths[arms[last]] = states[last], seen.paths_after[last]
        refresh_beliefs(memory, arms[last])
    memory.reporting[[STATES_SEEN, SEEN_ON_CONTACT], CAME] += len(arms)
    _credit_states(memory, arms, states, seen.step, actions)


def refresh_beliefs(memory: Memory, arms: Ints) -> None:
    if memory.plan and len(arms):
        follow_trails(
            memory.belief,
            arms,
            memory.trail_states,
            memory.trail_paths,
            memory.tallies,
            memory.plan.prior,
            memory.plan.prior_rows,
        )
