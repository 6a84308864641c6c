"""What has happened so far: the latest step's row, beside the totals of all steps before it.

The latest row is open: reports write its cells, and nothing is counted until the next step closes it. So each cell is
counted once, in the order of the steps. When a closed row changes, the rows from there on are counted again. Only a
reward that fills a blank can be added as it is, since nothing later depends on it.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints, Mask, padded
from fairrmab.engine.estimation import counts, reporting
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.estimation.reach import Reach, estimate_reach
from fairrmab.engine.estimation.reporting import CAME, FADE, NOBODY, REWARDS_SEEN, SEEN_ON_CONTACT, STATES_SEEN
from fairrmab.engine.estimation.tuning import FIRST_HORIZON, LEAST_STREAK, WORTH_TRYING
from fairrmab.engine.floors import ledger
from fairrmab.engine.floors.allocation import Allocation
from fairrmab.engine.floors.group_books import GroupBooks
from fairrmab.engine.floors.idle import record_idle_steps
from fairrmab.engine.floors.limits import NEVER
from fairrmab.engine.floors.turns import Turns, turns_of
from fairrmab.engine.holdout.sides import ACTIVATIONS, HoldoutTotals
from fairrmab.engine.record.evidence import Evidence, Moves, Rewarded
from fairrmab.engine.record.row import Row
from fairrmab.engine.setup import Setup

_UNCHANGED = np.empty((0, 2), np.int64)


class Stays(NamedTuple):
    """What dates say of each arm's time. Both may end early [arm]."""

    first_steps: Ints = np.empty(0, np.int64)  # −NEVER where they do not say
    last_steps: Ints = np.empty(0, np.int64)  # NEVER likewise


@dataclass
class Record:
    setup: Setup  # the one in force
    latest: Row
    evidence: Evidence
    holdout_totals: HoldoutTotals  # of the holdout
    ledger: Ints  # see `floors/ledger.py`
    earnings: Floats  # how many rewards each arm has had, and their sum in the user's units [arm, 2]
    reporting: Floats  # see `reporting.py`
    group_books: GroupBooks = field(default_factory=GroupBooks)
    last_callers: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # by number, or 0; it may end early [arm]
    enrolled_in: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # the step of each arm's first enrolment
    stays: Stays = field(default_factory=Stays)  # It is not stored, since whoever has the dates tells it.
    total_reward: float = 0.0
    has_outcomes: bool = False  # whether any call has ever been reported on
    groups_left_short: Sequence[int] = ()  # those that got less than their minimum in the latest step
    # What the latest step was decided under, if the setup has changed since: its allowances [arm, whole | rest], which
    # are otherwise empty, and its grace.
    allowances: Ints = field(default_factory=lambda: _UNCHANGED)
    grace_then: int = 0

    @classmethod
    def empty(cls, setup: Setup) -> Self:
        return cls(
            setup=setup,
            latest=Row.blank(-1),
            evidence=Evidence.empty(setup.rules.n_states),
            holdout_totals=HoldoutTotals(),
            ledger=np.empty((0, ledger.COLUMNS), np.int64),
            earnings=np.empty((0, 2)),
            reporting=np.zeros((SEEN_ON_CONTACT + 1, 2)),
        )

    def copy(self) -> "Record":
        """The parts that are never written into are shared."""
        evidence = self.evidence
        shared = (
            self.setup,
            self.latest,
            self.group_books,
            self.stays,
            evidence.window,
            evidence.call_rewards,
            evidence.past,
        )
        return copy.deepcopy(self, memo={id(part): part for part in shared})

    @property
    def step(self) -> int:
        """The number of the next step to be decided."""
        return self.latest.step + 1

    @property
    def steps_left(self) -> float:
        """The steps over which learning can pay back. A programme is taken to last as long again as it has."""
        return float(min(FIRST_HORIZON + self.step, self.setup.rules.half_life or np.inf))

    @property
    def first_steps(self) -> Ints:
        """The step in which each arm joined, which may lie before step 0."""
        by_date = padded(self.stays.first_steps[: self.setup.n_arms], self.setup.n_arms, -NEVER)
        return np.where(by_date > -NEVER, by_date, self.enrolled_in)

    @property
    def last_steps(self) -> Ints:
        return padded(self.stays.last_steps[: self.setup.n_arms], self.setup.n_arms, NEVER)

    @cached_property
    def _arms(self) -> Ints:
        return np.arange(self.setup.n_arms)

    @cached_property
    def reach(self) -> Reach | None:
        """The chance that a try reaches each arm. None while all advice has been carried out."""
        if not ledger.any_failures(self.ledger):
            return None
        return estimate_reach(*ledger.tries_failures_streaks(self.ledger), self.setup.classes)

    @property
    def mean_reach(self) -> Floats | None:
        return None if self.reach is None else self.reach.mean

    def _forget_cached(self, name: str) -> None:
        vars(self).pop(name, None)

    @property
    def unreachable(self) -> Mask:
        """The arms that get no more retries.

        One with a promise must first fail a streak of tries. For any other a single failure is enough, since it would
        never be tried again to make sure.
        """
        unreachable = np.zeros(self.setup.n_arms, np.bool_)
        if self.reach is not None:
            doubtful = np.flatnonzero(self.reach.mean < WORTH_TRYING)
            limits = self.setup.layout.limits.of_arms(doubtful)
            never_reached = self.ledger[doubtful, ledger.ACTIVATIONS] == 0
            promised = (limits.period < NEVER) | (never_reached & (limits.first_gap < NEVER))
            unreachable[doubtful] = self.ledger[doubtful, ledger.STREAK] >= np.where(promised, LEAST_STREAK, 1)
        return unreachable

    def turns(self) -> Turns:
        setup = self.setup
        limits = setup.layout.limits
        return turns_of(self.ledger, setup.enrolled, limits, self.mean_reach, self.unreachable, setup.rules.retries)

    def reset_reach(self, arms: Ints) -> None:
        ledger.forget_failures(self.ledger, arms)
        self._forget_cached("reach")

    def set_up(self, setup: Setup, arms: Ints) -> None:
        """Put the setup in force, and renew the floors of these arms. A retired arm's standing is frozen."""
        old_rules = self.setup.rules
        if not len(self.allowances):  # This is the first change since the latest step.
            self.allowances = self.ledger[:, [ledger.ALLOWED, ledger.ALLOWED_REST]].copy()
            self.grace_then = old_rules.grace
        self.setup = setup
        if setup.rules.half_life != old_rules.half_life:
            self.evidence.start_fading(setup.rules, self.step)
        if setup.rules.holdout and not old_rules.holdout:
            self.holdout_totals = HoldoutTotals()
        self._grow(setup.n_arms)
        self._renew_floors(arms)
        self._forget_cached("_arms")
        self._forget_cached("reach")

    def _grow(self, n_arms: int) -> None:
        self.latest = self.latest.grown(n_arms)
        self.ledger = padded(self.ledger, n_arms)
        self.earnings = padded(self.earnings, n_arms)
        self.enrolled_in = padded(self.enrolled_in, n_arms, self.step)
        self.evidence.grow(self.setup.rules, n_arms)
        if self.setup.holdout:
            self.holdout_totals = replace(self.holdout_totals, totals=padded(self.holdout_totals.totals, n_arms))

    def _renew_floors(self, arms: Ints) -> None:
        setup = self.setup
        units = ledger.units_of(setup.min_share[arms] * setup.enrolled[arms])
        is_tightened = setup.rules.grace < self.grace_then and setup.enrolled[arms].any()
        ledger.set_floors(self.ledger, arms, units, setup.rules.grace, _UNCHANGED if is_tightened else self.allowances)

    def begin(self, states: Codes, was_asked_for: bool = True) -> Moves:
        """Close the latest step, and take in the states of the next. None are due unless it was asked for."""
        rules = self.setup.rules
        if rules.n_states == 1:  # The only state need not be reported.
            states = np.where(states == UNOBSERVED, np.int8(0), states)
        self._settle(is_final=True)
        row = self.latest
        actions = row.actions
        due = states if was_asked_for else states[:0]
        advised = row.allocation.activate
        reporting.note_step(
            self.reporting, advised, row.all_outcomes, self.evidence.states, actions, due, rules.earners
        )
        self._count_reports()
        self._count_for_holdout()
        self.group_books = self.books_after_moves()
        moves = Moves(self._arms, before=self.evidence.states, actions=actions, after=states)
        self.evidence.advance(rules, moves, self.latest.rewards)
        self._earn_by_state(self._arms, states, self.step, actions)
        return moves

    def advise(
        self, states: Codes, unavailable: Ints | None, budget: int, allocation: Allocation, day: int = 0
    ) -> None:
        """Open the row of the step that has begun."""
        setup = self.setup
        advised = allocation.activate
        if holdout := setup.holdout_at(self.step):
            places = len(advised) if setup.rules.spend == "all" else budget
            self.holdout_totals.note_advice(holdout, setup.enrolled, advised, places)
            if setup.rules.earners == NOBODY:  # The step's outcomes are its states, which have come.
                self.holdout_totals.count_step(setup.enrolled, advised)
        available = setup.available(unavailable)
        limits = setup.layout.limits
        actions = np.zeros(len(states), np.int8)  # `record_step` marks the advised arms.
        ledger.record_step(self.ledger, setup.enrolled, available, limits.max_gap, limits.first_gap, advised, actions)
        self.allowances = _UNCHANGED
        self.groups_left_short = [
            part.group.number
            for part in setup.layout.groups
            if np.count_nonzero(actions[part.arms]) < part.group.min_per_step
        ]
        if allocation.callers is not None:
            self.last_callers = np.where(actions > 0, allocation.callers, padded(self.last_callers, len(actions)))
        self.latest = Row(
            step=self.step,
            sent=states,
            unavailable=unavailable,
            budget=budget,
            allocation=allocation,
            day=day,
            states=states,
            actions=actions,
        )
        self.evidence.fade(setup.rules)

    def repeat_idle_step(self, count: int) -> None:
        """Let so many more steps pass like the latest, which had no calls. Nothing is learned from them."""
        if not count:
            return
        setup = self.setup
        limits = setup.layout.limits
        available = setup.available(self.latest.unavailable)
        record_idle_steps(self.ledger, setup.enrolled, available, limits.max_gap, limits.first_gap, count)
        self.reporting *= FADE**count
        self.latest = self.latest._replace(step=self.latest.step + count)

    def books_after_moves(self) -> GroupBooks:
        """With each arm in the group that it has now."""
        return self.group_books.after_moves(self.setup.columns["group"], self.ledger, self.earnings, self.step)

    def as_reported(self) -> "Record":
        """A record for reading, whose totals include all that has been reported of the latest step so far."""
        row = self.latest
        if row.is_as_decided:
            return self
        closed = self.copy()
        if row.outcomes is not None:
            closed._settle(is_final=False)
        closed._count_reports()
        if not np.isnan(row.all_rewards).all():  # A holdout counts a step only once its rewards have begun to come.
            closed._count_for_holdout()
        return closed

    def settled_accounts(self, arms: Ints) -> Ints:
        """A copy of these arms' lines of the ledger, in which the latest step's row is final. `arms` are in order."""
        accounts = self.ledger[arms]
        outcomes = self.latest.all_outcomes[arms]
        allowances = self.allowances[arms[arms < len(self.allowances)]]
        ledger.settle_step(
            accounts, np.arange(len(arms)), outcomes, True, self.step, self.setup.rules.grace, allowances
        )
        return accounts

    def _settle(self, is_final: bool) -> None:
        """Enter the outcomes of the latest step in the ledger."""
        row = self.latest
        self._forget_cached("reach")
        self.has_outcomes |= row.outcomes is not None
        arms = np.flatnonzero(row.sent != NOT_ENROLLED)
        grace = self.setup.rules.grace
        ledger.settle_step(self.ledger, arms, row.all_outcomes, is_final, self.step, grace, self.allowances)

    def add_late_rewards(self, row: Row, arms: Ints) -> None:
        """Count these arms' rewards in a row that was closed without them. The `half_life` must be the same as then."""
        rules = self.setup.rules
        age = self.latest.step - row.step
        actions, rewards = row.actions[arms], row.all_rewards[arms]
        states = np.zeros(len(arms), np.int8) if rules.n_states == 1 else row.states[arms]
        self.evidence.add_rewards(rules, Rewarded(arms, states, actions, rewards), row.step, ages=age)
        self.evidence.fill_in_call_rewards(age, arms[actions > 0], rewards[actions > 0])
        count, total = counts.add_earnings(self.earnings, arms, actions, rewards, rules.passive_rewards)
        self.reporting[REWARDS_SEEN, CAME] += count * FADE ** (age - 1)
        self.total_reward += total
        if self.setup.holdout_at(row.step):
            earned = (actions > 0) | rules.passive_rewards
            self.holdout_totals.add(arms[earned], rewards[earned], actions[earned])

    def note_arrival_of_rewards(self, step: int, count: int) -> None:
        """Rewards that come late count as recent ones, or a programme that always reports late would seem not to."""
        age = max(1, self.latest.step - step)
        self.reporting[REWARDS_SEEN, CAME] += count * (1 - FADE ** (age - 1))

    def _count_reports(self) -> None:
        """Count the latest row's late states, and then its rewards, which are learned by state."""
        row = self.latest
        if row.states is not row.sent:
            self._count_late_states()
        if row.rewards is not None:
            self._count_rewards(row.rewards)

    def _count_late_states(self) -> None:
        row = self.latest
        late = np.flatnonzero((row.states >= 0) & (self.evidence.states < 0))
        if len(late):
            self.evidence.add_late_states(self.setup.rules, late, row.states[late])
            self.reporting[[STATES_SEEN, SEEN_ON_CONTACT], CAME] += len(late)
            self._earn_by_state(late, row.states[late], row.step, row.actions[late])

    def _count_rewards(self, rewards: Floats) -> None:
        row = self.latest
        rules = self.setup.rules
        rewarded = Rewarded(self._arms, states=self.evidence.states, actions=row.actions, rewards=rewards)
        self.evidence.add_rewards(rules, rewarded, row.step)
        count, total = counts.add_earnings(self.earnings, self._arms, row.actions, rewards, rules.passive_rewards)
        self.reporting[REWARDS_SEEN, CAME] += count
        self.total_reward += total

    def _count_for_holdout(self) -> None:
        """Add the latest row's activations and rewards to the outcomes, if a holdout covers its step."""
        row = self.latest
        rules = self.setup.rules
        if not self.setup.holdout_at(row.step):
            return
        self.holdout_totals.totals[:, ACTIVATIONS] += row.actions
        if rules.earners != NOBODY:
            rewards = row.all_rewards
            could_earn = (row.actions > 0) | rules.passive_rewards
            earners = np.flatnonzero(could_earn & ~np.isnan(rewards))
            self.holdout_totals.count_step(row.sent != NOT_ENROLLED, row.allocation.activate)
            self.holdout_totals.add(earners, rewards[earners], row.actions[earners])

    def _earn_by_state(self, arms: Ints, states: Codes, step: int, contacts: Codes) -> None:
        """Count the rewards that follow from these states. An arm that nobody saw adds nothing."""
        rules = self.setup.rules
        if rules.state_rewards is None:
            return
        seen = states >= 0
        rewards = np.where(seen, rules.state_reward_array.take(states, mode="clip"), np.nan)
        idle_arms_earn = True
        _, total = counts.add_earnings(self.earnings, arms, contacts, rewards, idle_arms_earn)
        self.total_reward += total
        if self.setup.holdout_at(step):
            self.holdout_totals.add(arms[seen], rewards[seen], contacts[seen])
