"""Array types and the decorators that compile kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Codes = NDArray[np.int8]
AnyArray = NDArray[Any]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile and cache. Kernels release the GIL, so a long one stalls no other request."""
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def lean_kernel(function: _Function) -> _Function:
    """A kernel that allocates nothing, and so can skip the reference counting that dominates tiny functions."""
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False)(function))


def padded(array: AnyArray, length: int, fill: float = 0) -> AnyArray:
    """The array, lengthened along its first axis."""
    if len(array) == length:
        return array
    extra = np.full((length - len(array), *array.shape[1:]), fill, array.dtype)
    return np.concatenate([array, extra])
