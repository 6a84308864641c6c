"""Finds a file's header row, and in it the columns to read."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fairrmab.errors import Invalid, Said
from fairrmab.files.columns import as_shown, plain, trimmed, word_in
from fairrmab.wording.words import quoted, some_of

ROWS_SEARCHED = 50
TITLES_SHOWN = 30


class Header(NamedTuple):
    row: int  # counted from 0
    delimiter: str
    cells: list[str]
    positions: dict[str, int]  # of the columns to read


Splits = Mapping[str, list[list[str]]]  # the first rows, as each delimiter splits them
HeaderFinder = Callable[[Splits], Header]


class NoHeader(Invalid):
    pass


def plain_title(cell: str) -> str:
    """ "Min. Share (%)" becomes "minshare"."""
    return re.sub(r"[(\[][^()\[\]]*[)\]]|percent|[\W_]", "", word_in(cell))


def _filled(cells: list[str]) -> int:
    return sum(bool(trimmed(cell)) for cell in cells)


def likeliest_header(splits: Splits) -> Header:
    """Where no title is known: the first row that is nearly as full as any, with every titled column to be read."""

    def width(delimiter: str) -> tuple[int, bool]:
        # The middle row's, since decimal commas and remarks split some rows and not others.
        widths = sorted(len(row) for row in splits[delimiter] if _filled(row))
        split_alike = widths and widths[len(widths) // 2] > 1
        return (widths.count(widths[len(widths) // 2]) if split_alike else 0), delimiter != ","

    delimiter = max(splits, key=width)
    delimiter = delimiter if width(delimiter)[0] else next(iter(splits))
    fullest = max(map(_filled, rows := splits[delimiter] or [[]]))
    number, cells = next((number, row) for number, row in enumerate(rows) if _filled(row) >= 0.6 * fullest)
    return Header(number, delimiter, cells, {str(place): place for place, cell in enumerate(cells) if trimmed(cell)})


def distinct_titles(cells: list[str]) -> list[str]:
    """The second Phone is Phone (2)."""
    counts, titles = Counter[str](), []
    for title in (trimmed(as_shown(cell)) for cell in cells):
        counts[title] += 1
        titles.append(f"{title} ({counts[title]})" if title and counts[title] > 1 else title)
    return titles


def places_of(title: str, cells: list[str]) -> list[int]:
    """The columns of that title: as it is written if there are any, and else loosely."""
    if title.endswith(")") and title in (titles := distinct_titles(cells)):
        return [titles.index(title)]
    for spelling in (plain, word_in, plain_title):
        wanted = spelling(title)
        if wanted and (places := [place for place, cell in enumerate(cells) if spelling(cell) == wanted]):
            return places
    return []


@dataclass(frozen=True)
class NamedColumns:
    """Finds the first row that names every required column."""

    spellings: Mapping[str, Sequence[str]]  # of each field's usual title, the best first
    required: Sequence[Sequence[str]]  # one field of each
    chosen: Mapping[str, str] = field(default_factory=dict)  # titles that go before the usual ones; "" for none
    insisted: Mapping[str, str] = field(default_factory=dict)  # the fields whose title must be there, and the option
    may_repeat: Collection[str] = ()  # the fields that take every column of their title

    def match(self, cells: list[str]) -> dict[str, list[int]]:
        found = {name: places for name, title in self.chosen.items() if (places := places_of(title, cells))}
        taken = {places[0] for name, places in found.items() if name in self.spellings}
        titles = ["" if place in taken else plain_title(cell) for place, cell in enumerate(cells)]
        for name, spellings in self.spellings.items():
            usual = name not in found and name not in self.insisted and self.chosen.get(name) != ""
            if usual and (spelling := next(filter(titles.__contains__, spellings), None)):
                found[name] = [place for place, title in enumerate(titles) if title == spelling]
        return found

    def _missing(self, found: Container[str]) -> list[str]:
        wanted = [*([name] for name in self.insisted), *self.required]
        return [names[0] for names in wanted if not any(name in found for name in names)]

    def _refusal(self, missing: list[str], header: Header) -> NoHeader:
        titles = [trimmed(cell) for cell in header.cells if trimmed(cell)]
        found = f"Row {header.row + 1} has the titles {some_of(titles, TITLES_SHOWN)}."
        if option := self.insisted.get(missing[0]):
            return NoHeader(
                Said(
                    f"{option}: the file has no column {quoted(self.chosen[missing[0]])}. {found}",
                    "no_such_column",
                    title=self.chosen[missing[0]],
                )
            )
        example = f"`column={missing[0]}=TITLE`"
        return NoHeader(
            Said(
                f"The header lacks the column {', '.join(missing)}. {found} Say which of them to read, "
                f"as in {example}, or title the columns {','.join(self.spellings)} in one of the first "
                f"{ROWS_SEARCHED} rows.",
                "columns_missing",
                fields=missing,
            )
        )

    def check(self, found: Container[str], header: Header) -> None:
        if missing := self._missing(found):
            raise self._refusal(list(dict.fromkeys(missing)), header)

    def __call__(self, splits: Splits) -> Header:
        rows = [(number, mark, cells) for mark, rows in splits.items() for number, cells in enumerate(rows)]
        matches = [self.match(cells) for *_, cells in rows]
        best = max(
            range(len(rows)), key=lambda i: (not self._missing(matches[i]), len(matches[i]), -rows[i][0]), default=None
        )
        if best is None or not matches[best]:
            return self.at(likeliest_header(splits))
        return self.at(Header(*rows[best], {}))

    def at(self, header: Header) -> Header:
        """The columns to read, if that row is the header."""
        self.check(found := self.match(header.cells), header)
        header = header._replace(positions={name: places[0] for name, places in found.items()})
        for name, places in found.items():
            if name in self.may_repeat:
                header.positions.update({f"{name}\0{place}": place for place in places[1:]})
            elif len(places) > 1:
                raise Invalid(
                    f"Row {header.row + 1} names the column {quoted(trimmed(header.cells[places[0]]))} twice. "
                    "Remove or rename one."
                )
        return header
