"""A period of steps, and how a deployment stood along it under the rules of the time."""

import heapq
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from datetime import date
from functools import cache
from typing import NamedTuple

import numpy as np

from fairrmab.contract.answers import PeriodSpan
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log.events import Changed, Enrolled, Erased, Event, Retired
from fairrmab.deployments.log.reading import Log, steps_per_read
from fairrmab.deployments.log.replaying import head_of, restored
from fairrmab.deployments.standing.standing import Opening, Standing
from fairrmab.deployments.state.dates import day_in, day_text
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.record.evidence import NoLearning
from fairrmab.engine.record.row import Row
from fairrmab.errors import Invalid, Said
from fairrmab.wording.words import quoted


class Period(NamedTuple):
    """As it was asked for: steps or dates, both included."""

    first: str | None = None
    last: str | None = None


WHOLE = Period()


def span_of(log: Log, steps: range) -> PeriodSpan:
    days = [day_text(log.step(step).row.day) for step in (steps[0], steps[-1])]
    return {"from": steps[0], "to": steps[-1], "from_date": days[0], "to_date": days[1]}


def dates_in_words(log: Log, n_steps: int) -> str:
    if not n_steps:
        return "No step has been decided."
    return "The steps run from {from} on {from_date} to {to} on {to_date}.".format(**span_of(log, range(n_steps)))


def is_a_step(text: str) -> bool:
    return text.isascii() and text.isdecimal() and len(text) < 16


def _end_in(text: str, field: str) -> int | date:
    if is_a_step(text):
        return int(text)
    try:
        return date.fromordinal(day_in(text, field))
    except Invalid:
        raise Invalid(
            Said(
                f"{field}: {quoted(text)} is neither a step nor a date. Write it like 12 or 2027-01-04.",
                "not_a_date",
                text=text,
            )
        ) from None


def steps_in(registry: Registry, standing: Standing, period: Period) -> range:
    every = range(standing.summary.steps)
    if period == WHOLE:
        return every
    first, last = _end_in(period.first or "0", "from"), _end_in(period.last or str(10**14), "to")
    with registry.log_of(standing) as log:
        day_of = cache(lambda step: log.step(step).row.day)
        start = first if isinstance(first, int) else bisect_left(every, first.toordinal(), key=day_of)
        stop = last + 1 if isinstance(last, int) else bisect_right(every, last.toordinal(), key=day_of)
        if steps := every[start:stop]:
            return steps
        backwards = type(first) is type(last) and first > last  # type: ignore[operator]
        asked = " ".join(f"{word} {end}" for word, end in zip(("from", "to"), period, strict=True) if end)
        problem = "ends before it begins" if backwards else "holds no step"
        around = ""
        if not backwards and 0 < start < len(every):
            around = (
                f" Step {start - 1} was on {day_text(day_of(start - 1))}, and the next on {day_text(day_of(start))}."
            )
        raise Invalid(
            Said(
                f"from, to: the period {asked} {problem}. {dates_in_words(log, len(every))}{around}",
                "empty_period",
                backwards=backwards,
                days=[day_of(step) for step in (*every[:1], *every[-1:])],
            )
        )


class Past:
    """One moment's log, gone through again. It holds no connection between steps, so its reader may be slow."""

    def __init__(self, registry: Registry, deployment_id: str, period: Period) -> None:
        self.registry = registry
        while not self._begin(registry.standing(deployment_id), period):
            pass

    def _begin(self, now: Standing, period: Period) -> bool:
        """From the last snapshot before the period, unless a recount has just replaced that."""
        self.now, self.steps = now, steps_in(self.registry, now, period)
        with self.registry.log_of(now) as log, log.journal.session.reading():
            journal, before = log.journal, log.step(self.steps[0]).revision if self.steps else 0
            snapshots = journal.checkpoints.revisions(now.head.deployment, "snapshot")
            self._revision = max([0, *(at for at in snapshots if at < before)])
            if journal.standing_up_to(now.head, head_of(journal, now.settings.id)) < self._revision:
                return False
            self.deployment = deployment = restored(log, self._revision)
            deployment.learner.plan, record = None, deployment.record
            record.evidence = NoLearning.instead_of(record.evidence)
            if record.step:
                record.latest = log.step(record.step - 1).row.grown(record.setup.n_arms)
        return True

    def _up_to(self, stop: int) -> Iterator[Row]:
        deployment = self.deployment
        while (step := deployment.record.step) < stop:
            with self.registry.log_of(self.now) as log:
                steps = log.decided_steps(range(step, min(stop, step + steps_per_read(len(self.now.enrolled)))))
                between = log.between(range(self._revision + 1, steps[-1].revision), Enrolled, Retired, Changed, Erased)
            rows: list[tuple[int, Row | Event]] = [(one.revision, one.row) for one in steps]
            for self._revision, found in heapq.merge(rows, between, key=lambda pair: pair[0]):
                if isinstance(found, Row):
                    deployment.learner.retrace(found, None)
                    yield found
                else:
                    found.apply(deployment)

    def before(self) -> Deployment:
        """As it was after the last step before the period."""
        for _ in self._up_to(self.steps.start):
            pass
        return self.deployment

    def rows(self) -> Iterator[Row]:
        """The period's. While each is given, `deployment` is as it was after that step."""
        self.before()
        return self._up_to(self.steps.stop)


class Counting:
    """A period's own figures, as its rows go by."""

    def __init__(self, past: Past) -> None:
        record = past.before().record.as_reported()
        self.past, self.opening = past, Opening(record.ledger.copy(), record.earnings.copy(), record.total_reward)
        self.gaps, self.longest = np.zeros((2, len(past.now.enrolled)), np.int64)

    def rows(self) -> Iterator[Row]:
        for row in self.past.rows():
            gaps = self.gaps[: len(row.actions)]
            gaps += self.past.deployment.setup.available(row.unavailable)
            gaps *= row.actions == 0
            np.maximum(self.longest, self.gaps, out=self.longest)
            yield row

    def standing(self) -> Standing:
        """At the period's end, under today's names."""
        for _ in self.rows():
            pass
        deployment, now = self.past.deployment, self.past.now
        standing = Standing(deployment).since(self.opening, self.longest[: deployment.setup.n_arms], now)
        with self.past.registry.log_of(now) as log:
            standing.period = span_of(log, self.past.steps)
        return standing


def standing_in(registry: Registry, deployment_id: str, period: Period) -> Standing:
    if period == WHOLE:
        return registry.standing(deployment_id)
    return Counting(Past(registry, deployment_id, period)).standing()
