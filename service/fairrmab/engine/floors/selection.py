"""Given each arm's score, who is on this step's list?

Places go in this order: to the arms that were asked for, to those that cannot wait for a caller's return, to those that
a guard needs, to those in arrears, to those whose turn has started, to those that let a guard catch up, and then to the
best of the rest. Unless it was asked for, no arm is advised while it rests or is at its cap, and no group gets more
than its maximum. Nobody is advised whom the callers have no room for.

Deadlines are counted in the steps that have places, so whoever falls due in a closed step is served ahead of it.
"""

from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, Mask, mask_of, spread
from fairrmab.engine.floors import allocation as why
from fairrmab.engine.floors.allocation import NO_RULE, Allocation, StepOptions
from fairrmab.engine.floors.arrears import in_arrears
from fairrmab.engine.floors.bounds import Bound, bounds_of, first_with_room, within
from fairrmab.engine.floors.deadlines import FloorGuarantee, in_open_steps, most_overdue, needed_for_floors
from fairrmab.engine.floors.ledger import ACTIVATIONS, CREDIT, FLOOR, GAP, LAST_TRY_FAILED, RESTS_FROM, UNIT
from fairrmab.engine.floors.limits import NEVER, next_deadlines, steps_until_free
from fairrmab.engine.floors.listing import calling_order, final_reasons
from fairrmab.engine.floors.needs import PoolGuards
from fairrmab.engine.floors.pools import Layout
from fairrmab.engine.floors.team.shifts import Shifts
from fairrmab.engine.floors.ties import Choice, Lottery
from fairrmab.engine.floors.turns import LAST_CHANCES, Turns, tries_needed

NO_GUARD = None
WITH_GRACE = FloorGuarantee(CREDIT, with_grace=True)
STRICT = FloorGuarantee(ACTIVATIONS, with_grace=False)
_SUM_ERROR = 1e-6  # places, in the sum of the floors


class Budgets(NamedTuple):
    now: int
    usual: int


class Care(Enum):
    """How far a decision goes for the promises. Rests, caps and maximums hold under each."""

    NONE = auto()
    ON_ADVICE = auto()  # The guarantee alone, which may leave an arm to its last step.
    IN_TIME = auto()  # Also the turns that reach an arm in time.


class Ranking(NamedTuple):
    """What a policy says of the arms in one step."""

    score: Floats
    merit: Floats  # the score without any push for the floors
    useful: Mask | None = None  # where only these may be advised on merit
    guard: FloorGuarantee | None = NO_GUARD  # what the floors are kept in, whatever the scores
    care: Care = Care.ON_ADVICE


@dataclass
class Selector:
    """One step's choice: call `keep_promises`, and then `fill`. The `ranking` may be replaced before each."""

    ranking: Ranking
    ledger: Ints
    layout: Layout
    available: Mask
    budgets: Budgets
    lottery: Lottery
    options: StepOptions
    closed: Ints = field(default_factory=lambda: np.arange(0))  # as in `Outlook`
    call_backs: Ints | None = None  # likewise
    shifts: Shifts | None = None  # where there are callers

    def __post_init__(self) -> None:
        n_arms = len(self.available)
        self.free = self.available.copy()  # may be chosen, and has not been
        self.chosen = np.zeros(n_arms, np.bool_)
        self.reasons = np.zeros(n_arms, np.int8)
        self.places_left = self.budgets.now
        self.turns: Turns | None = None
        self.due = np.arange(0)  # the arms whose turns this step should serve
        self.called_back = np.arange(0)
        self.room = self.shifts.room() if self.shifts else None
        if self.shifts:
            unserved = self.available & ~self.shifts.served
            self.free[unserved] = False
            self.reasons[unserved] = why.NO_CALLER
        self.waits = self._hold_back() if self.layout.holds_arms_back else None
        self.bounds = bounds_of(self.layout, self.waits, self.options.group_budgets)

    def keep_promises(self, turns: Turns | None, reach: Floats | None) -> None:
        """Take the arms that the request and the promises need. Without `turns`, nobody is tried early or again."""
        self.first_ranking = self.ranking
        self.free_at_first = self.free.copy()
        if self.options.include is not None:
            self._take_in_order(self.options.include, why.INCLUDED)
        self.called_back = self._take_call_backs()
        if self.ranking.care is Care.NONE:
            return
        if turns is not None:
            turns = turns.ahead_of(self.closed)
            self.turns = turns
            self.due = self._due_now(turns, reach)
        if self.shifts and self.shifts.have_leave:
            self._take_ahead_of_leave(self.shifts)
        if self.layout.has_floors_alone:
            self._guard_floors(self.ranking.guard)
            to_catch_up = np.arange(0)
        else:
            to_catch_up = self._guard_pools()
        if turns is not None:
            if reach is not None:
                self._take_arrears()
            self._take_turns(turns)
        self._take_within(self.bounds, to_catch_up, self._soonest, why.FOR_FLOOR)

    def fill(self) -> Allocation:
        """Give the places that are left to the best arms, and put the list in order."""
        score_to_beat = self._take_best()
        full = [bound for bound in self.bounds if bound.room(self.chosen) <= 0]
        self._explain_those_left_due()
        self._explain_those_bounded_out([*self._full_crews(), *full], score_to_beat)

        picks = self.chosen.nonzero()[0]
        forced = self._forced(picks)
        accounts = self.ledger[picks]
        deadlines, by_gap = next_deadlines(accounts, self.layout.limits.max_gap[picks])
        if self.turns is not None:
            deadlines = np.minimum(deadlines, self.turns.deadlines[picks])
        order = calling_order(self.reasons[picks], forced, deadlines, self.ranking.merit[picks], accounts[:, GAP])
        by_a_rule = forced
        if self.options.scores is not None:  # Users can see scores, and one below the last place needs another reason.
            by_a_rule = forced | (self.ranking.score[picks] < score_to_beat)
        self.reasons[picks] = final_reasons(self.reasons[picks], by_a_rule, by_gap)
        self.reasons[self.called_back] = why.FOR_CALL_BACK
        return Allocation(
            activate=picks, forced=picks[forced], reasons=self.reasons, order=order, reserves=self._reserves(full)
        )

    # Ways to choose among arms, and to take them.

    @cached_property
    def deadlines(self) -> Ints:
        deadlines, _ = next_deadlines(self.ledger, self.layout.limits.max_gap)
        return in_open_steps(deadlines, self.closed)

    @property
    def _best(self) -> Choice:
        return Choice(self.ranking.score, self.lottery)

    @property
    def _soonest(self) -> Choice:
        return self._soonest_by(self.deadlines)

    def _soonest_by(self, deadlines: Floats | Ints) -> Choice:
        return Choice(self.ranking.score, self.lottery, deadlines)

    def _bounds_for(self, reason: int) -> list[Bound]:
        return [bound for bound in self.bounds if bound.reason == reason]

    def _hold_back(self) -> Ints:
        """Rule out the arms that rest or are at their caps. Returns the steps until each arm is free."""
        resting, capped = steps_until_free(self.ledger, self.layout.limits, self.lottery.step)
        waits = np.maximum(resting, capped)
        held = np.flatnonzero(self.available & (waits > 0))
        self.free[held] = False
        self.reasons[held] = np.where(resting[held] > 0, why.RESTING, why.CAPPED)
        return waits

    def _take(self, arms: Ints, reason: int) -> None:
        if len(arms):
            self.free[arms] = False
            self.chosen[arms] = True
            self.reasons[arms] = reason
            self.places_left -= len(arms)

    def _take_in_order(self, arms: Ints, reason: int) -> None:
        """As many as have room, whatever the bounds."""
        if self.room:
            arms = arms[self.room.admit(self.room.team.crews[arms], self.places_left)]
        self._take(arms[: self.places_left], reason)

    def _take_within(self, bounds: list[Bound], arms: Ints, choice: Choice, reason: int, most: int = NEVER) -> Ints:
        """Take as many of these arms as are free and have room, and return them."""
        count = min(most, self.places_left)
        taken = first_with_room(bounds, arms[self.free[arms]], self.chosen, choice, count, self.room)
        self._take(taken, reason)
        return taken

    def _take_call_backs(self) -> Ints:
        """As if they had been included, the earliest first, as far as there are places."""
        if self.call_backs is None:
            return np.arange(0)
        not_reached_since = self.ledger[:, RESTS_FROM] <= self.call_backs
        waiting = np.flatnonzero(self.available & ~self.chosen & not_reached_since)
        earliest = self._soonest_by(self.call_backs)
        cuts = self._bounds_for(why.GROUP_CUT)
        taken = first_with_room(cuts, waiting, self.chosen, earliest, self.places_left, self.room)
        self._take(taken, why.INCLUDED)
        return taken

    @property
    def _strict_bounds(self) -> list[Bound]:
        return [bound for bound in self.bounds if bound.is_strict]

    # The guards, which keep every promise on advice.

    def _take_ahead_of_leave(self, shifts: Shifts) -> None:
        promised = np.flatnonzero(self.available & ~self.chosen & (self.deadlines < NEVER))
        counts = shifts.needed_for_deadlines(promised, self.deadlines[promised], self.layout.limits)
        needed = shifts.first_of_each_crew(promised[self.free[promised]], counts, self._soonest)
        self._take_within(self._strict_bounds, needed, self._soonest, why.FOR_FLOOR)

    def _offered_to_guard(self) -> Mask:
        """The arms that a guard may count on. Chosen arms cost it nothing, and a cut group offers its most urgent."""
        if not self.chosen.any() and not self.options.group_budgets:
            return self.free
        offered = within(self._bounds_for(why.GROUP_CUT), self.free.nonzero()[0], self.chosen, self._soonest)
        return np.asarray(mask_of(offered, len(self.free)) | self.chosen)

    def _score_for_guard(self) -> Floats:
        """A guard should prefer those who would be listed anyway: the chosen, and then the due in order of need."""
        score = self.ranking.score
        if self.turns is not None and len(self.due):
            least_needed_first = self.due[np.lexsort((score[self.due], -self.turns.admitted_deadlines[self.due]))]
            above_all = 1 + np.abs(score).max()
            score = score.copy()
            score[least_needed_first] = above_all * np.arange(2, len(self.due) + 2)
        return np.where(self.chosen, np.inf, score)

    def _is_cut_below_floors(self) -> bool:
        if self.budgets.now >= self.budgets.usual:
            return False
        floors = self.ledger[self.available, FLOOR].sum() / UNIT
        return bool(floors > self.budgets.now + _SUM_ERROR)

    def _guard_floors(self, promise: FloorGuarantee | None) -> None:
        offered = self._offered_to_guard()
        score = self._score_for_guard()
        n_included = self.budgets.now - self.places_left
        if self._is_cut_below_floors():
            column = ACTIVATIONS if promise is None else promise.column
            overdue = most_overdue(self.ledger, offered & self.free, column, self.places_left, self.lottery)
            self._take_in_order(overdue, why.FOR_FLOOR)
            offered[overdue] = False
        if promise is not None:
            most = self.places_left + n_included
            needed = needed_for_floors(
                self.ledger,
                self.available,
                offered,
                promise,
                most,
                self.budgets.usual,
                self.closed,
                score,
                self.lottery,
            )
            self._take_in_order(needed[self.free[needed]], why.FOR_FLOOR)

    def _guard_pools(self) -> Ints:
        """Take what the pools need now, and return the arms that they would take to catch up.

        Where the budget is short of what they need, their minimums go first, and then the most overdue.
        """
        offered = self._offered_to_guard()
        guards = PoolGuards(
            ledger=self.ledger,
            deadlines=self.deadlines,
            available=self.available,
            free=offered,
            budget=self.budgets.now,
            score=self._score_for_guard(),
            lottery=self.lottery,
        )
        needs = guards.needs(self.layout)
        needed = mask_of(needs.now, len(offered)) | (self.deadlines <= 1)
        wanted = needed & offered & self.free
        if any(pool.least for pool in self.layout.pools):
            self._keep_minimums(wanted)
        self._take_within(self._strict_bounds, wanted.nonzero()[0], self._soonest, why.FOR_FLOOR)
        for part in self.layout.groups:
            if len(part.pools) > 1:  # One of its crews may be away, and another can make up for it.
                lacking = part.group.min_per_step - int(np.count_nonzero(self.chosen[part.arms]))
                self._take_within(self.bounds, part.arms, self._best, why.FOR_GROUP, most=max(0, lacking))
        for pool in self.layout.pools:
            if pool.fixed_rates is not None:
                early = (self.reasons[pool.arms] == why.FOR_FLOOR) & (self.deadlines[pool.arms] > 1)
                self.reasons[pool.arms[early]] = why.FOR_GROUP
        return needs.to_catch_up

    def _keep_minimums(self, wanted: Mask) -> None:
        """Fill each group's minimum with arms that are `wanted` anyway, and then with the best of the others."""
        others = (self.free & ~wanted).nonzero()[0]
        spare_arms = within(self._bounds_for(why.SPREAD_OUT), others, self.chosen | wanted, self._best)
        spare = mask_of(spare_arms, len(wanted))
        picks = []
        for pool in self.layout.pools:
            lacking = pool.least - int(np.count_nonzero(self.chosen[pool.arms]))
            wanted_anyway = self._soonest.first(pool.arms[wanted[pool.arms]], lacking)
            best_others = self._best.first(pool.arms[spare[pool.arms]], lacking - len(wanted_anyway))
            picks += [wanted_anyway, best_others]
        taken = self._take_within(self._strict_bounds, np.concatenate(picks), self._soonest, why.FOR_FLOOR)
        self.reasons[taken[~wanted[taken]]] = why.FOR_GROUP

    # Tries beyond the guarantee, so that arms are reached in time.

    def _due_now(self, turns: Turns, reach: Floats | None) -> Ints:
        """The arms whose turn has started, and those whose turn is brought forward."""
        waits = np.where(self.available, 0, 1)
        if self.waits is not None:
            waits += self.waits
        count = tries_needed(turns, waits, reach, self.budgets.usual)
        chased = np.flatnonzero((self.free | self.chosen) & (turns.starts < NEVER))
        due = self._soonest_by(turns.starts).first(chased, count)
        if self.shifts is None or not self.shifts.can_fall_short:
            return due
        starts, counts = self.shifts.needed_for_turns(turns, waits, reach)
        return np.union1d(due, self.shifts.first_of_each_crew(chased, counts, self._soonest_by(starts)))

    def _take_arrears(self) -> None:
        arms, deadlines = in_arrears(self.ledger)
        furthest_behind = self._soonest_by(spread(arms, deadlines, len(self.free), np.inf))
        self._take_within(self.bounds, arms, furthest_behind, why.FOR_ARREARS)

    def _take_turns(self, turns: Turns) -> None:
        last_chances = self.due[turns.admitted_deadlines[self.due] <= LAST_CHANCES]
        has_failed = self.ledger[:, LAST_TRY_FAILED] > 0
        head_start = np.where(has_failed, 0.5, 0.0)  # Among equal deadlines, a retry goes first.
        for due, deadlines in ((last_chances, turns.admitted_deadlines), (self.due, turns.deadlines)):
            taken = self._take_within(self.bounds, due, self._soonest_by(deadlines - head_start), why.FOR_FLOOR)
            for_first_gap = turns.deadlines[taken] < turns.admitted_deadlines[taken]
            self.reasons[taken[for_first_gap]] = why.FOR_FIRST_GAP
            self.reasons[taken[has_failed[taken]]] = why.FOR_RETRY

    # The rest of the list, and the reasons.

    def _take_best(self) -> float:
        """Fill the list by score. Returns the score with which a further arm would have got a place."""
        useful = self.ranking.useful
        if useful is not None:
            self.reasons[self.free & ~useful] = why.USELESS
            self.free &= useful
        lowest = np.inf
        # Once is enough, unless a cut group crosses a cadence.
        while self.places_left:
            taken = self._take_within(self.bounds, self.free.nonzero()[0], self._best, NO_RULE)
            if not len(taken):
                return -np.inf
            lowest = min(lowest, self.ranking.score[taken].min())
        return lowest

    def _explain_those_left_due(self) -> None:
        if self.turns is None:
            return
        passed_over = self.available & ~self.chosen & np.isin(self.reasons, (NO_RULE, why.USELESS))
        is_due = np.minimum(self.turns.starts, self.deadlines) <= 1
        self.reasons[passed_over & self.turns.given_up] = why.GIVEN_UP
        self.reasons[passed_over & is_due] = why.NO_PLACE

    def _full_crews(self) -> list[Bound]:
        if self.room is None:
            return []
        return [Bound(np.flatnonzero(self.room.full[self.room.team.crews]), 0, why.CALLERS_FULL)]

    def _explain_those_bounded_out(self, full: list[Bound], score_to_beat: float) -> None:
        for bound in full:
            arms = bound.arms
            is_wanted = (self.ranking.score[arms] >= score_to_beat) | (self.reasons[arms] == why.NO_PLACE)
            self.reasons[arms[self.free[arms] & is_wanted]] = bound.reason

    def _forced(self, picks: Ints) -> Mask:
        """Which of the picks only a rule, or its push, put on the list."""
        was_pushed = self.ranking.score[picks] > self.ranking.merit[picks]
        forced: Mask = (self.reasons[picks] != NO_RULE) | was_pushed
        if forced.any():  # Many steps need no rule, and so no second ranking.
            forced &= ~mask_of(self._on_merit_alone(), len(self.free))[picks]
        return forced

    def _on_merit_alone(self) -> Ints:
        """The list that merit alone would have made."""
        ranking = self.first_ranking
        by_merit = Choice(ranking.merit, self.lottery)
        eligible = self.free_at_first if ranking.useful is None else self.free_at_first & ranking.useful
        nobody = np.zeros_like(eligible)
        room = self.shifts.room() if self.shifts else None
        return first_with_room(self.bounds, eligible.nonzero()[0], nobody, by_merit, self.budgets.now, room)

    def _reserves(self, full: list[Bound]) -> Ints | None:
        """The arms to call where a call fails.

        They are no more than a group or a cadence can spare, and those of a full group come after all others.
        """
        count = self.options.reserves
        if count is None:
            return None
        eligible = self.free.copy()
        in_full_group = np.zeros_like(eligible)
        for bound in full:
            if bound.is_strict:
                in_full_group[bound.arms] = True
                eligible[bound.arms] &= bound.most > 0
        bounds = [bound for bound in self.bounds if self._limits_reserves(bound)]
        arms = within(bounds, eligible.nonzero()[0], self.chosen, self._best)
        first = self._best.first(arms[~in_full_group[arms]], count)
        last = self._best.first(arms[in_full_group[arms]], count - len(first))
        return np.concatenate([self._best.in_order(part) for part in (first, last)])

    def _limits_reserves(self, bound: Bound) -> bool:
        if bound.reason != why.SPREAD_OUT:
            return bound.reason == why.GROUP_RESERVE
        # A failed call starts no pause, so where all calls are of one cadence, any arm of that can take its place.
        n_chosen = self.budgets.now - self.places_left
        return bool(np.count_nonzero(self.chosen[bound.arms]) < n_chosen)
