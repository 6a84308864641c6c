"""A recorded trace: a column per arm and a row per step. An active arm earns the next row's value."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fairrmab import limits
from fairrmab.deployments.checks import check_distinct, check_floors_fit
from fairrmab.engine.arrays import Floats
from fairrmab.engine.estimation.counts import UNOBSERVED, empirical_transitions
from fairrmab.errors import Invalid
from fairrmab.files.cells import MISSING, YES_OR_NO, read_numbers
from fairrmab.files.columns import Column, trimmed, word_in
from fairrmab.files.headers import Header, plain_title
from fairrmab.files.names import tidied
from fairrmab.files.table import read_table
from fairrmab.files.upload import Upload
from fairrmab.wording.words import quoted
from fairrmab_sim.worlds.scenarios import when_active
from fairrmab_sim.worlds.world import World

_WORDS = YES_OR_NO | {"good": True, "bad": False, "on": True, "off": False}
_NUMERIC = re.compile(r"'?[-+−]?[.,]?[0-9][0-9.,\s]*([eE][-+]?[0-9]+)?\s*%?")
_COUNTERS = ("index", "idx", "step", "slot", "row", "time", "timestamp", "date", "week", "day", "unnamed0")
_SHORTEST_COUNT = 5  # rows; fewer may count up by chance


class Trace(NamedTuple):
    names: list[str]
    values: Floats  # [step, arm], NaN where blank
    notes: list[str]


def _is_value(cell: str) -> bool:
    return (text := word_in(cell)) in _WORDS or bool(_NUMERIC.fullmatch(text))


def _is_data(cells: list[str]) -> bool:
    filled = [trimmed(cell) for cell in cells if word_in(cell) not in MISSING]
    # Titles can be numbers too, but then they count up, or they all differ and have leading zeros or many digits.
    numbers = [cell for cell in filled if cell.isascii() and cell.isdecimal()]
    counting = len(numbers) > 2 and all(int(b) == int(a) + 1 for a, b in pairwise(numbers))
    as_ids = len(set(numbers)) == len(numbers) > 1 and all(len(number) > 2 for number in numbers)
    return not (counting or as_ids) and 2 * sum(map(_is_value, filled)) >= len(filled) > 0


def _find_header(splits: Mapping[str, list[list[str]]]) -> Header:
    """The delimiter is the one that yields most values in rows of one width. The header is the row above the first."""

    def usual_width(rows: list[list[str]]) -> tuple[int, int]:
        values = Counter[int]()
        for row in rows:
            values[len(row)] += sum(map(_is_value, row))
        return max(((count, width) for width, count in values.items()), default=(0, 0))

    # Decimal commas cut into values too, so a comma only counts where no other delimiter gives any.
    plausible = [
        mark for mark, rows in splits.items() if mark != "," and usual_width(rows) > (1, 1) and usual_width(rows)[1] > 1
    ]
    delimiter = max(plausible or splits, key=lambda mark: usual_width(splits[mark]))
    rows, width = splits[delimiter], usual_width(splits[delimiter])[1]
    filled = [(number, row) for number, row in enumerate(rows) if "".join(row).strip()]
    wide = [(number, row) for number, row in filled if sum(bool(trimmed(cell)) for cell in row) > 1 or width == 1]
    first = next((place for place, (_, row) in enumerate(wide) if _is_data(row)), None)
    if first is None:
        raise Invalid("The file has no row of numbers. A trace has a column per arm and a row per step.")
    # Rows of data that happen to look like titles, or that are mostly blank, lie between the two.
    titled = [(number, row) for number, row in wide[:first] if len(row) >= width - 1]
    worded = [(number, row) for number, row in titled if not all(_is_value(c) or not trimmed(c) for c in row)]
    if not titled:
        cells = [f"column {position + 1}" for position in range(width)]
        start = next(number for number, row in filled if _is_data(row))
        return Header(start - 1, delimiter, cells, {str(position): position for position in range(width)})
    number, cells = max(worded, key=lambda candidate: sum(map(bool, candidate[1]))) if worded else titled[0]
    cells = [""] * (width - len(cells)) + cells  # R leaves out the title of its row numbers.
    return Header(number, delimiter, cells, {str(position): position for position, c in enumerate(cells) if trimmed(c)})


def _read_arm(column: Column, delimiter: str) -> Floats | None:
    """None for a column of row numbers, times or remarks."""
    if plain_title(column.title) in _COUNTERS or not any(map(_is_value, column.values)):
        return None
    as_digits = [str(int(_WORDS[word])) if (word := word_in(c)) in _WORDS else c for c in column.values]
    bounds = (-limits.MAX_MAGNITUDE, limits.MAX_MAGNITUDE)
    values = read_numbers(replace(column, values=as_digits), delimiter, bounds)
    if (huge := np.abs(values) > limits.MAX_MAGNITUDE).any():
        raise column.refusal_at(int(huge.argmax()), "is too large.")
    return None if len(values) >= _SHORTEST_COUNT and (np.diff(values) > 0).all() else values


def read_trace(data: bytes, encoding: str | None = None, sheet: str | None = None) -> Trace:
    table = read_table(Upload(data, encoding, sheet), _find_header)
    read = [
        (tidied(table.header[int(place)]), _read_arm(column, table.delimiter))
        for place, column in table.columns.items()
    ]
    arms = [(name, values) for name, values in read if values is not None]
    if not arms or len(table.rows) < 2:
        raise Invalid("A trace needs a column of values for each arm, and at least two rows of them.")
    names = [name for name, _ in arms]
    check_distinct(names, "The header")
    notes = [f"Read {len(arms)} arms over {len(table.rows):,} rows.", *table.notes]
    if others := [quoted(name) for name, values in read if values is None]:
        notes.append(f"Not taken as arms: {', '.join(others)}.")
    return Trace(names, np.column_stack([values for _, values in arms]), notes)


def trace_world(trace: Trace, name: str, budget: int, min_share: float) -> World:
    """Each distinct value is a state. The model, which only regret and `fair-index` use, is fitted to the trace."""
    seen, n_arms = ~np.isnan(trace.values), len(trace.names)
    levels = np.unique(trace.values[seen])
    if len(levels) > limits.MAX_STATES:
        raise Invalid(
            f"The trace has {len(levels):,} distinct values, and each is a state. Round them to {limits.MAX_STATES} "
            "or fewer, and title a column of times `time`."
        )
    limits.check_size(n_arms, len(levels))
    floors = np.full(n_arms, min_share, float)
    check_floors_fit(floors, budget)
    states = np.where(seen, np.searchsorted(levels, trace.values), UNOBSERVED).astype(np.int8)
    steps, arms = np.nonzero(seen[:-1] & seen[1:])
    tallies = np.zeros((n_arms, len(levels), 2, len(levels)), np.uint32)
    for action in (0, 1):
        np.add.at(tallies[:, :, action], (arms, states[steps, arms], states[steps + 1, arms]), 1)
    transitions = empirical_transitions(tallies)
    low, high = float(levels[0]), float(levels[-1])
    return World(
        name,
        transitions,
        when_active(transitions[:, :, 1] @ levels),
        floors,
        [None] * n_arms,
        budget,
        episode_length=20,
        reward_draw="next_state",
        reward_range=(low, high if high > low + 1e-6 else low + 1),
        state_values=tuple(levels.tolist()),
        trace=states,
        names=trace.names,
    )
