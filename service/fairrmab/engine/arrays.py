"""Array types and the decorators that compile kernels."""

import hashlib
from collections.abc import Callable
from pathlib import Path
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


def _cache_folder() -> str:
    """Named after every file with kernels. numba checks only a kernel's own, and after an upgrade would run stale
    copies of those that it calls."""
    here = Path(__file__).parent
    sources = (path.read_bytes() for path in sorted(here.rglob("*.py")))
    digest = hashlib.sha256(b"".join(source for source in sources if b"kernel\ndef " in source.replace(b"\r", b"")))
    return str(Path(numba.config.CACHE_DIR or here / "__pycache__", f"kernels-{digest.hexdigest()[:16]}"))


_CACHE_FOLDER = _cache_folder()


def _compiled(function: _Function, **options: bool) -> _Function:
    usual_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE_FOLDER
    try:
        return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function))
    finally:
        numba.config.CACHE_DIR = usual_folder


def kernel(function: _Function) -> _Function:
    """Compile and cache. Kernels release the GIL, so a long one stalls no other request."""
    return _compiled(function)


def lean_kernel(function: _Function) -> _Function:
    """A kernel that allocates nothing, and so can skip the reference counting that dominates tiny functions."""
    return _compiled(function, _nrt=False)


def padded(array: AnyArray, length: int, fill: float = 0) -> AnyArray:
    """The array, lengthened along its first axis."""
    if len(array) == length:
        return array
    extra = np.full((length - len(array), *array.shape[1:]), fill, array.dtype)
    return np.concatenate([array, extra])
