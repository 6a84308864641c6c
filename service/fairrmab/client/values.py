"""Turns what NumPy and data frames hold into plain values, without importing either."""

import math
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

from fairrmab.client.errors import FairrmabError

_PLAIN = {str, int, bool, type(None)}
_LABELS = ("id", "class", "group")


def plain(value: Any) -> Any:
    """NaN, and pandas' NA and NaT, become None."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, float | Decimal):
        return None if math.isnan(value) else float(value)
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, Mapping):
        return {label(key): plain(entry) for key, entry in value.items()}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return list(map(plain, value)) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else value


def label(value: Any) -> Any:
    """A column with a gap holds its whole numbers as floats, and 1.0 is still the state or the id 1."""
    value = plain(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _as_dict(values: Any, field: str) -> dict[Any, Any]:
    if type(values) is dict and set(map(type, values)) <= {str}:
        return values
    pairs = [(label(name), value) for name, value in values.items()]
    if len(by_name := dict(pairs)) < len(pairs) or None in by_name:
        raise FairrmabError(f"{field}: an id appears twice, or is missing. List each arm once.")
    return by_name


def states_by_arm(states: Any, field: str) -> dict[Any, Any] | None:
    if states is None or set(map(type, (states := _as_dict(states, field)).values())) <= _PLAIN:
        return states  # type: ignore[no-any-return]
    return {name: label(state) for name, state in states.items()}


def numbers_by_arm(numbers: Any, field: str) -> dict[Any, Any] | None:
    return None if numbers is None else {name: plain(number) for name, number in _as_dict(numbers, field).items()}


def ids(arms: Any) -> Any:
    """A Series of booleans stands for the ids at which it is true."""
    if hasattr(arms, "items") and getattr(getattr(arms, "dtype", None), "kind", "") == "b":
        return [label(name) for name, chosen in arms.items() if plain(chosen)]
    return arms if arms is None or isinstance(arms, str) else list(map(label, arms))


def arm_specs(arms: Any) -> list[dict[str, Any]]:
    """A data frame gives an arm a row. As with an empty cell in a file, a NaN leaves its field out."""
    specs = []
    for arm in arms.to_dict("records") if hasattr(arms, "columns") else arms:
        values = {name: label(value) if name in _LABELS else plain(value) for name, value in arm.items()}
        for name in ("min_gap", "max_gap") & values.keys():
            values[name] = label(values[name])
        specs.append({name: value for name, value in values.items() if value is not None or arm[name] is None})
    return specs
