"""Converts the day of a step from and to text. The engine and the log hold it as an ordinal, with 1 for 0001-01-01."""

import re
import time
from contextlib import suppress
from datetime import UTC, date, datetime

from fairrmab.errors import Invalid
from fairrmab.limits import MAX_YEARS_OFF
from fairrmab.wording.message import Message

_DATE = re.compile(r"\d{4}-\d\d-\d\d")  # `fromisoformat` alone would also take 20270104 and 2027-W01-1.


def day_at(seconds: float) -> int:
    return datetime.fromtimestamp(seconds, UTC).toordinal()


def seconds_at(day: int) -> float:
    """At its start in UTC."""
    return (day - date(1970, 1, 1).toordinal()) * 86_400


def day_text(day: int) -> str:
    return date.fromordinal(day).isoformat()


def parse_day(text: str, field: str) -> int:
    if _DATE.fullmatch(text):
        with suppress(ValueError):
            return date.fromisoformat(text).toordinal()
    raise Invalid(Message("field_not_a_date", field=field, text=text))


def parse_near_day(text: str, field: str) -> int:
    """A year that is decades off is a slip, or one of another era."""
    day = parse_day(text, field)
    if abs(day - day_at(time.time())) > MAX_YEARS_OFF * 366:
        raise Invalid(Message("date_decades_off", field=field, text=text, years=MAX_YEARS_OFF))
    return day
