"""Which row of a file is its header?

A heading may stand above the header, and the delimiter is not known yet. So the first rows are split by each possible
delimiter, and the header is the one that names the most fields. Titles are compared without case or punctuation.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from fairrmab.files.columns import as_shown, plain, trimmed, word_in

ROWS_SEARCHED = 50
_NEARLY_FULL = 0.6  # of the fullest row's filled cells


class Header(NamedTuple):
    row: int  # counted from 0
    delimiter: str
    cells: list[str]
    wanted: Collection[int] = ()  # the places of the columns that must be read whole, however large

    @property
    def titled_places(self) -> list[int]:
        return [place for place, cell in enumerate(self.cells) if trimmed(cell)]


Splits = Mapping[str, list[list[str]]]  # the first rows, as each delimiter splits them
HeaderFinder = Callable[[Splits], Header]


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


def _by_looks(splits: Splits) -> Header:
    """The first row that is nearly as full as any."""
    delimiter = _likeliest_delimiter(splits)
    rows = splits[delimiter] or [[]]
    filled = [_count_filled(row) for row in rows]
    number = next(number for number, count in enumerate(filled) if count >= _NEARLY_FULL * max(filled))
    return Header(number, delimiter, rows[number])


def best_header(splits: Splits, named: Callable[[list[str]], Collection[int]], ids: Collection[str]) -> Header:
    """`named` gives the places of a row's cells that are known titles."""
    candidates = [
        Header(number, delimiter, cells, named(cells))
        for delimiter, rows in splits.items()
        for number, cells in enumerate(rows)
    ]
    by_looks = _by_looks(splits)
    by_looks = by_looks._replace(wanted=named(by_looks.cells))
    best = max([by_looks, *candidates], key=lambda header: len(header.wanted))
    # A cell of data, such as "reached", may read like a title.
    is_data = best.row > by_looks.row and any(trimmed(cell) in ids for cell in best.cells)
    return by_looks if is_data and len(best.wanted) == 1 else best


def distinct_titles(cells: list[str]) -> list[str]:
    """The second Phone is Phone (2)."""
    counts = Counter[str]()
    titles = []
    for cell in cells:
        title = trimmed(as_shown(cell))
        counts[title] += 1
        titles.append(f"{title} ({counts[title]})" if title and counts[title] > 1 else title)
    return titles


def places_of(title: str, cells: Sequence[str]) -> list[int]:
    """The columns of that title: as it is written if there are any, and else loosely."""
    if title.endswith(")"):
        numbered = distinct_titles(list(cells))
        if title in numbered:
            return [numbered.index(title)]
    for spelling in (plain, word_in, plain_title):
        wanted = spelling(title)
        places = [place for place, cell in enumerate(cells) if spelling(cell) == wanted]
        if wanted and places:
            return places
    return []
