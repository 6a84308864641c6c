"""Follows each promise through a period: what it was, whom it failed, and whether the list or the call was at fault."""

from dataclasses import dataclass

import numpy as np

from fairrmab.engine.arrays import Ints, Mask
from fairrmab.engine.floors import ledger
from fairrmab.engine.floors.limits import NEVER
from fairrmab.engine.record.record import Record
from fairrmab.engine.setup import Setup


@dataclass
class InForce:
    min_share: float
    max_gap: int
    grace: int
    first_step: int
    last_step: int
    most_arms: int  # that had it at one time


class Watch:
    def __init__(self, n_arms: int) -> None:
        self.present, self.promised, self.let_down, self.not_listed = np.zeros((4, n_arms), np.bool_)
        self.longest_wait = np.zeros(n_arms, np.int64)  # It may have begun before the period.
        self.calls_promised = np.zeros(n_arms)  # by the floor or by `max_gap`, whichever comes to more
        self.in_force: list[InForce] = []
        self.unconfirmed: list[tuple[int, int, int]] = []  # each step, its day, and its assumed activations
        self._running: dict[tuple[float, int, int], InForce] = {}
        self._setup: Setup | None = None

    def _note_promises(self, setup: Setup, step: int) -> None:
        if setup is not self._setup:
            running = {}
            for count, share, gap in setup.promises:
                terms = (share, gap, setup.rules.grace if share else 0)
                if terms not in self._running:
                    self.in_force.append(InForce(*terms, step, step, count))
                running[terms] = self._running.get(terms) or self.in_force[-1]
                running[terms].most_arms = max(running[terms].most_arms, count)
            self._setup, self._running = setup, running
        for promise in self._running.values():
            promise.last_step = step

    def note(self, record: Record) -> None:
        """After each step, before anything else changes."""
        setup, row, books = record.setup, record.latest, record.settled_ledger()
        enrolled, limits, own = setup.enrolled, setup.layout.limits, slice(setup.n_arms)

        def broken(arms: Ints | slice, count: int, wait: int) -> Mask:
            behind = ledger.statuses(books[arms], count) == ledger.VIOLATED
            return np.asarray(enrolled[arms] & (behind | (books[arms, wait] >= limits.max_gap[arms])))

        self._note_promises(setup, row.step)
        self.present[own] |= enrolled
        self.promised[own] |= enrolled & (limits.period < NEVER)
        self.calls_promised[own] += np.maximum(limits.min_share, 1 / limits.max_gap) * setup.available(row.unavailable)
        self.let_down[failed := broken(own, ledger.ACTIVATIONS, ledger.GAP).nonzero()[0]] = True
        self.not_listed[failed] |= broken(failed, ledger.CREDIT, ledger.WAITING)
        self.longest_wait[own] = np.maximum(self.longest_wait[own], books[:, ledger.GAP] * enrolled)
        if not row.confirmed and (assumed := int(np.count_nonzero(row.actions))):
            self.unconfirmed.append((row.step, row.day, assumed))
