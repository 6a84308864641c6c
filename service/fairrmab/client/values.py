"""Turns what NumPy and data frames hold into plain values, without importing either."""

import math
from collections.abc import Callable, Iterable, Mapping, Set
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any, cast

from fairrmab.client.errors import FairrmabError

_PLAIN = {str, int, bool, type(None)}
_WHOLE = ("id", "class", "group", "min_gap", "max_gap", "first_gap")


def plain(value: Any) -> Any:
    """NaN, and pandas' NA and NaT, become None."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, float | Decimal | Fraction):
        return None if math.isnan(value) else float(value)
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, Mapping):
        return {label(key): plain(entry) for key, entry in value.items()}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return list(map(plain, value)) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else value


def label(value: Any) -> Any:
    """A column with a gap holds its whole numbers as floats, and 1.0 is still the state or the id 1."""
    value = plain(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def day(value: Any) -> Any:
    """A date, or a time such as a data frame holds, as its day. Anything else is taken as a label."""
    return label(value.astype("datetime64[D]") if type(value).__name__ == "datetime64" else value)


def _in_roster_order(values: Any, field: str, convert: Callable[[Any], Any]) -> Any:
    if isinstance(values, Set):
        raise FairrmabError(f"{field}: a set has no order. Give a mapping from ids, or a sequence.")
    listed = values.tolist() if hasattr(values, "tolist") else values
    if not isinstance(listed, Iterable) or isinstance(listed, str | bytes):
        return listed
    return [convert(value) for value in listed]


def _by_arm(values: Any, field: str, convert: Callable[[Any], Any]) -> Any:
    """A dictionary, or a list in the order of the roster. Anything else is left for the service to refuse."""
    if not hasattr(values, "items"):
        return _in_roster_order(values, field, convert)
    pairs = [(label(name), convert(value)) for name, value in values.items()]
    by_name = dict(pairs)
    if len(by_name) < len(pairs) or None in by_name:
        raise FairrmabError(f"{field}: an id appears twice, or is missing. List each arm once.")
    return by_name


def states_by_arm(states: Any, field: str) -> Any:
    return _by_arm(states, field, label)


def numbers_by_arm(numbers: Any, field: str) -> Any:
    return _by_arm(numbers, field, plain)


def _yes_or_no(value: Any) -> Any:
    """A column of booleans with a gap holds them as 1.0 and 0.0."""
    value = plain(value)
    return bool(value) if value in (0, 1) else value


def outcomes_by_arm(outcomes: Any) -> Any:
    return _by_arm(outcomes, "outcomes", _yes_or_no)


def ids(arms: Any) -> Any:
    """A Series of booleans stands for the ids at which it is true."""
    if hasattr(arms, "items") and getattr(getattr(arms, "dtype", None), "kind", "") == "b":
        return [label(name) for name, chosen in arms.items() if plain(chosen)]
    return arms if arms is None or isinstance(arms, str) or not isinstance(arms, Iterable) else list(map(label, arms))


def step_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The service declares and checks them. Only those that may come from a data frame need more than `label`."""
    converters: dict[str, Callable[[Any], Any]] = {
        "include": ids,
        "date": day,
        "scores": lambda scores: numbers_by_arm(scores, "scores"),
        "group_budgets": lambda budgets: states_by_arm(budgets, "group_budgets"),
        "capacities": lambda capacities: states_by_arm(capacities, "capacities"),
    }
    return {name: converters.get(name, label)(value) for name, value in options.items()}


def _arm_spec(arm: Any) -> Any:
    """As with an empty cell in a file, a NaN leaves its field out."""
    if not hasattr(arm, "items"):
        return label(arm)
    values = {name: label(value) if name in _WHOLE else plain(value) for name, value in arm.items()}
    return {name: value for name, value in values.items() if value is not None or arm[name] is None}


def arm_specs(arms: Any) -> Any:
    """Ids, mappings, or a data frame that gives an arm a row."""
    if isinstance(arms, str | Mapping) or not isinstance(arms, Iterable):
        return plain(arms)
    return list(map(_arm_spec, cast(Any, arms).to_dict("records") if hasattr(arms, "columns") else arms))
