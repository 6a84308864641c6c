"""The audit file: a line for each step and each arm enrolled in it, from which every figure on floors and gaps follows.

It can have millions of lines, and most cells repeat. So each distinct cell is written once, with the comma after it,
and the lines are put together from arrays of such texts.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fairrmab.deployments.reports.explanations import BY_RULE
from fairrmab.deployments.reports.periods import Past
from fairrmab.deployments.state.dates import day_text
from fairrmab.deployments.state.roster import Roster
from fairrmab.engine.arrays import AnyArray, mask_of
from fairrmab.engine.floors.allocation import N_REASONS
from fairrmab.engine.floors.ledger import UNKNOWN
from fairrmab.engine.floors.limits import NEVER
from fairrmab.engine.record.row import Row
from fairrmab.engine.setup import Setup
from fairrmab.files.writing import text_cell
from fairrmab.wording.words import exact

TITLES = "step,date,arm,group,class,available,min_share,grace,max_gap,advised,rule,activated,confirmed,first_gap"
LINES_PER_PIECE = 2000  # Few enough that a decision hardly waits for the interpreter.
_RULE_BY_REASON = [BY_RULE[reason][1] if reason in BY_RULE else "" for reason in range(N_REASONS)]


def _texts(texts: Iterable[str]) -> AnyArray:
    return np.array(list(texts), object)


def _cells(values: AnyArray, text_of: Callable[[Any], str], end: str = ",") -> AnyArray:
    distinct, places = np.unique(values, return_inverse=True)
    return np.asarray(_texts(text_of(value) + end for value in distinct.tolist())[places])


def _gap_text(gap: int) -> str:
    return str(gap) if gap < NEVER else ""


class _SetupCells(NamedTuple):
    """Those of each arm that stay the same until the setup changes."""

    groups: AnyArray
    classes: AnyArray
    floors: AnyArray
    grace_and_max_gaps: AnyArray
    first_gaps: AnyArray  # These end the line.


def _setup_cells(setup: Setup, roster: Roster) -> _SetupCells:
    def labels(field: str) -> AnyArray:
        numbers = roster.shown_labels(setup.columns[field])
        return _cells(numbers, lambda number: text_cell(roster.labels[field][number] or ""))

    limits = setup.layout.limits
    return _SetupCells(
        groups=labels("group"),
        classes=labels("class"),
        floors=_cells(setup.min_share, exact),
        grace_and_max_gaps=_cells(limits.max_gap, lambda gap: f"{setup.rules.grace},{_gap_text(gap)}"),
        first_gaps=_cells(limits.first_gap, _gap_text, end="\r\n"),
    )


def _outcome_cells(row: Row, n_arms: int) -> AnyArray:
    """Each arm's `advised`, `rule`, `activated` and `confirmed`, as one text."""
    texts = np.empty((N_REASONS, 2, 2, 2), object)
    for reason, advised, activated, confirmed in np.ndindex(texts.shape):
        texts[reason, advised, activated, confirmed] = f"{advised},{_RULE_BY_REASON[reason]},{activated},{confirmed},"
    is_advised = mask_of(row.allocation.activate, n_arms)
    # That an arm without a call had none is as certain as the rest of the step.
    is_confirmed = (row.all_outcomes != UNKNOWN) | row.confirmed
    return np.asarray(
        texts[row.allocation.reasons, is_advised.astype(np.int8), row.actions, is_confirmed.astype(np.int8)]
    )


def _lines_of_step(row: Row, setup: Setup, ids: AnyArray, setup_cells: _SetupCells) -> Iterator[str]:
    when = _texts([f"{row.step},{day_text(row.day)},"])
    available = _texts(["0,", "1,"])[setup.available(row.unavailable).astype(np.int8)]
    columns = [
        when.repeat(setup.n_arms),
        ids,
        setup_cells.groups,
        setup_cells.classes,
        available,
        setup_cells.floors,
        setup_cells.grace_and_max_gaps,
        _outcome_cells(row, setup.n_arms),
        setup_cells.first_gaps,
    ]
    enrolled = np.flatnonzero(setup.enrolled)
    for start in range(0, len(enrolled), LINES_PER_PIECE):
        arms = enrolled[start : start + LINES_PER_PIECE]
        cells = np.column_stack([column[arms] for column in columns])
        yield "".join(cells.ravel().tolist())


def audit_csv(past: Past) -> Iterator[str]:
    yield TITLES + "\r\n"
    roster = past.now.roster
    ids = _texts(text_cell(name) + "," for name in roster.ids[: len(past.now.enrolled)])
    setup = None
    for row in past.rows():
        if setup is not past.deployment.setup:
            setup = past.deployment.setup
            setup_cells = _setup_cells(setup, roster)
        yield from _lines_of_step(row, setup, ids, setup_cells)
