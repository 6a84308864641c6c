"""One column of a file: its cells, how they are converted, and how a refusal names the row at fault.

Each distinct cell is kept and converted only once. A column that reads yes, no, yes has the `values` ["yes", "no"]
and the `codes` [0, 1, 0].
"""

import dataclasses
import re
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fairrmab.errors import Invalid
from fairrmab.wording.message import Message, joined

MOST_ROWS_NAMED = 20
BOTH_FORMS = "\x1f"  # between a workbook's number as it is shown, and as it is

_PADDING = re.compile(r"^[\s\u200b\u200e\u200f\ufeff]+|[\s\u200b\u200e\u200f\ufeff]+$")
_FORCED_TEXT = re.compile(r'^="(.*)"$', re.DOTALL)
_SPACES = "\xa0\u2002\u2003\u2007\u2009\u202f\u3000"
_INVISIBLE = "\xad\u200b\u200e\u200f\u202a\u202c\u202d\u2060\ufeff"
_FULL_WIDTH_OFFSET = 0xFEE0  # from an ASCII sign to its wide form in East Asian text
_FULL_WIDTH = {code + _FULL_WIDTH_OFFSET: code for code in range(128) if chr(code).isalnum() or chr(code) in "+-.,/:%_"}
_LOOKALIKES = dict.fromkeys(map(ord, _SPACES), " ") | dict.fromkeys(map(ord, _INVISIBLE), "") | _FULL_WIDTH
_SPREADSHEET_ERROR = re.compile(r"#(REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!|UNCALCULATED!)")


def as_shown(cell: str, known: Container[str] = ()) -> str:
    """A workbook's number as its format shows it, such as P007, unless only the bare number is a known name."""
    shown, _, number = cell.partition(BOTH_FORMS)
    if number and number in known and shown not in known:
        return number
    return shown


def as_a_number(cell: str) -> str:
    """A workbook's number without the text that its format adds."""
    return cell.rpartition(BOTH_FORMS)[2]


def also_in(rows: Sequence[int]) -> str:
    """What follows the refusal of a first row, to name the others with the same fault. It is empty without any."""
    if not rows:
        return ""
    return Message("rows_also_to_be_mended", rows=list(rows[:MOST_ROWS_NAMED]), most=MOST_ROWS_NAMED - 1)


def trimmed(cell: str) -> str:
    """Without padding, or the ="007" wrapping that keeps a spreadsheet from dropping zeros."""
    if cell[:1].isalnum() and cell[-1].isalnum():
        return cell
    return _FORCED_TEXT.sub(r"\1", _PADDING.sub("", cell))


def plain(cell: str) -> str:
    """Trimmed, with ordinary spaces, digits and letters in place of those that only look like them."""
    return trimmed(cell if cell.isascii() else cell.translate(_LOOKALIKES))


def word_in(cell: str) -> str:
    """The cell as it is compared with known words: plain, and in lower case."""
    return plain(cell).casefold()


@dataclass(frozen=True, eq=False)
class Column:
    """An `index` counts the column's own rows from 0."""

    field: str
    title: str
    values: list[str]  # the distinct cells, in order of first appearance
    codes: NDArray[np.int32]  # each row's place among the values
    rows: NDArray[np.int32]  # each row's number in the file, from 1
    titles: tuple[str, ...] = ()  # where it was stacked from several columns of one length
    conventions: Mapping[str, str] = dataclasses.field(default_factory=dict)  # what the sender says of it as a whole
    place_in_file: int = 0
    bare: Mapping[str, str] = dataclasses.field(default_factory=dict)  # a workbook's numbers, by how they are shown
    is_reversed: bool = False  # Its yes and no have changed places.

    def place(self, index: int) -> Message:
        """The row and column, with which a refusal begins."""
        title = self.titles[index * len(self.titles) // len(self.rows)] if self.titles else self.title
        return Message("in_row_and_column", row=int(self.rows[index]), title=title)

    def cell(self, index: int) -> str:
        return trimmed(self.values[self.codes[index]])

    def first_index_of(self, value: str) -> int:
        return int(np.argmax(self.codes == self.values.index(value)))

    def refusal_at(self, index: int, reason: str) -> Invalid:
        """The reason completes a sentence that begins with the cell, as "is not a number." does."""
        cell = self.values[self.codes[index]]
        return Invalid(joined(Message("refused_cell", place=self.place(index), cell=cell), reason))

    def refusal_where(self, wrong: NDArray[np.bool_], reason: str) -> Invalid:
        """Names the first wrong row with its reason, and then the others."""
        first, *others = np.flatnonzero(wrong)[: MOST_ROWS_NAMED + 1].tolist()
        if not others:
            return self.refusal_at(first, reason)
        also = Message(
            "cells_also_to_be_mended",
            rows=self.rows[others].tolist(),
            cells=[self.values[code] for code in self.codes[others]],
            most=MOST_ROWS_NAMED - 1,
        )
        return self.refusal_at(first, joined(reason, also))

    def convert(self, parse: Callable[[str], Any], dtype: DTypeLike) -> NDArray[Any]:
        """Every row's value. `parse` refuses a cell by raising a ValueError that holds the reason."""
        parsed = np.empty(len(self.values), dtype)
        reasons: dict[int, str] = {}
        for code, value in enumerate(self.values):
            try:
                if _SPREADSHEET_ERROR.fullmatch(value):
                    raise ValueError(Message("cell_formula_without_result"))
                parsed[code] = parse(value)
            except ValueError as error:
                reasons[code] = error.args[0] if isinstance(error.args[0], Message) else str(error)
                if len(reasons) > MOST_ROWS_NAMED:
                    break
        if reasons:
            wrong = np.isin(self.codes, list(reasons))
            first_code = int(self.codes[wrong.argmax()])
            raise self.refusal_where(wrong, reasons[first_code])
        return np.asarray(parsed[self.codes])

    def of_rows(self, kept: NDArray[np.bool_]) -> "Column":
        used, codes = np.unique(self.codes[kept], return_inverse=True)
        values = [self.values[code] for code in used.tolist()]
        return replace(self, values=values, codes=codes.astype(np.int32), rows=self.rows[kept])

    def where(self, test: Callable[[str], bool]) -> NDArray[np.bool_]:
        """By row, whether its cell passes."""
        return np.asarray(np.array([test(value) for value in self.values], np.bool_)[self.codes])
