"""The day of a step. The engine and the log hold it as an ordinal, with 1 for 0001-01-01."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime

from fairrmab.errors import Invalid, Said
from fairrmab.wording.words import quoted


def day_at(seconds: float) -> int:
    return datetime.fromtimestamp(seconds, UTC).toordinal()


def day_text(day: int) -> str:
    return date.fromordinal(day).isoformat()


def day_in(text: str, field: str) -> int:
    with suppress(ValueError):
        if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
            return date.fromisoformat(text).toordinal()
    raise Invalid(Said(f"{field}: {quoted(text)} is not a date. Write it like 2027-01-04.", "not_a_date", text=text))
