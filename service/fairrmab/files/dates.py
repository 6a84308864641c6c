"""A column of steps: whole numbers, or dates in their usual spellings."""

import math
import re
import warnings
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np
from dateutil import parser
from numpy.typing import NDArray

from fairrmab.errors import Invalid, Question, Said
from fairrmab.files.columns import Column, plain
from fairrmab.files.headers import plain_title
from fairrmab.wording.words import quoted

DAY = 86_400
DATE_ORDERS = ("day-first", "month-first", "year-first")
_EPOCH = datetime(1970, 1, 1)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_WHOLE = re.compile(r"([+-]?[0-9]{1,12})(?:[.,]0{1,2})?")
_COMPACT = re.compile(r"(?:19|20)[0-9]{2}(?:0[1-9]|1[0-2])(?:0[1-9]|[12][0-9]|3[01])")
_SERIAL = re.compile(r"[2-6][0-9]{4}")
_YEAR_LAST = re.compile(r"(?<![0-9:./-])([0-9]{1,2})([./-]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})(?![0-9])")
_WEEK = re.compile(r"([0-9]{4})-?W([0-9]{1,2})(?:-?([1-7]))?", re.IGNORECASE)
_NOT_A_STEP = "is neither a whole number nor a date with a year. Write dates as YYYY-MM-DD."


class Steps(NamedTuple):
    values: NDArray[np.int64]  # step numbers, or seconds since 1970 in UTC
    days: NDArray[np.int64] | None  # for dates: midnight of the day as written, in the same seconds


def _as_a_date(match: re.Match[str], order: str) -> date:
    parts = {"day-first": (4, 3, 1), "month-first": (4, 1, 3), "year-first": (1, 3, 4)}[
        order if len(match[4]) == 2 or order != "year-first" else "day-first"
    ]
    year, month, day = match.group(*parts)
    return date(int(year) if len(year) == 4 else datetime.strptime(year, "%y").year, int(month), int(day))


def _days_spanned(matches: list[re.Match[str]], order: str) -> float:
    """Infinite where any cannot be read in that order."""
    try:
        days = [_as_a_date(match, order) for match in matches]
    except ValueError:
        return math.inf
    return (max(days) - min(days)).days


def _which_order(column: Column, cell: str, orders: list[str]) -> Question:
    place = column.place(int(np.argmax(column.codes == column.values.index(cell))))
    match = _YEAR_LAST.search(plain(cell))
    assert match is not None
    return Question(
        f"{place}: {quoted(cell)} is ambiguous, and no other row settles it. Which day is it?",
        {f"date_order={order}": f"{_as_a_date(match, order):%d %B %Y}".lstrip("0") for order in orders},
    )


def _order_of(column: Column) -> str:
    """One cell that can only be read one way settles the column. Dots mean day first wherever they are used.

    A year of two digits may come first. That is asked about where it would bring the dates much closer together.
    """
    found = {cell: match for cell in column.values if (match := _YEAR_LAST.search(plain(cell)))}
    matches, proofs, doubtful = list(found.values()), dict[str, str](), None
    if matches and all(len(match[1]) == len(match[4]) == 2 for match in matches):
        spans = {order: _days_spanned(matches, order) for order in DATE_ORDERS}
        usual, possible = min(spans["day-first"], spans["month-first"]), [o for o in spans if spans[o] < math.inf]
        if possible == ["year-first"]:
            return "year-first"
        if "year-first" in possible and (spans["year-first"] * 2 < usual or matches[0][2] == "-"):
            raise _which_order(column, next(iter(found)), possible)
    for cell, match in found.items():
        first, second = int(match[1]), int(match[3])
        if (first > 12) != (second > 12):
            proofs.setdefault("day-first" if first > 12 else "month-first", cell)
        elif first != second and 0 < first <= 12 and second and match[2] != ".":
            doubtful = doubtful or cell
    if len(proofs) == 2:
        earlier, later = proofs.values()
        raise column.refusal_of(later, f"has day and month the other way round from {earlier!r}. Use one order.")
    if doubtful and not proofs and _days_spanned([found[doubtful]], "day-first") < math.inf:
        raise _which_order(column, doubtful, ["day-first", "month-first"])
    return next(iter(proofs), "day-first")


def _year_first(match: re.Match[str], order: str) -> str:
    try:
        return _as_a_date(match, order).isoformat()
    except ValueError:
        raise ValueError(f"is no date when read {order.replace('-', ' ')}. Check the order of day and month.") from None


def _parse_date(cell: str, order: str) -> datetime:
    text = _YEAR_LAST.sub(lambda match: _year_first(match, order), plain(cell).lstrip("'"), count=1)
    if _WHOLE.fullmatch(text) and not _COMPACT.fullmatch(text):
        raise ValueError(
            Said("is a number in a column of dates. Use step numbers or dates, not both.", "cell_numbers_and_dates")
        )
    try:
        if week := _WEEK.fullmatch(text):
            return datetime.combine(date.fromisocalendar(int(week[1]), int(week[2]), int(week[3] or 1)), _EPOCH.time())
        if re.match(r"[0-9]{4}-[0-9]{2}-[0-9]{2}($|T)", text):
            return datetime.fromisoformat(text)
        with warnings.catch_warnings(action="ignore"):  # An unknown time zone name leaves the time as written.
            moment = parser.parse(text[:100], default=datetime(4, 1, 1))
    except (ValueError, ArithmeticError):
        raise ValueError(_NOT_A_STEP) from None
    if moment.year < 1900 or not re.search("[0-9]{4}|[A-Za-z]{3}", text) or re.fullmatch(r"[0-9]*[.,][0-9]*", text):
        raise ValueError(_NOT_A_STEP)
    return moment


def _seconds(moment: datetime) -> tuple[int, int]:
    written = (moment.replace(tzinfo=None) - _EPOCH) // timedelta(seconds=1)
    return written - (moment.utcoffset() or timedelta()) // timedelta(seconds=1), written // DAY * DAY


def _whole_number(cell: str) -> int:
    if match := _WHOLE.fullmatch(plain(cell).lstrip("'").replace("−", "-")):
        return int(match[1])
    raise ValueError(
        Said(
            "is not a whole number, as the first step is. Use step numbers or dates, not both.",
            "cell_numbers_and_dates",
        )
    )


def read_steps(column: Column, date_order: str | None = None) -> Steps:
    if date_order not in (None, *DATE_ORDERS):
        raise Invalid(f"date_order: use one of {', '.join(DATE_ORDERS)}.")
    cells = [plain(cell).lstrip("'").replace("−", "-") for cell in column.values]
    if "date" in plain_title(column.title) and all(map(_SERIAL.fullmatch, cells)):
        days = (column.convert(_whole_number, np.int64) + (_SPREADSHEET_EPOCH - _EPOCH).days) * DAY
        return Steps(days, days)
    if _WHOLE.fullmatch(cells[0]) and not _COMPACT.fullmatch(cells[0]):
        return Steps(column.convert(_whole_number, np.int64), None)
    order = date_order or _order_of(column)
    both = column.convert(lambda cell: _seconds(_parse_date(cell, order)), np.dtype((np.int64, 2)))
    return Steps(both[:, 0].copy(), both[:, 1].copy())


def looks_like_a_date(cell: str) -> bool:
    for order in DATE_ORDERS:
        with suppress(ValueError):
            return bool(_parse_date(cell, order))
    return False
