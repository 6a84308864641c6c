"""What models learn from: the totals of transitions and rewards, and the latest steps in their order."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairrmab.engine.arrays import Codes, Floats, Ints, padded
from fairrmab.engine.estimation import counts
from fairrmab.engine.estimation.counts import COUNT, NOT_ENROLLED, UNOBSERVED, Tallies
from fairrmab.engine.estimation.strays import WEIGHT, no_extremes, note_extremes
from fairrmab.engine.estimation.trails import MOST_CELLS, Cells, Trails, cells_of, kept_steps, stacked
from fairrmab.engine.estimation.tuning import MOST_STEPS
from fairrmab.engine.record.conveyor import Conveyor
from fairrmab.engine.rules import Rules

_ONCE = np.ones(1)


class Moves(NamedTuple):
    """From one step to the next, for some arms."""

    arms: Ints
    before: Codes
    actions: Codes
    after: Codes

    @property
    def is_in_doubt(self) -> bool:
        return bool(np.count_nonzero(self.after == UNOBSERVED))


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
    trails: Trails | None = None  # those of its whole series, up to its last step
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
    extremes: Floats  # of the rewards; see `strays.py`
    states: Codes  # in the latest step, as far as they have been counted
    observations: int = 0
    # These are replaced and never written into.
    window: Cells = field(default_factory=lambda: np.empty((0, 0), np.uint8))  # the steps before that [step, arm]
    call_rewards: NDArray[np.float32] = field(default_factory=lambda: np.empty(0, np.float32))  # of the window's calls
    past: Cells = field(default_factory=lambda: np.empty((0, 0), np.uint8))  # trails of history [trail, step]
    past_sources: Ints = field(default_factory=lambda: np.empty((0, 3), np.int64))  # each one's arm, series and step

    def __post_init__(self) -> None:
        self._of_window, self._of_rewards = Conveyor(), Conveyor()

    @classmethod
    def empty(cls, size: int) -> "Evidence":
        tallies, sums, states = np.empty((0, size, 2, size)), np.empty((0, size, 2, 3)), np.empty(0, np.int8)
        return cls(tallies.astype(np.uint32), sums, tallies, sums, no_extremes(), states)

    def grow(self, rules: Rules, n_arms: int) -> None:
        self.tallies, self.reward_sums = padded(self.tallies, n_arms), padded(self.reward_sums, n_arms)
        if joined := n_arms - self.window.shape[1]:
            self.window = np.pad(self.window, ((0, 0), (0, joined)))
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

    def move_on(self, rules: Rules, moves: Moves, rewards: Floats | None) -> None:
        """Take every arm into the next step. `rewards` are those of the step that ends."""
        if self._add_transitions(rules, moves, 0) < len(moves.arms):
            self.observations += int(np.count_nonzero((moves.before == UNOBSERVED) & (moves.after >= 0)))
        dropped = max(0, len(self.window) + 1 - kept_steps(len(moves.arms)))
        if rules.state_rewards is None:
            earned = np.full(np.count_nonzero(moves.actions), np.nan) if rewards is None else rewards[moves.actions > 0]
            dropped_calls = int(np.count_nonzero(self.window[:dropped] & 1))
            self.call_rewards = self._of_rewards.moved_on(self.call_rewards, dropped_calls, earned)
        self.window = self._of_window.moved_on(self.window, dropped, cells_of(moves.before, moves.actions)[None])
        self.states = moves.after

    def trails(self, rules: Rules, step: int, places: Ints) -> Trails:
        """Some of all trails, which are each arm's own and then those of history. They go back three half lives."""
        (arms, rows), length = np.split(places, [places.searchsorted(len(self.states))]), MOST_STEPS + 1
        length = int(min(length, 3 * (rules.half_life or length) + 2))
        live = Trails(np.column_stack([self.window[1 - length :, arms].T, cells_of(self.states[arms], 0)]), arms)
        if not len(rows := rows - len(self.states)):
            return live
        since = (step - self.past_sources[rows, 2:]) * bool(rules.half_life)
        is_recent = np.arange(self.past.shape[1], 0, -1) <= length - since
        return stacked(live, Trails(self.past[rows] * is_recent, self.past_sources[rows, 0]))

    def rewards_along(self, places: Ints, length: int) -> Floats:
        """Those of the calls in these trails, and NaN elsewhere [trail, step]."""
        arms, rewards = places[places < len(self.states)], np.full((len(places), length), np.nan)
        steps, trails = (self.window[:, arms] & 1).nonzero()
        calls = np.flatnonzero((self.window & 1).view(np.bool_)).searchsorted(steps * len(self.states) + arms[trails])
        kept = (steps := steps + length - 1 - len(self.window)) >= 0
        rewards[trails[kept], steps[kept]] = self.call_rewards[calls[kept]]
        return rewards

    def add_late_states(self, rules: Rules, arms: Ints, states: Codes) -> None:
        """Of the latest step."""
        before = Trails(self.window[-1, arms], arms)
        moves = Moves(arms, before.states, (before.cells & 1).view(np.int8), states)
        alone = len(arms) - self._add_transitions(rules, moves, 1)
        self.observations += alone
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
        if history.trails is not None:
            others = self.past_sources[:, 1] != history.series
            sources = np.column_stack(np.broadcast_arrays(history.trails.arms, history.series, next_step))
            past = stacked(Trails(self.past, self.past_sources[:, 0]).pick(others), history.trails).cells
            most = MOST_CELLS // max(1, past.shape[1])
            self.past, self.past_sources = past[-most:], np.concatenate([self.past_sources[others], sources])[-most:]
            self.observations += history.trails.n_gaps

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


class NoLearning(Evidence):
    """For going through the past only to read the books. It keeps the states, and what tells a stray reward."""

    @classmethod
    def instead_of(cls, evidence: Evidence) -> "Evidence":
        return replace(cls.empty(evidence.tallies.shape[1]), states=evidence.states, extremes=evidence.extremes)

    def grow(self, rules: Rules, n_arms: int) -> None:
        self.states = padded(self.states, n_arms, NOT_ENROLLED)

    def move_on(self, rules: Rules, moves: Moves, rewards: Floats | None) -> None:
        self.states = moves.after

    def add_late_states(self, rules: Rules, arms: Ints, states: Codes) -> None:
        self.states = self.states.copy()
        self.states[arms] = states

    def add_rewards(
        self, rules: Rules, rewarded: Rewarded, step: int, ages: Ints | int = 0, past: bool = False
    ) -> None:
        note_extremes(self.extremes, *rewarded, _weights(rules, ages), step, past, rules.passive_rewards)
