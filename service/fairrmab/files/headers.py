"""Which row of a file is its header, and which of its columns are to be read?

A heading may stand above the header, and the delimiter is not known yet. So the first rows are split by each possible
delimiter, and the header is the one that names the most fields. Titles are compared without case or punctuation.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fairrmab.errors import Invalid
from fairrmab.files.columns import as_shown, plain, trimmed, word_in
from fairrmab.wording.message import Message

ROWS_SEARCHED = 50
REPEATED = "\0"  # between a field's name and a place, in the name of a further column of the same title
_NEARLY_FULL = 0.6  # of the fullest row's filled cells


class Header(NamedTuple):
    row: int  # counted from 0
    delimiter: str
    cells: list[str]
    positions: dict[str, int]  # of the columns to read, by field

    @property
    def titled_places(self) -> list[int]:
        return [place for place, cell in enumerate(self.cells) if trimmed(cell)]

    def titles_at(self, places: Sequence[int]) -> list[str]:
        return [trimmed(self.cells[place]) for place in places]


Splits = Mapping[str, list[list[str]]]  # the first rows, as each delimiter splits them
HeaderFinder = Callable[[Splits], Header]


class NoHeader(Invalid):
    """No row has the titles that are needed."""


def plain_title(cell: str) -> str:
    """Without case, punctuation or units: Min. Share (%) becomes minshare."""
    return re.sub(r"[(\[][^()\[\]]*[)\]]|percent|[\W_]", "", word_in(cell))


def _count_filled(cells: list[str]) -> int:
    return sum(bool(trimmed(cell)) for cell in cells)


def _count_split_alike(rows: list[list[str]]) -> int:
    """The rows of the median width, if that is several cells. Decimal commas and remarks split only some rows."""
    widths = sorted(len(row) for row in rows if _count_filled(row))
    if not widths:
        return 0
    median = widths[len(widths) // 2]
    return widths.count(median) if median > 1 else 0


def _likeliest_delimiter(splits: Splits) -> str:
    """The one that splits the most rows alike. A comma loses a tie, since it also stands in text and numbers."""
    alike = {delimiter: _count_split_alike(rows) for delimiter, rows in splits.items()}
    best = max(splits, key=lambda delimiter: (alike[delimiter], delimiter != ","))
    return best if alike[best] else next(iter(splits))


def likeliest_header(splits: Splits) -> Header:
    """Where no title is known: the first row that is nearly as full as any, with every titled column to be read."""
    delimiter = _likeliest_delimiter(splits)
    rows = splits[delimiter] or [[]]
    filled = [_count_filled(row) for row in rows]
    number = next(number for number, count in enumerate(filled) if count >= _NEARLY_FULL * max(filled))
    header = Header(row=number, delimiter=delimiter, cells=rows[number], positions={})
    return header._replace(positions={str(place): place for place in header.titled_places})


def distinct_titles(cells: list[str]) -> list[str]:
    """The second Phone is Phone (2)."""
    counts = Counter[str]()
    titles = []
    for cell in cells:
        title = trimmed(as_shown(cell))
        counts[title] += 1
        titles.append(f"{title} ({counts[title]})" if title and counts[title] > 1 else title)
    return titles


def places_of(title: str, cells: list[str]) -> list[int]:
    """The columns of that title: as it is written if there are any, and else loosely."""
    if title.endswith(")"):
        numbered = distinct_titles(cells)
        if title in numbered:
            return [numbered.index(title)]
    for spelling in (plain, word_in, plain_title):
        wanted = spelling(title)
        places = [place for place, cell in enumerate(cells) if spelling(cell) == wanted]
        if wanted and places:
            return places
    return []


@dataclass(frozen=True)
class NamedColumns:
    """A `HeaderFinder` that goes by titles alone."""

    spellings: Mapping[str, Sequence[str]]  # of each field's usual title, the best first
    required: Sequence[Sequence[str]]  # one field of each
    chosen: Mapping[str, str] = field(default_factory=dict)  # titles that go before the usual ones; "" for none
    insisted: Mapping[str, str] = field(default_factory=dict)  # the fields whose title must be there, and the option
    may_repeat: Collection[str] = ()  # the fields that take every column of their title

    def match(self, cells: list[str]) -> dict[str, list[int]]:
        """By field, the places of the cells that name it."""
        found = {}
        for name, title in self.chosen.items():
            if places := places_of(title, cells):
                found[name] = places
        taken = {places[0] for name, places in found.items() if name in self.spellings}
        titles = ["" if place in taken else plain_title(cell) for place, cell in enumerate(cells)]
        for name, spellings in self.spellings.items():
            if name in found or name in self.insisted or self.chosen.get(name) == "":
                continue
            present = [spelling for spelling in spellings if spelling in titles]
            if present:
                found[name] = [place for place, title in enumerate(titles) if title == present[0]]
        return found

    def _missing(self, found: Container[str]) -> list[str]:
        needed = [[name] for name in self.insisted] + [list(names) for names in self.required]
        missing = [names[0] for names in needed if not any(name in found for name in names)]
        return list(dict.fromkeys(missing))

    def check(self, found: Container[str], header: Header) -> None:
        """Refuses the header unless every field that is needed was found."""
        missing = self._missing(found)
        if not missing:
            return
        row = header.row + 1
        titles = header.titles_at(header.titled_places)
        if option := self.insisted.get(missing[0]):
            title = self.chosen[missing[0]]
            raise NoHeader(Message("named_column_absent", option=option, title=title, row=row, titles=titles))
        raise NoHeader(
            Message(
                "header_lacks_columns",
                fields=missing,
                row=row,
                titles=titles,
                usual=list(self.spellings),
                rows_searched=ROWS_SEARCHED,
            )
        )

    def _fitness(self, header: Header) -> tuple[bool, int, int]:
        """The best row has all that is needed, then names the most fields, and then comes first."""
        found = self.match(header.cells)
        return not self._missing(found), len(found), -header.row

    def __call__(self, splits: Splits) -> Header:
        candidates = [
            Header(row=number, delimiter=delimiter, cells=cells, positions={})
            for delimiter, rows in splits.items()
            for number, cells in enumerate(rows)
        ]
        best = max(candidates, key=self._fitness, default=None)
        if best is None or not self.match(best.cells):
            best = likeliest_header(splits)
        return self.at(best)

    def at(self, header: Header) -> Header:
        """The columns to read, if that row is the header."""
        found = self.match(header.cells)
        self.check(found, header)
        positions = {name: places[0] for name, places in found.items()}
        for name, (first, *others) in found.items():
            if name in self.may_repeat:
                positions |= {f"{name}{REPEATED}{place}": place for place in others}
            elif others:
                raise Invalid(Message("column_title_repeated", row=header.row + 1, title=trimmed(header.cells[first])))
        return header._replace(positions=positions)
