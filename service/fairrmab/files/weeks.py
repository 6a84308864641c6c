"""Turns steps that are parts of a year into dates: weeks in their calendars, months, quarters and days.

They may be written in one column, as 2025W52, 202552 or 2025Q4, or as a number beside a column of years. As dates, the
last week of one year comes just before the first of the next. The cells stay text, for `dates.py` to read.
"""

import re
from dataclasses import replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
from epiweeks import Week, Year
from numpy.typing import NDArray

from fairrmab.errors import Invalid
from fairrmab.files.columns import Column, plain
from fairrmab.files.headers import plain_title
from fairrmab.wording.message import Message

Ints = NDArray[np.int64]
CALENDARS = ("iso", "cdc")

_MOST_IN_A_YEAR = {"week": 53, "month": 12, "quarter": 4, "day": 366}
_USUAL_LAST = {"week": 52, "month": 12}
_LEAP_WEEK = 53  # Only some years have one, and the calendars differ on which.
_CELLS_EXAMINED = 20
_NEARLY_ALL = 0.9
_MOST_STEPS_SKIPPED = 4
_TITLE_OF_OWN_STEPS = re.compile("study|trial|enrol|since|gestation|pregnan|follow")
_WHOLE = re.compile(r"([0-9]{1,12})(?:[.,]0{1,2})?")
_YEAR = "((?:19|2[01])[0-9]{2})"
_WEEK = re.compile(rf"{_YEAR}[-_ ]?Wk? ?([0-9]{{1,2}})", re.IGNORECASE)
_QUARTER = re.compile(rf"{_YEAR}[-_ ]?Q([1-4])", re.IGNORECASE)
_WEEK_OR_MONTH = re.compile(rf"{_YEAR}(?:[-/_ ]([0-9]{{1,2}})|([0-9]{{2}}))")


class _PartOfAYear(NamedTuple):
    year: int
    number: int  # of the week, month or quarter


def _text_of(cell: str) -> str:
    return plain(cell).lstrip("'")


def _part_in(text: str, pattern: re.Pattern[str]) -> _PartOfAYear | None:
    match = pattern.fullmatch(text)
    return _PartOfAYear(int(match[1]), int(match[2] or match[3])) if match else None


def _parts_in(column: Column, pattern: re.Pattern[str]) -> list[_PartOfAYear]:
    """One for each of the column's values, or none at all unless every one has that form."""
    parts = []
    for cell in column.values:
        part = _part_in(_text_of(cell), pattern)
        if part is None:
            return []
        parts.append(part)
    return parts


def unit_of(column: Column) -> str | None:
    """Week, month, quarter or day, if the title says so."""
    title = plain_title(column.title)
    if title.endswith("wk"):
        return "week"
    return next((unit for unit in _MOST_IN_A_YEAR if unit in title), None)


def _date_text(unit: str, year: int, part: str, month: str = "") -> str:
    """`part` is the number of that unit, or a month's name. Without its `month`, a day is counted through the year."""
    if not part.isdecimal():
        return f"1 {part} {year}"
    if unit == "week":
        return f"{year}-W{part:0>2}"
    if unit == "month":
        return f"{year}-{part:0>2}-01"
    if unit == "quarter":
        return f"{year}-{3 * int(part) - 2:02}-01"
    if not month:
        return (date(year, 1, 1) + timedelta(days=int(part) - 1)).isoformat()
    return f"{year}-{month:0>2}-{part:0>2}" if month.isdecimal() else f"{part} {month} {year}"


def _with_values(column: Column, unit: str, parts: list[_PartOfAYear]) -> Column:
    return replace(column, values=[_date_text(unit, part.year, str(part.number)) for part in parts])


def with_codes_spelt_out(column: Column) -> Column:
    """Codes such as 202501 and 2025Q1, as weeks or dates. The title tells weeks from months, or else a 13 does."""
    if quarters := _parts_in(column, _QUARTER):
        return _with_values(column, "quarter", quarters)
    parts = _parts_in(column, _WEEK_OR_MONTH)
    if not parts or not all(1 <= part.number <= _LEAP_WEEK for part in parts):
        return column
    unit = unit_of(column)
    are_bare_digits = all(_text_of(cell).isdecimal() for cell in column.values)
    if are_bare_digits and unit not in ("week", "month") and len({part.year for part in parts}) == 1:
        return column  # They serve as step numbers.
    are_weeks = unit == "week" or any(part.number > _MOST_IN_A_YEAR["month"] for part in parts)
    return _with_values(column, "week" if are_weeks else "month", parts)


def has_weeks(column: Column) -> bool:
    return any(_WEEK.fullmatch(_text_of(cell)) for cell in column.values[:_CELLS_EXAMINED])


def _years_with_a_leap_week(weeks: list[_PartOfAYear | None]) -> set[int]:
    return {week.year for week in weeks if week and week.number == _LEAP_WEEK}


def _has_a_leap_week(year: int, calendar: str) -> bool:
    return Year(year, calendar).totalweeks() == _LEAP_WEEK


def calendar_of(column: Column) -> str:
    """ISO's, unless it is given, the title speaks of another, or a year has a week 53 that only another has."""
    if given := column.conventions.get("week"):
        if given.casefold() not in CALENDARS:
            raise Invalid(Message("unknown_week_calendar", given=given, known=CALENDARS))
        return given.casefold()
    long_years = _years_with_a_leap_week([_part_in(plain(cell), _WEEK) for cell in column.values])
    likeliest_first = ("cdc", "iso") if re.search("epi|mmwr|cdc", plain_title(column.title)) else ("iso", "cdc")
    for calendar in likeliest_first:
        if all(_has_a_leap_week(year, calendar) for year in long_years):
            return calendar
    return likeliest_first[0]


def weeks_as_dates(column: Column, calendar: str) -> Column:
    """The first day of each. Where a year has a week 53 that the calendar lacks, the later weeks move on by one."""
    weeks = [_part_in(_text_of(cell), _WEEK) for cell in column.values]
    lengthened = {year for year in _years_with_a_leap_week(weeks) if not _has_a_leap_week(year, calendar)}
    texts = []
    for cell, week in zip(column.values, weeks, strict=True):
        if week is None or not 1 <= week.number <= _LEAP_WEEK:
            texts.append(cell)
            continue
        weeks_added = sum(year < week.year for year in lengthened)
        first_day = Week(week.year, 1, calendar).startdate() + timedelta(weeks=week.number - 1 + weeks_added)
        texts.append(first_day.isoformat())
    return replace(column, values=texts)


def _count_on_across_years(numbers: Ints, years: Ints, arms: Ints, most: int) -> bool:
    """Whether these number the programme's or each person's own steps, and do not begin again each year."""
    if numbers.max() > most or (numbers.min() < 1 and years.min() == years.max()):
        return True
    for owners in (arms, np.zeros_like(arms)):
        order = np.lexsort((numbers, years, owners))
        crosses_a_year = (np.diff(owners[order]) == 0) & (np.diff(years[order]) > 0)
        moves = np.diff(numbers[order])[crosses_a_year]
        if len(moves):
            return bool(((moves > 0) & (moves <= _MOST_STEPS_SKIPPED)).all())
    return False


def _years_of_the_weeks(numbers: Ints, years: Ints, arms: Ints) -> Ints:
    """30 December may be written as week 1 beside the old year, and 1 January as week 53 beside the new one.

    The order of the rows shows that, where mending it puts each person's rows in order.
    """
    order = np.argsort(arms, kind="stable")
    weeks, own_years, same_arm = numbers[order], years[order], np.diff(arms[order]) == 0
    mended = own_years.copy()
    falls = same_arm & (np.diff(own_years) == 0) & (weeks[:-1] >= _USUAL_LAST["week"]) & (weeks[1:] == 1)
    for row in np.flatnonzero(falls).tolist():
        follows_the_old_year = row > 0 and same_arm[row - 1] and own_years[row - 1] < own_years[row]
        goes_on_in_it = row + 2 < len(weeks) and same_arm[row + 1] and own_years[row + 2] == own_years[row]
        if follows_the_old_year or goes_on_in_it:
            mended[row] -= 1
        else:
            mended[row + 1] += 1
    is_in_order = (np.diff(mended * 100 + weeks) > 0)[same_arm].all()
    return mended[np.argsort(order)] if is_in_order else years


def _number_or_zero(text: str) -> int:
    match = _WHOLE.fullmatch(text)
    return int(match[1]) if match else 0


def _year_in(cell: str) -> int:
    year = _number_or_zero(plain(cell))
    if not 1900 <= year <= 2200:
        raise ValueError(Message("cell_not_a_year"))
    return year


def holds_years(column: Column) -> bool:
    return any(re.match(_YEAR, plain(cell)) for cell in column.values)


def with_years(column: Column, year: Column, month: Column | None, ids: Column) -> Column | None:
    """Weeks, months, quarters or days of a year as dates, or None where the years do not bear on them."""
    unit = unit_of(column)
    parts = [plain(cell).lstrip("WwQq") for cell in column.values]
    are_numbers = all(map(_WHOLE.fullmatch, parts))
    are_names_of_months = unit == "month" and all(part.isalpha() for part in parts)
    if not unit or not (are_numbers or are_names_of_months) or not holds_years(year):
        return None
    years = year.convert(_year_in, np.int64)
    if are_numbers:
        numbers = [_number_or_zero(part) for part in parts]
        by_row, arms = np.array(numbers)[column.codes], ids.codes.astype(np.int64)
        is_own_count = bool(_TITLE_OF_OWN_STEPS.search(plain_title(column.title)))
        if is_own_count or (not month and _count_on_across_years(by_row, years, arms, _MOST_IN_A_YEAR[unit])):
            return None
        if unit == "week":
            years = _years_of_the_weeks(by_row, years, arms) - (by_row == 0)
            numbers = [number or _LEAP_WEEK for number in numbers]  # Week 0 is what lies between two years.
        parts = [str(number) for number in numbers]

    months = [""]
    month_codes = np.zeros_like(column.codes)
    if month and unit == "day":
        months = [plain(cell) for cell in month.values]
        month_codes = month.codes
    # Each row's year, month and part become one number, so that each distinct date is written only once.
    shape = (int(years.max()) + 1, len(months), len(parts))
    distinct, codes = np.unique(np.ravel_multi_index((years, month_codes, column.codes), shape), return_inverse=True)
    texts = [
        _date_text(unit, int(own_year), parts[part_code], months[month_code])
        for own_year, month_code, part_code in zip(*np.unravel_index(distinct, shape), strict=True)
    ]
    return replace(column, values=texts, codes=codes.astype(np.int32))


def check_no_new_year(column: Column, steps: NDArray[np.int64], arms: NDArray[np.int64]) -> None:
    """Weeks 51, 52, 1, 2 without their years would be sorted into another order than they came in."""
    unit = unit_of(column)
    if unit not in _USUAL_LAST:
        return
    last = _USUAL_LAST[unit]
    reach_the_years_end = steps.min() >= 1 and last - 1 <= steps.max() <= _MOST_IN_A_YEAR[unit]
    if not reach_the_years_end:
        return

    # In a file that is in order of time, an arm's numbers rise, and fall from a year's end to its start.
    by_arm = np.argsort(arms, kind="stable")
    is_same_arm = np.diff(arms[by_arm]) == 0
    moves = np.diff(steps[by_arm])[is_same_arm]
    falls_by_a_year = moves <= 3 - last
    if falls_by_a_year.any() and np.mean((moves >= 0) | falls_by_a_year) > _NEARLY_ALL:
        after_each_move = by_arm[1:][is_same_arm]
        raise column.refusal_at(int(after_each_move[falls_by_a_year.argmax()]), Message("cell_new_year"))

    # In any other order, the sign is a year's two ends with more than half of it missing between them.
    present = np.unique(steps)
    if present[0] <= 2 and np.diff(present).max() > last / 2:
        raise column.refusal_at(int(steps.argmin()), Message("cell_new_year"))
