"""Reads the sender's own words in a column, and minds which way round a column of yes and no is.

"No answer" and "Reached" can both say who was reached. And whoever says that yes means no means TRUE and Y too.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fairrmab.errors import Question
from fairrmab.files import senses
from fairrmab.files.cells import YES_OR_NO
from fairrmab.files.columns import Column, word_in
from fairrmab.wording.message import Message

FLAG_FIELDS = ("activated", "action", "include")
# With these words, the option `value` speaks of a whole column: its scale of percentages, or its calendar of weeks.
_CONVENTIONS = ("%", "week")


def flag_in(cell: str) -> bool | None:
    return YES_OR_NO.get(word_in(cell))


def _is_reversed(column: Column, meanings: Mapping[str, str]) -> bool:
    for word, meaning in meanings.items():
        if flag_in(word) and flag_in(meaning) is not None:
            return not flag_in(meaning)
    if all(flag_in(cell) is None or word_in(cell) in meanings for cell in column.values):
        return False
    title = column.title
    if column.field == "activated" and senses.means_not_reached(title):
        return True
    sense = senses.sense_of(title)
    if senses.has_negation(title) or senses.is_a_failed_try(title) or (sense and sense.bars):
        choices = {
            f"value={column.field}:yes={word}": Message("yes_is_read_as", field=column.field, is_yes=word == "yes")
            for word in ("no", "yes")
        }
        raise Question(Message("what_yes_means", title=title), choices)
    return False


def translated(column: Column, meanings: Mapping[str, str]) -> Column:
    """With the sender's own words replaced by what the option `value` says that they mean."""
    by_word = {word_in(word): meaning for word, meaning in meanings.items()}
    conventions = {word: by_word.pop(word) for word in _CONVENTIONS if word in by_word}
    if column.field in FLAG_FIELDS and _is_reversed(column, by_word):
        by_word = {word: "no" if flag else "yes" for word, flag in YES_OR_NO.items()} | by_word
        column = replace(column, is_reversed=True)
    values = [by_word.get(word_in(value), value) for value in column.values] if by_word else column.values
    return replace(column, values=values, conventions=conventions)


def what_yes_does(column: Column) -> Message:
    """Of a translated column of flags."""
    counts = np.bincount(column.codes, minlength=len(column.values))
    flags = [flag_in(cell) for cell in column.values]
    return Message(
        "flags_read",
        title=column.title,
        field=column.field,
        is_reversed=column.is_reversed,
        n_yes=int(counts[[flag is True for flag in flags]].sum()),
        n_no=int(counts[[flag is False for flag in flags]].sum()),
    )
