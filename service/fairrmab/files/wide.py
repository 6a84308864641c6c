"""History with a row per arm and a column per step, stacked into a row per arm and step."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fairrmab.errors import Invalid, Question, Said
from fairrmab.files.claims import Claims
from fairrmab.files.columns import Column, as_shown, plain, trimmed
from fairrmab.files.dates import looks_like_a_date
from fairrmab.files.headers import Header, Splits
from fairrmab.files.table import Table
from fairrmab.wording.words import quoted, some_of

_NUMBERED = re.compile(r"((?:[^\W\d]|[ _.])*)(-?[0-9]{1,6})")


def runs_in(cells: list[str]) -> list[dict[int, str]]:
    """By place, the step that each title names, for the dates and each run such as Week 1, Week 2. Longest first."""
    runs: dict[str | None, dict[int, str]] = {None: {}}
    for place, title in enumerate(plain(as_shown(cell)) for cell in cells):
        if looks_like_a_date(title):
            runs[None][place] = title
        if match := _NUMBERED.fullmatch(title):
            runs.setdefault(match[1].casefold(), {})[place] = match[2]
    return sorted(runs.values(), key=len, reverse=True)


def find_wide_header(claims: Claims, field: str, fits: Callable[[str], bool], splits: Splits) -> Header:
    """`fits` tells a cell that could be a state or a measurement. Naming one column of a run picks that run."""
    header = claims(splits)
    arm, rows = header.positions["arm"], splits[header.delimiter][header.row + 1 :]
    runs = {tuple(place for place in run if place != arm): None for run in runs_in(header.cells)}
    if not (found := [run for run in runs if len(run) > 1]):
        titles = some_of([trimmed(cell) for cell in header.cells])
        raise Invalid(
            Said(
                f"layout: in a wide file the titles are steps, such as 2026-01-05 or Week 1. Row {header.row + 1} has "
                f"{titles}.",
                "not_wide",
            )
        )
    named = [run for run in found if any(header.positions.get(name) in run for name in ("state", "measurement"))]
    fitting = [run for run in found if any(fits(row[place]) for row in rows for place in run if place < len(row))]
    first, *others = named[:1] or fitting or found[:1]
    if rivals := [run for run in others if 2 * len(run) >= len(first) and not set(run) <= set(first)]:
        ends = [[trimmed(as_shown(header.cells[place])) for place in (run[0], run[-1])] for run in (first, *rivals[:9])]
        choices = {f"column={field}={start}": f"{quoted(start)} to {quoted(end)}" for start, end in ends}
        raise Question(
            Said("The file has several runs of columns. Which says how each arm was doing?", "which_run"), choices
        )
    return header._replace(positions={"arm": arm} | {str(place): place for place in first})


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
            "step", span, list(runs_in(list(titles))[0].values()), steps, 0 * rows + table.header_row, titles
        ),
        field: Column(field, span, list(values), np.concatenate(codes), rows, titles),
    }
    return replace(table, columns=columns, rows=rows)
