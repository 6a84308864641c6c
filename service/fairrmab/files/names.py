"""Ids and labels: which known name a cell stands for, or what a new one is."""

import re
import unicodedata
from collections.abc import Callable, Collection
from functools import cached_property

import numpy as np

from fairrmab.errors import Said
from fairrmab.files.columns import Column, plain, trimmed
from fairrmab.files.writing import unguarded
from fairrmab.limits import MAX_NAME_LENGTH
from fairrmab.wording.words import quoted

_ROUNDED = re.compile(r"[1-9]([.,][0-9]+)?[Ee]\+[0-9]{2}")
_ZEROS = re.compile(r"^0+(?=[0-9])|(?<=[0-9])[.,]0+$")
_GAPS = frozenset({"#N/A", "#n/a", "nan", "NaN", "<NA>", "NaT", "NULL", "null", "None", "N/A", "n/a", "\\N"})
_PLAIN = re.compile(r"\w[\w.-]*+", re.ASCII)
_PLAIN_LINES = re.compile(rf"(?:\w[\w.-]{{0,{MAX_NAME_LENGTH - 1}}}+\n)++", re.ASCII)


def tidied(cell: str) -> str:
    return cell if _PLAIN.fullmatch(cell) else unicodedata.normalize("NFC", unguarded(plain(cell)))


def _loosely(name: str) -> str:
    """The name without what a spreadsheet changes: letter case, leading zeros, and a trailing .0."""
    name = tidied(name).casefold()
    return _ZEROS.sub("", name) if name.startswith("0") or "." in name or "," in name else name


class Names:
    def __init__(self, known: Collection[str] = ()) -> None:
        self.known = known

    def _by(self, spelling: Callable[[str], str]) -> dict[str, list[str]]:
        index: dict[str, list[str]] = {}
        for name in self.known:
            index.setdefault(spelling(name), []).append(name)
        return index

    @cached_property
    def _by_tidied(self) -> dict[str, list[str]]:
        return self._by(tidied)

    @cached_property
    def _by_loose(self) -> dict[str, list[str]]:
        return self._by(_loosely)

    def name_in(self, cell: str) -> str:
        """A known name as it is written, else the cell tidied."""
        if cell in self.known and "'" not in cell:
            return cell
        for name in (unguarded(cell), cell, trimmed(cell)) if self.known else ():
            if name in self.known:
                return name
        if len(name := tidied(cell)) > MAX_NAME_LENGTH:
            raise ValueError(f"is longer than {MAX_NAME_LENGTH} characters.")
        return twins[0] if name not in self.known and len(twins := self._by_tidied.get(name, [])) == 1 else name

    def id_in(self, cell: str) -> str:
        if (name := self.name_in(cell)) not in self.known:
            if not name:
                raise ValueError("is empty. Every row needs an id.")
            if name in _GAPS:
                raise ValueError("is a gap that a program left, and no id. Fill it in, or remove the row.")
            if "+" in name and _ROUNDED.fullmatch(name):
                raise ValueError(
                    "is a long id that a spreadsheet has rounded, so its last digits are lost. "
                    "Format the column as text, and fill it again from the source."
                )
        return name

    def ids_in(self, column: Column) -> list[str]:
        """Of each row. Most files need nothing done to theirs, which is seen faster for all at once."""
        cells, distinct = column.values, set(column.values)
        text, untidy = "\n".join(cells) + "\n", any(names != [name] for name, names in self._by_tidied.items())
        is_plain = _PLAIN_LINES.fullmatch(text) and text.count("\n") == len(cells) and distinct.isdisjoint(_GAPS)
        if is_plain and not untidy and len(distinct) == len(column.rows):
            return list(map(cells.__getitem__, column.codes.tolist()))
        return distinct_ids(column, self.id_in)

    def with_lookalikes(self, names: list[str]) -> list[int]:
        """The places of those that are not known, and look like a name that is. They must be tidy."""
        loose, text = self._by_loose, "\n" + "\n".join(names)
        only_by_case = not any(mark in text for mark in ("\n0", ".", ","))
        if not loose or (only_by_case and loose.keys().isdisjoint(map(str.casefold, names))):
            return []
        folded = enumerate(map(str.casefold, names))
        doubtful = (n for n, name in folded if name in loose or name[0] == "0" or "." in name or "," in name)
        return [n for n in doubtful if names[n] not in self.known and self.lookalikes(names[n])]

    def lookalikes(self, name: str) -> list[str]:
        return self._by_loose.get(_loosely(name), [])

    def known_id_in(self, cell: str, remedy: str | None) -> str | None:
        """An unknown id is refused with the remedy, or without one is None."""
        if (name := self.id_in(cell)) in self.known:
            return name
        if twins := self.lookalikes(name):
            raise ValueError(f"is not on the roster, but {quoted(twins[0])} is. Write it the same way.")
        if remedy:
            raise ValueError(Said(f"is not on the roster. {remedy}", "cell_unknown_id"))
        return None


def distinct_ids(column: Column, parse: Callable[[str], str | None]) -> list[str]:
    ids: list[str] = column.convert(parse, object).tolist()
    if len(set(ids)) < len(ids):
        first_row: dict[str, int] = {}
        again = np.array(
            [name is not None and first_row.setdefault(name, index) != index for index, name in enumerate(ids)]
        )
        if again.any():
            first = column.rows[first_row[ids[again.argmax()]]]
            raise column.refusal_where(
                again, Said(f"is also in row {first}. List each arm once.", "cell_repeated_id", row=first)
            )
    return ids
