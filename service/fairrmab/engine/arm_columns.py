"""The fields of the arms, such as `min_share` and `max_gap`, as one array for each field.

Where an arm has no value of its own, a share is NaN and any other field is 0.
"""

from collections.abc import Mapping

import numpy as np

from fairrmab.arm_fields import ARM_FIELDS
from fairrmab.engine.arrays import AnyArray

Columns = dict[str, AnyArray]


def unset_value(name: str) -> float:
    return np.nan if ARM_FIELDS[name].kind == "share" else 0


def default_columns(n_arms: int) -> Columns:
    return {
        name: np.full(n_arms, unset_value(name), np.float64 if field.kind == "share" else np.int64)
        for name, field in ARM_FIELDS.items()
    }


def is_set(name: str, values: AnyArray) -> AnyArray:
    return np.asarray(~np.isnan(values) if ARM_FIELDS[name].kind == "share" else values != 0)


def grown_columns(columns: Mapping[str, AnyArray], n_arms: int) -> Columns:
    """A copy, in which further arms and any missing field have their defaults."""
    grown = default_columns(n_arms)
    for name, values in columns.items():
        grown[name][: len(values)] = values
    return grown
