"""Columns of a step's sheet that were not read, and yet may say who was reached or who can be called."""

import re

from fairrmab.files.cells import MISSING, YES_OR_NO
from fairrmab.files.columns import Column, word_in

_OF_BEING_FREE = re.compile(
    r"avail|callable|\bcan\b|\bmay\b|do.?n.?t|opt.?out|consent|away|absent|pause|hold|eligib|skip|exclu"
)
_OF_A_CALL = re.compile(r"outcome|result|call|reach|contact|answer|visit|spoke|attempt|disposition")
_AN_OUTCOME = re.compile(
    r"answer|spoke|talked|busy|voice ?mail|reach|wrong num|"
    r"switched off|no (reply|response|contact)|not (at )?home|hung up"
)


def _words(column: Column) -> set[str]:
    return set(map(word_in, column.values)) - MISSING


def may_tell_availability(unread: list[Column]) -> list[str]:
    return [c.title for c in unread if _OF_BEING_FREE.search(word_in(c.title)) and 0 < len(_words(c)) <= 4]


def may_tell_who_was_reached(unread: list[Column], sure: bool = False) -> list[str]:
    """By their titles, by words such as "no answer", or by holding only yes and no. The likeliest come first.

    With `sure`, by such words alone.
    """
    found, free = [], may_tell_availability(unread)
    for column in unread:
        if (words := _words(column)) and column.title not in free:
            of_words = not any(re.search("[0-9]{3}|@", word) for word in words)
            named = bool(_OF_A_CALL.search(word_in(column.title))) and of_words
            signs = (any(map(_AN_OUTCOME.search, words)), named, words <= YES_OR_NO.keys())
            found += [(signs, column.title)] * (signs[0] if sure else any(signs))
    return [title for _, title in sorted(found, key=lambda pair: pair[0], reverse=True)]
