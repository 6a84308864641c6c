"""One step of the record: a cell for each arm. Whatever is told about a step, however late, only writes its cells."""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints, padded
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.floors.allocation import Allocation, StepOptions


class Observation(NamedTuple):
    """What comes with the request for a step."""

    states: Codes  # now [arm]
    rewards: Floats | None = None  # of the step before, NaN where unknown [arm]
    activated: Ints | None = None  # who really was activated in the step before
    unavailable: Ints | None = None
    budget: int | None = None
    observed: Codes | None = None  # states of the step before that have become known, else UNOBSERVED [arm]
    options: StepOptions = StepOptions()
    day: int = 0  # Only kept.


class Row(NamedTuple):
    """Its arrays are never written into. A report makes a new row."""

    step: int
    sent: Codes  # the states that came with the request
    unavailable: Ints | None
    budget: int
    allocation: Allocation
    day: int
    states: Codes
    actions: Codes  # the advice, until a report says otherwise
    rewards: Floats | None = None  # NaN where unknown; None where all are
    confirmed: bool = False  # whether a report has said who was activated
    reported: bool = False  # whether one has said so of some, at least

    @classmethod
    def blank(cls, step: int) -> "Row":
        """Nobody is enrolled in it."""
        none = np.empty(0, np.int8)
        return cls(step, none, None, 0, Allocation.of(np.arange(0), 0), 0, none, none)

    @property
    def states_on_time(self) -> Codes:
        """Those that the step could be decided on, as they have been corrected since."""
        return self.sent if self.states is self.sent else np.where(self.sent >= 0, self.states, self.sent)

    @property
    def all_rewards(self) -> Floats:
        return np.full(len(self.states), np.nan) if self.rewards is None else self.rewards

    @property
    def is_as_decided(self) -> bool:
        return self.states is self.sent and self.rewards is None and not self.reported

    def grown(self, n_arms: int) -> "Row":
        """With cells for arms that joined later."""
        if n_arms == len(self.sent):
            return self
        sent = padded(self.sent, n_arms, NOT_ENROLLED)
        return self._replace(
            sent=sent,
            states=sent if self.states is self.sent else padded(self.states, n_arms, NOT_ENROLLED),
            actions=padded(self.actions, n_arms),
            rewards=None if self.rewards is None else padded(self.rewards, n_arms, np.nan),
        )

    def told(
        self, rewards: Floats | None, states: Codes | None, activated: Ints | None, confirms: bool = True
    ) -> "Row":
        """NaN and UNOBSERVED say nothing. The arrays may go on past this row's arms."""
        size, own_states, actions, own_rewards = len(self.sent), self.states, self.actions, self.rewards
        if states is not None:
            own_states = np.where(states[:size] >= 0, states[:size], own_states)
        if activated is not None:
            actions = np.zeros(size, np.int8)
            actions[activated] = 1
        if rewards is not None:
            new = rewards[:size]
            own_rewards = new.copy() if own_rewards is None else np.where(np.isnan(new), own_rewards, new)
        said = activated is not None
        return Row(
            *self[:6], own_states, actions, own_rewards, self.confirmed or (said and confirms), self.reported or said
        )

    def without(self, rewarded_arms: Ints, seen_arms: Ints) -> "Row":
        """Those arms' rewards, and these arms' states, taken away."""
        rewards, states, size = self.all_rewards.copy(), self.states.copy(), len(self.sent)
        rewards[rewarded_arms[rewarded_arms < size]] = np.nan
        seen = seen_arms[seen_arms < size]
        states[seen] = states[seen].clip(max=UNOBSERVED)
        return self._replace(states=states, rewards=rewards)

    def with_earners_activated(self) -> "Row":
        """Where only an activation earns, a reward is proof of one."""
        earned = np.abs(self.all_rewards) > 0
        return self.told(None, None, np.flatnonzero(earned | self.actions)) if (earned > self.actions).any() else self

    def says_the_same_as(self, other: "Row") -> bool:
        return (
            self.confirmed == other.confirmed
            and np.array_equal(self.states, other.states)
            and np.array_equal(self.actions, other.actions)
            and np.array_equal(self.all_rewards, other.all_rewards, equal_nan=True)
        )
