"""Reads a wide history, which has a row for each arm and a column for each step, as in "id, Week 1, Week 2".

Columns whose titles belong together are a run. The run that holds the states is stacked into one long column, after
which the table is like that of any other history.
"""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fairrmab.errors import Invalid, Question
from fairrmab.files.claims import Claims
from fairrmab.files.columns import Column, as_shown, plain, trimmed
from fairrmab.files.dates import looks_like_a_date
from fairrmab.files.headers import Header, Splits
from fairrmab.files.table import Table
from fairrmab.wording.message import Message
from fairrmab.wording.words import MOST_NAMED, quoted

Run = tuple[int, ...]  # the places of its columns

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


def _runs_beside_the_ids(header: Header) -> list[Run]:
    runs = []
    for steps in runs_in(header.cells):
        run = tuple(place for place in steps if place != header.positions["arm"])
        if len(run) > 1 and run not in runs:
            runs.append(run)
    return runs


def _which_run(header: Header, field: str, runs: list[Run]) -> Question:
    titles = [trimmed(as_shown(cell)) for cell in header.cells]
    choices = {}
    for run in runs[:MOST_NAMED]:
        first, last = titles[run[0]], titles[run[-1]]
        choices[f"column={field}={first}"] = f"{quoted(first)} to {quoted(last)}"
    return Question(Message("several_runs_of_columns"), choices)


def find_wide_header(claims: Claims, field: str, fits: Callable[[str], bool], splits: Splits) -> Header:
    """`fits` tells a cell that could be a state or a measurement. Naming one column of a run picks that run."""
    header = claims(splits)
    runs = _runs_beside_the_ids(header)
    if not runs:
        raise Invalid(Message("file_not_wide", row=header.row + 1, titles=[trimmed(cell) for cell in header.cells]))
    rows = splits[header.delimiter][header.row + 1 :]
    named = [run for run in runs if any(header.positions.get(name) in run for name in ("state", "measurement"))]
    fitting = [run for run in runs if any(fits(row[place]) for row in rows for place in run if place < len(row))]
    best, *others = named[:1] or fitting or runs[:1]
    rivals = [run for run in others if 2 * len(run) >= len(best) and not set(run) <= set(best)]
    if rivals:
        raise _which_run(header, field, [best, *rivals])
    return header._replace(positions={"arm": header.positions["arm"]} | {str(place): place for place in best})


def stacked(table: Table, field: str) -> Table:
    """The cells become the column `field`, and their titles the column of steps."""
    parts = [column for name, column in table.columns.items() if name != "arm"]
    titles = tuple(part.title for part in parts)
    span = f"{titles[0]} to {titles[-1]}"
    rows = np.tile(table.rows, len(parts))

    ids = table.columns["arm"]
    arms = replace(ids, codes=np.tile(ids.codes, len(parts)), rows=rows)
    steps = Column(
        field="step",
        title=span,
        values=list(runs_in(list(titles))[0].values()),
        codes=np.repeat(np.arange(len(parts), dtype=np.int32), len(table.rows)),
        rows=np.full_like(rows, table.header_row),
        titles=titles,
    )
    code_of: dict[str, int] = {}
    codes = []
    for part in parts:
        new_codes = np.array([code_of.setdefault(value, len(code_of)) for value in part.values], np.int32)
        codes.append(new_codes[part.codes])
    cells = Column(field=field, title=span, values=list(code_of), codes=np.concatenate(codes), rows=rows, titles=titles)
    return replace(table, columns={"arm": arms, "step": steps, field: cells}, rows=rows)
