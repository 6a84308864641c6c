"""A column of steps: whole numbers, or dates in their usual spellings."""

import re
import warnings
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from dateutil import parser
from numpy.typing import NDArray

from fairrmab.errors import Invalid
from fairrmab.files.columns import Column, plain
from fairrmab.files.headers import plain_title

DAY = 86_400
DATE_ORDERS = ("day-first", "month-first")
_EPOCH = datetime(1970, 1, 1)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_WHOLE = re.compile(r"([+-]?[0-9]{1,12})(?:[.,]0{1,2})?")
_COMPACT = re.compile(r"(?:19|20)[0-9]{2}(?:0[1-9]|1[0-2])(?:0[1-9]|[12][0-9]|3[01])")
_SERIAL = re.compile(r"[2-6][0-9]{4}")
_YEAR_LAST = re.compile(r"(?<![0-9:./-])([0-9]{1,2})([./-]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})(?![0-9])")
_WEEK = re.compile(r"([0-9]{4})-?W([0-9]{2})(?:-?([1-7]))?", re.IGNORECASE)
_PARTS_OF_A_YEAR = {"week": 53, "month": 12, "quarter": 4, "day": 366}
_NOT_A_STEP = "is neither a whole number nor a date with a year. Write dates as YYYY-MM-DD."


class Steps(NamedTuple):
    values: NDArray[np.int64]  # step numbers, or seconds since 1970 in UTC
    days: NDArray[np.int64] | None  # for dates: midnight of the day as written, in the same seconds


def _is_day_first(column: Column, order: str | None) -> bool:
    """One cell that can only be read one way settles the column. Dots mean day first wherever they are used."""
    if order:
        return order == "day-first"
    proofs: dict[bool, str] = {}
    doubtful = None
    for cell in column.values:
        if match := _YEAR_LAST.search(plain(cell)):
            first, second = int(match[1]), int(match[3])
            if (first > 12) != (second > 12):
                proofs.setdefault(first > 12, cell)
            elif first != second and first <= 12 and match[2] != ".":
                doubtful = doubtful or cell
    if len(proofs) == 2:
        earlier, later = proofs.values()
        raise column.refusal_of(later, f"has day and month the other way round from {earlier!r}. Use one order.")
    if doubtful and not proofs:
        raise column.refusal_of(
            doubtful,
            "is ambiguous: it could be day first or month first, and no other row settles it. "
            "Write dates as YYYY-MM-DD, or give `date_order` as day-first or month-first.",
        )
    return next(iter(proofs), True)


def _year_first(match: re.Match[str], day_first: bool) -> str:
    if match[2] == "-" and len(match[4]) == 2:
        raise ValueError("could begin or end with its year. Write dates as YYYY-MM-DD.")
    day, month = (match[1], match[3]) if day_first else (match[3], match[1])
    year = match[4] if len(match[4]) == 4 else datetime.strptime(match[4], "%y").year
    if int(month) > 12:
        raise ValueError(f"has no month {month}. Check the order of day and month.")
    return f"{year}-{month:0>2}-{day:0>2}"


def _parse_date(cell: str, day_first: bool) -> datetime:
    text = _YEAR_LAST.sub(lambda match: _year_first(match, day_first), plain(cell).lstrip("'"), count=1)
    if _WHOLE.fullmatch(text) and not _COMPACT.fullmatch(text):
        raise ValueError("is a number in a column of dates. Use step numbers or dates, not both.")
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
    raise ValueError("is not a whole number, as the first step is. Use step numbers or dates, not both.")


def read_steps(column: Column, date_order: str | None = None) -> Steps:
    if date_order not in (None, *DATE_ORDERS):
        raise Invalid(f"date_order: use {' or '.join(DATE_ORDERS)}.")
    cells = [plain(cell).lstrip("'").replace("−", "-") for cell in column.values]
    if "date" in plain_title(column.title) and all(map(_SERIAL.fullmatch, cells)):
        days = (column.convert(_whole_number, np.int64) + (_SPREADSHEET_EPOCH - _EPOCH).days) * DAY
        return Steps(days, days)
    if _WHOLE.fullmatch(cells[0]) and not _COMPACT.fullmatch(cells[0]):
        return Steps(column.convert(_whole_number, np.int64), None)
    day_first = _is_day_first(column, date_order)
    both = column.convert(lambda cell: _seconds(_parse_date(cell, day_first)), np.dtype((np.int64, 2)))
    return Steps(both[:, 0].copy(), both[:, 1].copy())


def looks_like_a_date(cell: str) -> bool:
    for day_first in (True, False):
        with suppress(ValueError):
            return bool(_parse_date(cell, day_first))
    return False


def _date_text(unit: str, year: int, month: str, part: str) -> str:
    if not part.isdecimal():
        return f"1 {part} {year}" if unit == "month" else f"{part} {year}"
    if unit == "week":
        return f"{year}-W{part:0>2}"
    if unit == "day" and month:
        return f"{year}-{month:0>2}-{part:0>2}" if month.isdecimal() else f"{part} {month} {year}"
    if unit == "day":
        return (date(year, 1, 1) + timedelta(int(part) - 1)).isoformat()
    return f"{year}-{int(part) if unit == 'month' else 3 * int(part) - 2:02}-01"


def _counts_on(numbers: NDArray[np.int64], years: NDArray[np.int64], most: int) -> bool:
    """Whether these number the programme's own steps, and do not begin again each year."""
    if numbers.min() < 1 or numbers.max() > most:
        return True
    spans = [(numbers[years == year].min(), numbers[years == year].max()) for year in np.unique(years)]
    return len(spans) > 1 and all(later[0] == earlier[1] + 1 for earlier, later in pairwise(spans))


def with_years(column: Column, year: Column, month: Column | None) -> Column | None:
    """Weeks, months, quarters or days of a year as dates, or None where the years do not bear on them."""
    unit = next((unit for unit in _PARTS_OF_A_YEAR if unit in plain_title(column.title)), None)
    parts = [plain(cell).lstrip("WwQq") for cell in column.values]
    numbered = all(map(_WHOLE.fullmatch, parts))
    if not unit or not (numbered or (unit == "month" and all(map(str.isalpha, parts)))):
        return None
    if not any(re.match("(19|2[01])[0-9]{2}", plain(cell)) for cell in year.values):
        return None
    years = year.convert(_year, np.int64)
    if numbered:
        numbers = replace(column, values=parts).convert(_whole_number, np.int64)
        if _counts_on(numbers, years, _PARTS_OF_A_YEAR[unit]):
            return None
        parts = [str(_whole_number(part)) for part in parts]
    months, month_codes = (month.values, month.codes) if month and unit == "day" else ([""], 0)
    keys = (years * len(months) + month_codes) * len(parts) + column.codes
    distinct, codes = np.unique(keys, return_inverse=True)
    texts = [
        _date_text(
            unit,
            key // len(parts) // len(months),
            plain(months[key // len(parts) % len(months)]),
            parts[key % len(parts)],
        )
        for key in distinct.tolist()
    ]
    return replace(column, values=texts, codes=codes.astype(np.int32))


def _year(cell: str) -> int:
    if (match := _WHOLE.fullmatch(plain(cell))) and 1900 <= int(match[1]) <= 2200:
        return int(match[1])
    raise ValueError("is not a year. Write it in full, or leave the column out with `column=year=`.")
