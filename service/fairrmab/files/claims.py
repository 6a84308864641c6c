"""The one rule for which column holds a field: by its title and by what it holds, and by asking where these compete.

A column that the sender names, now or in an earlier file, is never in doubt.
"""

import re
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from fairrmab.errors import Question, Said
from fairrmab.files.cells import MISSING, YES_OR_NO, state_in
from fairrmab.files.columns import Column, as_shown, trimmed, word_in
from fairrmab.files.headers import Header, NamedColumns, NoHeader, Splits, likeliest_header, plain_title
from fairrmab.files.names import Names, tidied
from fairrmab.files.table import UNREAD, Table, read_table
from fairrmab.files.upload import Mappings, Upload
from fairrmab.limits import MAX_TABLE_CELLS
from fairrmab.wording.words import quoted

ARM_TITLES = ("id", "arm", "armid")
MOST_UNREAD = 60  # columns that are looked into
_OF_EARLIER = re.compile("last|prev|prior|before|found|observ|baseline|initial|enrol|start|next|target|goal")
_OF_IDS = re.compile(r"(\b|_)(id|no|number|code|ref)\b|record|benefici|patient|participant|person|subject")
_ONE_MEANING = ("step",)  # A date beside a week says the same twice.


class Extra(NamedTuple):
    """A column that an option names, and that is no field."""

    option: str
    title: str
    may_repeat: bool = False


class Mark(NamedTuple):
    """What tells a field's column under another title."""

    is_known: Callable[[str], bool]  # of a cell that only this field would hold
    is_plain: Callable[[str], bool] = lambda cell: False  # of a cell that it might hold, as others might
    doubtful_title: re.Pattern[str] | None = None
    instead: Sequence[str] = ()  # the fields that say the same


def mark_of_states(labels: Collection[str], words: Container[str]) -> Mark:
    """Labels such as 0 and 1, or yes and no, mark nothing."""
    names = Names([label for label in labels if word_in(label) not in YES_OR_NO and not label.isdecimal()])
    return Mark(
        lambda cell: word_in(cell) in words or bool(len(cell) < 200 and state_in(cell, names)),
        instead=["measurement"],
        doubtful_title=_OF_EARLIER,
    )


def mark_of_words(words: Container[str]) -> Mark:
    return Mark(lambda cell: word_in(cell) in words, lambda cell: word_in(cell) in YES_OR_NO)


def which_column(name: str, titles: Sequence[str], problem: str, may_be_none: bool = False) -> Question:
    choices = {f"column={name}={title}": f"the column {quoted(title)}" for title in titles[:10]}
    question = Said(f"{problem} Which is to be read?", "which_column", field=name, titles=titles[:10])
    return Question(question, choices | ({f"column={name}=": "none"} if may_be_none else {}))


def _listed(titles: Sequence[str]) -> str:
    return f"{', '.join(map(quoted, titles[:-1][:9]))} and {quoted(titles[-1])}"


def finder_for(
    upload: Upload,
    mappings: Mappings,
    spellings: Mapping[str, Sequence[str]],
    required: Sequence[Sequence[str]],
    extras: Mapping[str, Extra] = {},
) -> NamedColumns:
    """A title that was remembered may be absent, and one that is given now may not."""
    given = upload.given_columns(spellings)
    insisted = {name: "column" for name, title in given.items() if title} | {n: e.option for n, e in extras.items()}
    chosen = mappings.columns | {name: extra.title for name, extra in extras.items()}
    return NamedColumns(spellings, required, chosen, insisted, {name for name, e in extras.items() if e.may_repeat})


@dataclass
class Claims:
    """Finds a header by its titles, and then holds them against the first rows."""

    by_title: NamedColumns
    roster: Collection[str]
    once_each: bool  # whether an id may stand in only one row
    takes_newcomers: bool = False
    notes: list[str] = field(default_factory=list)

    @property
    def key(self) -> str:
        return "id" if "id" in self.by_title.spellings else "arm"

    def _is_chosen(self, name: str, header: Header) -> bool:
        return name in replace(self.by_title, spellings={}).match(header.cells)

    def _titled(self, name: str, header: Header) -> list[int]:
        taken = {
            place for other, place in header.positions.items() if other != name and other in self.by_title.spellings
        }
        spellings = self.by_title.spellings[name]
        return [p for p, cell in enumerate(header.cells) if p not in taken and plain_title(cell) in spellings]

    def _check_rivals(self, header: Header, cells: list[list[str]]) -> None:
        """As with Called beside Answered. The field's own name settles it."""
        for name, place in header.positions.items():
            if (
                name in self.by_title.spellings
                and name not in (self.key, *_ONE_MEANING)
                and not self._is_chosen(name, header)
            ):
                rivals = self._titled(name, header)
                if plain_title(header.cells[place]) != plain_title(name) and len({tuple(cells[p]) for p in rivals}) > 1:
                    titles = [trimmed(header.cells[rival]) for rival in rivals]
                    raise which_column(name, titles, f"The columns {_listed(titles)} could each be {name}.")

    def _on_the_roster(self, cells: list[str]) -> float:
        filled = [cell for cell in cells if cell.strip()]
        return sum(tidied(as_shown(cell, self.roster)) in self.roster for cell in filled) / max(1, len(filled))

    def _place_of_ids(self, header: Header, cells: list[list[str]]) -> int | None:
        def could_be(place: int) -> bool:
            filled = [cell for cell in cells[place] if cell.strip()]
            return bool(filled) and (not self.once_each or len(set(filled)) > 0.9 * len(filled))

        titled, taken = (
            self._titled(self.key, header),
            {p for n, p in header.positions.items() if n in self.by_title.spellings},
        )
        untitled = [p for p, cell in enumerate(header.cells) if trimmed(cell) and p not in {*titled, *taken}]
        titled = list(filter(could_be, titled)) or titled
        shares = {place: self._on_the_roster(cells[place]) for place in (*titled, *filter(could_be, untitled))}
        claimants = [place for place in titled if shares[place] >= 0.5] or [p for p in titled if shares[p]]
        if [plain_title(header.cells[place]) for place in claimants] == ["arm"]:  # It may be a trial's.
            named = [place for place in untitled if _OF_IDS.search(word_in(header.cells[place]))]
            claimants += [place for place in named if shares.get(place, 0) >= 0.9]
        if not claimants:
            claimants = [place for place in untitled if shares.get(place, 0) >= (0.9 if titled else 0.5)]
            claimants = titled + claimants if self.takes_newcomers or not claimants else claimants
        if len({tuple(cells[place]) for place in claimants}) > 1:
            titles = [trimmed(header.cells[place]) for place in claimants]
            raise which_column(self.key, titles, f"The columns {_listed(titles)} could each hold the ids.")
        if claimants and claimants[0] not in titled:
            self.notes.append(
                f"The ids were read from {quoted(trimmed(header.cells[claimants[0]]))}, which matches the roster."
            )
        return next(iter(claimants), None)

    def _header(self, splits: Splits) -> Header:
        """Its ids may be under any title. A row that holds one is no header, though a cell may read like a title."""
        with suppress(NoHeader):
            return self.by_title(splits)
        untitled = replace(self.by_title, required=[group for group in self.by_title.required if self.key not in group])
        with suppress(NoHeader):
            header, likeliest = untitled(splits), likeliest_header(splits)
            return (
                untitled.at(likeliest) if header.row > likeliest.row and self._on_the_roster(header.cells) else header
            )
        return self.by_title(splits)

    def __call__(self, splits: Splits) -> Header:
        header = self._header(splits)
        rows = [row for row in splits[header.delimiter][header.row + 1 :] if row != header.cells]
        cells = [[row[place] if place < len(row) else "" for row in rows] for place in range(len(header.cells))]
        self._check_rivals(header, cells)
        if self._is_chosen(self.key, header):
            return header
        if (place := self._place_of_ids(header, cells)) is None:
            return self.by_title(splits)
        return header._replace(
            positions={self.key: place} | {n: p for n, p in header.positions.items() if n != self.key}
        )


def is_marked(column: Column, mark: Mark) -> bool:
    """Most of its different cells fit, so that a new word among known ones is asked about, and not passed over."""
    cells = [cell for cell in column.values if word_in(cell) not in MISSING]
    known = sum(map(mark.is_known, cells))
    return bool(known) and 2 * (known + sum(map(mark.is_plain, cells))) >= len(cells)


def _with_marked(table: Table, name: str, mark: Mark) -> Table:
    marked = [column for column in table.unread if is_marked(column, mark)]
    if not marked:
        return table
    titles = [column.title for column in marked]
    if len(marked) > 1:
        raise which_column(name, titles, f"The columns {_listed(titles)} could each be {name}.", may_be_none=True)
    if mark.doubtful_title and mark.doubtful_title.search(word_in(titles[0])):
        raise which_column(name, titles, f"The column {quoted(titles[0])} may be {name}, or be of another time.", True)
    table.notes.append(
        Said(
            f"The column {quoted(titles[0])} was read as {name}, since it holds words that are known for that.",
            "read_by_its_words",
            field=name,
            title=titles[0],
        )
    )
    return table.reading_too(name, marked[0])


def read_fields(
    upload: Upload,
    claims: Claims,
    known: Container[str],
    marks: Mapping[str, Mark] = {},
    max_rows: int = MAX_TABLE_CELLS,
) -> Table:
    """With `marks`, the table's `unread` are its other columns of few words."""
    finder, found = claims.by_title, []
    claims.by_title = replace(finder, required=[group for group in finder.required if marks.keys().isdisjoint(group)])

    def with_unread(splits: Splits) -> Header:
        found.append(header := claims(splits))
        taken = [place for name, place in header.positions.items() if name in finder.spellings]
        others = [place for place, cell in enumerate(header.cells) if trimmed(cell) and place not in taken]
        return header._replace(
            positions=header.positions | {f"{UNREAD}{p}": p for p in others[: MOST_UNREAD * bool(marks)]}
        )

    table = read_table(upload, with_unread, known, max_rows)
    table.notes.extend(claims.notes)
    for name, mark in marks.items():
        if table.columns.keys().isdisjoint([name, *mark.instead]) and finder.chosen.get(name) != "":
            table = _with_marked(table, name, mark)
    finder.check(table.columns, found[0])
    return table
