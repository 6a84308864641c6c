"""Which column holds a field, where its title alone does not say?

Titles are held against what the columns hold. The ids are the column that matches the roster, and states or calls are
found by their words. Where columns compete, the sender is asked. A column that the sender names, now or in an earlier
file, is never in doubt.
"""

import re
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from fairrmab.errors import Question
from fairrmab.files.cells import MISSING, YES_OR_NO, state_in
from fairrmab.files.columns import Column, as_shown, word_in
from fairrmab.files.headers import Header, NamedColumns, NoHeader, Splits, likeliest_header, plain_title
from fairrmab.files.names import Names, tidied
from fairrmab.files.table import UNREAD, Table, read_table
from fairrmab.files.upload import Mappings, Upload
from fairrmab.limits import MAX_NAME_LENGTH, MAX_TABLE_CELLS
from fairrmab.wording.message import Message
from fairrmab.wording.words import MOST_NAMED, quoted

ARM_TITLES = ("id", "arm", "armid")
MOST_UNREAD = 60  # columns that are looked into
_HALF = 0.5
_NEARLY_ALL = 0.9
_TITLE_OF_ANOTHER_TIME = re.compile("last|prev|prior|before|found|observ|baseline|initial|enrol|start|next|target|goal")
_TITLE_OF_IDS = re.compile(r"(\b|_)(id|no|number|code|ref)\b|record|benefici|patient|participant|person|subject")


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

    def is_a_state(cell: str) -> bool:
        return word_in(cell) in words or (len(cell) < MAX_NAME_LENGTH and bool(state_in(cell, names)))

    return Mark(is_known=is_a_state, doubtful_title=_TITLE_OF_ANOTHER_TIME, instead=["measurement"])


def mark_of_words(words: Container[str]) -> Mark:
    """For a field of yes or no, whose column holds words that the sender has explained."""
    return Mark(is_known=lambda cell: word_in(cell) in words, is_plain=lambda cell: word_in(cell) in YES_OR_NO)


def which_column(question: Message, name: str, titles: Sequence[str], may_be_none: bool = False) -> Question:
    choices = {f"column={name}={title}": f"the column {quoted(title)}" for title in titles[:MOST_NAMED]}
    if may_be_none:
        choices[f"column={name}="] = "none"
    return Question(question, choices)


def finder_for(
    upload: Upload,
    mappings: Mappings,
    spellings: Mapping[str, Sequence[str]],
    required: Sequence[Sequence[str]],
    extras: Mapping[str, Extra] = {},
) -> NamedColumns:
    """A title that was remembered may be absent, and one that is given now may not."""
    given = {name: "column" for name, title in upload.given_columns(spellings).items() if title}
    return NamedColumns(
        spellings=spellings,
        required=required,
        chosen=mappings.columns | {name: extra.title for name, extra in extras.items()},
        insisted=given | {name: extra.option for name, extra in extras.items()},
        may_repeat={name for name, extra in extras.items() if extra.may_repeat},
    )


def _differ(places: list[int], cells: list[list[str]]) -> bool:
    return len({tuple(cells[place]) for place in places}) > 1


@dataclass
class Claims:
    """A `HeaderFinder` that goes by titles, and then holds them against the first rows' `cells`, by column."""

    by_title: NamedColumns
    roster: Collection[str]
    once_each: bool  # whether an id may stand in only one row
    takes_newcomers: bool = False
    notes: list[str] = field(default_factory=list)

    @property
    def key(self) -> str:
        """The field of the ids."""
        return "id" if "id" in self.by_title.spellings else "arm"

    def places_of_fields(self, header: Header) -> dict[str, int]:
        """Without the columns that are no field."""
        return {name: place for name, place in header.positions.items() if name in self.by_title.spellings}

    def _is_chosen(self, name: str, header: Header) -> bool:
        return name in replace(self.by_title, spellings={}).match(header.cells)

    def _titled_as(self, name: str, header: Header) -> list[int]:
        taken = {place for other, place in self.places_of_fields(header).items() if other != name}
        spellings = self.by_title.spellings[name]
        return [
            place for place, cell in enumerate(header.cells) if place not in taken and plain_title(cell) in spellings
        ]

    def _check_rivals(self, header: Header, cells: list[list[str]]) -> None:
        """As with Called beside Answered. The field's own name settles it, and a date beside a week is no rival."""
        for name, place in self.places_of_fields(header).items():
            has_its_own_name = plain_title(header.cells[place]) == plain_title(name)
            if name in (self.key, "step") or has_its_own_name or self._is_chosen(name, header):
                continue
            rivals = self._titled_as(name, header)
            if _differ(rivals, cells):
                titles = header.titles_at(rivals)
                raise which_column(Message("several_columns_for_a_field", field=name, titles=titles), name, titles)

    def _share_on_the_roster(self, cells: list[str]) -> float:
        filled = [cell for cell in cells if cell.strip()]
        return sum(tidied(as_shown(cell, self.roster)) in self.roster for cell in filled) / max(1, len(filled))

    def _could_be_ids(self, cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell.strip()]
        return bool(filled) and (not self.once_each or len(set(filled)) > _NEARLY_ALL * len(filled))

    def _place_of_ids(self, header: Header, cells: list[list[str]]) -> int | None:
        titled = self._titled_as(self.key, header)
        taken = {*titled, *self.places_of_fields(header).values()}
        others = [place for place in header.titled_places if place not in taken and self._could_be_ids(cells[place])]
        titled = [place for place in titled if self._could_be_ids(cells[place])] or titled
        shares = {place: self._share_on_the_roster(cells[place]) for place in titled + others}

        claimants = [place for place in titled if shares[place] >= _HALF]
        if not claimants:
            claimants = [place for place in titled if shares[place] > 0]
        if [plain_title(header.cells[place]) for place in claimants] == ["arm"]:  # It may be a trial's.
            named_like_ids = [place for place in others if _TITLE_OF_IDS.search(word_in(header.cells[place]))]
            claimants += [place for place in named_like_ids if shares[place] >= _NEARLY_ALL]
        if not claimants:
            least_share = _NEARLY_ALL if titled else _HALF
            claimants = [place for place in others if shares[place] >= least_share]
            if self.takes_newcomers or not claimants:
                claimants = titled + claimants
        if not claimants:
            return None

        titles = header.titles_at(claimants)
        if _differ(claimants, cells):
            raise which_column(Message("several_columns_of_ids", field=self.key, titles=titles), self.key, titles)
        if claimants[0] not in titled:
            self.notes.append(Message("ids_found_by_the_roster", title=titles[0]))
        return claimants[0]

    def _header(self, splits: Splits) -> Header:
        """Its ids may be under any title. A row that holds one is no header, though a cell may read like a title."""
        with suppress(NoHeader):
            return self.by_title(splits)
        required = [names for names in self.by_title.required if self.key not in names]
        without_ids = replace(self.by_title, required=required)
        with suppress(NoHeader):
            header = without_ids(splits)
            likeliest = likeliest_header(splits)
            if header.row > likeliest.row and self._share_on_the_roster(header.cells):
                return without_ids.at(likeliest)
            return header
        return self.by_title(splits)  # for its refusal, which names all that is missing

    def __call__(self, splits: Splits) -> Header:
        header = self._header(splits)
        rows = [row for row in splits[header.delimiter][header.row + 1 :] if row != header.cells]
        cells = [[row[place] if place < len(row) else "" for row in rows] for place in range(len(header.cells))]
        self._check_rivals(header, cells)
        if self._is_chosen(self.key, header):
            return header
        place_of_ids = self._place_of_ids(header, cells)
        if place_of_ids is None:
            return self.by_title(splits)
        others = {name: place for name, place in header.positions.items() if name != self.key}
        return header._replace(positions={self.key: place_of_ids} | others)


def is_marked(column: Column, mark: Mark) -> bool:
    """Most of its different cells fit, so that a new word among known ones is asked about, and not passed over."""
    cells = [cell for cell in column.values if word_in(cell) not in MISSING]
    known = sum(map(mark.is_known, cells))
    fitting = known + sum(map(mark.is_plain, cells))
    return known > 0 and 2 * fitting >= len(cells)


def _with_marked(table: Table, name: str, mark: Mark) -> Table:
    marked = [column for column in table.unread if is_marked(column, mark)]
    if not marked:
        return table
    titles = [column.title for column in marked]
    if len(marked) > 1:
        question = Message("several_columns_for_a_field", field=name, titles=titles)
        raise which_column(question, name, titles, may_be_none=True)
    if mark.doubtful_title and mark.doubtful_title.search(word_in(titles[0])):
        question = Message("column_may_be_of_another_time", field=name, title=titles[0])
        raise which_column(question, name, titles, may_be_none=True)
    table.notes.append(Message("column_read_by_its_words", field=name, title=titles[0]))
    return table.reading_too(name, marked[0])


def read_fields(
    upload: Upload,
    claims: Claims,
    known: Container[str],
    marks: Mapping[str, Mark] = {},
    max_rows: int = MAX_TABLE_CELLS,
) -> Table:
    """With `marks`, the table's `unread` are its other columns of few words."""
    finder = claims.by_title
    # A field with a mark may be under any title, so it is required only once the columns have been looked into.
    claims.by_title = replace(finder, required=[names for names in finder.required if marks.keys().isdisjoint(names)])
    header = None

    def with_unread(splits: Splits) -> Header:
        nonlocal header
        header = claims(splits)
        if not marks:
            return header
        taken = claims.places_of_fields(header).values()
        others = [place for place in header.titled_places if place not in taken]
        unread = {f"{UNREAD}{place}": place for place in others[:MOST_UNREAD]}
        return header._replace(positions=header.positions | unread)

    table = read_table(upload, with_unread, known, max_rows)
    table.notes.extend(claims.notes)
    for name, mark in marks.items():
        if table.columns.keys().isdisjoint([name, *mark.instead]) and finder.chosen.get(name) != "":
            table = _with_marked(table, name, mark)
    assert header is not None
    finder.check(table.columns, header)
    return table
