"""What models learn from: the totals of transitions and rewards, and a window of the latest steps in their order.

Totals are enough where every state is seen. The window serves where states are missing or wrong, and where calls wear
off. One arm's part of it is a trail: see `estimation/trails.py`.
"""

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
from fairrmab.engine.rules import Rules

_FULL_WEIGHT = np.ones(1)  # for all arms
_HALF_LIVES_READ = 3  # Trails go back no further.
_SOURCE_ARM, _SOURCE_SERIES, _SOURCE_STEP = range(3)  # the columns of `Evidence.past_sources`


class Moves(NamedTuple):
    """Some arms' transitions from one step to the next."""

    arms: Ints
    before: Codes
    actions: Codes
    after: Codes

    @property
    def has_unobserved(self) -> bool:
        return bool(np.count_nonzero(self.after == UNOBSERVED))


class Rewarded(NamedTuple):
    """Rewards, NaN where unknown, with the states and actions that they were for."""

    arms: Ints
    states: Codes
    actions: Codes
    rewards: Floats


class History(NamedTuple):
    """What happened before the deployment began. Each entry is of one arm in one step."""

    arms: Ints
    steps: Ints
    states: Codes
    actions: Codes
    rewards: Floats
    next_states: Codes  # UNOBSERVED where the arm's next step is not on record
    ages: Ints | None = None  # steps before the latest entry of all; 0 where None
    trails: Trails | None = None  # those of its whole series, up to its last step
    series: int = 1


def _weights(rules: Rules, ages: Ints | int) -> Floats:
    """Of observations that are so many steps old."""
    if not rules.half_life:
        return _FULL_WEIGHT
    return np.atleast_1d(rules.fade ** np.asarray(ages, np.float64))


def _actions_in(cells: Cells) -> Codes:
    return np.asarray((cells & 1).view(np.int8))


@dataclass
class Evidence:
    tallies: Tallies
    reward_sums: Floats
    # The same as `half_life` weighs them; empty without one.
    faded_tallies: Floats
    faded_sums: Floats
    extremes: Floats  # of the rewards; see `strays.py`
    states: Codes  # in the latest step, as far as they have been counted
    observations: int = 0  # how many transitions, sightings and rewards have been taken in
    # These are replaced and never written into.
    window: Cells = field(default_factory=lambda: np.empty((0, 0), np.uint8))  # the steps before that [step, arm]
    call_rewards: NDArray[np.float32] = field(default_factory=lambda: np.empty(0, np.float32))  # of the window's calls
    past: Cells = field(default_factory=lambda: np.empty((0, 0), np.uint8))  # trails of history [trail, step]
    past_sources: Ints = field(default_factory=lambda: np.empty((0, 3), np.int64))  # each one's arm, series and step

    @classmethod
    def empty(cls, n_states: int) -> "Evidence":
        return cls(
            tallies=np.empty((0, n_states, 2, n_states), np.uint32),
            reward_sums=np.empty((0, n_states, 2, 3)),
            faded_tallies=np.empty((0, n_states, 2, n_states)),
            faded_sums=np.empty((0, n_states, 2, 3)),
            extremes=no_extremes(),
            states=np.empty(0, np.int8),
        )

    def grow(self, rules: Rules, n_arms: int) -> None:
        self.tallies = padded(self.tallies, n_arms)
        self.reward_sums = padded(self.reward_sums, n_arms)
        if joined := n_arms - self.window.shape[1]:
            self.window = np.pad(self.window, ((0, 0), (0, joined)))
        self.states = padded(self.states, n_arms, NOT_ENROLLED)
        if rules.half_life:
            self.faded_tallies = padded(self.faded_tallies, n_arms)
            self.faded_sums = padded(self.faded_sums, n_arms)

    @property
    def visits(self) -> Floats:
        """C(s, a) [arm, state, action]."""
        return np.asarray(np.einsum("nsaj->nsa", self.tallies, dtype=np.float64))

    @property
    def reward_counts(self) -> Floats:
        return self.reward_sums[..., COUNT]

    def _add_transitions(self, rules: Rules, moves: Moves, ages: Ints | int) -> int:
        """Returns how many of the moves had both states seen, and so were counted."""
        if rules.half_life:
            counts.add_transitions(self.faded_tallies, *moves, _weights(rules, ages))
        added = counts.add_transitions(self.tallies, *moves, _FULL_WEIGHT)
        self.observations += added
        return added

    def advance(self, rules: Rules, moves: Moves, rewards: Floats | None) -> None:
        """Take every arm into the next step. `rewards` are those of the step that ends."""
        added = self._add_transitions(rules, moves, ages=0)
        if added < len(moves.arms):
            seen_after_a_gap = (moves.before == UNOBSERVED) & (moves.after >= 0)
            self.observations += int(np.count_nonzero(seen_after_a_gap))
        self._slide_window(rules, moves, rewards)
        self.states = moves.after

    def _slide_window(self, rules: Rules, moves: Moves, rewards: Floats | None) -> None:
        """Add the step that ends, and drop the oldest ones that do not fit."""
        dropped_steps = max(0, len(self.window) + 1 - kept_steps(len(moves.arms)))
        if rules.state_rewards is None:
            called = moves.actions > 0
            earned = np.full(np.count_nonzero(called), np.nan) if rewards is None else rewards[called]
            dropped_calls = np.count_nonzero(_actions_in(self.window[:dropped_steps]))
            self.call_rewards = np.concatenate([self.call_rewards[dropped_calls:], earned.astype(np.float32)])
        ending = cells_of(moves.before, moves.actions)
        self.window = np.concatenate([self.window[dropped_steps:], ending[np.newaxis]])

    def fill_in_call_rewards(self, age: int, arms: Ints, rewards: Floats) -> None:
        """For these arms' calls so many steps before the latest, if the window still has that step."""
        place = len(self.window) - age
        if place < 0:
            return
        earlier_calls = np.count_nonzero(_actions_in(self.window[:place]))
        called = np.flatnonzero(_actions_in(self.window[place]))
        self.call_rewards = self.call_rewards.copy()
        self.call_rewards[earlier_calls + called.searchsorted(arms)] = rewards

    def trails(self, rules: Rules, step: int, places: Ints) -> Trails:
        """The trails at these places, which are sorted. Each arm's own trail comes first, and then those of history."""
        n_arms = len(self.states)
        arms, past_places = np.split(places, [places.searchsorted(n_arms)])
        length = MOST_STEPS + 1
        if rules.half_life:
            length = int(min(length, _HALF_LIVES_READ * rules.half_life + 2))
        earlier = self.window[1 - length :, arms].T
        live = Trails(np.column_stack([earlier, cells_of(self.states[arms], 0)]), arms)
        if not len(past_places):
            return live
        return stacked(live, self._past_trails(rules, step, past_places - n_arms, length))

    def _past_trails(self, rules: Rules, step: int, which: Ints, length: int) -> Trails:
        """These trails of history, blank where they are more than `length` steps old."""
        sources = self.past_sources[which]
        ages = np.arange(self.past.shape[1], 0, -1)
        if rules.half_life:  # Only then does history age after its import.
            ages = ages + (step - sources[:, [_SOURCE_STEP]])
        return Trails(np.where(ages <= length, self.past[which], 0), self.past_sources[which, _SOURCE_ARM])

    def rewards_along(self, places: Ints, length: int) -> Floats:
        """The rewards of the calls in these trails, and NaN elsewhere [trail, step]."""
        n_arms = len(self.states)
        arms = places[places < n_arms]
        was_called = _actions_in(self.window).view(np.bool_)
        steps, trails = was_called[:, arms].nonzero()
        # `call_rewards` is in the order in which the calls stand in the flattened window.
        calls = np.flatnonzero(was_called).searchsorted(steps * n_arms + arms[trails])
        steps_in_trail = steps + length - 1 - len(self.window)
        kept = steps_in_trail >= 0
        rewards = np.full((len(places), length), np.nan)
        rewards[trails[kept], steps_in_trail[kept]] = self.call_rewards[calls[kept]]
        return rewards

    def add_late_states(self, rules: Rules, arms: Ints, states: Codes) -> None:
        """Take in states of the latest step that were reported after it was decided."""
        before = Trails(self.window[-1, arms], arms)
        moves = Moves(arms, before=before.states, actions=_actions_in(before.cells), after=states)
        added = self._add_transitions(rules, moves, ages=1)
        self.observations += len(arms) - added  # sightings after a gap
        self._replace_states(arms, states)

    def _replace_states(self, arms: Ints, states: Codes) -> None:
        self.states = self.states.copy()  # The latest row may share the array.
        self.states[arms] = states

    def add_rewards(
        self, rules: Rules, rewarded: Rewarded, step: int, ages: Ints | int = 0, past: bool = False
    ) -> None:
        weights = _weights(rules, ages)
        if rules.half_life:
            counts.add_rewards(self.faded_sums, *rewarded, rules.scaling, weights)
        self.observations += counts.add_rewards(self.reward_sums, *rewarded, rules.scaling, _FULL_WEIGHT)
        note_extremes(self.extremes, *rewarded, weights, step, past, rules.passive_rewards)

    def add_history(self, rules: Rules, history: History, next_step: int) -> None:
        ages = 0 if history.ages is None else history.ages
        states = np.zeros_like(history.states) if rules.n_states == 1 else history.states
        moves = Moves(history.arms, before=states, actions=history.actions, after=history.next_states)
        self._add_transitions(rules, moves, ages)
        rewarded = Rewarded(history.arms, states=states, actions=history.actions, rewards=history.rewards)
        self.add_rewards(rules, rewarded, next_step, ages, past=True)
        if history.trails is not None:
            self._replace_series(history.series, history.trails, next_step)
            self.observations += history.trails.n_gaps

    def _replace_series(self, series: int, trails: Trails, step: int) -> None:
        """Put these trails in place of the series' earlier ones. The oldest trails go where there are too many."""
        of_other_series = self.past_sources[:, _SOURCE_SERIES] != series
        kept = Trails(self.past, self.past_sources[:, _SOURCE_ARM]).pick(of_other_series)
        cells = stacked(kept, trails).cells
        new_sources = np.column_stack(np.broadcast_arrays(trails.arms, series, step))
        sources = np.concatenate([self.past_sources[of_other_series], new_sources])
        most_trails = MOST_CELLS // max(1, cells.shape[1])
        self.past = cells[-most_trails:]
        self.past_sources = sources[-most_trails:]

    def fade(self, rules: Rules) -> None:
        if rules.half_life:
            self.faded_tallies *= rules.fade
            self.faded_sums *= rules.fade
            self.extremes[..., WEIGHT] *= rules.fade

    def start_fading(self, rules: Rules, steps: int) -> None:
        """After a change of `half_life`. What was seen without one is taken to be spread evenly over the steps."""
        if not rules.half_life:
            self.faded_tallies = self.faded_tallies[:0].copy()
            self.faded_sums = self.faded_sums[:0].copy()
            self.extremes[..., WEIGHT] = 1
        elif len(self.faded_tallies) < len(self.tallies):
            ages = np.arange(max(1, steps))[::-1]
            weight = float(_weights(rules, ages).mean())
            self.faded_tallies = weight * self.tallies.astype(np.float64)
            self.faded_sums = weight * self.reward_sums
            self.extremes[..., WEIGHT] = weight


class NoLearning(Evidence):
    """For going through the past only to read the ledger. It keeps the states and the extreme rewards, and no more."""

    @classmethod
    def instead_of(cls, evidence: Evidence) -> "Evidence":
        return replace(cls.empty(evidence.tallies.shape[1]), states=evidence.states, extremes=evidence.extremes)

    def grow(self, rules: Rules, n_arms: int) -> None:
        self.states = padded(self.states, n_arms, NOT_ENROLLED)

    def advance(self, rules: Rules, moves: Moves, rewards: Floats | None) -> None:
        self.states = moves.after

    def add_late_states(self, rules: Rules, arms: Ints, states: Codes) -> None:
        self._replace_states(arms, states)

    def add_rewards(
        self, rules: Rules, rewarded: Rewarded, step: int, ages: Ints | int = 0, past: bool = False
    ) -> None:
        note_extremes(self.extremes, *rewarded, _weights(rules, ages), step, past, rules.passive_rewards)
