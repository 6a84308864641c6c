"""Reads the columns of a roster that tell of a person's life: when they join, pause and leave, and their other id.

An absence is two columns, `away_from` and `away_to`, or one cell as in "1 March 2027 to 28 March 2027".
"""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairrmab.files.cells import MISSING
from fairrmab.files.columns import Column, plain, word_in
from fairrmab.files.dates import read_days
from fairrmab.files.listing import FieldValues
from fairrmab.files.names import Names
from fairrmab.files.table import Table
from fairrmab.wording.message import Message

TITLES: dict[str, Sequence[str]] = {
    "joined": ("joined", "joinedon", "datejoined"),
    "until": ("until", "lastday", "enrolleduntil"),
    "call_back": ("callback", "callbackon", "callbackdate", "callbackafter", "callagainon", "ringbackon"),
    "last_contact": ("lastcontact", "lastcontacted"),
    "away": ("away",),
    "away_from": ("awayfrom",),
    "away_to": ("awayto", "awayuntil"),
    "same_as": ("sameas", "duplicateof"),
    "retired_because": ("retiredbecause", "reasonforleaving"),
}
_DAYS = ("joined", "until", "call_back", "last_contact")
_BETWEEN_DATES = re.compile(r"\s+(?:to|until|-)\s+|\s*(?:–|—|\.\.)\s*|(?<=\d{4}-\d\d-\d\d)/", re.IGNORECASE)


def _given(values: NDArray[np.object_]) -> FieldValues:
    return FieldValues(values, given=np.array([value is not None for value in values.tolist()], np.bool_))


def _ends_of(column: Column) -> tuple[Column, Column]:
    """A column of absences, as one of their first days and one of their last."""

    def check(cell: str) -> None:
        if word_in(cell) not in MISSING and len(_BETWEEN_DATES.split(plain(cell))) != 2:
            raise ValueError(Message("cell_not_an_absence"))

    column.convert(check, object)
    pairs = [[*_BETWEEN_DATES.split(plain(cell)), ""] for cell in column.values]
    return replace(column, values=[pair[0] for pair in pairs]), replace(column, values=[pair[1] for pair in pairs])


def _read_absences(first: Column, last: Column | None, date_order: str | None) -> FieldValues:
    firsts, *others = read_days([first] if last is None else [first, last], date_order)
    lasts = others[0] if others else np.full(len(firsts), None)
    without_a_start = ~_given(firsts).given & _given(lasts).given
    if last is not None and without_a_start.any():
        raise last.refusal_where(without_a_start, Message("cell_absence_without_start"))
    absences = np.full(len(firsts), None)
    for row in np.flatnonzero(_given(firsts).given).tolist():
        absences[row] = [{"from": firsts[row], "to": lasts[row]}]
    return _given(absences)


def _read_names(column: Column, names: Names) -> FieldValues:
    return _given(column.convert(lambda cell: None if word_in(cell) in MISSING else names.name_in(cell), object))


def read_lives(table: Table, ids: list[str], known: Collection[str], date_order: str | None) -> dict[str, FieldValues]:
    """As a request would have them. An empty cell leaves its field out."""
    columns = table.columns
    dated = [name for name in _DAYS if name in columns]
    days = read_days([columns[name] for name in dated], date_order)
    fields = {name: _given(values) for name, values in zip(dated, days, strict=True)}
    if "away_from" in columns:
        fields["away"] = _read_absences(columns["away_from"], columns.get("away_to"), date_order)
    elif "away" in columns:
        fields["away"] = _read_absences(*_ends_of(columns["away"]), date_order)
    elif column := columns.get("away_to"):
        fields["away"] = _read_absences(replace(column, values=[""] * len(column.values)), column, date_order)
    if "same_as" in columns:
        fields["same_as"] = _read_names(columns["same_as"], Names({*known, *ids}))
    if "retired_because" in columns:
        fields["retired_because"] = _read_names(columns["retired_because"], Names())
    return fields


def kept_away(table: Table, days: range, today: int, date_order: str | None) -> NDArray[np.bool_]:
    """By row, whether its dates keep it off a list that is made `today`, for a step of these `days`."""
    fields = read_lives(table, [], (), date_order)
    first, last, now = (date.fromordinal(day).isoformat() for day in (days[0], days[-1], today))

    def is_away(absences: list[dict[str, str | None]]) -> bool:
        ends = max(first, absences[0]["from"] or first), min(last, absences[0]["to"] or last)
        return 2 * ((date.fromisoformat(ends[1]) - date.fromisoformat(ends[0])).days + 1) > len(days)

    tests: dict[str, Callable[[Any], bool]] = {
        "call_back": lambda day: day > last,
        "until": lambda day: day < now,
        "away": is_away,
    }
    kept = np.zeros(len(table.rows), np.bool_)
    for name in tests.keys() & fields.keys():
        values, given = fields[name]
        kept[given] |= np.array([tests[name](value) for value in values[given].tolist()], np.bool_)
    return kept
