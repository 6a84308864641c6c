"""One step's sheet for `fairrmab decide`: id, state or observed, and optionally reward, activated and available."""

import math
from collections import ChainMap
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

from fairrmab.files.cells import read_numbers, read_states, read_yes_or_no
from fairrmab.files.roster import ARM_TITLES, read_ids
from fairrmab.files.table import named_columns, plain_title, read_table

_OPTIONAL = {"observed": ("observed",), "reward": ("reward",), "activated": ("activated",), "available": ("available",)}


class Sheet(NamedTuple):
    states: dict[str, str]
    observed: dict[str, str]
    rewards: dict[str, float]
    activated: list[str] | None
    unavailable: list[str]
    ignored: list[str]


def read_sheet(
    data: bytes, encoding: str | None, arms: Mapping[str, int], labels: list[str], reward_range: tuple[float, float]
) -> Sheet:
    codes = {label: code for code, label in enumerate(labels)}
    finder = named_columns({"id": ARM_TITLES, "state": ("state", "observed")}, _OPTIONAL)
    table = read_table(data, finder, encoding, ChainMap(cast(Any, arms), codes))
    columns, ids = table.columns, read_ids(table.columns["id"], arms)
    for index, name in enumerate(ids):
        if name not in arms:
            raise columns["id"].refusal_at(index, "is not on the roster. Add the arm first.")
    seen: dict[str, dict[str, str]] = {"state": {}, "observed": {}}
    for field, known in seen.items():
        if (column := columns.get(field)) and plain_title(column.title) == field:
            states = zip(ids, read_states(column, codes).tolist(), strict=True)
            known.update((name, labels[code]) for name, code in states if code >= 0)
    sheet = Sheet(seen["state"], seen["observed"], {}, None, [], table.ignored)
    if column := columns.get("reward"):
        rewards = zip(ids, read_numbers(column, table.delimiter, reward_range).tolist(), strict=True)
        sheet.rewards.update((name, reward) for name, reward in rewards if not math.isnan(reward))
    if column := columns.get("available"):
        sheet.unavailable.extend(name for name, yes in zip(ids, read_yes_or_no(column, True), strict=True) if not yes)
    # A column with nothing in it reports nothing. It does not say that every call failed.
    if (column := columns.get("activated")) and any(cell.strip() for cell in column.values):
        reached = zip(ids, read_yes_or_no(column, False), strict=True)
        return sheet._replace(activated=[name for name, yes in reached if yes])
    return sheet
