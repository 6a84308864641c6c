"""Which known id or label does a cell stand for, or what is the new one?

Padding and signs that only look different are tidied away, so " A 1" is A 1. What a spreadsheet changes is not: 7 is
only a lookalike of 007, since it may be someone else.
"""

import re
import unicodedata
from collections.abc import Callable, Collection
from functools import cached_property

import numpy as np

from fairrmab.files.columns import Column, plain, trimmed
from fairrmab.files.writing import unguarded
from fairrmab.limits import MAX_NAME_LENGTH
from fairrmab.wording.message import Message

_ROUNDED = re.compile(r"[1-9]([.,][0-9]+)?[Ee]\+[0-9]{2}")
_NEEDLESS_ZEROS = re.compile(r"^0+(?=[0-9])|(?<=[0-9])[.,]0+$")
_PLACEHOLDERS = frozenset({"#N/A", "#n/a", "nan", "NaN", "<NA>", "NaT", "NULL", "null", "None", "N/A", "n/a", "\\N"})


def tidied(cell: str) -> str:
    return unicodedata.normalize("NFC", unguarded(plain(cell)))


def _loosely(tidy_name: str) -> str:
    """Without what a spreadsheet changes: letter case, leading zeros, and a trailing .0."""
    return _NEEDLESS_ZEROS.sub("", tidy_name.casefold())


class Names:
    """Looks cells up among the `known` names. It refuses one with a ValueError, as `Column.convert` expects."""

    def __init__(self, known: Collection[str] = ()) -> None:
        self.known = known

    def _indexed_by(self, spelling: Callable[[str], str]) -> dict[str, list[str]]:
        index: dict[str, list[str]] = {}
        for name in self.known:
            index.setdefault(spelling(name), []).append(name)
        return index

    @cached_property
    def _by_tidied(self) -> dict[str, list[str]]:
        return self._indexed_by(tidied)

    @cached_property
    def _by_loose(self) -> dict[str, list[str]]:
        return self._indexed_by(lambda name: _loosely(tidied(name)))

    def name_in(self, cell: str) -> str:
        """A known name as it is written, else the cell tidied."""
        for name in (unguarded(cell), cell, trimmed(cell)):
            if name in self.known:
                return name
        name = tidied(cell)
        if len(name) > MAX_NAME_LENGTH:
            raise ValueError(Message("cell_name_too_long", most=MAX_NAME_LENGTH))
        if name in self.known:
            return name
        same_once_tidied = self._by_tidied.get(name, [])
        return same_once_tidied[0] if len(same_once_tidied) == 1 else name

    def id_in(self, cell: str) -> str:
        """A known id, or one that is fit for a newcomer."""
        name = self.name_in(cell)
        if name in self.known:
            return name
        if not name:
            raise ValueError(Message("cell_empty_id"))
        if name in _PLACEHOLDERS:
            raise ValueError(Message("cell_placeholder_id"))
        if _ROUNDED.fullmatch(name):
            raise ValueError(Message("cell_rounded_id"))
        return name

    def known_id_in(self, cell: str, skip_unknown: bool) -> str | None:
        """None for an unknown id that is to be skipped. A lookalike of a known one is refused all the same."""
        name = self.id_in(cell)
        if name in self.known:
            return name
        if twins := self.lookalikes(name):
            raise ValueError(Message("cell_misspelt_id", twin=twins[0]))
        if not skip_unknown:
            raise ValueError(Message("cell_unknown_id"))
        return None

    def lookalikes(self, name: str) -> list[str]:
        """The known names that differ from it only in what a spreadsheet changes."""
        return self._by_loose.get(_loosely(tidied(name)), [])

    def is_only_a_lookalike(self, tidy_name: str) -> bool:
        return tidy_name not in self.known and _loosely(tidy_name) in self._by_loose


def distinct_ids(column: Column, parse: Callable[[str], str | None]) -> list[str]:
    """Each row's id. One that comes twice is refused. Any number of rows may be parsed as None."""
    ids: list[str] = column.convert(parse, object).tolist()
    first_index: dict[str, int] = {}
    repeated = np.zeros(len(ids), np.bool_)
    for index, name in enumerate(ids):
        if name in first_index:
            repeated[index] = True
        elif name is not None:
            first_index[name] = index
    if repeated.any():
        first_row = column.rows[first_index[ids[repeated.argmax()]]]
        raise column.refusal_where(repeated, Message("cell_repeated_id", row=int(first_row)))
    return ids
