"""Turns scores into a decision: who was asked for, who the rules need, whose turn it is, and then the best of the rest.

Unless it was asked for, no arm is advised while it rests or is at its cap, and no group gets more than its maximum.
"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, Mask, mask_of, spread
from fairrmab.engine.floors import allocation as why
from fairrmab.engine.floors.allocation import NO_RULE, Allocation, StepOptions
from fairrmab.engine.floors.arrears import in_arrears
from fairrmab.engine.floors.bounds import Bound, Choice, bounds_of, within
from fairrmab.engine.floors.deadlines import Promise, most_overdue, needed_for_floors
from fairrmab.engine.floors.ledger import ACTIVATIONS, CREDIT, FLOOR, GAP, STREAK, UNIT
from fairrmab.engine.floors.limits import NEVER, next_deadlines, steps_until_free
from fairrmab.engine.floors.listing import in_order, listed
from fairrmab.engine.floors.needs import Needs
from fairrmab.engine.floors.pools import Layout
from fairrmab.engine.floors.ties import Lottery, best, soonest
from fairrmab.engine.floors.turns import LAST_CHANCES, Turns, tries_needed

NO_GUARD = None
WITH_GRACE = Promise(CREDIT, with_grace=True)
STRICT = Promise(ACTIVATIONS, with_grace=False)


class Budgets(NamedTuple):
    now: int
    usual: int


class Care(Enum):
    """How far a decision goes for the promises. Rests, caps and maximums hold under each."""

    NONE = auto()
    ON_ADVICE = auto()  # The guarantee alone, which may leave an arm to its last step.
    IN_TIME = auto()  # Also the turns that reach an arm in time.


class Ranking(NamedTuple):
    score: Floats
    merit: Floats  # the score without any push for the floors
    useful: Mask | None = None  # where only these may be advised on merit
    guard: Promise | None = NO_GUARD  # what the floors are kept in, whatever the scores
    care: Care = Care.ON_ADVICE


@dataclass
class Selector:
    """One step's choice, made in stages. An arm is `free` while it may be chosen and has not been."""

    ranking: Ranking
    ledger: Ints
    layout: Layout
    available: Mask
    budgets: Budgets
    lottery: Lottery
    options: StepOptions

    def __post_init__(self) -> None:
        self.free, self.chosen = self.available.copy(), np.zeros(len(self.available), np.bool_)
        self.reasons = np.zeros(len(self.free), np.int8)
        self.left, waits = self.budgets.now, None
        self.turns: Turns | None = None
        self.due = self.catching_up = np.arange(0)
        if self.layout.holds_arms_back:
            resting, capped = steps_until_free(self.ledger, self.layout.limits, self.lottery.step)
            waits = np.maximum(resting, capped)
            held = np.flatnonzero(self.available & (waits > 0))
            self.free[held], self.reasons[held] = False, np.where(resting[held] > 0, why.RESTING, why.CAPPED)
        self.bounds = list(bounds_of(self.layout, waits, self.options.group_budgets))
        self.waits = waits

    @cached_property
    def deadlines(self) -> Ints:
        return next_deadlines(self.ledger, self.layout.limits.max_gap)[0]

    def _best(self, arms: Ints, count: int) -> Ints:
        return best(arms, count, self.ranking.score, self.lottery)

    def _soonest(self, arms: Ints, count: int) -> Ints:
        return soonest(arms, count, self.deadlines[arms], self.ranking.score, self.lottery)

    def _take(self, arms: Ints, reason: int) -> None:
        if len(arms):
            self.free[arms], self.chosen[arms], self.reasons[arms] = False, True, reason
            self.left -= len(arms)

    def _by(self, deadlines: Floats | Ints) -> Choice:
        return lambda arms, count: soonest(arms, count, deadlines[arms], self.ranking.score, self.lottery)

    def _take_within(self, bounds: list[Bound], arms: Ints, choose: Choice, reason: int) -> Ints:
        self._take(arms := choose(within(bounds, arms[self.free[arms]], self.chosen, choose), self.left), reason)
        return arms

    def _on_merit_alone(self) -> Ints:
        """Whom the ranking alone would have taken before the guard."""
        ranking, free = self.before_the_guard
        merit, useful = ranking.merit, ranking.useful

        def on_merit(arms: Ints, count: int) -> Ints:
            return best(arms, count, merit, self.lottery)

        worthy = (free if useful is None else free & useful).nonzero()[0]
        return on_merit(within(self.bounds, worthy, np.zeros(len(free), np.bool_), on_merit), self.budgets.now)

    def keep_promises(self, turns: Turns | None, reach: Floats | None) -> None:
        """All stages but the last. Without `turns`, nobody is tried early or again."""
        self.before_the_guard = self.ranking, self.free.copy()
        if self.options.include is not None:
            self._take(self.options.include, why.INCLUDED)
        if self.ranking.care is Care.NONE:
            return
        if turns:
            self.turns, self.due = turns, self._due_now(turns, reach)
        if self.layout.has_floors_alone:
            self._guard_floors(self.ranking.guard)
        else:
            self._guard_pools()
        if turns and reach is not None:
            arms, deadlines = in_arrears(self.ledger)
            furthest_behind = self._by(spread(arms, deadlines, len(self.free), np.inf))
            self._take_within(self.bounds, arms, furthest_behind, why.FOR_ARREARS)
        if turns:
            self._take_turns(turns)
        self._take_within(self.bounds, self.catching_up, self._soonest, why.FOR_FLOOR)

    def _due_now(self, turns: Turns, reach: Floats | None) -> Ints:
        """The arms whose turn has started, and those whose turn is brought forward."""
        waits = ~self.available + (0 if self.waits is None else self.waits)
        needed = tries_needed(turns, waits, reach, np.array([self.budgets.usual]))
        chased = np.flatnonzero((self.free | self.chosen) & (turns.starts < NEVER))
        return self._by(turns.starts)(chased, needed)

    def _take_turns(self, turns: Turns) -> None:
        last_chances = self.due[turns.admitted_deadlines[self.due] <= LAST_CHANCES]
        has_failed = self.ledger[:, STREAK] > 0
        for due, deadlines in ((last_chances, turns.admitted_deadlines), (self.due, turns.deadlines)):
            retries_first = self._by(deadlines - has_failed / 2)  # among equal deadlines
            arms = self._take_within(self.bounds, due, retries_first, why.FOR_FLOOR)
            self.reasons[arms[turns.deadlines[arms] < turns.admitted_deadlines[arms]]] = why.FOR_FIRST_GAP
            self.reasons[arms[has_failed[arms]]] = why.FOR_RETRY

    def _for_a_guard(self) -> tuple[Mask, Floats]:
        """Who it may take, and their scores. It prefers those who would be listed anyway.

        Included arms cost it nothing, and a cut group offers its most urgent.
        """
        score = self.ranking.score
        if self.turns and len(self.due):
            deadlines, score = self.turns.admitted_deadlines[self.due], score.copy()
            in_order_of_need = self.due[np.lexsort((score[self.due], -deadlines))]
            score[in_order_of_need] = (1 + np.abs(score).max()) * np.arange(2, len(self.due) + 2)
        if self.options.include is None and not self.options.group_budgets:
            return self.free, score
        cuts, included = [b for b in self.bounds if b.reason == why.GROUP_CUT], self.reasons == why.INCLUDED
        offered = mask_of(within(cuts, self.free.nonzero()[0], self.chosen, self._soonest), len(self.free))
        return offered | included, np.where(included, np.inf, score)

    def _guard_floors(self, promise: Promise | None) -> None:
        ledger, (budget, usual_budget) = self.ledger, self.budgets
        (offered, score), places = self._for_a_guard(), self.left
        if budget < usual_budget and (ledger[:, FLOOR] * self.available).sum() / UNIT > budget + 1e-6:
            column = (promise or STRICT).column
            self._take(arms := most_overdue(ledger, offered & self.free, column, places, self.lottery), why.FOR_FLOOR)
            offered[arms] = False
        if promise:
            most = self.left + budget - places
            arms = needed_for_floors(ledger, self.available, offered, promise, most, usual_budget, score, self.lottery)
            self._take(arms[self.free[arms]][: self.left], why.FOR_FLOOR)

    def _guard_pools(self) -> None:
        """Where the budget is short of what the pools need, their minimums go first, and then the most overdue."""
        offered, score = self._for_a_guard()
        needs = Needs(self.ledger, self.deadlines, self.available, offered, self.budgets.now, score, self.lottery)
        needed, self.catching_up = map(np.concatenate, zip(*needs.of(self.layout), strict=True))
        wanted = (mask_of(needed, len(offered)) | (self.deadlines <= 1)) & offered & self.free
        strict = [bound for bound in self.bounds if bound.is_strict]
        if any(pool.least for pool in self.layout.pools):
            self._keep_minimums(wanted, strict)
        self._take_within(strict, wanted.nonzero()[0], self._soonest, why.FOR_FLOOR)
        for pool in self.layout.pools:
            if pool.fixed_rates is not None:
                early = pool.arms[(self.reasons[pool.arms] == why.FOR_FLOOR) & (self.deadlines[pool.arms] > 1)]
                self.reasons[early] = why.FOR_GROUP

    def _keep_minimums(self, wanted: Mask, strict: list[Bound]) -> None:
        """With arms that are `wanted` anyway, and then with the best of the others."""
        kinds, others = [b for b in self.bounds if b.reason == why.SPREAD_OUT], (self.free & ~wanted).nonzero()[0]
        spare, picks = mask_of(within(kinds, others, self.chosen | wanted, self._best), len(wanted)), []
        for pool in self.layout.pools[:-1]:
            lacking = pool.least - int(np.count_nonzero(self.chosen[pool.arms]))
            own = self._soonest(pool.arms[wanted[pool.arms]], lacking)
            picks += [own, self._best(pool.arms[spare[pool.arms]], lacking - len(own))]
        arms = self._take_within(strict, np.concatenate(picks), self._soonest, why.FOR_FLOOR)
        self.reasons[arms[~wanted[arms]]] = why.FOR_GROUP

    def fill(self) -> Allocation:
        """Give the places that are left to the best arms."""
        score, merit, useful = self.ranking.score, self.ranking.merit, self.ranking.useful
        if useful is not None:
            self.reasons[self.free & ~useful] = why.USELESS
            self.free &= useful
        taken = []
        # Once is enough, unless a cut group crosses a kind.
        while self.left and len(arms := self._take_within(self.bounds, self.free.nonzero()[0], self._best, NO_RULE)):
            taken.append(arms)
        self._explain_those_left_due()
        if full := [bound for bound in self.bounds if bound.room(self.chosen) <= 0]:
            lowest = -np.inf if self.left else min((score[arms].min() for arms in taken), default=np.inf)
            for arms, _, reason in full:
                is_wanted = (score[arms] >= lowest) | (self.reasons[arms] == why.NO_PLACE)
                self.reasons[arms[self.free[arms] & is_wanted]] = reason
        activate = self.chosen.nonzero()[0]
        ruled = (self.reasons[activate] != NO_RULE) | (score[activate] > merit[activate])
        if np.count_nonzero(ruled):  # Many steps need no rule, and so no second ranking.
            ruled &= ~mask_of(self._on_merit_alone(), len(score))[activate]
        rows = self.ledger.take(activate, axis=0)
        deadlines, by_gap = next_deadlines(rows, self.layout.limits.max_gap[activate])
        if self.turns:
            deadlines = np.minimum(deadlines, self.turns.deadlines[activate])
        forced, order = listed(activate, ruled, deadlines, by_gap, merit, self.reasons, rows[:, GAP])
        return Allocation(activate, forced, self.reasons, order, self._reserves(full))

    def _explain_those_left_due(self) -> None:
        if self.turns:
            passed_over = self.available & ~self.chosen & np.isin(self.reasons, (NO_RULE, why.USELESS))
            self.reasons[passed_over & self.turns.given_up] = why.GIVEN_UP
            self.reasons[passed_over & (np.minimum(self.turns.starts, self.deadlines) <= 1)] = why.NO_PLACE

    def _reserves(self, full: list[Bound]) -> Ints | None:
        """They are no more than a group or a kind can spare, and those of a full group come after all others."""
        if (count := self.options.reserves) is None:
            return None
        later, free, n_chosen = np.zeros_like(self.free), self.free.copy(), self.budgets.now - self.left
        for bound in filter(lambda bound: bound.is_strict, full):
            later[bound.arms] = True
            free[bound.arms] &= bound.most > 0
        # A failed call starts no pause, so where all calls are of one kind, any of that kind can take its place.
        sparing = [
            bound
            for bound in self.bounds
            if bound.reason == why.GROUP_RESERVE
            or (bound.reason == why.SPREAD_OUT and np.count_nonzero(self.chosen[bound.arms]) < n_chosen)
        ]
        arms = within(sparing, free.nonzero()[0], self.chosen, self._best)
        first = self._best(arms[~later[arms]], count)
        parts = (first, self._best(arms[later[arms]], count - len(first)))
        return np.concatenate([in_order(part, self.ranking.score, self.lottery) for part in parts])
