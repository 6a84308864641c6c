"""The rows of history that a deployment has imported."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fairrmab.deployments.state import codec
from fairrmab.deployments.state.events import Imported
from fairrmab.engine.arrays import Codes, Floats, Ints, Mask
from fairrmab.store.journal import Journal

EARLIER_FILE = -1


class Rows(NamedTuple):
    arms: Ints
    steps: Ints
    states: Codes
    actions: Codes
    rewards: Floats
    origins: Ints  # the index in the file being read, or EARLIER_FILE

    def pick(self, which: Mask | Ints) -> "Rows":
        return Rows._make(column[which] for column in self)

    def continued(self, step_length: int) -> Mask:
        """Which rows the next one follows by about one step. Months differ in length, and a weekly call may slip."""
        gaps = np.diff(self.steps)
        return np.append((np.diff(self.arms) == 0) & (2 * gaps > step_length) & (2 * gaps < 3 * step_length), False)


def merged(parts: Iterable[Rows]) -> Rows:
    """Sorted by arm and step. Equal rows keep their order."""
    rows = Rows(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    return rows.pick(np.lexsort((rows.steps, rows.arms)))


def stored_series(journal: Journal, key: int) -> dict[tuple[str, bool], tuple[list[Rows], int]]:
    """The rows and the step length of each series, by its name and whether it is dated."""
    series: dict[tuple[str, bool], tuple[list[Rows], int]] = {}
    for entry in journal.of_kind(key, codec.KIND_OF[Imported]):
        past: Imported = codec.read_event(entry)
        rows = Rows(
            past.arms, past.steps, past.states, past.actions, past.rewards, np.full(len(past.new), EARLIER_FILE)
        )
        earlier, _ = series.get((past.series, past.dated), ([], 0))
        series[past.series, past.dated] = ([*earlier, rows.pick(past.new)], past.step_length)
    return series
