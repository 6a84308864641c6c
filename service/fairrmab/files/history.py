"""A history file: step, arm, state, action, reward."""

from collections import ChainMap
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from fairrmab.errors import quoted
from fairrmab.files.cells import lookalikes, name_in, read_numbers, read_states, read_yes_or_no
from fairrmab.files.dates import Steps, read_steps
from fairrmab.files.table import Column, Table, named_columns, read_table

_REQUIRED = {
    "step": ("step", "date", "timestamp", "week", "day", "time"),
    "arm": ("arm", "armid", "id"),
    "state": ("state",),
    "action": ("action", "activated"),
}
UNKNOWN_ARM = -1


class HistoryOptions(NamedTuple):
    encoding: str | None = None
    date_order: str | None = None
    step_days: float | None = None
    series: str = ""
    skip_unknown_arms: bool = False


class HistoryFile(NamedTuple):
    """One entry per row, in the file's order."""

    steps: Steps
    arms: NDArray[np.int64]
    states: NDArray[np.int8]
    actions: NDArray[np.int8]
    rewards: NDArray[np.float64]
    table: Table


def _read_arms(column: Column, known: Mapping[str, int], skip_unknown: bool) -> NDArray[np.int64]:
    similar = lookalikes(known)

    def parse(cell: str) -> int:
        if (name := name_in(cell, known)) in known:
            return known[name]
        if twins := similar(name):
            raise ValueError(f"is not on the roster, but {quoted(twins[0])} is. Write it the same way.")
        if skip_unknown:
            return UNKNOWN_ARM
        raise ValueError("is not on the roster. Add the arm first, or set `skip_unknown_arms`.")

    return column.convert(parse, np.int64)


def read_history(
    data: bytes,
    options: HistoryOptions,
    arms: Mapping[str, int],
    states: Mapping[str, int],
    reward_range: tuple[float, float] | None,
) -> HistoryFile:
    """Without a `reward_range`, any reward column is ignored."""
    finder = named_columns(_REQUIRED, {"reward": ("reward", "rewards")} if reward_range else {})
    table = read_table(data, finder, options.encoding, ChainMap(cast(Any, arms), cast(Any, states)))
    columns = table.columns
    rewards = np.full(len(table.rows), np.nan)
    if reward_range and "reward" in columns:
        rewards = read_numbers(columns["reward"], table.delimiter, reward_range)
    return HistoryFile(
        read_steps(columns["step"], options.date_order),
        _read_arms(columns["arm"], arms, options.skip_unknown_arms),
        read_states(columns["state"], states),
        read_yes_or_no(columns["action"]).astype(np.int8),
        rewards,
        table,
    )
