"""Follows the promises through a period, step by step, to collect what the report tells.

That is which promises were in force, whom they failed, and whether the list, the call or a cut budget was at fault.
"""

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


class Unconfirmed(NamedTuple):
    step: int
    day: int
    assumed: int  # activations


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
        self._last_cut = np.full(n_arms, NO_CUT)
        self._was_broken = padded(verdict_on(before.settled_ledger(), before.setup.enrolled).broken, n_arms)
        self._in_force: dict[PromiseTerms, PromiseRun] = {}
        self._setup: Setup | None = None  # that `_in_force` is of

    @property
    def is_newcomer(self) -> Mask:
        return np.asarray(self.as_newcomers != NOT_NEW)

    def note(self, record: Record) -> None:
        """To be called after each step, before anything else changes."""
        setup = record.setup
        row = record.latest
        enrolled = setup.enrolled
        limits = setup.layout.limits
        available = setup.available(row.unavailable)
        settled = record.settled_ledger()
        verdict = verdict_on(settled, enrolled)
        arms = slice(setup.n_arms)

        self._note_promises(setup, row.step)
        self._note_cut(record, available)
        self._blame_cuts(record, settled, available, newly_broken=verdict.broken & ~self._was_broken[arms])
        self._note_newcomers(record, settled, available)
        self._was_broken[arms] = verdict.broken
        self.present[arms] |= enrolled
        self.promised[arms] |= enrolled & ((limits.period < NEVER) | self.is_newcomer[arms])
        self.calls_promised[arms] += np.where(available, np.maximum(limits.min_share, 1 / limits.max_gap), 0)
        self.not_listed[arms] |= verdict.broken & (verdict.advised_statuses == VIOLATED)
        waits = np.where(enrolled, settled[:, ledger.GAP], 0)
        self.longest_wait[arms] = np.maximum(self.longest_wait[arms], waits)
        if not row.confirmed and row.actions.any():
            self.unconfirmed.append(Unconfirmed(row.step, row.day, assumed=int(np.count_nonzero(row.actions))))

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

    def _note_cut(self, record: Record, available: Mask) -> None:
        setup = record.setup
        row = record.latest
        groups = setup.columns["group"]
        cut_groups = np.unique(groups[row.allocation.reasons == GROUP_CUT])
        cuts_everyone = row.budget < setup.budget
        if not cuts_everyone and not len(cut_groups):
            return
        self.cuts.append(
            Cut(step=row.step, day=row.day, budget=row.budget, usual_budget=setup.budget, groups=cut_groups.tolist())
        )
        affected = available if cuts_everyone else available & np.isin(groups, cut_groups)
        self._last_cut[np.flatnonzero(affected)] = row.step

    def _blame_cuts(self, record: Record, settled: Ints, available: Mask, newly_broken: Mask) -> None:
        """A cut makes an arm late if it fell in the arm's wait, and the list that would have been in time lacked it."""
        n_arms = record.setup.n_arms
        allocation = record.latest.allocation
        left_off = available & ~mask_of(allocation.activate, n_arms) & (allocation.reasons != GIVEN_UP)
        cut_in_wait = self._last_cut[:n_arms] >= settled[:, ledger.RESTS_FROM]
        is_first = self.late_through[:n_arms] == NO_CUT
        late = np.flatnonzero(newly_broken & left_off & cut_in_wait & is_first)
        self.late_through[late] = self._last_cut[late]

    def _note_newcomers(self, record: Record, settled: Ints, available: Mask) -> None:
        """Those whose first wait had already been too long when the period began belong to an earlier one."""
        setup = record.setup
        actions = record.latest.actions
        never_reached_before = settled[:, ledger.ACTIVATIONS] == actions
        arms = np.flatnonzero(setup.enrolled & (setup.layout.limits.first_gap < NEVER) & never_reached_before)
        first_gaps = setup.layout.limits.first_gap[arms]
        waited = settled[arms, ledger.AVAILABLE_STEPS]
        waited_before = waited - available[arms]
        so_far = self.as_newcomers[arms]
        is_judged = (so_far == STILL_IN_TIME) | ((so_far == NOT_NEW) & (waited_before < first_gaps))
        outcomes = np.where(waited < first_gaps, STILL_IN_TIME, NOT_IN_TIME)
        outcomes[actions[arms] > 0] = REACHED_IN_TIME
        self.as_newcomers[arms[is_judged]] = outcomes[is_judged]
        self.first_gaps[arms[is_judged]] = first_gaps[is_judged]
