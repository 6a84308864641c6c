"""A file's cells by column. Each distinct cell is kept, and later converted, only once."""

import dataclasses
import re
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fairrmab.errors import Invalid, Said, in_parts
from fairrmab.wording.words import quoted

_PADDING = re.compile(r"^[\s\u200b\u200e\u200f\ufeff]+|[\s\u200b\u200e\u200f\ufeff]+$")
_FORCED_TEXT = re.compile(r'^="(.*)"$', re.DOTALL)
_SPACES = "\xa0\u2002\u2003\u2007\u2009\u202f\u3000"
_UNSEEN = "\xad\u200b\u200e\u200f\u202a\u202c\u202d\u2060\ufeff"
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F) if chr(code).isalnum() or chr(code) in "+-.,/:%_"}
_LOOKALIKES = dict.fromkeys(map(ord, _SPACES), " ") | dict.fromkeys(map(ord, _UNSEEN), "") | _FULL_WIDTH
_SPREADSHEET_ERROR = re.compile(r"#(REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!|UNCALCULATED!)")
MOST_ROWS_NAMED = 20
BOTH_FORMS = "\x1f"  # between a workbook's number as it is shown, and as it is
_TERMS = ("%", "week")  # that `value` may explain for a whole column


def as_shown(cell: str, known: Container[str] = ()) -> str:
    """Unless it is known only as the number that it is."""
    shown, _, number = cell.partition(BOTH_FORMS)
    return number if number and number in known and shown not in known else shown


def as_a_number(cell: str) -> str:
    return cell.rpartition(BOTH_FORMS)[2]


def rows_named(rows: Sequence[object], most: int = MOST_ROWS_NAMED) -> str:
    return ", ".join(map(str, rows[:most])) + " and more" * (len(rows) > most)


def also_in(rows: Sequence[object]) -> str:
    """Follows the refusal of a first row."""
    return f" Also to be mended: row{'s' * (len(rows) > 1)} {rows_named(rows, MOST_ROWS_NAMED - 1)}." if rows else ""


def trimmed(cell: str) -> str:
    """Without padding, or the ="007" wrapping that keeps a spreadsheet from dropping zeros."""
    if cell[:1].isalnum() and cell[-1].isalnum():
        return cell
    return _FORCED_TEXT.sub(r"\1", _PADDING.sub("", cell))


def plain(cell: str) -> str:
    """Trimmed, with ordinary spaces, digits and letters in place of those that only look like them."""
    return trimmed(cell) if cell.isascii() else trimmed(cell.translate(_LOOKALIKES))


def word_in(cell: str) -> str:
    return plain(cell).casefold()


@dataclass(frozen=True)
class Column:
    field: str
    title: str
    values: list[str]  # in order of first appearance
    codes: NDArray[np.int32]  # each row's value
    rows: NDArray[np.int32]  # each row's number in the file, from 1
    titles: tuple[str, ...] = ()  # where it was stacked from several columns of one length
    terms: Mapping[str, str] = dataclasses.field(default_factory=dict)

    def place(self, index: int) -> str:
        title = self.titles[index * len(self.titles) // len(self.rows)] if self.titles else self.title
        return f"Row {self.rows[index]}, column {quoted(title)}"

    def cell(self, index: int) -> str:
        return trimmed(self.values[self.codes[index]])

    def refusal_at(self, index: int, reason: str) -> Invalid:
        return Invalid(in_parts(f"{self.place(index)}: {quoted(self.values[self.codes[index]])} ", reason))

    def refusal_where(self, wrong: NDArray[np.bool_], reason: str) -> Invalid:
        """It names the first row with its reason, and then the others."""
        first, *others = wrong.nonzero()[0][: MOST_ROWS_NAMED + 1].tolist()
        listed = [f"{self.rows[index]} ({quoted(self.values[self.codes[index]][:40])})" for index in others]
        return self.refusal_at(first, in_parts(reason, also_in(listed)))

    def refusal_of(self, value: str, reason: str) -> Invalid:
        return self.refusal_at(int(np.argmax(self.codes == self.values.index(value))), reason)

    def how_to_explain(self, cell: str, meanings: str) -> str:
        """It suggests no meaning, since a wrong one would be copied."""
        return f"say what it means with `value={self.field}:{plain(cell)[:40]}=MEANING`, where that is {meanings}"

    def convert(self, parse: Callable[[str], Any], dtype: DTypeLike) -> NDArray[Any]:
        """Every row's value. A ValueError's text completes the sentence that names the row, column and cell."""
        parsed, faults = np.empty(len(self.values), dtype), dict[int, str]()
        for code, value in enumerate(self.values):
            try:
                if value.startswith("#") and _SPREADSHEET_ERROR.fullmatch(value):
                    raise ValueError(
                        "is a formula without a result. Open the file in a spreadsheet, mend the cell, and save it."
                    )
                parsed[code] = parse(value)
            except ValueError as error:
                faults[code] = reason if isinstance(reason := error.args[0], Said) else str(error)
                if len(faults) > MOST_ROWS_NAMED:
                    break
        if faults:
            wrong = np.isin(self.codes, list(faults))
            raise self.refusal_where(wrong, faults[int(self.codes[wrong.argmax()])])
        return np.asarray(parsed[self.codes])

    def of_rows(self, kept: NDArray[np.bool_]) -> "Column":
        used, codes = np.unique(self.codes[kept], return_inverse=True)
        values = [self.values[code] for code in used.tolist()]
        return replace(self, values=values, codes=codes.astype(np.int32), rows=self.rows[kept])

    def translated(self, meanings: Mapping[str, str]) -> "Column":
        words = {word_in(word): meaning for word, meaning in meanings.items()}
        if not words:
            return self
        terms = {term: words.pop(term) for term in _TERMS if term in words}
        return replace(self, values=[words.get(word_in(value), value) for value in self.values], terms=terms)
