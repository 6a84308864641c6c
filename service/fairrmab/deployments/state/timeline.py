"""Who takes part in a step? The calendar, and the dates of each person's life, say so.

These facts hold whenever they were told. A step is stored as it was asked for, with everyone who was on the roster, and
the timeline is laid over it each time that it is read. So a fact that is told late only needs the steps counted again.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fairrmab.deployments.state.calendar import Calendar
from fairrmab.deployments.state.dates import day_text
from fairrmab.engine.arrays import AnyArray, Ints, Mask, mask_of, padded
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.floors.allocation import TOLD_LATER
from fairrmab.engine.floors.ledger import UNKNOWN
from fairrmab.engine.floors.limits import NEVER
from fairrmab.engine.record.row import Row

DAYS = ("joined", "until", "call_back", "last_contact")  # ordinals, with 0 for none
FACTS = (*DAYS, "same_as")  # The last is the other arm's number plus 1.
ARM, FROM, TO = range(3)  # the columns of an absence
OPEN_ENDED = 10**6  # as an absence's last day


def shown_absence(first: int, last: int) -> dict[str, str | None]:
    return {"from": day_text(first), "to": None if last == OPEN_ENDED else day_text(last)}


def _no_facts() -> dict[str, Ints]:
    return {name: np.empty(0, np.int64) for name in FACTS}


def _fitted(values: AnyArray, n_arms: int, fill: int = 0) -> AnyArray:
    return padded(values[:n_arms], n_arms, fill)


def either(first: Ints | None, second: Ints | None) -> Ints | None:
    """The arms that are in either, or None if there are none."""
    parts = [arms for arms in (first, second) if arms is not None and len(arms)]
    return np.unique(np.concatenate(parts)) if parts else None


@dataclass(frozen=True)
class Timeline:
    calendar: Calendar | None = None
    facts: Mapping[str, Ints] = field(default_factory=_no_facts)  # They end at the last arm that has had any.
    absences: Ints = field(default_factory=lambda: np.empty((0, 3), np.int64))  # Those of one arm do not overlap.
    reasons: Mapping[int, str] = field(default_factory=dict)  # by arm, why it retired

    def column(self, name: str, n_arms: int) -> Ints:
        return _fitted(self.facts[name], n_arms)

    def telling(self, arms: Ints, facts: Mapping[str, Ints], absences: Ints, reasons: list[str | None]) -> "Timeline":
        """With these as all that holds of those arms."""
        n_arms = max(len(self.facts["joined"]), 1 + arms.max(initial=-1))
        columns = {name: self.column(name, n_arms).copy() for name in FACTS}
        for name, column in columns.items():
            column[arms] = facts[name]
        others = self.absences[~np.isin(self.absences[:, ARM], arms)]
        all_reasons = {**self.reasons, **dict(zip(arms.tolist(), reasons, strict=True))}
        return replace(
            self,
            facts=columns,
            absences=np.concatenate([others, absences]),
            reasons={arm: reason for arm, reason in all_reasons.items() if reason},
        )

    # Dates, as steps.

    def _steps(self, name: str, without: int) -> Ints:
        days = self.facts[name]
        if self.calendar is None:
            return np.full(len(days), without)
        return np.where(days > 0, self.calendar.steps_of(days.clip(min=1)), without)

    @cached_property
    def first_steps(self) -> Ints:
        return self._steps("joined", without=-NEVER)

    @cached_property
    def last_steps(self) -> Ints:
        return self._steps("until", without=NEVER)

    @cached_property
    def call_back_steps(self) -> Ints:
        return self._steps("call_back", without=-NEVER)

    @cached_property
    def _has_dates(self) -> bool:
        return len(self.absences) > 0 or any(self.facts[name].any() for name in DAYS)

    def dates_hold_in(self, step: int) -> bool:
        return self._has_dates and self.calendar is not None and step >= self.calendar.first_step

    def has_joined(self, step: int, n_arms: int) -> Mask:
        return _fitted(self.first_steps <= step, n_arms, True)

    def has_left(self, step: int, n_arms: int) -> Mask:
        return _fitted(self.last_steps < step, n_arms)

    def enrolled(self, on_roster: Mask, step: int) -> Mask:
        if not self.dates_hold_in(step):
            return on_roster
        return on_roster & self.has_joined(step, len(on_roster)) & ~self.has_left(step, len(on_roster))

    def away(self, step: int, day: int) -> Ints | None:
        """For most of the step, or gone before the `day` of its list."""
        if self.calendar is None or not self.dates_hold_in(step):
            return None
        first, stop = self.calendar.first_day(step), self.calendar.first_day(step + 1)
        overlaps = (np.minimum(self.absences[:, TO] + 1, stop) - np.maximum(self.absences[:, FROM], first)).clip(0)
        days_away = np.bincount(self.absences[:, ARM], overlaps)
        until = self.facts["until"]
        return either(np.flatnonzero(2 * days_away > stop - first), np.flatnonzero((until >= first) & (until < day)))

    def waiting_to_be_called_back(self, step: int) -> Ints | None:
        """Unlike the other dates, this bears only on the steps that are decided after it was told."""
        return either(np.flatnonzero(self.call_back_steps > step), None)

    def turning_points(self, steps: range) -> list[int]:
        """The first of these steps, and each other in which someone may come or go."""
        points = np.concatenate([self.first_steps, self.last_steps + 1, self.call_back_steps])
        if self.calendar is not None:
            edges = self.calendar.steps_of(self.absences[:, [FROM, TO]].ravel())
            points = np.concatenate([points, edges, edges + 1])
        return [steps.start, *np.unique(points[(points > steps.start) & (points < steps.stop)]).tolist()]

    # Duplicates.

    @cached_property
    def duplicates(self) -> Ints:
        return np.flatnonzero(self.facts["same_as"])

    @cached_property
    def _mains(self) -> Ints:
        """Each duplicate's own arm, at the end of its chain."""
        same_as = self.facts["same_as"]
        mains: Ints = same_as[self.duplicates] - 1
        for _ in self.duplicates:
            further = _fitted(same_as, 1 + mains.max())[mains] - 1
            if (further < 0).all():
                break
            mains = np.where(further < 0, mains, further)
        return mains

    def mains(self, n_arms: int = 0) -> Ints:
        """For each arm, the one that it counts for. There are at least `n_arms`."""
        mains = np.arange(max(n_arms, len(self.facts["same_as"])))
        mains[self.duplicates] = self._mains
        return mains

    def _merged(self, values: AnyArray, blank: int) -> AnyArray:
        """Each main arm gets the highest of its own and its duplicates' values."""
        is_there = self.duplicates < len(values)
        merged = values.copy()
        np.maximum.at(merged, self._mains[is_there], values[self.duplicates[is_there]])
        merged[self.duplicates[is_there]] = blank
        return merged

    # A stored step.

    def _with_later_arms(self, row: Row) -> Row:
        """With those that were added after its step, and had joined by then."""
        n_then = len(row.sent)
        backdated = np.arange(0)
        if self.dates_hold_in(row.step):
            has_joined = (self.facts["joined"][n_then:] > 0) & (self.first_steps[n_then:] <= row.step)
            backdated = n_then + np.flatnonzero(has_joined & (self.last_steps[n_then:] >= row.step))
        n_arms = max(n_then, 1 + backdated.max(initial=-1))
        while (needed := 1 + self._mains[self.duplicates < n_arms].max(initial=-1)) > n_arms:
            n_arms = needed
        if n_arms == n_then:
            return row
        row = row.grown(n_arms)
        row.sent[backdated] = UNOBSERVED
        row.allocation.reasons[n_then:] = TOLD_LATER
        return row

    def _with_duplicates_merged(self, row: Row) -> Row:
        mains = self.mains(len(row.sent))
        allocation = row.allocation
        advised = np.unique(mains[allocation.activate])
        reasons = allocation.reasons.copy()
        reasons[mains[allocation.activate]] = allocation.reasons[allocation.activate]
        reserves = None if allocation.reserves is None else np.setdiff1d(mains[allocation.reserves], advised)
        sent = self._merged(row.sent, NOT_ENROLLED)
        return row._replace(
            sent=sent,
            states=sent,
            actions=self._merged(row.actions, 0),
            unavailable=None if row.unavailable is None else np.unique(mains[row.unavailable]),
            allocation=allocation._replace(
                activate=advised,
                forced=np.unique(mains[allocation.forced]),
                reasons=reasons,
                order=None,
                reserves=reserves,
                callers=None if allocation.callers is None else self._merged(allocation.callers, 0),
            ),
        )

    def before_reports(self, stored: Row) -> tuple[Row, Mask]:
        """The row that a step's reports are written into, and who was enrolled in that step."""
        row = self._with_later_arms(stored)
        enrolled = self.enrolled(row.sent != NOT_ENROLLED, row.step)
        if not len(self.duplicates):
            return row, enrolled
        enrolled = self._merged(enrolled, False)
        if self.dates_hold_in(row.step):
            enrolled &= ~self.has_left(row.step, len(enrolled))
        return self._with_duplicates_merged(row), enrolled

    def after_reports(self, row: Row, enrolled: Mask) -> Row:
        """A call stands, also for someone who turns out to have left by then. They count as away in that step."""
        if not self.dates_hold_in(row.step):
            return row
        n_arms = len(row.sent)
        had_a_call = mask_of(row.allocation.activate, n_arms) | (row.actions > 0)
        is_out = ~enrolled & ~had_a_call
        away = either(self.away(row.step, row.day), np.flatnonzero(had_a_call & ~enrolled))
        if away is not None:
            away = away[away < n_arms]
            away = away[~is_out[away]]
        sent = np.where(is_out, np.int8(NOT_ENROLLED), row.sent)
        return row._replace(
            sent=sent,
            states=sent if row.states is row.sent else np.where(is_out, np.int8(NOT_ENROLLED), row.states),
            unavailable=either(row.unavailable, away),
            rewards=None if row.rewards is None else np.where(is_out, np.nan, row.rewards),
            outcomes=None if row.outcomes is None else np.where(is_out, np.int8(UNKNOWN), row.outcomes),
        )

    def first_step_changed(self, later: "Timeline", n_known: int) -> int:
        """The first step that the two may read differently, or NEVER. The arms from `n_known` on are new."""
        n_arms = len(later.facts["joined"])
        if (self.column("same_as", n_arms) != later.facts["same_as"]).any():
            return 0
        if later.calendar is None:
            return NEVER
        old_absences, new_absences = ({tuple(row) for row in one.absences.tolist()} for one in (self, later))
        days = [first for _, first, _ in old_absences ^ new_absences]
        old, new = self.column("until", n_arms), later.facts["until"]
        days += [day for column in (old, new) for day in column[(old != new) & (column > 0)].tolist()]
        old, new = self.column("joined", n_arms), later.facts["joined"]
        earlier = np.where(np.arange(n_arms) < n_known, np.minimum(old, new), new)  # 0 is from the start.
        days += earlier[old != new].clip(min=1).tolist()
        return max(later.calendar.first_step, later.calendar.step_of(min(days))) if days else NEVER
