"""How a programme's own people are spoken to: in its nouns, with dates, and with no term of the API's."""

from collections.abc import Mapping
from datetime import UTC, date, datetime
from string import Formatter
from typing import Any

PLURALS = {"person": "people", "call": "calls", "week": "weeks"}
USUAL_NOUNS = {noun: noun for pair in PLURALS.items() for noun in pair}
MOST_NAMED = 10
_WITH_AN = ("a", "e", "i", "o", "up", "hour")


def number(value: float) -> str:
    """Three figures, or whole units with their thousands set apart."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value + 0.0:.3g}" if abs(value) >= 1e-9 else "0"


def percent(value: float) -> str:
    return f"{100 * value:.3g}%"


def day_in_words(day: int | str, with_year: bool = False) -> str:
    """Of an ordinal or an ISO date. This year goes without saying."""
    when = date.fromisoformat(day[:10]) if isinstance(day, str) else date.fromordinal(day)
    return f"{when.day} {when:%B}" + f" {when.year}" * (with_year or when.year != datetime.now(UTC).year)


def named(text: object) -> str:
    return f"“{text}”" if len(str(text)) <= 80 else f"“{str(text)[:77]}…”"


def listed(texts: list[str]) -> str:
    *first, last = [*map(named, texts[:MOST_NAMED])] or ["nobody"]
    if len(texts) > MOST_NAMED:
        first, last = [*first, last], f"{len(texts) - MOST_NAMED:,} more"
    return f"{', '.join(first)} and {last}" if first else last


_FORMATS: dict[str, Any] = {
    "number": number,
    "percent": percent,
    "day": day_in_words,
    "named": named,
    "listed": listed,
}


class Words(Formatter):
    """Fills in patterns such as "{n:person} {n:has/have} no {call} since {last:day}".

    Each noun can be asked for as {call}, {calls}, {Call}, {Calls}, {a_call} or {A_call}.
    """

    def __init__(self, preferences: Mapping[str, Any] = {}) -> None:
        self.own: dict[str, str] = USUAL_NOUNS | (preferences.get("nouns") or {})
        forms = self.own | {
            f"a_{noun}": f"{'an' if self.own[noun].casefold().startswith(_WITH_AN) else 'a'} {self.own[noun]}"
            for noun in PLURALS
        }
        self.nouns = forms | {name.capitalize(): word[:1].upper() + word[1:] for name, word in forms.items()}

    def count(self, count: float, noun: str) -> str:
        return f"{number(count)} {self.own[noun if count == 1 else PLURALS[noun]]}"

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec in PLURALS:
            return self.count(value, format_spec)
        if "/" in format_spec:
            return format_spec.split("/")[bool(value != 1)]
        return str(_FORMATS[format_spec](value) if format_spec in _FORMATS else format(value, format_spec))

    def __call__(self, pattern: str, /, **facts: Any) -> str:
        return self.vformat(pattern, (), self.nouns | facts)

    def every(self, weeks: float) -> str:
        return self("every {week}" if weeks == 1 else "every {n:week}", n=weeks)
