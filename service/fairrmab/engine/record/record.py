"""The latest step's row, beside the totals of all before it.

The latest row is open: reports write its cells, and nothing is counted until the next step closes it. So each cell is
counted once, in the order of the steps. When a closed row changes, the rows from there on are counted again.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints, Mask, padded
from fairrmab.engine.estimation import counts, reporting
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.estimation.reach import Reach, estimate_reach
from fairrmab.engine.estimation.reporting import CAME, NOBODY, REWARDS_SEEN, SEEN_ON_CONTACT, STATES_SEEN
from fairrmab.engine.estimation.tuning import FIRST_HORIZON, LEAST_STREAK, WORTH_TRYING
from fairrmab.engine.floors import ledger
from fairrmab.engine.floors.allocation import Allocation
from fairrmab.engine.floors.limits import NEVER
from fairrmab.engine.floors.turns import Turns, turns_of
from fairrmab.engine.holdout.sides import ACTIVATIONS, Outcomes
from fairrmab.engine.record.evidence import Evidence, Moves, Rewarded
from fairrmab.engine.record.row import Row
from fairrmab.engine.setup import Setup

_UNCHANGED = np.empty((0, 2), np.int64)


@dataclass
class Record:
    setup: Setup  # the one in force
    latest: Row
    evidence: Evidence
    outcomes: Outcomes  # of the holdout
    ledger: Ints
    earnings: Floats  # how many rewards each arm has had, and their sum in the user's units [arm, 2]
    reporting: Floats  # see `reporting.py`
    total_reward: float = 0.0
    groups_left_short: Sequence[int] = ()  # of their minimum, by the latest step
    # The allowances and the grace of the latest step, once the setup has changed since [arm, whole | rest].
    allowances: Ints = field(default_factory=lambda: _UNCHANGED)
    grace_then: int = 0

    @classmethod
    def empty(cls, setup: Setup) -> Self:
        totals = (np.empty((0, ledger.COLUMNS), np.int64), np.empty((0, 2)), np.zeros((SEEN_ON_CONTACT + 1, 2)))
        return cls(setup, Row.blank(-1), Evidence.empty(setup.rules.n_states), Outcomes(), *totals)

    def copy(self) -> "Record":
        return copy.deepcopy(
            self,
            {
                id(part): part
                for part in (
                    self.setup,
                    self.latest,
                    self.evidence.window,
                    self.evidence.call_rewards,
                    self.evidence.past,
                )
            },
        )

    @property
    def step(self) -> int:
        """The next one."""
        return self.latest.step + 1

    @property
    def steps_left(self) -> float:
        """Those over which learning can pay back. A programme is taken to last as long again as it has."""
        return float(min(FIRST_HORIZON + self.step, self.setup.rules.half_life or np.inf))

    @cached_property
    def _arms(self) -> Ints:
        return np.arange(self.setup.n_arms)

    @cached_property
    def reach(self) -> Reach | None:
        """None while all advice has been carried out."""
        if not ledger.any_failures(self.ledger):
            return None
        return estimate_reach(*ledger.try_records(self.ledger), self.setup.classes)

    @property
    def unreachable(self) -> Mask:
        """Those that get no more retries. An arm without a promise would never be tried again to make sure."""
        unreachable = np.zeros(self.setup.n_arms, np.bool_)
        if self.reach is not None:
            doubtful = np.flatnonzero(self.reach.mean < WORTH_TRYING)
            limits, is_new = self.setup.layout.limits.of_arms(doubtful), self.ledger[doubtful, ledger.ACTIVATIONS] == 0
            promised = (limits.period < NEVER) | (is_new & (limits.first_gap < NEVER))
            unreachable[doubtful] = self.ledger[doubtful, ledger.STREAK] >= np.where(promised, LEAST_STREAK, 1)
        return unreachable

    def turns(self) -> Turns:
        setup, reach = self.setup, None if self.reach is None else self.reach.mean
        return turns_of(self.ledger, setup.enrolled, setup.layout.limits, reach, self.unreachable, setup.rules.retries)

    def reset_reach(self, arms: Ints) -> None:
        ledger.forget_failures(self.ledger, arms)
        vars(self).pop("reach", None)

    def set_up(self, setup: Setup, arms: Ints) -> None:
        """Put it in force, with the floors of these arms. A retired arm's standing is frozen as it last stood."""
        before, rules, n_arms = self.setup, setup.rules, setup.n_arms
        self.setup, self.latest = setup, self.latest.grown(n_arms)
        if not len(self.allowances):
            self.allowances = self.ledger[:, [ledger.ALLOWED, ledger.ALLOWED_REST]].copy()
            self.grace_then = before.rules.grace
        self.ledger, self.earnings = padded(self.ledger, n_arms), padded(self.earnings, n_arms)
        if rules.half_life != before.rules.half_life:
            self.evidence.start_fading(rules, self.step)
        self.evidence.grow(rules, n_arms)
        if setup.holdout:
            outcomes = Outcomes() if rules.holdout and not before.rules.holdout else self.outcomes
            self.outcomes = replace(outcomes, totals=padded(outcomes.totals, n_arms))
        units = ledger.units_of(setup.min_share[arms] * setup.enrolled[arms])
        tightened = rules.grace < self.grace_then and setup.enrolled[arms].any()
        ledger.set_floors(self.ledger, arms, units, rules.grace, _UNCHANGED if tightened else self.allowances)
        for derived in ("_arms", "reach"):
            vars(self).pop(derived, None)

    def begin(self, states: Codes) -> Moves:
        """Close the latest step, and take in the states of the next."""
        rules, evidence = self.setup.rules, self.evidence
        if rules.n_states == 1:  # Nobody need say what that one is.
            states = np.where(states == UNOBSERVED, np.int8(0), states)
        reached, tries = self._settle()
        actions = self.latest.actions
        reporting.note_step(self.reporting, reached, tries, evidence.states, actions, states, rules.earners)
        self._count_outcomes(complete=True)
        moves = Moves(self._arms, evidence.states, actions, states)
        evidence.move_on(rules, moves, self.latest.rewards)
        self._earn_by_state(self._arms, states, self.step, actions)
        return moves

    def advise(
        self, states: Codes, unavailable: Ints | None, budget: int, allocation: Allocation, day: int = 0
    ) -> None:
        """Open the row of the step that has begun."""
        setup, advised, actions = self.setup, allocation.activate, np.zeros(len(states), np.int8)
        if holdout := setup.holdout_at(self.step):
            places = len(advised) if setup.rules.spend == "all" else budget
            self.outcomes.note_advice(holdout, setup.enrolled, advised, places)
            if setup.rules.earners == NOBODY:  # Its outcomes, the states, have come.
                self.outcomes.count_step(setup.enrolled, advised)
        available, limits = setup.available(unavailable), setup.layout.limits
        ledger.record_step(self.ledger, setup.enrolled, available, limits.max_gap, limits.first_gap, advised, actions)
        self.allowances = _UNCHANGED
        self.groups_left_short = [
            pool.group.number
            for pool in setup.layout.pools
            if pool.group and np.count_nonzero(actions[pool.arms]) < pool.least
        ]
        self.latest = Row(self.step, states, unavailable, budget, allocation, day, states, actions)
        self.evidence.fade(setup.rules)

    def as_reported(self) -> "Record":
        """For reading: the totals with all that has been told of the latest step so far."""
        if (row := self.latest).is_as_decided:
            return self
        closed = self.copy()
        if row.reported:
            closed._settle()
        closed._count_outcomes(complete=not np.isnan(row.all_rewards).all())
        return closed

    def _settle(self) -> tuple[int, int]:
        vars(self).pop("reach", None)
        return self._settle_in(self.ledger)

    def _settle_in(self, books: Ints) -> tuple[int, int]:
        row, grace = self.latest, self.setup.rules.grace
        return ledger.settle_step(books, row.actions, row.confirmed, self.step, grace, self.allowances)

    def settled_ledger(self) -> Ints:
        """A copy, in which the latest step's row is final."""
        self._settle_in(books := self.ledger.copy())
        return books

    def _count_outcomes(self, complete: bool) -> None:
        """The latest row's late states and rewards. A holdout counts the step only once it is `complete`."""
        row, rules, evidence = self.latest, self.setup.rules, self.evidence
        if row.states is not row.sent and len(late := np.flatnonzero((row.states >= 0) & (evidence.states < 0))):
            evidence.add_late_states(rules, late, row.states[late])
            self.reporting[[STATES_SEEN, SEEN_ON_CONTACT], CAME] += len(late)
            self._earn_by_state(late, row.states[late], row.step, row.actions[late])
        if row.rewards is not None:
            evidence.add_rewards(rules, Rewarded(self._arms, evidence.states, row.actions, row.rewards), row.step)
            count, total = counts.earn(self.earnings, self._arms, row.actions, row.rewards, rules.passive_rewards)
            self.reporting[REWARDS_SEEN, CAME] += count
            self.total_reward += total
        if complete and self.setup.holdout_at(row.step):
            self.outcomes.totals[:, ACTIVATIONS] += row.actions
            if rules.earners != NOBODY:
                earned = np.flatnonzero(~np.isnan(row.all_rewards) & ((row.actions > 0) | rules.passive_rewards))
                self.outcomes.count_step(row.sent != NOT_ENROLLED, row.allocation.activate)
                self.outcomes.add(earned, row.all_rewards[earned], row.actions[earned])

    def _earn_by_state(self, arms: Ints, states: Codes, step: int, contacts: Codes) -> None:
        """A step in which nobody saw an arm adds nothing to the reward that is reported."""
        if (rules := self.setup.rules).state_rewards is not None:
            rewards = np.where(seen := states >= 0, rules.state_reward_array.take(states, mode="clip"), np.nan)
            self.total_reward += counts.earn(self.earnings, arms, contacts, rewards, True)[1]
            if self.setup.holdout_at(step):
                self.outcomes.add(arms[seen], rewards[seen], contacts[seen])
