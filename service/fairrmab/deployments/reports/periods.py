"""Which steps a period holds, and how the deployment stood along it under the rules of the time.

A period is asked for by steps or by dates, as in `from=2027-01-04&to=12`. Its figures are not stored. `Past` goes
through the log again from the last snapshot before the period, without learning or planning, and `PeriodCounter`
takes the difference between the totals at its two ends.
"""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from datetime import date
from functools import cache
from typing import NamedTuple

import numpy as np

from fairrmab.contract.answers import PeriodSpan
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log.events import Changed, Dated, Enrolled, Erased, Reported, Retired, Scheduled
from fairrmab.deployments.log.reading import Log, steps_per_read
from fairrmab.deployments.log.replaying import add_late_rewards, head_of, read_latest_row, restored, walk
from fairrmab.deployments.standing.standing import OpeningTotals, Standing
from fairrmab.deployments.state.dates import day_text, parse_day
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.record.evidence import NoLearning
from fairrmab.engine.record.row import Row
from fairrmab.errors import Invalid
from fairrmab.wording.message import Message

_MOST_DIGITS = 15  # of a step's number
_COMPACT_DATE = re.compile(r"(19|20)[0-9]{2}(0[1-9]|1[0-2])[0-3][0-9]")
_BEYOND_ANY_STEP = 10**14
_BEARING_ON_A_STANDING = (Enrolled, Retired, Changed, Erased, Reported, Scheduled, Dated)


class Period(NamedTuple):
    """As it was asked for: steps or dates, both included."""

    first: str | None = None
    last: str | None = None


WHOLE = Period()


def _day_of(log: Log, step: int) -> int:
    return log.step(step).row.day


def span_of(log: Log, steps: range) -> PeriodSpan:
    first, last = steps[0], steps[-1]
    return {
        "from": first,
        "to": last,
        "from_date": day_text(_day_of(log, first)),
        "to_date": day_text(_day_of(log, last)),
    }


def dates_of_steps(log: Log, n_steps: int) -> Message:
    """Which steps there are, for a refusal of one that there is not."""
    if not n_steps:
        return Message("no_steps_to_date")
    span = span_of(log, range(n_steps))
    return Message(
        "dates_of_steps", first=span["from"], first_date=span["from_date"], last=span["to"], last_date=span["to_date"]
    )


def is_a_step(text: str) -> bool:
    return text.isascii() and text.isdecimal() and len(text) <= _MOST_DIGITS


def _step_or_date(text: str, field: str) -> int | date:
    if _COMPACT_DATE.fullmatch(text):  # Files may write a date so, and it is too far off for a step.
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if is_a_step(text):
        return int(text)
    try:
        return date.fromordinal(parse_day(text, field))
    except Invalid:
        raise Invalid(Message("period_end_unreadable", field=field, text=text)) from None


def _is_backwards(first: int | date, last: int | date) -> bool:
    """A step and a date are not compared."""
    if isinstance(first, int):
        return isinstance(last, int) and first > last
    return isinstance(last, date) and first > last


def _why_empty(log: Log, period: Period, n_steps: int, start: int, is_backwards: bool) -> Message:
    """`start` is the first step that does not lie before the period."""
    facts = {
        "first": period.first,
        "last": period.last,
        "decided": dates_of_steps(log, n_steps),
        "days": [_day_of(log, 0), _day_of(log, n_steps - 1)] if n_steps else [],
    }
    if is_backwards:
        return Message("period_backwards", **facts)
    if 0 < start < n_steps:
        around = span_of(log, range(start - 1, start + 1))
        return Message(
            "period_between_steps",
            step_before=around["from"],
            date_before=around["from_date"],
            date_after=around["to_date"],
            **facts,
        )
    return Message("period_without_steps", **facts)


def steps_in(registry: Registry, standing: Standing, period: Period) -> range:
    """A period that holds no step is refused, unless it is the whole."""
    all_steps = range(standing.summary.steps)
    if period == WHOLE:
        return all_steps
    first = _step_or_date(period.first, "from") if period.first else 0
    last = _step_or_date(period.last, "to") if period.last else _BEYOND_ANY_STEP
    with registry.log_of(standing) as log:

        @cache
        def day_of(step: int) -> int:
            return _day_of(log, step)

        start = first if isinstance(first, int) else bisect_left(all_steps, first.toordinal(), key=day_of)
        stop = last + 1 if isinstance(last, int) else bisect_right(all_steps, last.toordinal(), key=day_of)
        steps = all_steps[start:stop]
        if not steps:
            raise Invalid(_why_empty(log, period, len(all_steps), start, _is_backwards(first, last)))
    return steps


class Past:
    """Goes through a period again, as the log had it at one moment.

    It holds no connection between steps, so its reader may be slow.
    """

    now: Standing  # that moment
    steps: range
    deployment: Deployment  # as far as it has been gone through
    _revision: int  # the last that `deployment` has taken in

    def __init__(self, registry: Registry, deployment_id: str, period: Period) -> None:
        self.registry = registry
        while True:
            self.now = registry.standing(deployment_id)
            self.steps = steps_in(registry, self.now, period)
            if self._restore_snapshot():
                break

    def _restore_snapshot(self) -> bool:
        """The last one before the period. It fails where a recount has replaced that since `now` was taken."""
        with self.registry.log_of(self.now) as log, log.journal.session.reading():
            journal = log.journal
            first_revision = log.step(self.steps[0]).revision if self.steps else 0
            snapshots = journal.checkpoints.revisions(self.now.head.deployment, "snapshot")
            self._revision = max((revision for revision in snapshots if revision < first_revision), default=0)
            if journal.unchanged_up_to(self.now.head, head_of(journal, self.now.settings.id)) < self._revision:
                return False
            self.deployment = restored(log, self._revision)
            add_late_rewards(log, self.deployment)
            self.deployment.learner.plan = None
            record = self.deployment.record
            record.evidence = NoLearning.instead_of(record.evidence)
            read_latest_row(log, self.deployment)
        return True

    def _up_to(self, stop: int) -> Iterator[Row]:
        """The log is read a few steps at a time, and ahead of the walk."""
        while (start := self.deployment.record.step) < stop:
            batch = range(start, min(stop, start + steps_per_read(len(self.now.enrolled))))
            with self.registry.log_of(self.now) as log:
                span = range(self._revision + 1, log.step(batch[-1]).revision + 1)
                entries = list(log.within(span, batch, self.deployment.setup.n_arms, _BEARING_ON_A_STANDING))
            self._revision = span[-1]
            yield from walk(entries, self.deployment)

    def skip_to_start(self) -> None:
        """Leaves `deployment` as it was after the last step before the period."""
        for _ in self._up_to(self.steps.start):
            pass

    def rows(self) -> Iterator[Row]:
        """The period's. While each is given, `deployment` is as it was after that step."""
        self.skip_to_start()
        return self._up_to(self.steps.stop)


class PeriodCounter:
    """Counts a period's own figures, as its rows go by."""

    def __init__(self, past: Past) -> None:
        past.skip_to_start()
        opening = Standing(past.deployment)
        self._past = past
        self._opening = OpeningTotals(
            ledger=opening.ledger,
            earnings=opening.earnings,
            total_reward=opening.summary.total_reward,
            group_sums=opening.group_sums(),
            steps_missed=opening.progress.steps_missed,
        )
        self._gaps = np.zeros(len(past.now.enrolled), np.int64)  # They count from the period's start.
        self._longest_gaps = np.zeros_like(self._gaps)

    def rows(self) -> Iterator[Row]:
        """Those that have not been counted yet."""
        for row in self._past.rows():
            gaps = self._gaps[: len(row.actions)]
            gaps += self._past.deployment.setup.available(row.unavailable)
            gaps[row.actions > 0] = 0
            np.maximum(self._longest_gaps, self._gaps, out=self._longest_gaps)
            yield row

    def standing(self) -> Standing:
        """At the period's end, under today's names."""
        for _ in self.rows():
            pass
        past = self._past
        with past.registry.log_of(past.now) as log:
            span = span_of(log, past.steps)
        standing = Standing(past.deployment, past.now.expects_outcomes)
        standing.narrow_to(span, self._opening, self._longest_gaps[: past.deployment.setup.n_arms], past.now)
        return standing


def standing_in(registry: Registry, deployment_id: str, period: Period) -> Standing:
    if period == WHOLE:
        return registry.standing(deployment_id)
    return PeriodCounter(Past(registry, deployment_id, period)).standing()
