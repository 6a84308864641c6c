"""Follows each promise through a period: what it was, whom it failed, and whether the list or the call was at fault."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Ints, Mask, mask_of, padded
from fairrmab.engine.floors import ledger
from fairrmab.engine.floors.allocation import GIVEN_UP, GROUP_CUT
from fairrmab.engine.floors.limits import NEVER
from fairrmab.engine.floors.verdict import VIOLATED, verdict_on
from fairrmab.engine.record.record import Record
from fairrmab.engine.setup import Setup


@dataclass
class InForce:
    min_share: float
    max_gap: int
    grace: int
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


NOT_NEW, STILL_IN_TIME, REACHED_IN_TIME, NOT_IN_TIME = range(4)  # how an arm fared with its `first_gap`
NO_CUT = -1


class Watch:
    def __init__(self, n_arms: int, before: Record) -> None:
        self.present, self.promised, self.not_listed = np.zeros((3, n_arms), np.bool_)
        self.longest_wait = np.zeros(n_arms, np.int64)  # It may have begun before the period.
        self.calls_promised = np.zeros(n_arms)  # by the floor or by `max_gap`, whichever comes to more
        self.in_force: list[InForce] = []
        self.unconfirmed: list[tuple[int, int, int]] = []  # each step, its day, and its assumed activations
        self.cuts: list[Cut] = []
        self.late_through = np.full(n_arms, NO_CUT)  # the step of the first cut that made each arm late
        self.as_newcomers = np.full(n_arms, NOT_NEW)
        self.first_gaps = np.zeros(n_arms, np.int64)  # that the newcomers were judged by
        self._last_cut = np.full(n_arms, NO_CUT)
        self._broken = padded(verdict_on(before.settled_ledger(), before.setup.enrolled).broken, n_arms)
        self._running: dict[tuple[float, int, int], InForce] = {}
        self._setup: Setup | None = None

    def _note_promises(self, setup: Setup, step: int) -> None:
        if setup is not self._setup:
            running = {}
            for count, share, gap in setup.promises:
                terms = (share, gap, setup.rules.grace if share else 0)
                if terms not in self._running:
                    self.in_force.append(InForce(*terms, step, step, count))
                running[terms] = self._running.get(terms) or self.in_force[-1]
                running[terms].most_arms = max(running[terms].most_arms, count)
            self._setup, self._running = setup, running
        for promise in self._running.values():
            promise.last_step = step

    def _note_cuts(self, record: Record, books: Ints, newly_broken: Mask) -> None:
        """A cut makes an arm late if it fell in the arm's wait, and the list that would have been in time lacked it."""
        setup, row = record.setup, record.latest
        available, reasons, groups = setup.available(row.unavailable), row.allocation.reasons, setup.columns["group"]
        last_cut = self._last_cut[: setup.n_arms]
        cut_groups = np.unique(groups[reasons == GROUP_CUT])
        if row.budget < setup.budget or len(cut_groups):
            self.cuts.append(Cut(row.step, row.day, row.budget, setup.budget, cut_groups.tolist()))
            last_cut[available & (np.isin(groups, cut_groups) | (row.budget < setup.budget))] = row.step
        if self.cuts:
            left_off = available & ~mask_of(row.allocation.activate, setup.n_arms) & (reasons != GIVEN_UP)
            late = np.flatnonzero(newly_broken & left_off & (last_cut >= books[:, ledger.RESTS_FROM]))
            late = late[self.late_through[late] == NO_CUT]
            self.late_through[late] = last_cut[late]

    def _note_newcomers(self, record: Record, books: Ints) -> None:
        """Those whose first wait had already been too long when the period began belong to an earlier one."""
        setup, row = record.setup, record.latest
        first_gaps = setup.layout.limits.first_gap
        arms = np.flatnonzero(setup.enrolled & (first_gaps < NEVER))
        arms = arms[books[arms, ledger.ACTIVATIONS] == row.actions[arms]]
        waited = books[arms, ledger.OFFERED]
        was_in_time = waited - setup.available(row.unavailable)[arms] < first_gaps[arms]
        is_judged = (self.as_newcomers[arms] == STILL_IN_TIME) | ((self.as_newcomers[arms] == NOT_NEW) & was_in_time)
        outcomes = np.where(waited < first_gaps[arms], STILL_IN_TIME, NOT_IN_TIME)
        outcomes[row.actions[arms] > 0] = REACHED_IN_TIME
        self.as_newcomers[arms[is_judged]] = outcomes[is_judged]
        self.first_gaps[arms[is_judged]] = first_gaps[arms[is_judged]]

    def note(self, record: Record) -> None:
        """After each step, before anything else changes."""
        setup, row, books = record.setup, record.latest, record.settled_ledger()
        enrolled, limits, own = setup.enrolled, setup.layout.limits, slice(setup.n_arms)
        verdict = verdict_on(books, enrolled)
        self._note_promises(setup, row.step)
        self._note_cuts(record, books, verdict.broken & ~self._broken[own])
        self._note_newcomers(record, books)
        self._broken[own] = verdict.broken
        self.present[own] |= enrolled
        self.promised[own] |= enrolled & ((limits.period < NEVER) | (self.as_newcomers[own] != NOT_NEW))
        self.calls_promised[own] += np.maximum(limits.min_share, 1 / limits.max_gap) * setup.available(row.unavailable)
        self.not_listed[own] |= verdict.broken & (verdict.advised_statuses == VIOLATED)
        self.longest_wait[own] = np.maximum(self.longest_wait[own], books[:, ledger.GAP] * enrolled)
        if not row.confirmed and (assumed := int(np.count_nonzero(row.actions))):
            self.unconfirmed.append((row.step, row.day, assumed))
