"""Reads a wide history, which has a row for each arm and a column for each step, as in "id, Week 1, Week 2".

Columns whose titles belong together are a run. The run that holds the states is stacked into one long column, after
which the table is like that of any other history.
"""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fairrmab.errors import Invalid, Question
from fairrmab.files.columns import Column, as_shown, plain
from fairrmab.files.dates import looks_like_a_date
from fairrmab.files.headers import ROWS_SEARCHED
from fairrmab.files.table import Table
from fairrmab.wording.message import Message
from fairrmab.wording.words import MOST_NAMED, quoted

_LAST_OF_A_YEAR = (4, 12, 52, 53)
_NUMBERED = re.compile(r"(?P<stem>(?:[^\W\d]|[ _.])*)(?P<number>-?[0-9]{1,6})")


def runs_in(cells: list[str]) -> list[dict[int, str]]:
    """By place, the step that each title names, for the dates and each run such as Week 1, Week 2. Longest first."""
    dates: dict[int, str] = {}
    by_stem: dict[str, dict[int, str]] = {}
    for place, cell in enumerate(cells):
        title = plain(as_shown(cell))
        if looks_like_a_date(title):
            dates[place] = title
        if match := _NUMBERED.fullmatch(title):
            by_stem.setdefault(match["stem"].casefold(), {})[place] = match["number"]
    return sorted([dates, *by_stem.values()], key=len, reverse=True)


def _runs_of(table: Table) -> list[list[Column]]:
    by_place = {column.place_in_file: column for column in table.unread}
    runs = [tuple(place for place in steps if place in by_place) for steps in runs_in(table.header)]
    return [[by_place[place] for place in run] for run in dict.fromkeys(runs) if len(run) > 1]


def run_of_states(table: Table, field: str, fits: Callable[[str], bool]) -> list[Column]:
    """`fits` tells a cell that could be a state or a measurement. Naming one column of a run picks that run."""
    runs = _runs_of(table)
    if not runs:
        raise Invalid(Message("file_not_wide", row=table.header_row, titles=table.titles))
    chosen = [one for name in ("state", "measurement") for one in table.titled(table.mappings.columns.get(name, ""))]
    named = [run for run in runs if not set(chosen).isdisjoint(run)]
    fitting = [run for run in runs if any(fits(cell) for column in run for cell in column.values[:ROWS_SEARCHED])]
    best, *others = named[:1] or fitting or runs[:1]
    rivals = [run for run in others if 2 * len(run) >= len(best) and not set(run) <= set(best)]
    if rivals:
        choices = {
            f"column={field}={run[0].title}": f"{quoted(run[0].title)} to {quoted(run[-1].title)}"
            for run in [best, *rivals][:MOST_NAMED]
        }
        raise Question(Message("several_runs_of_columns"), choices)
    return best


def _counted_on(steps: list[str]) -> list[str]:
    """Week 1 after Week 52 is the week after it."""
    if not all(step.isdecimal() for step in steps):
        return steps
    numbers = np.array(list(map(int, steps)))
    begins_a_year = (numbers[1:] <= 1) & np.isin(numbers[:-1], _LAST_OF_A_YEAR)
    moves = np.where(begins_a_year, 1, np.diff(numbers))
    return list(map(str, np.cumsum([numbers[0], *moves]))) if (moves > 0).all() else steps


def stacked(table: Table, parts: list[Column], field: str) -> Table:
    """Their cells become the column `field`, and their titles the column of steps."""
    titles = tuple(part.title for part in parts)
    span = f"{titles[0]} to {titles[-1]}"
    rows = np.tile(table.rows, len(parts))

    ids = table.columns["arm"]
    arms = replace(ids, codes=np.tile(ids.codes, len(parts)), rows=rows)
    steps = Column(
        field="step",
        title=span,
        values=_counted_on(list(runs_in([table.header[part.place_in_file] for part in parts])[0].values())),
        codes=np.repeat(np.arange(len(parts), dtype=np.int32), len(table.rows)),
        rows=np.full_like(rows, table.header_row),
        titles=titles,
    )
    code_of: dict[str, int] = {}
    codes = []
    for part in parts:
        new_codes = np.array(
            [code_of.setdefault(part.bare.get(value, value), len(code_of)) for value in part.values], np.int32
        )
        codes.append(new_codes[part.codes])
    cells = Column(field=field, title=span, values=list(code_of), codes=np.concatenate(codes), rows=rows, titles=titles)
    ignored = [title for title in table.ignored if title not in titles]
    columns = {"arm": arms, "step": steps, field: cells}
    return replace(table, columns=columns, rows=rows, ignored=ignored, unread=[], as_written={})
