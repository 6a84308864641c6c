"""Short names for the array types, and helpers that bring an array to one entry for each arm."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Codes = NDArray[np.int8]  # small whole numbers, such as states and actions
AnyArray = NDArray[Any]


def padded(array: AnyArray, length: int, fill: float = 0) -> AnyArray:
    """The array, lengthened along its first axis."""
    if len(array) == length:
        return array
    longer = np.zeros((length, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    if fill:
        longer[len(array) :] = fill
    return longer


def spread(arms: Ints | Mask, values: AnyArray, n_arms: int, fill: float) -> AnyArray:
    """An array with `values` at the positions `arms`, and `fill` elsewhere."""
    every = np.empty(n_arms, values.dtype)
    every.fill(fill)
    every[arms] = values
    return every


def mask_of(arms: Ints, n_arms: int) -> Mask:
    mask = np.zeros(n_arms, np.bool_)
    mask[arms] = True
    return mask
