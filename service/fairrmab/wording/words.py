"""Fills in a sentence's pattern with facts, and with a programme's own nouns for person, call and week."""

import time
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, date, datetime
from string import Formatter
from typing import Any, NamedTuple, SupportsFloat

PLURALS = {"person": "people", "call": "calls", "week": "weeks"}
USUAL_NOUNS = {noun: noun for pair in PLURALS.items() for noun in pair}
MOST_NAMED = 10
LONGEST_SHOWN = 80  # characters of a user's text, so that a huge value is not sent back
_PERIODS = {"day": "day", "week": "week", "2 weeks": "fortnight", "month": "month", "3 months": "quarter"}
_LENGTHS_OF_TIME = {*_PERIODS.values(), "year"}
_WITH_AN = ("a", "e", "i", "o", "up", "hour")


def quoted(text: object) -> str:
    """A user's text, as the API shows it."""
    shown = repr(text)
    return shown if len(shown) <= LONGEST_SHOWN else shown[: LONGEST_SHOWN - 3] + "..."


def some_of(texts: Sequence[str], most: int = MOST_NAMED) -> str:
    """Users' texts, as the API lists them."""
    shown = ", ".join(map(quoted, texts[:most]))
    return f"{shown} and {len(texts) - most:,} more" if len(texts) > most else shown


def exact(number: SupportsFloat) -> str:
    """With all its digits. Rounded, a number that is just out of range would look allowed."""
    return repr(float(number)).removesuffix(".0")


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def named(text: object) -> str:
    """A user's text, as a page shows it."""
    shown = str(text)
    return f"“{shown}”" if len(shown) <= LONGEST_SHOWN else f"“{shown[: LONGEST_SHOWN - 3]}…”"


def listed(texts: Sequence[str]) -> str:
    """Users' texts, as a page lists them."""
    shown = [named(text) for text in texts[:MOST_NAMED]]
    if len(texts) > MOST_NAMED:
        shown.append(f"{len(texts) - MOST_NAMED:,} more")
    if len(shown) > 1:
        return f"{', '.join(shown[:-1])} and {shown[-1]}"
    return shown[0] if shown else "nobody"


def number(value: float) -> str:
    """Three figures, or whole units with their thousands set apart."""
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{value:.3g}" if abs(value) >= 1e-9 else "0"


def percent(value: float) -> str:
    return f"{100 * value:.3g}%"


def day_in_words(day: int | str, with_year: bool = False) -> str:
    """Of an ordinal or an ISO date. This year goes without saying."""
    when = date.fromisoformat(day[:10]) if isinstance(day, str) else date.fromordinal(day)
    if with_year or when.year != datetime.fromtimestamp(time.time(), UTC).year:
        return f"{when.day} {when:%B} {when.year}"
    return f"{when.day} {when:%B}"


_FORMATS: dict[str, Callable[[Any], str]] = {
    "quoted": quoted,
    "some_of": some_of,
    "exact": exact,
    "named": named,
    "listed": listed,
    "number": number,
    "percent": percent,
    "day": day_in_words,
    "date": lambda day: date.fromordinal(day).isoformat(),
}


class Words(Formatter):
    """Fills in a pattern. Beside Python's own formats, a fact can have any name in `_FORMATS`, or one of these:

    >>> Words()("{n:counted row}, and {n:person} {n:has/have} no {call}", n=2)
    '2 rows, and 2 people have no call'

    Each noun can be asked for as {call}, {calls}, {Call}, {Calls}, {a_call} or {A_call}.
    """

    def __init__(self, preferences: Mapping[str, Any] = {}) -> None:
        self.own: dict[str, str] = USUAL_NOUNS | (preferences.get("nouns") or {})
        forms = dict(self.own)
        for noun in PLURALS:
            article = "an" if self.own[noun].casefold().startswith(_WITH_AN) else "a"
            forms[f"a_{noun}"] = f"{article} {self.own[noun]}"
        self.nouns = forms | {name.capitalize(): word[:1].upper() + word[1:] for name, word in forms.items()}

    @classmethod
    def of(cls, preferences: Mapping[str, Any], every: str | None) -> "Words":
        """`every` is its calendar's. A step is called a week or a month only where the calendar makes it one."""
        nouns = USUAL_NOUNS | (preferences.get("nouns") or {})
        if nouns["week"].casefold() in _LENGTHS_OF_TIME:
            noun = "round" if every is None else _PERIODS.get(every, "period")
            nouns |= {"week": noun, "weeks": f"{noun}s"}
        return cls({"nouns": nouns})

    def count(self, count: float, noun: str) -> str:
        return f"{number(count)} {self.own[noun if count == 1 else PLURALS[noun]]}"

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec in PLURALS:
            return self.count(value, format_spec)
        if format_spec in _FORMATS:
            return _FORMATS[format_spec](value)
        if format_spec.startswith("counted "):
            return counted(value, format_spec.removeprefix("counted "))
        if "/" in format_spec:
            singular, plural = format_spec.split("/")
            return singular if value == 1 else plural
        return format(value, format_spec)

    def __call__(self, pattern: str, /, **facts: Any) -> str:
        return self.vformat(pattern, (), self.nouns | facts)

    def every(self, weeks: float) -> str:
        return self("every {week}" if weeks == 1 else "every {n:week}", n=weeks)


# A pattern, or a function for one that needs an `if`. The function takes a `Words`, and the facts as keywords.
Sentence = str | Callable[..., str]
NO_PAGE_MEETS_IT = "That could not be done."


class Wording(NamedTuple):
    """One code's two voices. A page speaks to a coordinator, and uses no term of the API's."""

    api: Sentence
    page: Sentence = NO_PAGE_MEETS_IT


def plain(sentence: Sentence) -> Wording:
    """For a sentence that suits both voices, or that only a page says."""
    return Wording(sentence, sentence)
