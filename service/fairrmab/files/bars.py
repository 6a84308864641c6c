"""Whom does a file say not to call?

Any number of columns can say so, either way round: "Do not call", "Consent", or a "Status" that reads "Deceased". One
whose sense is plain is obeyed, and one that may bar a call is asked about. Any other column of yes and no, or of days
to come, is named in a warning. The sender answers for a column by its title, as in `value=Phone OK:yes=allows`.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairrmab.contract.answers import ArmStanding
from fairrmab.errors import Invalid, Question
from fairrmab.files.cells import MISSING, MOST_WORDS, YES_OR_NO
from fairrmab.files.columns import Column, plain, word_in
from fairrmab.files.dates import possible_days
from fairrmab.files.headers import places_of, plain_title
from fairrmab.files.kinds import FileKind
from fairrmab.files.senses import LASTING_BAR, Sense, has_negation, sense_of
from fairrmab.files.table import Table
from fairrmab.wording.message import Message

BARS, ALLOWS = "bars", "allows"
YES_BARS_IN = {"available": False, "retired": True}  # the fields that say the same
_MOST_CELLS_EXAMINED = 5000
_OWN_TITLES = ("forced", "reserve", "include", "unreachable")  # of the service's own downloads
_OWN_FIGURES = ArmStanding.__annotations__.keys() - {"status"}  # of compliance.csv, whose counts may all be 0 or 1
_TITLE_OF_A_STANDING = re.compile("stat|stage|standing|flag")
_TITLE_OF_A_CALL_BACK = re.compile(r"(call|ring|phone) ?back|(call|contact) (again|after|on)|not (before|until)")


class Bars(NamedTuple):
    reasons: NDArray[np.object_]  # by row, the title or word that bars it, or None
    table: Table  # with notes on the columns that were obeyed, and warnings about the others

    @property
    def barred(self) -> NDArray[np.bool_]:
        return self.reasons.astype(np.bool_)


def _name_in_an_option(title: str, kind: FileKind) -> str:
    """A colon would end it, and a field's name would be taken for that field."""
    name = title.replace(":", " ").strip()
    return f"{name}." if name.casefold() in (*kind.titles, "id", "arm", "action", "date", "week") else name


def ways_to_read(title: str, kind: FileKind) -> dict[str, str]:
    """The options that settle a column of yes and no, each with what it does."""
    name = _name_in_an_option(title, kind)
    return {
        f"value={name}:yes={BARS}": Message("flag_bars", title=title, word="yes", retires=kind.name != "sheet"),
        f"value={name}:no={BARS}": Message("flag_bars", title=title, word="no", retires=kind.name != "sheet"),
        f"ignore={title}": Message("column_does_not_matter", title=title),
    }


@dataclass
class _Reader:
    """Of one column."""

    column: Column
    kind: FileKind
    given: Mapping[str, bool]  # by word, whether the sender says that it bars
    today: int

    @property
    def is_the_field(self) -> bool:
        return self.column.field in YES_BARS_IN

    @property
    def is_read_otherwise(self) -> bool:
        return self.column.field in self.kind.titles and not self.is_the_field

    @property
    def is_a_feature(self) -> bool:
        features = [extra.title for extra in self.kind.extras.values() if extra.option == "features"]
        return bool(places_of(self.column.title, features))

    @cached_property
    def cells(self) -> list[str]:
        """Its distinct ones that are not empty."""
        return [plain(cell) for cell in self.column.values[:_MOST_CELLS_EXAMINED] if word_in(cell) not in MISSING]

    def _matters(self, sense: Sense | None) -> bool:
        """A file of outcomes cannot keep someone off one list, so it is not read for holidays."""
        return sense is not None and (sense.is_lasting or self.kind.name != "feedback")

    def flag(self, cell: str) -> bool | None:
        """A day that has come is a yes, as under "Date of death"."""
        days = [] if word_in(cell) in YES_OR_NO else possible_days(cell)
        return min(days) <= self.today if days else YES_OR_NO.get(word_in(cell))

    def _question(self, message: Message, choices: dict[str, str]) -> Question:
        if self.is_read_otherwise:
            choices.pop(f"ignore={self.column.title}", None)
        return Question(message, choices)

    def _what_of(self, cell: str) -> Question:
        title = self.column.title
        option = f"value={_name_in_an_option(title, self.kind)}:{word_in(cell)}"
        choices: dict[str, str] = {
            f"{option}={BARS}": Message("flag_bars", title=title, word=cell, retires=self.kind.name != "sheet"),
            f"{option}={ALLOWS}": Message("word_allows", word=cell),
            f"ignore={title}": Message("column_does_not_matter", title=title),
        }
        return self._question(Message("does_the_word_bar", title=title, word=cell), choices)

    @cached_property
    def yes_bars(self) -> bool | None:
        """None where its title and the sender say nothing of that."""
        for word, bars in self.given.items():
            if word in YES_OR_NO:
                return bars == YES_OR_NO[word]
        title = self.column.title
        sense = sense_of(title)
        is_negated = has_negation(title) and not (sense and sense.is_all)
        if self.is_the_field and not is_negated and (sense is None or sense.bars == YES_BARS_IN[self.column.field]):
            return YES_BARS_IN[self.column.field]
        if not self.is_the_field and (self.is_read_otherwise or not self._matters(sense)):
            return None
        if sense and sense.is_all:
            can_be_obeyed = (sense.is_lasting or self.kind.name == "sheet") and not self.is_a_feature
            if self.is_the_field or (sense.is_plain and can_be_obeyed):
                return sense.bars
        flags = {self.flag(cell) for cell in self.cells} - {None}
        if flags and len(self.cells) < len(self.column.values):
            flags.add(False)
        if flags and (is_negated or (sense and sense.bars in flags)):
            raise self._question(Message("does_the_column_bar", title=title), ways_to_read(title, self.kind))
        return None

    def _blank_bars(self) -> bool:
        """Where yes permits, an empty cell may be one that nobody has asked."""
        sense = sense_of(self.column.title)
        flags = {self.flag(cell) for cell in self.cells}
        is_documented = plain_title(self.column.title) == "available"
        could_be_a_no = False not in flags or (sense and sense.is_lasting)
        if self.yes_bars is False and True in flags and could_be_a_no and not is_documented:
            raise self._what_of("")
        return False

    def bars(self, cell: str) -> bool:
        word = "" if word_in(cell) in MISSING else word_in(cell)
        if word in self.given:
            return self.given[word]
        if not word:
            return self._blank_bars()
        sense = sense_of(cell)
        if sense and sense.is_all and (not self.is_read_otherwise or self._is_alarming(cell)):
            if sense.bars and self.is_read_otherwise:
                raise self._what_of(plain(cell))
            return sense.bars
        if self.is_read_otherwise:
            return False
        flag = self.flag(cell)
        if flag is not None and self.yes_bars is not None:
            return flag == self.yes_bars
        if len(self.cells) > MOST_WORDS:  # Free text
            return bool(self.yes_bars)
        raise self._what_of(plain(cell))

    def _is_alarming(self, cell: str) -> bool:
        sense = sense_of(cell)
        if not (sense and sense.bars and sense.is_all and self._matters(sense)) or cell in self.kind.states:
            return False
        if sense.is_plain and sense.is_lasting:
            return True
        return not self.is_read_otherwise and bool(_TITLE_OF_A_STANDING.search(word_in(self.column.title)))

    def is_to_be_obeyed(self) -> bool:
        if self.is_the_field or self.given or self.yes_bars is not None:
            return True
        if len(self.column.values) <= MOST_WORDS:
            cells = self.cells
        else:
            has_any = LASTING_BAR.search("\n".join(self.column.values).casefold())
            cells = [plain(cell) for cell in self.column.values if has_any and LASTING_BAR.search(cell.casefold())]
        if alarming := next(filter(self._is_alarming, cells), None):
            raise self._what_of(alarming)
        return False

    def warning(self) -> Message | None:
        column = self.column
        if self.is_read_otherwise or self.is_a_feature or plain_title(column.title) in _OWN_TITLES:
            return None
        words = set(map(word_in, self.cells[: len(YES_OR_NO)]))
        if words - {"f"} and words <= YES_OR_NO.keys():  # F alone is for female.
            return Message("flags_not_read", title=column.title, choices=ways_to_read(column.title, self.kind))
        are_days = 2 * sum(bool(possible_days(cell)) for cell in self.cells[:MOST_WORDS]) > len(self.cells[:MOST_WORDS])
        if not are_days or all(day <= self.today for cell in self.cells for day in possible_days(cell)):
            return None
        choices: dict[str, str] = {f"ignore={column.title}": Message("column_does_not_matter", title=column.title)}
        if "call_back" in self.kind.titles:
            choices = {f"column=call_back={column.title}": Message("days_to_call_back")} | choices
        if _TITLE_OF_A_CALL_BACK.search(word_in(column.title)):
            raise Question(Message("does_the_column_bar", title=column.title), choices)
        return Message("days_not_read", title=column.title, choices=choices)


def _given_for(column: Column, table: Table, kind: FileKind) -> dict[str, bool]:
    given = {}
    if column.field in YES_BARS_IN:
        for word, meaning in column.conventions.items():
            flag = YES_OR_NO.get(word_in(meaning))
            given[word] = meaning == BARS if flag is None else flag == YES_BARS_IN[column.field]
    for name, words in table.mappings.values.items():
        if name not in kind.titles and places_of(name, [column.title]):
            if wrong := set(words.values()) - {BARS, ALLOWS}:
                raise Invalid(Message("bar_meaning_unknown", title=column.title, meaning=min(wrong)))
            given |= {word: meaning == BARS for word, meaning in words.items()}
    return given


def _is_own_figure(column: Column, table: Table) -> bool:
    return column.title in _OWN_FIGURES and column.field not in YES_BARS_IN and bool(table.titled("advised_status"))


def read_bars(table: Table, kind: FileKind, today: int) -> Bars:
    """It looks into every column but those of ids, states and dates that are read as such."""
    columns = [table.columns[name] for name in YES_BARS_IN if name in table.columns]
    if "activated" in table.columns:
        columns.append(table.as_written["activated"])
    switched_off = [usual for name, usual in kind.titles.items() if table.mappings.columns.get(name) == ""]
    columns += [column for column in table.free if not any(plain_title(column.title) in one for one in switched_off)]
    reasons = np.full(len(table.rows), None)
    obeyed = []
    for column in columns:
        given = _given_for(column, table, kind)
        if not given and _is_own_figure(column, table):
            continue
        reader = _Reader(column, kind, given, today)
        if not reader.is_to_be_obeyed():
            if warning := reader.warning():
                table.warnings.append(warning)
            continue
        barred = column.convert(reader.bars, np.bool_)
        for row in np.flatnonzero(barred).tolist():
            reasons[row] = column.cell(row) if reader.yes_bars is None else column.title
        obeyed.append(column.title)
        facts = {"title": column.title, "yes_bars": reader.yes_bars, "retires": kind.name != "sheet"}
        told = Message("bars_read", n_barred=int(barred.sum()), n_others=int((~barred).sum()), **facts)
        is_as_usual = plain_title(column.title) in kind.titles.get(column.field, ())
        (table.effects if is_as_usual else table.notes).append(told)
    return Bars(reasons, replace(table, ignored=[title for title in table.ignored if title not in obeyed]))
