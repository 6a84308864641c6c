"""Which step does each cell of a column name? The cells are all whole numbers, or all dates in their usual spellings.

03/04/2026 is read in the order that other rows prove, as 25/04/2026 does. Where none does, the sender is asked.
"""

import math
import re
import time
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

import numpy as np
from dateutil import parser
from numpy.typing import NDArray

from fairrmab.errors import Invalid, Question
from fairrmab.files.cells import MISSING
from fairrmab.files.columns import Column, plain, word_in
from fairrmab.files.headers import plain_title
from fairrmab.wording.message import Message

DAY = 86_400
DATE_ORDERS = ("day-first", "month-first", "year-first")

_EPOCH = datetime(1970, 1, 1)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_NO_YEAR = datetime(4, 1, 1)  # fills in what a cell leaves out, so that a missing year shows
_YEAR = timedelta(days=366)
_EARLIEST_YEAR = 1900
_LONGEST_DATE = 100  # characters
_WHOLE = re.compile(r"([+-]?[0-9]{1,12})(?:[.,]0{1,2})?")
_COMPACT_DATE = re.compile(r"(?:19|20)[0-9]{2}(?:0[1-9]|1[0-2])(?:0[1-9]|[12][0-9]|3[01])")
_SPREADSHEET_DAY = re.compile(r"[2-6][0-9]{4}")
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}($|T)")
_ISO_WEEK = re.compile(r"(?P<year>[0-9]{4})-?W(?P<week>[0-9]{1,2})(?:-?(?P<day>[1-7]))?", re.IGNORECASE)
_LIKE_A_DATE = re.compile(
    r"[0-9][-./ ]+[0-9]{1,2}[-./, ]+[0-9]|[0-9](st|nd|rd|th)?[-./ ]*[A-Za-z]{3,9}[-./, ]*[0-9]|"
    r"[A-Za-z]{3} [0-9]+\w*,? [0-9]"
)
# A date such as 3/4/26, whose order is not plain from its form.
_THREE_NUMBERS = re.compile(
    r"(?<![0-9:./-])(?P<first>[0-9]{1,2})(?P<mark>[./ -]) ?(?P<second>[0-9]{1,2})(?P=mark) ?"
    r"(?P<third>[0-9]{4}|[0-9]{2})(?![0-9])"
)


class Steps(NamedTuple):
    values: NDArray[np.int64]  # step numbers, or seconds since 1970 in UTC
    days: NDArray[np.int64] | None  # for dates: midnight of the day as written, in the same seconds


def _date_in_order(match: re.Match[str], order: str) -> date:
    """A year of four digits is plainly last, whatever the order."""
    if order == "month-first":
        month, day, year = match.group("first", "second", "third")
    elif order == "year-first" and len(match["third"]) == 2:
        year, month, day = match.group("first", "second", "third")
    else:
        day, month, year = match.group("first", "second", "third")
    full_year = int(year) if len(year) == 4 else datetime.strptime(year, "%y").year
    return date(full_year, int(month), int(day))


def _days_spanned(matches: list[re.Match[str]], order: str) -> float:
    """Infinite where any cannot be read in that order."""
    try:
        days = [_date_in_order(match, order) for match in matches]
    except ValueError:
        return math.inf
    return (max(days) - min(days)).days


def _which_order(column: Column, cell: str, match: re.Match[str], orders: list[str]) -> Question:
    return Question(
        Message("cell_ambiguous_date", place=column.place(column.first_index_of(cell)), cell=cell),
        {f"date_order={order}": f"{_date_in_order(match, order):%d %B %Y}".lstrip("0") for order in orders},
    )


def _is_year_first(column: Column, by_cell: dict[str, re.Match[str]]) -> bool:
    """A year of two digits may come first.

    That is asked about where it would bring the dates much closer together, or where they have dashes as ISO's do.
    """
    matches = list(by_cell.values())
    if not matches or not all(len(match["first"]) == len(match["third"]) == 2 for match in matches):
        return False
    spans = {order: _days_spanned(matches, order) for order in DATE_ORDERS}
    possible = [order for order, span in spans.items() if span < math.inf]
    if possible == ["year-first"]:
        return True
    much_closer = spans["year-first"] * 2 < min(spans["day-first"], spans["month-first"])
    if "year-first" in possible and (much_closer or matches[0]["mark"] == "-"):
        raise _which_order(column, next(iter(by_cell)), matches[0], possible)
    return False


def _order_of(column: Column) -> str:
    """One cell that can only be read one way settles the column. Dots mean day first wherever they are used."""
    by_cell = {}
    for cell in column.values:
        if match := _THREE_NUMBERS.search(plain(cell)):
            by_cell[cell] = match
    if _is_year_first(column, by_cell):
        return "year-first"

    proofs: dict[str, str] = {}  # by order, the first cell that can be read in no other
    ambiguous = []
    for cell, match in by_cell.items():
        first, second = int(match["first"]), int(match["second"])
        if first > 12 and second <= 12:
            proofs.setdefault("day-first", cell)
        elif second > 12 and first <= 12:
            proofs.setdefault("month-first", cell)
        elif first != second and 0 < first <= 12 and second > 0 and match["mark"] != ".":
            ambiguous.append(cell)

    if len(proofs) == 2:
        earlier, later = proofs.values()
        raise column.refusal_at(column.first_index_of(later), Message("cell_date_order_differs", earlier=earlier))
    if proofs:
        return next(iter(proofs))
    if ambiguous and _days_spanned([by_cell[ambiguous[0]]], "day-first") < math.inf:
        raise _which_order(column, ambiguous[0], by_cell[ambiguous[0]], ["day-first", "month-first"])
    return "day-first"


def _as_iso(match: re.Match[str], order: str) -> str:
    try:
        return _date_in_order(match, order).isoformat()
    except ValueError:
        raise ValueError(Message("cell_no_date_in_that_order", order=order)) from None


def _is_a_step_number(text: str) -> bool:
    return bool(_WHOLE.fullmatch(text)) and not _COMPACT_DATE.fullmatch(text)


def _parse_date(cell: str, order: str) -> datetime:
    text = _THREE_NUMBERS.sub(lambda match: _as_iso(match, order), plain(cell).lstrip("'"), count=1)
    if _is_a_step_number(text):
        raise ValueError(Message("cell_number_among_dates"))
    try:
        if week := _ISO_WEEK.fullmatch(text):
            day = date.fromisocalendar(int(week["year"]), int(week["week"]), int(week["day"] or 1))
            return datetime(day.year, day.month, day.day)
        if _ISO_DATE.match(text):
            return datetime.fromisoformat(text)
        with warnings.catch_warnings(action="ignore"):  # An unknown time zone name leaves the time as written.
            moment = parser.parse(text[:_LONGEST_DATE], default=_NO_YEAR)
    except (ValueError, ArithmeticError):
        raise ValueError(Message("cell_not_a_step")) from None
    # dateutil makes a date of nearly anything.
    names_a_year_or_month = re.search("[0-9]{4}|[A-Za-z]{3}", text)
    is_a_decimal = re.fullmatch(r"[0-9]*[.,][0-9]*", text)
    if moment.year < _EARLIEST_YEAR or not names_a_year_or_month or is_a_decimal:
        raise ValueError(Message("cell_not_a_step"))
    return moment


def _time_and_day(moment: datetime) -> tuple[int, int]:
    """As `Steps` has them."""
    second = timedelta(seconds=1)
    as_written = (moment.replace(tzinfo=None) - _EPOCH) // second
    offset = (moment.utcoffset() or timedelta()) // second
    return as_written - offset, as_written // DAY * DAY


def _number_text(cell: str) -> str:
    return plain(cell).lstrip("'").replace("−", "-")


def _whole_number(cell: str) -> int:
    if match := _WHOLE.fullmatch(_number_text(cell)):
        return int(match[1])
    raise ValueError(Message("cell_not_a_step_number"))


def read_steps(column: Column, date_order: str | None) -> Steps:
    """The first cell tells numbers from dates. Under a title with "date", 46000 is a spreadsheet's count of days."""
    if date_order not in (None, *DATE_ORDERS):
        raise Invalid(Message("unknown_date_order", known=DATE_ORDERS))
    cells = [_number_text(cell) for cell in column.values]
    if "date" in plain_title(column.title) and all(map(_SPREADSHEET_DAY.fullmatch, cells)):
        days = (column.convert(_whole_number, np.int64) + (_SPREADSHEET_EPOCH - _EPOCH).days) * DAY
        return Steps(days, days)
    if _is_a_step_number(cells[0]):
        return Steps(column.convert(_whole_number, np.int64), None)
    order = date_order or _order_of(column)
    pairs = column.convert(lambda cell: _time_and_day(_parse_date(cell, order)), np.dtype((np.int64, 2)))
    lies_far_ahead = pairs[:, 1] > time.time() + _YEAR.total_seconds()
    if lies_far_ahead.any():
        raise column.refusal_where(lies_far_ahead, Message("cell_date_years_ahead"))
    return Steps(values=pairs[:, 0].copy(), days=pairs[:, 1].copy())


def _is_empty(cell: str) -> bool:
    return word_in(cell) in MISSING


def read_days(columns: Sequence[Column], date_order: str | None) -> list[NDArray[np.object_]]:
    """Each row's day as in 2027-01-04, or None. One file writes all its dates in one order, so any may prove it."""
    if not columns:
        return []
    order = date_order or _order_of(_stacked(columns))

    def parse(cell: str) -> str | None:
        if _is_empty(cell):
            return None
        if _SPREADSHEET_DAY.fullmatch(plain(cell)):
            return (_SPREADSHEET_EPOCH + timedelta(int(plain(cell)))).date().isoformat()
        try:
            return _parse_date(cell, order).date().isoformat()
        except ValueError:
            raise ValueError(Message("cell_not_a_date")) from None

    return [column.convert(parse, object) for column in columns]


def _stacked(columns: Sequence[Column]) -> Column:
    starts = np.cumsum([0, *(len(column.values) for column in columns)])
    return replace(
        columns[0],
        values=[value for column in columns for value in column.values],
        codes=np.concatenate([column.codes + start for column, start in zip(columns, starts, strict=False)]),
        rows=np.concatenate([column.rows for column in columns]),
        titles=tuple(column.title for column in columns),
    )


def possible_days(cell: str) -> list[int]:
    """As ordinals, one for each order in which the cell is a date."""
    if len(cell) > _LONGEST_DATE or not _LIKE_A_DATE.search(cell):
        return []
    days = []
    for order in DATE_ORDERS[:2] if _THREE_NUMBERS.search(cell) else DATE_ORDERS[:1]:
        with suppress(ValueError):
            days.append(_parse_date(cell, order).toordinal())
    return days


def looks_like_a_date(cell: str) -> bool:
    for order in DATE_ORDERS:
        with suppress(ValueError):
            _parse_date(cell, order)
            return True
    return False


def today() -> int:
    return datetime.fromtimestamp(time.time(), UTC).toordinal()
