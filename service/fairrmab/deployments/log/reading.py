"""The log as it stood at one revision: each step's row with all that was told of it, and the imports that stand."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from fairrmab.deployments.log import codec
from fairrmab.deployments.log.events import (
    Changed,
    Decided,
    Event,
    Imported,
    Remembered,
    Reported,
    TakenBack,
    Withdrawn,
)
from fairrmab.deployments.log.merging import merged_again
from fairrmab.deployments.state.settings import Settings, changed_rules
from fairrmab.engine.floors.ledger import UNKNOWN
from fairrmab.engine.record.row import Row
from fairrmab.engine.rules import Rules
from fairrmab.errors import NotFound
from fairrmab.store.journal import Head, Journal
from fairrmab.wording.message import Message

ARM_STEPS_PER_READ = 200_000
MOST_STEPS_PER_READ = 1000
_Event = TypeVar("_Event", bound=Event)


class Logged(NamedTuple, Generic[_Event]):
    revision: int
    recorded_at: float
    event: _Event


class Step(NamedTuple):
    revision: int
    recorded_at: float
    decided: Decided
    row: Row
    reports: Sequence[Decided | Reported] = ()  # that were written into the row, in order

    def reporters(self) -> dict[int, str]:
        """By arm, the name of the key that reported its call's outcome as it now stands."""
        reporters: dict[int, str | None] = {}
        row = self.decided.row()
        for report in self.reports:
            before, row = row, report.written_into(row)
            changed = np.flatnonzero(row.all_outcomes != before.all_outcomes)
            reporters |= dict.fromkeys(changed.tolist(), report.reporter)
        outcomes = self.row.all_outcomes
        return {arm: name for arm, name in reporters.items() if name and outcomes[arm] != UNKNOWN}


def steps_per_read(n_arms: int) -> int:
    return min(MOST_STEPS_PER_READ, max(1, ARM_STEPS_PER_READ // max(1, n_arms)))


@dataclass(frozen=True)
class Log:
    """No event's numbers ever change, so it gives one moment's answers without holding a transaction."""

    journal: Journal
    head: Head
    settings: Settings
    pending: Sequence[Event] = ()  # not yet stored, and read as if they followed the head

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
        entries = self.journal.between(
            self.head.deployment, revisions.start - 1, revisions.stop - 1, codec.stored_kinds(kinds)
        )
        return [(entry.revision, codec.read_event(entry)) for entry in entries]

    @cached_property
    def withdrawn(self) -> set[int]:
        """The numbers of the imports that were withdrawn."""
        return {logged.event.revision for logged in self.events(Withdrawn)}

    def _step_from(self, own: list[Logged[Any]], following: list[Logged[Any]]) -> Step:
        """Each list has a step's decision, and then the reports on it. What was told last of a cell stands."""
        decision, *reports = own
        row = decision.event.row()
        next_decision = following[:1]  # It tells of this step too.
        in_order = sorted(reports + next_decision, key=lambda logged: logged.revision)
        standing = [logged.event for logged in in_order if not self._went_with_an_import(logged.event)]
        for report in standing:
            row = report.written_into(row)
        if reports and not self.settings.rules.passive_rewards:
            # The word that an arm was activated may have gone with a step that was taken back.
            row = row.with_earners_reached()
        return Step(decision.revision, decision.recorded_at, decision.event, row, standing)

    def _went_with_an_import(self, event: Event) -> bool:
        return isinstance(event, Reported) and event.source is not None and event.source in self.withdrawn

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

    def _changes(self, span: range) -> Iterator[tuple[int, Event | Row]]:
        for entry in self.journal.between(self.head.deployment, span.start - 1, span.stop - 1, codec.APPLIED_KINDS):
            event = codec.read_event(entry)
            match event:
                case Imported() if entry.revision in self.withdrawn:
                    continue
                case Imported() if any(gone < entry.revision for gone in self.withdrawn):
                    event = self.imports[entry.revision].event
                case Remembered(step=int(step)):
                    undoings = self.events(TakenBack, steps=range(step, step + 1))
                    if any(undone.revision > entry.revision for undone in undoings):
                        continue
            yield entry.revision, event

    def _rows(self, step: int, span: range, n_arms: int) -> Iterator[tuple[int, Event | Row]]:
        """Read a few at a time. A roster that is not known yet may be large."""
        while True:
            batch = min(steps_per_read(n_arms) if n_arms else 1, len(span) + 1)
            found = [one for one in self.steps(range(step, step + batch)) if one.revision in span]
            yield from ((one.revision, one.row) for one in found)
            if len(found) < batch:
                return
            step += batch
            n_arms = len(found[-1].row.sent)

    def within(self, span: range, first_step: int, n_arms: int) -> Iterator[tuple[int, Event | Row]]:
        """By revision, all that stands and bears on a deployment: the steps' rows, and the changes between them."""
        return heapq.merge(self._rows(first_step, span, n_arms), self._changes(span), key=lambda found: found[0])
