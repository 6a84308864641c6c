"""The log as it stood at one revision: each step's row with all that was told of it, and the imports that stand."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import takewhile
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from fairrmab.deployments.log import codec
from fairrmab.deployments.log.events import (
    Anticipated,
    Changed,
    Dated,
    Decided,
    Enrolled,
    Event,
    Imported,
    Remembered,
    Reported,
    Scheduled,
    TakenBack,
    Withdrawn,
)
from fairrmab.deployments.log.merging import merged_again
from fairrmab.deployments.state.settings import Settings, changed_rules
from fairrmab.deployments.state.timeline import Timeline
from fairrmab.engine.arrays import Ints
from fairrmab.engine.floors.ledger import UNKNOWN
from fairrmab.engine.record.row import Row
from fairrmab.engine.rules import Rules
from fairrmab.errors import NotFound
from fairrmab.store.journal import Head, Journal
from fairrmab.wording.message import Message

ARM_STEPS_PER_READ = 200_000
MOST_STEPS_PER_READ = 1000
_Event = TypeVar("_Event", bound=Event)


Entry = tuple[int, Event | Row]  # with its revision


class Logged(NamedTuple, Generic[_Event]):
    revision: int
    recorded_at: float
    event: _Event


class Step(NamedTuple):
    revision: int
    recorded_at: float
    decided: Decided
    row: Row
    reports: Sequence[Reported] = ()  # that were written into the row, in order

    @property
    def added(self) -> Ints:
        """The arms that were put on its list once that was made."""
        parts = [report.added_arms for report in self.reports if report.added_arms is not None]
        return np.concatenate([np.arange(0), *parts])

    def callers(self) -> dict[int, str]:
        """By arm, for those on its list."""
        if self.decided.callers is None:
            return {}
        arms = self.decided.with_reserves()
        callers = dict(zip(arms.tolist(), self.decided.callers_of(arms), strict=True))
        for report in self.reports:
            if report.added_arms is not None and report.added_callers:
                callers |= zip(report.added_arms.tolist(), report.added_callers, strict=True)
        return callers

    def listed(self, caller: str | None = None) -> Ints:
        """In calling order, under the ids of the time: everyone on its list, or on that caller's."""
        arms = np.concatenate([self.added, self.decided.with_reserves()])
        if caller is None:
            return arms
        callers = self.callers()
        return np.array([arm for arm in arms.tolist() if callers.get(arm) == caller], np.int64)

    def reporters(self) -> dict[int, str]:
        """By arm, the name of the key that reported its call's outcome as it now stands."""
        reporters: dict[int, str | None] = {}
        row = self.row.without_outcomes(np.arange(len(self.row.sent)))
        for report in self.reports:
            before, row = row, report.written_into(row)
            changed = np.flatnonzero(row.all_outcomes != before.all_outcomes)
            reporters |= dict.fromkeys(changed.tolist(), report.reporter)
        outcomes = self.row.all_outcomes
        return {arm: name for arm, name in reporters.items() if name and outcomes[arm] != UNKNOWN}


def with_changes(timeline: Timeline, events: Iterable[Event]) -> Timeline:
    for event in events:
        if isinstance(event, Scheduled | Dated):
            timeline = event.told_to(timeline)
    return timeline


def steps_per_read(n_arms: int) -> int:
    return min(MOST_STEPS_PER_READ, max(1, ARM_STEPS_PER_READ // max(1, n_arms)))


@dataclass(frozen=True)
class Log:
    """No event's numbers ever change, so it gives one moment's answers without holding a transaction."""

    journal: Journal
    head: Head
    settings: Settings
    timeline: Timeline = field(default_factory=Timeline)  # with all that was told, also by the pending events
    pending: Sequence[Event] = ()  # not yet stored, and read as if they followed the head

    def followed_by(self, *events: Event) -> "Log":
        return replace(self, timeline=with_changes(self.timeline, events), pending=[*self.pending, *events])

    @property
    def last_revision(self) -> int:
        return self.head.revision + len(self.pending)

    def events(self, *kinds: type[_Event], steps: range | None = None) -> list[Logged[_Event]]:
        """In order, also those that were taken back."""
        entries = self.journal.of_kinds(self.head.deployment, codec.stored_kinds(kinds), steps)
        found = [
            Logged(entry.revision, entry.recorded_at, codec.read_event(entry))
            for entry in entries
            if entry.revision <= self.head.revision
        ]
        for revision, event in enumerate(self.pending, self.head.revision + 1):
            if isinstance(event, kinds) and (steps is None or vars(event)["step"] in steps):
                found.append(Logged(revision, 0, event))
        return found

    def between(self, revisions: range, *kinds: type[_Event]) -> list[tuple[int, _Event]]:
        return list(self._between(revisions, kinds))

    def _between(self, revisions: range, kinds: tuple[type[_Event], ...]) -> Iterator[tuple[int, _Event]]:
        last_stored = min(revisions.stop - 1, self.head.revision)
        if revisions.start <= last_stored:
            stored_kinds = codec.stored_kinds(kinds)
            for entry in self.journal.between(self.head.deployment, revisions.start - 1, last_stored, stored_kinds):
                yield entry.revision, codec.read_event(entry)
        for revision, event in enumerate(self.pending, self.head.revision + 1):
            if revision in revisions and isinstance(event, kinds):
                yield revision, event

    @cached_property
    def withdrawn(self) -> set[int]:
        """The numbers of the imports that were withdrawn."""
        return {logged.event.revision for logged in self.events(Withdrawn)}

    def _step_from(self, own: list[Logged[Any]], following: list[Logged[Any]]) -> Step:
        """Each list has a step's decision, and then the reports on it. What was told last of a cell stands."""
        decision, *later = own
        by_revision = {logged.revision: logged.event for logged in later if self._stands(logged)}
        if following and following[0].event.reports_on is None:  # The next decision tells of this step too.
            by_revision[following[0].revision] = following[0].event.report()
        reports = [by_revision[revision].for_mains(self.timeline) for revision in sorted(by_revision)]
        row, enrolled = self.timeline.before_reports(decision.event.row())
        for report in reports:
            row = report.written_into(row)
        if later and not self.settings.rules.passive_rewards:
            # The word that an arm was activated may have gone with a step that was taken back.
            row = row.with_earners_reached()
        row = self.timeline.after_reports(row, enrolled)
        return Step(decision.revision, decision.recorded_at, decision.event, row, reports)

    def _was_taken_back(self, step: int, after: int) -> bool:
        return any(undoing.revision > after for undoing in self.events(TakenBack, steps=range(step, step + 1)))

    def step_of_request(self, digest: str) -> int | None:
        """The step that was decided for it, unless that was taken back."""
        found = self.journal.latest_of_request(self.head, digest)
        return None if found is None or self._was_taken_back(found.step, after=found.revision) else found.step

    def _stands(self, logged: Logged[Reported]) -> bool:
        """A report goes with the import or the step that it came with."""
        report = logged.event
        if report.source is not None and report.source in self.withdrawn:
            return False
        return report.with_step is None or not self._was_taken_back(report.with_step, after=logged.revision)

    def steps(self, wanted: range) -> list[Step]:
        """Those that have been decided."""
        by_step: dict[int, list[Logged[Any]]] = {}
        events: list[Logged[Any]] = self.events(
            Decided, Reported, TakenBack, steps=range(wanted.start, wanted.stop + 1)
        )
        for logged in events:
            if isinstance(logged.event, TakenBack):
                by_step.pop(logged.event.step, None)
            else:
                by_step.setdefault(logged.event.step, []).append(logged)
        decided = takewhile(lambda step: step in by_step, wanted)
        return [self._step_from(by_step[step], by_step.get(step + 1, [])) for step in decided]

    def decided_steps(self, wanted: range) -> list[Step]:
        """Each is known to have been decided."""
        found = self.steps(wanted)
        if len(found) < len(wanted):
            raise NotFound(Message("deleted_while_read"))
        return found

    def step(self, step: int) -> Step:
        return self.decided_steps(range(step, step + 1))[0]

    def row_of(self, step: int, n_arms: int) -> Row:
        """With cells for arms that joined later. Nobody is enrolled in the step before the first."""
        row = self.step(step).row if step >= 0 else Row.blank(step)
        return row.grown(n_arms)

    def rules_at(self, step: int) -> Rules:
        rules = codec.read_settings(self.journal.creation(self.head.deployment)).rules
        revision = self.step(step).revision
        for change in self.events(Changed):
            if change.revision < revision:
                rules = changed_rules(rules, change.event.rules)
        return rules

    @cached_property
    def imports(self) -> dict[int, Logged[Imported]]:
        """By revision, which is an import's number. Files after a withdrawn one may have repeated or continued it."""
        kept: dict[int, Logged[Imported]] = {}
        for revision, recorded_at, event in self.events(Imported, Withdrawn):
            if isinstance(event, Imported):
                kept[revision] = Logged(revision, recorded_at, event)
            elif isinstance(event, Withdrawn) and event.revision in kept:
                del kept[event.revision]
                for later in [number for number in kept if number > event.revision]:
                    files = [file.event for file in kept.values() if file.revision <= later]
                    kept[later] = kept[later]._replace(event=merged_again(files))
        return kept

    def _changes(self, span: range, kinds: tuple[type[Event], ...]) -> Iterator[Entry]:
        for revision, event in self._between(span, kinds):
            match event:
                case Imported() if revision in self.withdrawn:
                    continue
                case Imported() if any(gone < revision for gone in self.withdrawn):
                    event = self.imports[revision].event
                case Remembered(step=int(step)) if self._was_taken_back(step, after=revision):
                    continue
            yield revision, event

    def _rows(self, steps: range, span: range, n_arms: int) -> Iterator[Entry]:
        """Read a few at a time. A roster that is not known yet may be large."""
        while steps:
            batch = steps[: steps_per_read(n_arms) if n_arms else 1]
            found = [one for one in self.steps(batch) if one.revision in span]
            yield from ((one.revision, one.row) for one in found)
            if len(found) < len(batch):
                return
            steps = steps[len(batch) :]
            n_arms = len(found[-1].row.sent)

    def _ahead(self, revision: int, n_arms: int) -> Iterator[Entry]:
        """The later events that it takes to have so many arms."""
        for _, event in self._between(range(revision, self.last_revision + 1), (Enrolled, Changed)):
            yield revision, Anticipated(event)
            if isinstance(event, Enrolled) and event.arms.max(initial=-1) + 1 >= n_arms:
                return

    def within(
        self, span: range, steps: range, n_arms: int, kinds: tuple[type[Event], ...] = codec.APPLIED_EVENTS
    ) -> Iterator[Entry]:
        """By revision, all that stands and bears on a deployment of `n_arms`: rows, and the changes between them."""
        rows = self._rows(steps, span, n_arms)
        for revision, found in heapq.merge(rows, self._changes(span, kinds), key=lambda entry: entry[0]):
            if isinstance(found, Enrolled):
                n_arms = max(n_arms, found.arms.max(initial=-1) + 1)
            elif isinstance(found, Row) and len(found.sent) > n_arms:
                n_arms = len(found.sent)
                yield from self._ahead(revision, n_arms)
            yield revision, found
