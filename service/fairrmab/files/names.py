"""Ids and labels: which known name a cell stands for, or what a new one is."""

import re
import unicodedata
from collections.abc import Callable, Collection
from functools import cached_property

from fairrmab.errors import quoted
from fairrmab.files.columns import Column, plain, trimmed
from fairrmab.files.writing import unguarded
from fairrmab.limits import MAX_NAME_LENGTH

_ROUNDED = re.compile(r"[1-9]([.,][0-9]+)?[Ee]\+[0-9]{2}")


def tidied(cell: str) -> str:
    return cell if cell.isascii() and cell.isalnum() else unicodedata.normalize("NFC", unguarded(plain(cell)))


def _loosely(name: str) -> str:
    """The name without what a spreadsheet changes: letter case, leading zeros, and a trailing .0."""
    return re.sub(r"^0+(?=[0-9])|(?<=[0-9])[.,]0+$", "", tidied(name).casefold())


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
            if "+" in name and _ROUNDED.fullmatch(name):
                raise ValueError(
                    "is a long id that a spreadsheet has rounded, so its last digits are lost. "
                    "Format the column as text, and fill it again from the source."
                )
        return name

    def lookalikes(self, name: str) -> list[str]:
        return self._by_loose.get(_loosely(name), [])

    def known_id_in(self, cell: str, remedy: str | None) -> str | None:
        """An unknown id is refused with the remedy, or without one is None."""
        if (name := self.id_in(cell)) in self.known:
            return name
        if twins := self.lookalikes(name):
            raise ValueError(f"is not on the roster, but {quoted(twins[0])} is. Write it the same way.")
        if remedy:
            raise ValueError(f"is not on the roster. {remedy}")
        return None


def distinct_ids(column: Column, parse: Callable[[str], str | None]) -> list[str]:
    ids: list[str] = column.convert(parse, object).tolist()
    first_row: dict[str, int] = {}
    for index, name in enumerate(ids if len(set(ids)) < len(ids) else ()):
        if first_row.setdefault(name, index) != index:
            raise column.refusal_at(index, f"is also in row {column.rows[first_row[name]]}. List each arm once.")
    return ids
