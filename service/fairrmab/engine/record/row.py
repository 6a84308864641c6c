"""What is known of one step: each arm's state, its call's outcome and its reward, and the advice that was given.

A row has a cell for each arm. Whatever is reported about a step, however late, only writes cells of that step's row.
"""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints, Mask, mask_of, padded
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.floors.allocation import Allocation, StepOptions
from fairrmab.engine.floors.ledger import FAILED, REACHED, UNKNOWN


class CallReport(NamedTuple):
    """What one report says of a step's calls."""

    activated: Ints | None = None  # These were reached, and nobody else was,
    unnamed: Ints | None = None  # except that it says nothing of these.
    outcomes: Codes | None = None  # Each is a try: of several, the best counts. UNKNOWN says nothing [arm].


NO_CALLS = CallReport()

# Why a step has no list. These numbers are stored.
HAS_A_LIST = 0
MISSED = 1
CLOSED = 2


class Outlook(NamedTuple):
    """What a calendar and people's dates add to one decision."""

    closed: Ints = np.empty(0, np.int64)  # the coming steps without places, in order, where 1 is this step
    call_backs: Ints | None = None  # the step from which each arm is to be listed until it is reached, or −1 [arm]
    last_contacts: Ints | None = None  # before joining, as any rising number, and 0 for none [arm]
    capacities: Ints | None = None  # in this step and the coming open ones, where anyone has leave [step, caller]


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
    outcomes: Codes | None = None  # of the calls of the step before, UNKNOWN where it does not say [arm]
    unnamed: Ints | None = None  # arms that `activated` cannot speak for
    outlook: Outlook = Outlook()

    @property
    def calls(self) -> CallReport:
        return CallReport(self.activated, self.unnamed, self.outcomes)

    def without_report(self) -> "Observation":
        """With nothing about the step before."""
        return self._replace(rewards=None, observed=None, activated=None, unnamed=None, outcomes=None)


class Row(NamedTuple):
    """Its arrays are never written into. A report makes a new row."""

    step: int
    sent: Codes  # the states that came with the request
    unavailable: Ints | None
    budget: int
    allocation: Allocation
    day: int
    states: Codes  # `sent` with later reports; the very same array until there is one
    actions: Codes  # 1 for each arm that was reached, or was advised and has no outcome
    rewards: Floats | None = None  # NaN where unknown; None where all are
    outcomes: Codes | None = None  # UNKNOWN, FAILED or REACHED; None until a report gives any
    listless: int = HAS_A_LIST

    @classmethod
    def blank(cls, step: int) -> "Row":
        """A row without arms."""
        empty = np.empty(0, np.int8)
        return cls(
            step=step,
            sent=empty,
            unavailable=None,
            budget=0,
            allocation=Allocation.of(np.arange(0), 0)._replace(order=np.arange(0)),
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
    def all_outcomes(self) -> Codes:
        return np.full(len(self.states), UNKNOWN, np.int8) if self.outcomes is None else self.outcomes

    @property
    def assumed(self) -> Ints:
        """The advised arms whose call has no outcome."""
        advised = self.allocation.activate
        return advised if self.outcomes is None else advised[self.outcomes[advised] == UNKNOWN]

    @property
    def confirmed(self) -> bool:
        return self.outcomes is not None and not len(self.assumed)

    @property
    def listed(self) -> Mask:
        """The advised arms and the reserves."""
        listed = mask_of(self.allocation.activate, len(self.states))
        if self.allocation.reserves is not None:
            listed[self.allocation.reserves] = True
        return listed

    @property
    def is_as_decided(self) -> bool:
        """Whether nothing has been reported about the step since."""
        return self.states is self.sent and self.rewards is None and self.outcomes is None

    def grown(self, n_arms: int) -> "Row":
        """With cells for arms that joined later."""
        if n_arms == len(self.sent):
            return self
        sent = padded(self.sent, n_arms, NOT_ENROLLED)
        return self._replace(
            sent=sent,
            states=sent if self.states is self.sent else padded(self.states, n_arms, NOT_ENROLLED),
            allocation=self.allocation.grown(n_arms),
            actions=padded(self.actions, n_arms),
            rewards=None if self.rewards is None else padded(self.rewards, n_arms, np.nan),
            outcomes=None if self.outcomes is None else padded(self.outcomes, n_arms, UNKNOWN),
        )

    def with_reserves(self, arms: Ints) -> "Row":
        known = self.allocation.reserves
        return self._replace(
            allocation=self.allocation._replace(reserves=arms if known is None else np.append(known, arms))
        )

    def _with_outcomes(self, outcomes: Codes) -> "Row":
        advised = self.allocation.activate
        actions = (outcomes == REACHED).astype(np.int8)
        actions[advised] = outcomes[advised] != FAILED
        says_nothing = len(advised) > 0 and bool((outcomes == UNKNOWN).all())
        return self._replace(actions=actions, outcomes=None if says_nothing else outcomes)

    def with_calls(self, report: CallReport) -> "Row":
        """Only someone who was on the list can have a failed call. Anyone can have been reached."""
        if report.activated is None and report.outcomes is None:
            return self
        known = self.all_outcomes
        outcomes = known
        if report.activated is not None:
            outcomes = np.where(known == REACHED, np.int8(UNKNOWN), known)
            outcomes[self.allocation.activate] = FAILED
            if report.unnamed is not None:
                outcomes[report.unnamed] = known[report.unnamed]
            outcomes[report.activated[report.activated < len(known)]] = REACHED
        if report.outcomes is not None:
            tries = report.outcomes[: len(known)]
            outcomes = np.where(self.listed | (tries == REACHED), np.maximum(outcomes, tries), outcomes)
        return self._with_outcomes(outcomes)

    def with_report(self, rewards: Floats | None, states: Codes | None, calls: CallReport = NO_CALLS) -> "Row":
        """NaN and UNOBSERVED leave a cell as it is, and entries past this row's arms are ignored."""
        n_arms = len(self.sent)
        row = self.with_calls(calls)
        if states is not None:
            states = states[:n_arms]
            row = row._replace(states=np.where((states >= 0) & (self.states != NOT_ENROLLED), states, self.states))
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

    def without_outcomes(self, arms: Ints) -> "Row":
        if self.outcomes is None:
            return self
        outcomes = self.outcomes.copy()
        outcomes[arms[arms < len(outcomes)]] = UNKNOWN
        return self._with_outcomes(outcomes)

    def with_earners_reached(self) -> "Row":
        """Where only an activation earns, a reward is proof of one."""
        must_have_been = (np.abs(self.all_rewards) > 0) & (self.actions == 0)
        if not must_have_been.any():
            return self
        return self._with_outcomes(np.where(must_have_been, np.int8(REACHED), self.all_outcomes))

    def counts_the_same_as(self, other: "Row") -> bool:
        """In all but the rewards."""
        return (
            (self.outcomes is None) == (other.outcomes is None)
            and np.array_equal(self.all_outcomes, other.all_outcomes)
            and np.array_equal(self.states, other.states)
        )

    def says_the_same_as(self, other: "Row") -> bool:
        return self.counts_the_same_as(other) and np.array_equal(self.all_rewards, other.all_rewards, equal_nan=True)
