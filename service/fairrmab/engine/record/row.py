"""What is known of one step: each arm's state, action and reward, and the advice that was given.

A row has a cell for each arm. Whatever is reported about a step, however late, only writes cells of that step's row.
"""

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
    day: int = 0  # Stored in the row. The engine never reads it.


class Row(NamedTuple):
    """Its arrays are never written into. A report makes a new row."""

    step: int
    sent: Codes  # the states that came with the request
    unavailable: Ints | None
    budget: int
    allocation: Allocation
    day: int
    states: Codes  # `sent` with later reports; the very same array until there is one
    actions: Codes  # the advice, until a report says otherwise
    rewards: Floats | None = None  # NaN where unknown; None where all are
    confirmed: bool = False  # whether a report has said who was activated
    reported: bool = False  # whether a report has said so of at least some arms

    @classmethod
    def blank(cls, step: int) -> "Row":
        """A row without arms."""
        empty = np.empty(0, np.int8)
        return cls(
            step=step,
            sent=empty,
            unavailable=None,
            budget=0,
            allocation=Allocation.of(np.arange(0), 0),
            day=0,
            states=empty,
            actions=empty,
        )

    @property
    def states_on_time(self) -> Codes:
        """The states that came with the request, with any corrections, but without those that only came later."""
        return self.sent if self.states is self.sent else np.where(self.sent >= 0, self.states, self.sent)

    @property
    def all_rewards(self) -> Floats:
        return np.full(len(self.states), np.nan) if self.rewards is None else self.rewards

    @property
    def is_as_decided(self) -> bool:
        """Whether nothing has been reported about the step since."""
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

    def with_report(
        self, rewards: Floats | None, states: Codes | None, activated: Ints | None, confirms: bool = True
    ) -> "Row":
        """The row with a report written into it.

        NaN and UNOBSERVED leave a cell as it is, and entries past this row's arms are ignored. `activated` replaces all
        the actions. `confirms` says that it is the whole truth about them.
        """
        n_arms = len(self.sent)
        row = self
        if states is not None:
            states = states[:n_arms]
            row = row._replace(states=np.where(states >= 0, states, self.states))
        if activated is not None:
            actions = np.zeros(n_arms, np.int8)
            actions[activated] = 1
            row = row._replace(actions=actions, confirmed=self.confirmed or confirms, reported=True)
        if rewards is not None:
            rewards = rewards[:n_arms]
            merged = rewards.copy() if self.rewards is None else np.where(np.isnan(rewards), self.rewards, rewards)
            row = row._replace(rewards=merged)
        return row

    def without(self, rewarded_arms: Ints, seen_arms: Ints) -> "Row":
        """The row without the rewards of `rewarded_arms` and the states of `seen_arms`."""
        n_arms = len(self.sent)
        rewards = self.all_rewards.copy()
        rewards[rewarded_arms[rewarded_arms < n_arms]] = np.nan
        states = self.states.copy()
        seen = seen_arms[seen_arms < n_arms]
        states[seen] = states[seen].clip(max=UNOBSERVED)  # NOT_ENROLLED is lower, and stays.
        return self._replace(states=states, rewards=rewards)

    def with_earners_activated(self) -> "Row":
        """Where only an activation earns, a reward is proof of one."""
        earned = np.abs(self.all_rewards) > 0
        active = self.actions > 0
        if not (earned & ~active).any():
            return self
        return self.with_report(rewards=None, states=None, activated=np.flatnonzero(earned | active))

    def says_the_same_as(self, other: "Row") -> bool:
        return (
            self.confirmed == other.confirmed
            and np.array_equal(self.states, other.states)
            and np.array_equal(self.actions, other.actions)
            and np.array_equal(self.all_rewards, other.all_rewards, equal_nan=True)
        )
