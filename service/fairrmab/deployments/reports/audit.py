"""A row for each step and each arm enrolled in it, from which every figure on floors and gaps follows."""

from collections.abc import Callable, Iterable, Iterator
from itertools import product
from typing import Any

import numpy as np

from fairrmab.deployments.reports.explanations import BY_RULE
from fairrmab.deployments.reports.periods import Past
from fairrmab.deployments.state.dates import day_text
from fairrmab.deployments.state.roster import Roster
from fairrmab.engine.arrays import AnyArray, mask_of
from fairrmab.engine.floors.allocation import N_REASONS
from fairrmab.engine.floors.limits import NEVER
from fairrmab.engine.setup import Setup
from fairrmab.files.writing import text_cell
from fairrmab.wording.words import exact

TITLES = "step,date,arm,group,class,available,min_share,grace,max_gap,advised,rule,activated,confirmed,first_gap"
ROWS_PER_PIECE = 2000  # Few enough that a decision hardly waits for the interpreter.
_RULES = [BY_RULE[code][1] if code in BY_RULE else "" for code in range(N_REASONS)]


def _texts(texts: Iterable[str]) -> AnyArray:
    return np.array(list(texts), object)


def _cells(values: AnyArray, shown: Callable[[Any], str], end: str = ",") -> AnyArray:
    """Each distinct value is written once."""
    distinct, places = np.unique(values, return_inverse=True)
    return np.asarray(_texts(shown(value) + end for value in distinct.tolist())[places])


def _gap_text(gap: int) -> str:
    return str(gap) if gap < NEVER else ""


def _of_the_setup(setup: Setup, roster: Roster) -> list[AnyArray]:
    """Each arm's group and class, and its promise."""

    def labels(field: str) -> AnyArray:
        numbers = roster.shown_labels(setup.columns[field])
        return _cells(numbers, lambda number: text_cell(roster.labels[field][number] or ""))

    gaps = _cells(setup.layout.limits.max_gap, lambda gap: f"{setup.rules.grace},{_gap_text(gap)}")
    first_gaps = _cells(setup.layout.limits.first_gap, _gap_text, end="\r\n")
    return [labels("group"), labels("class"), _cells(setup.min_share, exact), gaps, first_gaps]


def audit_csv(past: Past) -> Iterator[str]:
    yield TITLES + "\r\n"
    roster, setup, presence = past.now.roster, None, _texts(["0,", "1,"])
    ids = _texts(text_cell(name) + "," for name in roster.ids[: len(past.now.enrolled)])
    for row in past.rows():
        if setup is not past.deployment.setup:
            groups, classes, floors, gaps, first_gaps = _of_the_setup(setup := past.deployment.setup, roster)
        outcomes = _texts(
            f"{advised},{rule},{done},{row.confirmed:d}," for rule, advised, done in product(_RULES, "01", "01")
        )
        codes = 4 * row.allocation.reasons + 2 * mask_of(row.allocation.activate, setup.n_arms) + row.actions
        available, enrolled = setup.available(row.unavailable).view(np.int8), setup.enrolled.nonzero()[0]
        for arms in np.split(enrolled, range(ROWS_PER_PIECE, len(enrolled), ROWS_PER_PIECE)):
            when = _texts([f"{row.step},{day_text(row.day)},"]).repeat(len(arms))
            who = (when, ids[arms], groups[arms], classes[arms], presence[available[arms]])
            cells = np.column_stack([*who, floors[arms], gaps[arms], outcomes[codes[arms]], first_gaps[arms]])
            yield "".join(cells.ravel().tolist())
