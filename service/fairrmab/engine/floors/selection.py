"""Turns scores into a decision: first the arms that the rules need, then retries, then the best of the rest.

No arm is advised while it rests or is at its cap, and no group gets more than its maximum, whatever else is due.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints, Mask
from fairrmab.engine.compiling import compiled
from fairrmab.engine.floors import gaps, groups, rota
from fairrmab.engine.floors.deadlines import Promise, most_overdue, needed_for_floors
from fairrmab.engine.floors.ledger import ACTIVATIONS, CREDIT, FLOOR, UNIT
from fairrmab.engine.floors.limits import next_deadlines, steps_until_free
from fairrmab.engine.floors.pools import Layout, Pool
from fairrmab.engine.floors.ties import Lottery, best, soonest

NO_GUARD = None
WITH_GRACE = Promise(CREDIT, with_grace=True)
STRICT = Promise(ACTIVATIONS, with_grace=False)

# The rule that chose an arm or held it back. These numbers are stored.
NO_RULE, FOR_FLOOR, FOR_MAX_GAP, FOR_GROUP, FOR_RETRY, RESTING, CAPPED, GROUP_FULL, GROUP_RESERVE, USELESS = range(10)


class Budgets(NamedTuple):
    now: int
    usual: int


class Ranking(NamedTuple):
    score: Floats
    merit: Floats  # the score without any push for the floors
    useful: Mask | None = None  # where only these may be advised on merit
    guard: Promise | None = NO_GUARD  # what the floors are kept in, whatever the scores
    worth_retrying: Mask | None = None


class Allocation(NamedTuple):
    """A step's picks, and the reason for each arm as it was then."""

    activate: Ints
    forced: Ints  # those among them that are there for a rule
    reasons: Codes  # [arm]
    replanned: bool = False

    @classmethod
    def of(cls, activate: Ints, n_arms: int) -> "Allocation":
        """Picks that were made elsewhere."""
        return cls(activate, activate[:0], np.zeros(n_arms, np.int8))


@compiled
def _finish(score: Floats, merit: Floats, masks: Mask, reasons: Codes) -> tuple[Ints, Ints]:
    """All chosen arms, and the forced ones among them.

    One that beat every rival on merit needed no rule, and one that a push lifted over a rival had its floor.
    """
    free, chosen, due = masks[0], masks[1], masks[2]
    passed_over = -np.inf
    for rival in range(len(merit)):
        if free[rival]:
            passed_over = max(passed_over, merit[rival])
    activate = np.flatnonzero(chosen)
    forced, count = np.empty(len(activate), np.int64), 0
    for n in activate:
        lifted = reasons[n] != NO_RULE or score[n] > merit[n]
        if due[n] or (lifted and merit[n] <= passed_over + 1e-12 * min(1.0, abs(passed_over))):
            forced[count], reasons[n] = n, max(reasons[n], FOR_FLOOR)
            count += 1
        else:
            reasons[n] = NO_RULE
    return activate, forced[:count]


@dataclass
class Selector:
    """One step's choice, made in stages."""

    ranking: Ranking
    ledger: Ints
    layout: Layout
    available: Mask
    budgets: Budgets
    lottery: Lottery

    def __post_init__(self) -> None:
        self.masks = np.zeros((3, len(self.available)), np.bool_)
        self.masks[0] = self.available
        self.free, self.chosen, self.due = self.masks[0], self.masks[1], self.masks[2]  # Free arms are not yet chosen.
        self.reasons = np.zeros(len(self.free), np.int8)
        self.left = self.budgets.now
        self.waits: Ints | None = None
        if self.layout.holds_arms_back:
            resting, capped = steps_until_free(self.ledger, self.layout.limits, self.lottery.step)
            self.waits = np.maximum(resting, capped)
            held = np.flatnonzero(self.available & (self.waits > 0))
            self.free[held], self.reasons[held] = False, np.where(resting[held] > 0, RESTING, CAPPED)

    @cached_property
    def ceilings(self) -> list[int]:
        return [groups.ceiling(pool, self.waits) for pool in self.layout.pools]

    def _take(self, arms: Ints, reason: int | Ints) -> None:
        self.free[arms], self.chosen[arms], self.reasons[arms] = False, True, reason
        self.left -= len(arms)

    def guard(self) -> None:
        if self.layout.has_floors_alone:
            self._guard_floors(self.ranking.guard)
        else:
            self._guard_pools()

    def _guard_floors(self, promise: Promise | None) -> None:
        ledger, (budget, usual_budget) = self.ledger, self.budgets
        if budget < usual_budget and (ledger[:, FLOOR] * self.available).sum() / UNIT > budget + 1e-6:
            arms = most_overdue(ledger, self.available, (promise or STRICT).column, budget, self.lottery)
            self._take(arms, FOR_FLOOR)
            self.due[arms] = True
        if promise:
            arms, n_due = needed_for_floors(
                ledger, self.available, self.free, promise, self.left, usual_budget, self.ranking.score, self.lottery
            )
            if len(arms):
                self._take(arms, FOR_FLOOR)
                self.due[arms[:n_due]] = True

    def _guard_pools(self) -> None:
        """Where the budget is short of what the pools need, their minimums go first, and then the most overdue."""
        by_floor, by_gap = next_deadlines(self.ledger, self.layout.limits.max_gap)
        deadlines = np.minimum(by_floor, by_gap)
        reasons = np.where(by_gap < by_floor, FOR_MAX_GAP, FOR_FLOOR)
        self.due |= deadlines <= 1
        within_minimums, others = [], []
        for pool in self.layout.pools:
            arms = self._soonest(self._needed(pool, deadlines), pool.most, deadlines)
            if pool.fixed_rates is not None:
                reasons[arms[~self.due[arms]]] = FOR_GROUP
            if len(arms) < pool.least:
                rest = np.setdiff1d(pool.arms[self.free[pool.arms]], arms, assume_unique=True)
                added = best(rest, pool.least - len(arms), self.ranking.score, self.lottery)
                arms, reasons[added] = np.concatenate([arms, added]), FOR_GROUP
            within_minimums.append(self._soonest(arms, pool.least, deadlines))
            others.append(np.setdiff1d(arms, within_minimums[-1], assume_unique=True))
        for needed in (within_minimums, others):
            arms = self._soonest(np.concatenate(needed), self.left, deadlines)
            self._take(arms, reasons[arms])

    def _needed(self, pool: Pool, deadlines: Ints) -> Ints:
        """What the pool's own guard needs, and any arm beyond that which is due, as after a cut budget."""
        choosing = (self.free, self.ranking.score, self.lottery)
        if pool.has_gaps:
            arms = gaps.within_windows(pool, deadlines, self.available, *choosing)
        elif pool.fixed_rates is not None:
            arms = rota.by_fixed_rates(pool, pool.fixed_rates, self.ledger, *choosing)
        else:
            arms = rota.by_floors(pool, self.ledger, *choosing)
        return np.concatenate([pool.arms[self.due[pool.arms] & self.free[pool.arms]], arms[~self.due[arms]]])

    def _soonest(self, arms: Ints, count: int, deadlines: Ints | Floats) -> Ints:
        return soonest(arms, count, deadlines[arms].astype(np.float64), self.ranking.score, self.lottery)

    def _rooms(self) -> list[tuple[Pool, int]]:
        """Each pool, and how many more arms it may be given."""
        pools = zip(self.layout.pools, self.ceilings, strict=True)
        return [(pool, ceiling - int(np.count_nonzero(self.chosen[pool.arms]))) for pool, ceiling in pools]

    def retry(self, arms: Ints, own_deadlines: Floats) -> None:
        """The arms that are furthest behind go first."""
        wanted, deadlines = np.zeros_like(self.free), np.zeros(len(self.free))
        wanted[arms], deadlines[arms] = self.free[arms], own_deadlines
        allowed = [self._soonest(pool.arms[wanted[pool.arms]], room, deadlines) for pool, room in self._rooms()]
        self._take(self._soonest(np.concatenate(allowed), self.left, deadlines), FOR_RETRY)

    def fill(self) -> Allocation:
        """Give the places that are left to the best arms."""
        score, merit, useful, *_ = self.ranking
        if useful is not None:
            self.reasons[self.free & ~useful] = USELESS
            self.free &= useful
            self.due |= (self.reasons != NO_RULE) & ~useful
        if len(self.layout.pools) > 1:
            self._fill_pools()
        else:
            self._take(best(self.free.nonzero()[0], self.left, score, self.lottery), NO_RULE)
        return Allocation(*_finish(score, merit, self.masks, self.reasons), self.reasons)

    def _fill_pools(self) -> None:
        score, rooms = self.ranking.score, self._rooms()
        allowed = [best(pool.arms[self.free[pool.arms]], room, score, self.lottery) for pool, room in rooms]
        arms = best(np.concatenate(allowed), self.left, score, self.lottery)
        self._take(arms, NO_RULE)
        good_enough = self.free & (score >= (-np.inf if self.left else score[arms].min(initial=np.inf)))
        for (pool, room), ceiling in zip(self._rooms(), self.ceilings, strict=True):
            if room <= 0:
                self.reasons[pool.arms[good_enough[pool.arms]]] = GROUP_FULL if ceiling == pool.most else GROUP_RESERVE
