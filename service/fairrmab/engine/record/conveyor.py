"""Moves a window on by a step without copying it each time."""

import numpy as np

from fairrmab.engine.arrays import AnyArray

SPARE = 1 / 8  # of the window, as room for later steps


class Conveyor:
    """Hands out views of a longer buffer, and writes only behind the last of them. So none of them ever changes."""

    def __init__(self) -> None:
        self._buffer = self._last = np.empty(0)
        self._end = 0

    def __deepcopy__(self, memo: object) -> "Conveyor":
        return Conveyor()

    def moved_on(self, rows: AnyArray, dropped: int, new: AnyArray) -> AnyArray:
        """The rows without so many of the first, and with the new ones."""
        kept = len(rows) - dropped
        if rows is not self._last or self._end + len(new) > len(self._buffer):
            self._buffer = np.empty((int((kept + len(new)) * (1 + SPARE)), *rows.shape[1:]), rows.dtype)
            self._buffer[:kept], self._end = rows[dropped:], kept
        start, self._end = self._end, self._end + len(new)
        self._buffer[start : self._end] = new
        self._last = self._buffer[start - kept : self._end]
        return self._last
