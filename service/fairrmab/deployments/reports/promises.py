"""Follows the promises through a period, step by step, to collect what the report tells.

That is which promises were in force, whom they failed, and whether the list, the call or a cut budget was at fault.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, Mask, mask_of, padded
from fairrmab.engine.floors import ledger
from fairrmab.engine.floors.allocation import GIVEN_UP, GROUP_CUT
from fairrmab.engine.floors.limits import NEVER, Limits
from fairrmab.engine.floors.verdict import VIOLATED, Verdict, verdict_on
from fairrmab.engine.record.record import Record
from fairrmab.engine.record.row import Row
from fairrmab.engine.setup import Setup

NOT_NEW, STILL_IN_TIME, REACHED_IN_TIME, NOT_IN_TIME = range(4)  # how an arm fared with its `first_gap`
NO_CUT = -1


class PromiseTerms(NamedTuple):
    min_share: float
    max_gap: int
    grace: int


@dataclass
class PromiseRun:
    """A run of steps in which some arm had these terms."""

    terms: PromiseTerms
    first_step: int
    last_step: int
    most_arms: int  # that had it at one time


class Cut(NamedTuple):
    """A step with fewer places than usual, for all or for some groups."""

    step: int
    day: int
    budget: int
    usual_budget: int
    groups: list[int]  # the numbers of their labels
    listless: int  # as in `Row`


class Unconfirmed(NamedTuple):
    step: int
    day: int
    assumed: int  # activations


class _Enrolled(NamedTuple):
    """How those who are enrolled stand after a step. Only they are looked at, so people who have left cost nothing."""

    arms: Ints
    accounts: Ints  # their lines of the ledger
    verdict: Verdict
    limits: Limits
    available: Mask

    @classmethod
    def of(cls, record: Record) -> "_Enrolled":
        setup = record.setup
        arms = np.flatnonzero(setup.enrolled)
        accounts = record.settled_accounts(arms)
        return cls(
            arms=arms,
            accounts=accounts,
            verdict=verdict_on(accounts, np.ones(len(arms), np.bool_)),
            limits=setup.layout.limits.of_arms(arms),
            available=setup.available(record.latest.unavailable)[arms],
        )


class LabelTotals(NamedTuple):
    """By label."""

    people: Ints
    waited: Ints
    not_listed: Ints  # among those
    calls_promised: Floats


class _ByGroup:
    """Someone who moves counts in each group for the time that they were in it."""

    def __init__(self, n_arms: int) -> None:
        self._n_arms = n_arms
        self._last_groups = np.full(n_arms, -1)
        self._calls_promised = np.zeros(0)
        # Pairs of a group and an arm, each as one number.
        self._members: list[Ints] = []
        self._waited: Ints = np.arange(0)
        self._not_listed: Ints = np.arange(0)

    def note(self, arms: Ints, groups: Ints, waited: Mask, not_listed: Mask, calls_promised: Floats) -> None:
        pairs = groups * self._n_arms + arms
        self._members.append(pairs[self._last_groups[arms] != groups])
        self._last_groups[arms] = groups
        if waited.any():
            self._waited = np.union1d(self._waited, pairs[waited])
            self._not_listed = np.union1d(self._not_listed, pairs[not_listed])
        promised = np.bincount(groups, calls_promised, minlength=len(self._calls_promised))
        self._calls_promised = padded(self._calls_promised, len(promised)) + promised

    def totals(self, n_labels: int) -> LabelTotals:
        def count(pairs: Ints) -> Ints:
            return np.bincount(pairs // max(1, self._n_arms), minlength=n_labels)

        people = count(np.unique(np.concatenate(self._members)))
        return LabelTotals(people, count(self._waited), count(self._not_listed), padded(self._calls_promised, n_labels))


class PromiseTracker:
    """Its arrays have a cell for each arm of today, and an earlier step writes only those of the arms that it had."""

    def __init__(self, n_arms: int, before: Record) -> None:
        self.promises: list[PromiseRun] = []
        self.cuts: list[Cut] = []
        self.unconfirmed: list[Unconfirmed] = []
        self.present = np.zeros(n_arms, np.bool_)  # enrolled in some step
        self.promised = np.zeros(n_arms, np.bool_)  # under a promise in some step
        self.not_listed = np.zeros(n_arms, np.bool_)  # would have been late even if all advice had been carried out
        self.longest_wait = np.zeros(n_arms, np.int64)  # It may have begun before the period.
        self.calls_promised = np.zeros(n_arms)  # by the floor or by `max_gap`, whichever comes to more
        self.late_through = np.full(n_arms, NO_CUT)  # the step of the first cut that made each arm late
        self.as_newcomers = np.full(n_arms, NOT_NEW)
        self.first_gaps = np.zeros(n_arms, np.int64)  # that the newcomers were judged by
        self.by_group = _ByGroup(n_arms)
        self._last_cut = np.full(n_arms, NO_CUT)
        self._was_broken = np.zeros(n_arms, np.bool_)
        at_first = _Enrolled.of(before)
        self._was_broken[at_first.arms] = at_first.verdict.broken
        self._in_force: dict[PromiseTerms, PromiseRun] = {}
        self._setup: Setup | None = None  # that `_in_force` is of

    @property
    def is_newcomer(self) -> Mask:
        return np.asarray(self.as_newcomers != NOT_NEW)

    def note(self, record: Record) -> None:
        """To be called after each step, before anything else changes."""
        row = record.latest
        enrolled = _Enrolled.of(record)
        arms, verdict, limits = enrolled.arms, enrolled.verdict, enrolled.limits

        self._note_promises(record.setup, row.step)
        self._note_cut(record, enrolled)
        self._blame_cuts(row, enrolled)
        self._note_newcomers(row, enrolled)
        self._was_broken[:] = False
        self._was_broken[arms] = verdict.broken
        self.present[arms] = True
        self.promised[arms] |= (limits.period < NEVER) | (self.as_newcomers[arms] != NOT_NEW)
        calls_promised = np.where(enrolled.available, np.maximum(limits.min_share, 1 / limits.max_gap), 0)
        not_listed = verdict.broken & (verdict.advised_statuses == VIOLATED)
        self.calls_promised[arms] += calls_promised
        self.not_listed[arms] |= not_listed
        self.by_group.note(arms, record.setup.columns["group"][arms], verdict.broken, not_listed, calls_promised)
        self.longest_wait[arms] = np.maximum(self.longest_wait[arms], enrolled.accounts[:, ledger.GAP])
        if len(row.assumed):
            self.unconfirmed.append(Unconfirmed(row.step, row.day, assumed=len(row.assumed)))

    def _note_promises(self, setup: Setup, step: int) -> None:
        if setup is not self._setup:
            self._take_promises_of(setup, step)
        for promise in self._in_force.values():
            promise.last_step = step

    def _take_promises_of(self, setup: Setup, step: int) -> None:
        in_force = {}
        for count, min_share, max_gap in setup.promises:
            terms = PromiseTerms(min_share, max_gap, grace=setup.rules.grace if min_share else 0)
            promise = self._in_force.get(terms)
            if promise is None:
                promise = PromiseRun(terms, first_step=step, last_step=step, most_arms=count)
                self.promises.append(promise)
            promise.most_arms = max(promise.most_arms, count)
            in_force[terms] = promise
        self._in_force = in_force
        self._setup = setup

    def _note_cut(self, record: Record, enrolled: _Enrolled) -> None:
        setup = record.setup
        row = record.latest
        groups = setup.columns["group"][enrolled.arms]
        cut_groups = np.unique(groups[row.allocation.reasons[enrolled.arms] == GROUP_CUT])
        cuts_everyone = row.budget < setup.budget
        if not cuts_everyone and not len(cut_groups):
            return
        self.cuts.append(
            Cut(
                step=row.step,
                day=row.day,
                budget=row.budget,
                usual_budget=setup.budget,
                groups=cut_groups.tolist(),
                listless=row.listless,
            )
        )
        affected = enrolled.available if cuts_everyone else enrolled.available & np.isin(groups, cut_groups)
        self._last_cut[enrolled.arms[affected]] = row.step

    def _blame_cuts(self, row: Row, enrolled: _Enrolled) -> None:
        """A cut makes an arm late if it fell in the arm's wait, and the list that would have been in time lacked it."""
        arms = enrolled.arms
        allocation = row.allocation
        newly_broken = enrolled.verdict.broken & ~self._was_broken[arms]
        is_advised = mask_of(allocation.activate, len(row.sent))[arms]
        left_off = enrolled.available & ~is_advised & (allocation.reasons[arms] != GIVEN_UP)
        cut_in_wait = self._last_cut[arms] >= enrolled.accounts[:, ledger.RESTS_FROM]
        late = arms[newly_broken & left_off & cut_in_wait & (self.late_through[arms] == NO_CUT)]
        self.late_through[late] = self._last_cut[late]

    def _note_newcomers(self, row: Row, enrolled: _Enrolled) -> None:
        """Those whose first wait had already been too long when the period began belong to an earlier one."""
        actions = row.actions[enrolled.arms]
        first_gaps = enrolled.limits.first_gap
        is_waiting = (first_gaps < NEVER) & (enrolled.accounts[:, ledger.ACTIVATIONS] == actions)
        waited = enrolled.accounts[:, ledger.AVAILABLE_STEPS]
        waited_before = waited - enrolled.available
        so_far = self.as_newcomers[enrolled.arms]
        is_judged = is_waiting & ((so_far == STILL_IN_TIME) | ((so_far == NOT_NEW) & (waited_before < first_gaps)))
        outcomes = np.where(waited < first_gaps, STILL_IN_TIME, NOT_IN_TIME)
        outcomes[actions > 0] = REACHED_IN_TIME
        self.as_newcomers[enrolled.arms[is_judged]] = outcomes[is_judged]
        self.first_gaps[enrolled.arms[is_judged]] = first_gaps[is_judged]
