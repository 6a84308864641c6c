"""Might a column that was not read say who was reached, or who can be called?

The sender is warned of such a column, since passing over it would leave a false record.
"""

import re
from typing import NamedTuple

from fairrmab.files.cells import MISSING, YES_OR_NO
from fairrmab.files.columns import Column, word_in

_MOST_WORDS_FOR_AVAILABILITY = 4
_TITLE_OF_AVAILABILITY = re.compile(
    r"avail|callable|\bcan\b|\bmay\b|do.?n.?t|opt.?out|consent|away|absent|pause|hold|eligib|skip|exclu"
)
_TITLE_OF_CALLS = re.compile(r"outcome|result|call|reach|contact|answer|visit|spoke|attempt|disposition")
_OUTCOME_OF_A_CALL = re.compile(
    r"answer|spoke|talked|busy|voice ?mail|reach|wrong num|"
    r"switched off|no (reply|response|contact)|not (at )?home|hung up"
)
_CONTACT_DETAIL = re.compile("[0-9]{3}|@")


class _Evidence(NamedTuple):
    """That a column says who was reached. The strongest comes first, so that columns can be sorted by it."""

    has_outcomes: bool  # such as "no answer"
    has_fitting_title: bool
    is_yes_or_no: bool


def _words(column: Column) -> set[str]:
    return set(map(word_in, column.values)) - MISSING


def _evidence_in(column: Column) -> _Evidence:
    words = _words(column)
    has_contact_details = any(map(_CONTACT_DETAIL.search, words))
    return _Evidence(
        has_outcomes=any(map(_OUTCOME_OF_A_CALL.search, words)),
        has_fitting_title=bool(_TITLE_OF_CALLS.search(word_in(column.title))) and not has_contact_details,
        is_yes_or_no=words <= YES_OR_NO.keys(),
    )


def may_tell_availability(unread: list[Column]) -> list[str]:
    """The titles of such columns."""
    titled = [column for column in unread if _TITLE_OF_AVAILABILITY.search(word_in(column.title))]
    return [column.title for column in titled if 0 < len(_words(column)) <= _MOST_WORDS_FOR_AVAILABILITY]


def may_tell_who_was_reached(unread: list[Column], sure: bool = False) -> list[str]:
    """The titles of such columns, the likeliest first. With `sure`, only of those that hold outcomes of calls."""
    of_availability = may_tell_availability(unread)
    candidates = [column for column in unread if _words(column) and column.title not in of_availability]
    titles = []
    for column in sorted(candidates, key=_evidence_in, reverse=True):
        evidence = _evidence_in(column)
        if evidence.has_outcomes or (any(evidence) and not sure):
            titles.append(column.title)
    return titles
