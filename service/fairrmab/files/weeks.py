"""Steps that are parts of a year: weeks in their calendars, months and quarters, in one column or beside the year."""

import re
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
from epiweeks import Week, Year
from numpy.typing import NDArray

from fairrmab.errors import Invalid, Said
from fairrmab.files.columns import Column, plain
from fairrmab.files.headers import plain_title
from fairrmab.wording.words import quoted

CALENDARS = ("iso", "cdc")
_PARTS_OF_A_YEAR = {"week": 53, "month": 12, "quarter": 4, "day": 366}
_WHOLE = re.compile(r"([0-9]{1,12})(?:[.,]0{1,2})?")
_YEAR = "((?:19|2[01])[0-9]{2})"
_WEEK = re.compile(rf"{_YEAR}[-_ ]?Wk? ?([0-9]{{1,2}})", re.IGNORECASE)
_QUARTER = re.compile(rf"{_YEAR}[-_ ]?Q([1-4])", re.IGNORECASE)
_CODE = re.compile(rf"{_YEAR}(?:[-/_ ]([0-9]{{1,2}})|([0-9]{{2}}))")


def unit_of(column: Column) -> str | None:
    title = plain_title(column.title)
    return "week" if title.endswith("wk") else next((unit for unit in _PARTS_OF_A_YEAR if unit in title), None)


def spelt_out(column: Column) -> Column:
    """Codes such as 202501 and 2025Q1, as weeks or dates. The title tells weeks from months, or else a 13 does."""
    cells = [plain(cell).lstrip("'") for cell in column.values]
    if all(quarters := list(map(_QUARTER.fullmatch, cells))):
        return replace(column, values=[f"{q[1]}-{3 * int(q[2]) - 2:02}-01" for q in quarters if q])
    if not (_CODE.fullmatch(cells[0]) and all(matches := list(map(_CODE.fullmatch, cells)))):
        return column
    codes = [(int(match[1]), int(match[2] or match[3])) for match in matches if match]
    unit, parts = unit_of(column), [part for _, part in codes]
    only_numbers = all(map(str.isdecimal, cells)) and unit not in ("week", "month") and len(dict(codes)) == 1
    if only_numbers or min(parts) < 1 or max(parts) > 53:
        return column
    as_weeks = unit == "week" or max(parts) > 12
    return replace(
        column, values=[f"{year}-W{part:02}" if as_weeks else f"{year}-{part:02}-01" for year, part in codes]
    )


def calendar_of(column: Column) -> str:
    """ISO's, unless it is given, the title speaks of another, or a year has a week 53 that only another has."""
    if given := column.terms.get("week"):
        if given.casefold() not in CALENDARS:
            raise Invalid(f"value: a week is {' or '.join(CALENDARS)}, and not {quoted(given)}.")
        return given.casefold()
    long_years = {
        int(m[1]) for cell in column.values if "53" in cell and (m := _WEEK.fullmatch(plain(cell))) and m[2] == "53"
    }
    order = CALENDARS[::-1] if re.search("epi|mmwr|cdc", plain_title(column.title)) else CALENDARS
    return next((name for name in order if all(Year(year, name).totalweeks() == 53 for year in long_years)), order[0])


def weeks_as_dates(column: Column, calendar: str) -> Column:
    """The first day of each. Where a year has a week 53 that the calendar lacks, the later weeks move on by one."""
    weeks = [
        (int(m[1]), int(m[2])) if (m := _WEEK.fullmatch(plain(cell).lstrip("'"))) else None for cell in column.values
    ]
    longer = {year for year, week in filter(None, weeks) if week == 53 and Year(year, calendar).totalweeks() < 53}

    def first_day(year: int, week: int) -> str:
        later = week - 1 + sum(long_year < year for long_year in longer)
        return (Week(year, 1, calendar).startdate() + timedelta(weeks=later)).isoformat()

    texts = [
        first_day(*week) if week and 0 < week[1] <= 53 else cell
        for week, cell in zip(weeks, column.values, strict=True)
    ]
    return replace(column, values=texts)


def has_weeks(column: Column) -> bool:
    return any(_WEEK.fullmatch(plain(cell).lstrip("'")) for cell in column.values[:20])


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


def _number(cell: str) -> int:
    match = _WHOLE.fullmatch(cell)
    return int(match[1]) if match else 0


def _year(cell: str) -> int:
    if 1900 <= (year := _number(plain(cell))) <= 2200:
        return year
    raise ValueError(
        Said("is not a year. Write it in full, or leave the column out with `column=year=`.", "cell_not_a_year")
    )


def holds_years(column: Column) -> bool:
    return any(re.match(_YEAR, plain(cell)) for cell in column.values)


def with_years(column: Column, year: Column, month: Column | None) -> Column | None:
    """Weeks, months, quarters or days of a year as dates, or None where the years do not bear on them."""
    unit, parts = unit_of(column), [plain(cell).lstrip("WwQq") for cell in column.values]
    numbered = all(map(_WHOLE.fullmatch, parts))
    if not unit or not (numbered or (unit == "month" and all(map(str.isalpha, parts)))) or not holds_years(year):
        return None
    years = year.convert(_year, np.int64)
    if numbered:
        if _counts_on(replace(column, values=parts).convert(_number, np.int64), years, _PARTS_OF_A_YEAR[unit]):
            return None
        parts = [str(_number(part)) for part in parts]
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


def check_no_new_year(column: Column, steps: NDArray[np.int64], arms: NDArray[np.int64]) -> None:
    """Weeks 51, 52, 1, 2 without their years would be sorted into another order than they came in."""
    last = {"week": 52, "month": 12}.get(unit_of(column) or "")
    if not last or steps.min() < 1 or steps.max() > last + (last == 52) or steps.max() < last - 1:
        return
    order = np.argsort(arms, kind="stable")
    moves = np.diff(steps[order])[same := np.diff(arms[order]) == 0]
    wraps, present = moves <= 3 - last, np.unique(steps)
    in_order = wraps.any() and np.mean((moves >= 0) | wraps) > 0.9
    if in_order or (present[0] <= 2 and np.diff(present).max() > last / 2):
        index = order[1:][same][wraps.argmax()] if in_order else steps.argmin()
        raise column.refusal_at(
            int(index),
            Said(
                "seems to be of a new year. Add a column `year`, or title this one `step` if its numbers count on.",
                "cell_new_year",
            ),
        )
