"""History with a row per arm and a column per step, stacked into a row per arm and step."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from fairrmab.errors import Invalid, some_of
from fairrmab.files.columns import Column, plain, trimmed
from fairrmab.files.dates import looks_like_a_date
from fairrmab.files.headers import Header, NamedColumns, Splits
from fairrmab.files.table import Table

_NUMBERED = re.compile(r"((?:[^\W\d]|[ _.])*)(-?[0-9]{1,6})")


def step_titles(cells: list[str]) -> dict[int, str]:
    """By place, the step that each title names: the dates, or else the commonest run such as Week 1, Week 2."""
    titles = dict(enumerate(map(plain, cells)))
    numbered = {place: match for place, title in titles.items() if (match := _NUMBERED.fullmatch(title))}
    dates = {place: title for place, title in titles.items() if looks_like_a_date(title)}
    [(word, count)] = Counter(match[1].casefold() for match in numbered.values()).most_common(1) or [("", 0)]
    if len(dates) >= count:
        return dates
    return {place: match[2] for place, match in numbered.items() if match[1].casefold() == word}


def find_wide_header(arm_finder: NamedColumns, splits: Splits) -> Header:
    header = arm_finder(splits)
    places = [place for place in step_titles(header.cells) if place != header.positions["arm"]]
    if len(places) < 2:
        titles = some_of([trimmed(cell) for cell in header.cells])
        raise Invalid(
            f"layout: in a wide file the titles are steps, such as 2026-01-05 or Week 1. Row {header.row + 1} has "
            f"{titles}."
        )
    return header._replace(positions={"arm": header.positions["arm"]} | {str(place): place for place in places})


def stacked(table: Table, field: str) -> Table:
    """The cells become the column `field`."""
    arm, parts = table.columns["arm"], [column for name, column in table.columns.items() if name != "arm"]
    titles, rows = tuple(part.title for part in parts), np.tile(table.rows, len(parts))
    values: dict[str, int] = {}
    codes = [np.array([values.setdefault(v, len(values)) for v in part.values], np.int32)[part.codes] for part in parts]
    steps = np.repeat(np.arange(len(parts), dtype=np.int32), len(table.rows))
    span = f"{titles[0]} to {titles[-1]}"
    columns = {
        "arm": replace(arm, codes=np.tile(arm.codes, len(parts)), rows=rows),
        "step": Column(
            "step", span, list(step_titles(list(titles)).values()), steps, 0 * rows + table.header_row, titles
        ),
        field: Column(field, span, list(values), np.concatenate(codes), rows, titles),
    }
    return replace(table, columns=columns, rows=rows)
