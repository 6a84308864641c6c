"""Reads the log back: for each step, what was observed, advised and done."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from fairrmab.contract.answers import Decision
from fairrmab.deployments.state import codec
from fairrmab.deployments.state.events import Corrected, Credited, Decided, Event
from fairrmab.deployments.state.roster import Roster
from fairrmab.deployments.state.settings import Settings
from fairrmab.engine.arrays import Codes, Floats, Mask
from fairrmab.errors import NotFound
from fairrmab.store.journal import Entry, Journal

ARM_STEPS_PER_READ = 200_000

Corrections = dict[int, list[tuple[float, Corrected]]]  # by step, each with its revision


@dataclass
class Settled:
    """A step together with all that was later reported about it."""

    decided: Decided
    recorded_at: float
    states: Codes
    activated: Mask
    rewards: Floats  # NaN where unknown

    def take_from_next(self, decided: Decided) -> None:
        n_arms = len(self.states)
        self.rewards = np.fmax(self.rewards, decided.earlier_rewards()[:n_arms])
        if decided.observed is not None:
            self.states = np.where(decided.observed[:n_arms] >= 0, decided.observed[:n_arms], self.states)
        if decided.activated is not None:
            self.activated = decided.activated[:n_arms]

    def take_late(self, credited: Credited) -> None:
        self.rewards[credited.arms] = credited.rewards
        if credited.seen:
            self.states[credited.seen["arms"]] = credited.seen["states"]
        if credited.activated is not None:
            self.activated = credited.activated[: len(self.states)]


_GONE = "The step was taken back, or the deployment deleted, while it was being read."


@dataclass(frozen=True)
class StepLog:
    """The log with its corrections applied. The last three fields are for a change that is not yet stored."""

    journal: Journal
    key: int
    before: float = math.inf  # the revision from which on steps and feedback are left out
    replaced: Mapping[int, Event] = field(default_factory=dict)
    correction: Corrected | None = None

    def entries_about(self, steps: range, *kinds: type[Event]) -> list[Entry]:
        return list(self.journal.of_kinds(self.key, [codec.KIND_OF[kind] for kind in kinds], steps))

    def corrections(self, entries: Iterable[Entry]) -> Corrections:
        found: Corrections = {}
        for entry in entries:
            if entry.kind == codec.KIND_OF[Corrected] and entry.revision not in self.replaced:
                found.setdefault(entry.record.fields["step"], []).append((entry.revision, codec.read_event(entry)))
        if self.correction:
            found.setdefault(self.correction.step, []).append((math.inf, self.correction))
        return found

    def amended(self, entry: Entry, corrections: Corrections) -> Event:
        event: Event = self.replaced.get(entry.revision) or codec.read_event(entry)
        if corrections and isinstance(event, Decided | Credited):
            for revision, correction in corrections.get(event.step - 1, []) + corrections.get(event.step, []):
                event = correction.amend(event) if revision > entry.revision else event
        return event

    def settled(self, steps: range) -> list[Settled]:
        entries = self.entries_about(range(steps.start, steps.stop + 1), Decided, Credited, Corrected)
        corrections, settled = self.corrections(entries), list[Settled]()
        for entry in entries:
            match self.amended(entry, corrections) if entry.revision < self.before else None:
                case Decided() as decided:
                    if settled:
                        settled[-1].take_from_next(decided)
                    rewards = np.full(len(decided.states), np.nan)
                    settled.append(
                        Settled(decided, entry.recorded_at, decided.states.copy(), decided.activate, rewards)
                    )
                case Credited() as credited:
                    settled[credited.step - steps.start].take_late(credited)
        if len(settled) < len(steps):
            raise NotFound(_GONE)
        return settled[: len(steps)]

    def decided(self, step: int) -> Decided:
        """As it was sent and answered."""
        for entry in self.entries_about(range(step, step + 1), Decided):
            return cast(Decided, codec.read_event(entry))
        raise NotFound(_GONE)


def answer_to(decided: Decided, settings: Settings, roster: Roster) -> Decision:
    return {
        "deployment": settings.id,
        "step": decided.step,
        "episode": decided.step // settings.rules.episode_length,
        "activate": roster.names(decided.activate.nonzero()[0]),
        "forced": roster.names(decided.forced.nonzero()[0]),
        "replanned": decided.replanned,
    }


def steps_per_read(n_arms: int) -> int:
    return min(1000, max(1, ARM_STEPS_PER_READ // max(1, n_arms)))
