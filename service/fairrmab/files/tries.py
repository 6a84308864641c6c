"""What came of each try to reach someone, and what several rows about one person come to.

A caller's log may say "no" at nine and "yes" at three. That person was reached, and their result is the later row's.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairrmab.files.cells import MISSING, YES_OR_NO, what_word_means
from fairrmab.files.columns import Column, word_in
from fairrmab.wording.message import Message

UNKNOWN, FAILED, REACHED = -1, 0, 1  # as the engine has them
NOT_KNOWN = ("not known", "unknown", "don't know", "don’t know", "unsure", "?")
_EMPTY = -2


def read_outcomes_of_tries(column: Column) -> NDArray[np.int8] | None:
    """None for a column that reports nothing.

    Some people mark only those whom they reached. So an empty cell is a no, unless the column has a no of its own.
    """

    def parse(cell: str) -> int:
        word = word_in(cell)
        if word in NOT_KNOWN:
            return UNKNOWN
        if word in MISSING:
            return _EMPTY
        if word not in YES_OR_NO:
            raise what_word_means(column, cell, ("yes", "no", "unknown"))
        return REACHED if YES_OR_NO[word] else FAILED

    outcomes: NDArray[np.int8] = column.convert(parse, np.int8)
    if outcomes.max() <= UNKNOWN:
        return None
    outcomes[outcomes == _EMPTY] = UNKNOWN if column.is_reversed or (outcomes == FAILED).any() else FAILED
    return outcomes


class Tries:
    """A file's rows, by the person whom each is about. Its methods give every row its person's value."""

    def __init__(self, arms: NDArray[np.int64], outcomes: NDArray[np.int8] | None) -> None:
        _, self._first_rows, self._people = np.unique(arms, return_index=True, return_inverse=True)
        self._got_through = np.zeros(len(arms), np.bool_) if outcomes is None else outcomes == REACHED

    def highest(self, values: NDArray[Any]) -> NDArray[Any]:
        by_person = values[self._first_rows]
        np.maximum.at(by_person, self._people, values)
        return by_person[self._people]

    def agreed(self, values: NDArray[Any], is_given: NDArray[np.bool_], column: Column) -> NDArray[Any]:
        """A try that got through has the last word. Rows of the same standing must agree."""
        standing = np.where(is_given, 1 + self._got_through, 0)
        counts = is_given & (standing == self.highest(standing))
        by_person = values[self._first_rows]
        by_person[self._people[counts]] = values[counts]
        merged = by_person[self._people]
        differs = counts & (values != merged)
        if differs.any():
            raise column.refusal_where(differs, Message("cell_differs_between_tries"))
        return merged
