"""What models learn from: the totals of transitions and rewards, and the gaps between sightings."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints, padded
from fairrmab.engine.estimation import counts, sightings
from fairrmab.engine.estimation.counts import COUNT, NOT_ENROLLED, Tallies
from fairrmab.engine.estimation.sightings import EMPTY_PATH, SOURCE
from fairrmab.engine.estimation.strays import WEIGHT, no_extremes, note_extremes
from fairrmab.engine.rules import Rules

_ONCE = np.ones(1)


class Moves(NamedTuple):
    """From one step to the next, for some arms."""

    arms: Ints
    before: Codes
    actions: Codes
    after: Codes


class Rewarded(NamedTuple):
    """Rewards, NaN where unknown, with the states and actions that they were for."""

    arms: Ints
    states: Codes
    actions: Codes
    rewards: Floats


class History(NamedTuple):
    """Rows from before the deployment began."""

    arms: Ints
    steps: Ints
    states: Codes
    actions: Codes
    rewards: Floats
    next_states: Codes  # UNOBSERVED where the arm's next step is not on record
    ages: Ints | None = None  # steps before the last row of all; 0 where None
    gaps: Ints | None = None  # all those of its series, as in `sightings.py`, with ages for steps
    series: int = 1


def _weights(rules: Rules, ages: Ints | int) -> Floats:
    return np.atleast_1d(rules.fade ** np.asarray(ages, np.float64)) if rules.half_life else _ONCE


@dataclass
class Evidence:
    tallies: Tallies
    reward_sums: Floats
    # The same as `half_life` weighs them; empty without one.
    faded_tallies: Floats
    faded_sums: Floats
    gaps: Ints  # oldest first; see `sightings.py`
    extremes: Floats  # of the rewards; see `strays.py`
    # Per arm.
    states: Codes  # in the latest step, as far as they have been counted
    trail_states: Codes  # at its last sighting before that
    trail_paths: Ints  # from there to the latest step
    observations: int = 0

    @classmethod
    def empty(cls, size: int) -> "Evidence":
        tallies, sums, states = np.empty((0, size, 2, size)), np.empty((0, size, 2, 3)), np.empty(0, np.int8)
        gaps, paths = np.empty((0, SOURCE + 1), np.int64), np.empty(0, np.int64)
        return cls(tallies.astype(np.uint32), sums, tallies, sums, gaps, no_extremes(), states, states, paths)

    def grow(self, rules: Rules, n_arms: int) -> None:
        self.tallies, self.reward_sums = padded(self.tallies, n_arms), padded(self.reward_sums, n_arms)
        self.trail_states, self.trail_paths = padded(self.trail_states, n_arms), padded(self.trail_paths, n_arms)
        self.states = padded(self.states, n_arms, NOT_ENROLLED)
        if rules.half_life:
            self.faded_tallies, self.faded_sums = padded(self.faded_tallies, n_arms), padded(self.faded_sums, n_arms)

    @property
    def visits(self) -> Floats:
        """C(s, a) [arm, state, action]."""
        return np.asarray(np.einsum("nsaj->nsa", self.tallies, dtype=np.float64))

    @property
    def reward_counts(self) -> Floats:
        return self.reward_sums[..., COUNT]

    def _add_transitions(self, rules: Rules, moves: Moves, ages: Ints | int) -> int:
        if rules.half_life:
            counts.add_transitions(self.faded_tallies, *moves, _weights(rules, ages))
        added = counts.add_transitions(self.tallies, *moves, _ONCE)
        self.observations += added
        return added

    def _add_gaps(self, gaps: Ints) -> None:
        most = sightings.most_gaps(*self.tallies.shape[:2])
        self.observations += min(len(gaps), most)
        self.gaps = np.concatenate([self.gaps, gaps])[-most:]

    def _end_trails(self, rules: Rules, arms: Ints, states: Codes, step: int) -> None:
        """These arms were seen in that step. A trail of one action ends here only if its state came a step late."""
        first, paths = self.trail_states[arms], self.trail_paths[arms]
        direct, far = paths >> 1 == EMPTY_PATH, paths >> 1 > EMPTY_PATH
        actions = (paths[direct] & 1).astype(np.int8)
        self._add_transitions(rules, Moves(arms[direct], first[direct], actions, states[direct]), 1)
        self._add_gaps(np.column_stack([arms, first, states, paths, 0 * arms + step, 0 * arms])[far])

    def move_on(self, rules: Rules, moves: Moves, step: int) -> bool:
        """Take every arm into that step. Tells whether all were seen before and after."""
        seen = self._add_transitions(rules, moves, 0)
        if len(closed := sightings.extend_trails(self.trail_states, self.trail_paths, *moves[1:])):
            self._end_trails(rules, closed, moves.after[closed], step)
        self.states = moves.after
        return seen == len(moves.arms)

    def add_late_states(self, rules: Rules, arms: Ints, states: Codes, step: int) -> None:
        """Of the latest step."""
        self._end_trails(rules, arms, states, step)
        self.states = self.states.copy()
        self.states[arms] = states

    def add_rewards(
        self, rules: Rules, rewarded: Rewarded, step: int, ages: Ints | int = 0, past: bool = False
    ) -> None:
        weights = _weights(rules, ages)
        if rules.half_life:
            counts.add_rewards(self.faded_sums, *rewarded, rules.scaling, weights)
        self.observations += counts.add_rewards(self.reward_sums, *rewarded, rules.scaling, _ONCE)
        note_extremes(self.extremes, *rewarded, weights, step, past, rules.passive_rewards)

    def add_history(self, rules: Rules, history: History, next_step: int) -> None:
        arms, ages = history.arms, 0 if history.ages is None else history.ages
        states = np.zeros_like(history.states) if rules.n_states == 1 else history.states
        self._add_transitions(rules, Moves(arms, states, history.actions, history.next_states), ages)
        self.add_rewards(rules, Rewarded(arms, states, history.actions, history.rewards), next_step, ages, past=True)
        if history.gaps is not None:
            gaps = history.gaps.copy()
            gaps[:, sightings.STEP] = next_step - 1 - gaps[:, sightings.STEP]
            self.gaps = self.gaps[self.gaps[:, SOURCE] != history.series]
            self._add_gaps(gaps)

    def fade(self, rules: Rules) -> None:
        if rules.half_life:
            self.faded_tallies *= rules.fade
            self.faded_sums *= rules.fade
            self.extremes[..., WEIGHT] *= rules.fade

    def start_fading(self, rules: Rules, steps: int) -> None:
        """After a change of `half_life`. What was seen without one is taken to be spread evenly over the steps."""
        if not rules.half_life:
            self.faded_tallies, self.faded_sums = self.faded_tallies[:0].copy(), self.faded_sums[:0].copy()
            self.extremes[..., WEIGHT] = 1
        elif len(self.faded_tallies) < len(self.tallies):
            weight = float(_weights(rules, np.arange(max(1, steps))[::-1]).mean())
            self.faded_tallies, self.faded_sums = weight * self.tallies.astype(np.float64), weight * self.reward_sums
            self.extremes[..., WEIGHT] = weight
