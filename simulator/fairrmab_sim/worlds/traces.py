"""How does a recorded trace become a world?

A trace is a table with a column per arm and a row per step. An active arm earns its value in the next row. The titles
are the arms' own names, so the header is found by what lies below it. Columns of row numbers, times and remarks are
left out.
"""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fairrmab import limits
from fairrmab.deployments.checks import check_distinct, check_floors_fit
from fairrmab.deployments.sizes import check_size
from fairrmab.engine.arrays import Floats
from fairrmab.engine.estimation.counts import UNOBSERVED, empirical_transitions
from fairrmab.files.cells import MISSING, YES_OR_NO, read_numbers
from fairrmab.files.columns import Column, trimmed, word_in
from fairrmab.files.headers import Header, plain_title
from fairrmab.files.names import tidied
from fairrmab.files.table import read_table
from fairrmab.files.upload import Upload
from fairrmab.wording.words import quoted
from fairrmab_sim.worlds.scenarios import active_rewards
from fairrmab_sim.worlds.world import SimulationError, World

_WORDS = YES_OR_NO | {"good": True, "bad": False, "on": True, "off": False}
_NUMERIC = re.compile(r"'?[-+−]?[.,]?[0-9][0-9.,\s]*([eE][-+]?[0-9]+)?\s*%?")
_COUNTER_TITLES = ("index", "idx", "step", "slot", "row", "time", "timestamp", "date", "week", "day", "unnamed0")
_SHORTEST_COUNT = 5  # rows; fewer may count up by chance


class Trace(NamedTuple):
    names: list[str]
    values: Floats  # [step, arm], NaN where blank
    notes: list[str]


def _is_value(cell: str) -> bool:
    text = word_in(cell)
    return text in _WORDS or bool(_NUMERIC.fullmatch(text))


def _count_values(cells: list[str]) -> int:
    return sum(_is_value(cell) for cell in cells)


def _is_data(cells: list[str]) -> bool:
    filled = [trimmed(cell) for cell in cells if word_in(cell) not in MISSING]
    # Titles can be numbers too, but then they count up, or they all differ and have leading zeros or many digits.
    numbers = [cell for cell in filled if cell.isascii() and cell.isdecimal()]
    counting = len(numbers) > 2 and all(int(b) == int(a) + 1 for a, b in pairwise(numbers))
    as_ids = len(set(numbers)) == len(numbers) > 1 and all(len(number) > 2 for number in numbers)
    if counting or as_ids or not filled:
        return False
    return 2 * _count_values(filled) >= len(filled)


class _Yield(NamedTuple):
    """What a delimiter makes of the file. Of two, the greater has more values."""

    values: int  # in the rows of this width
    width: int  # the one whose rows hold most values


def _yield_of(rows: list[list[str]]) -> _Yield:
    values_by_width = Counter[int]()
    for cells in rows:
        values_by_width[len(cells)] += _count_values(cells)
    return max((_Yield(values, width) for width, values in values_by_width.items()), default=_Yield(0, 0))


def _delimiter_and_width(splits: Mapping[str, list[list[str]]]) -> tuple[str, int]:
    """The delimiter is the one that yields most values in rows of one width."""
    yields = {mark: _yield_of(rows) for mark, rows in splits.items()}
    # Decimal commas cut into values too, so a comma only counts where no other delimiter gives any.
    plausible = [mark for mark, found in yields.items() if mark != "," and found.values > 0 and found.width > 1]
    delimiter = max(plausible or splits, key=lambda mark: yields[mark])
    return delimiter, yields[delimiter].width


def _has_words(cells: list[str]) -> bool:
    return any(trimmed(cell) and not _is_value(cell) for cell in cells)


def _find_header(splits: Mapping[str, list[list[str]]]) -> Header:
    """The header is a row above the first row of data. Without one, the columns are numbered."""
    delimiter, width = _delimiter_and_width(splits)
    rows = splits[delimiter]
    filled = [number for number, cells in enumerate(rows) if "".join(cells).strip()]
    wide = [number for number in filled if width == 1 or sum(bool(trimmed(cell)) for cell in rows[number]) > 1]
    first_data = next((number for number in wide if _is_data(rows[number])), None)
    if first_data is None:
        raise SimulationError("The file has no row of numbers. A trace has a column per arm and a row per step.")

    candidates = [number for number in wide if number < first_data and len(rows[number]) >= width - 1]
    if not candidates:
        header_row = next(number for number in filled if _is_data(rows[number])) - 1
        titles = [f"column {position + 1}" for position in range(width)]
    else:
        # Rows of data that happen to look like titles, or that are mostly blank, may be among the candidates.
        worded = [number for number in candidates if _has_words(rows[number])]
        header_row = max(worded, key=lambda number: sum(cell != "" for cell in rows[number]), default=candidates[0])
        titles = [""] * (width - len(rows[header_row])) + rows[header_row]  # R gives its row numbers no title.
    header = Header(row=header_row, delimiter=delimiter, cells=titles)
    return header._replace(wanted=header.titled_places)


def _word_as_digit(cell: str) -> str:
    word = word_in(cell)
    return str(int(_WORDS[word])) if word in _WORDS else cell


def _read_arm(column: Column, delimiter: str) -> Floats | None:
    """None for a column of row numbers, times or remarks."""
    if plain_title(column.title) in _COUNTER_TITLES or not any(_is_value(cell) for cell in column.values):
        return None
    as_digits = [_word_as_digit(cell) for cell in column.values]
    bounds = (-limits.MAX_MAGNITUDE, limits.MAX_MAGNITUDE)
    values = read_numbers(replace(column, values=as_digits), delimiter, bounds)
    huge = np.abs(values) > limits.MAX_MAGNITUDE
    if huge.any():
        raise column.refusal_at(int(huge.argmax()), "is too large.")
    counts_up = len(values) >= _SHORTEST_COUNT and (np.diff(values) > 0).all()
    return None if counts_up else values


def read_trace(data: bytes, encoding: str | None = None, sheet: str | None = None) -> Trace:
    table = read_table(Upload(data, encoding, sheet), _find_header)
    table = table.reading_too("first", table.unread[0]).without_margins("first", known=())
    read = [
        (tidied(table.header[column.place_in_file]), _read_arm(column, table.delimiter)) for column in table.in_order
    ]
    arms = [(name, values) for name, values in read if values is not None]
    if not arms or len(table.rows) < 2:
        raise SimulationError("A trace needs a column of values for each arm, and at least two rows of them.")
    names = [name for name, _ in arms]
    check_distinct(names, "The header")
    notes = [f"Read {len(arms)} arms over {len(table.rows):,} rows.", *table.notes]
    if others := [quoted(name) for name, values in read if values is None]:
        notes.append(f"Not taken as arms: {', '.join(others)}.")
    return Trace(names, np.column_stack([values for _, values in arms]), notes)


def trace_world(trace: Trace, name: str, budget: int, min_share: float) -> World:
    """Each distinct value is a state. The model, which only regret and `fair-index` use, is fitted to the trace."""
    n_arms = len(trace.names)
    seen = ~np.isnan(trace.values)
    levels = np.unique(trace.values[seen])
    if len(levels) > limits.MAX_STATES:
        raise SimulationError(
            f"The trace has {len(levels):,} distinct values, and each is a state. Round them to {limits.MAX_STATES} "
            "or fewer, and title a column of times `time`."
        )
    check_size(n_arms, len(levels))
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
        name=name,
        transitions=transitions,
        rewards=active_rewards(transitions[:, :, 1] @ levels),
        min_share=floors,
        classes=[None] * n_arms,
        budget=budget,
        episode_length=20,
        reward_draw="next_state",
        reward_range=(low, high if high > low + 1e-6 else low + 1),
        state_values=tuple(levels.tolist()),
        trace=states,
        names=trace.names,
    )
