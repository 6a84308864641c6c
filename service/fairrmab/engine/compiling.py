"""The decorators that compile a function with numba.

Compiling everything takes long on a first start. So that requests are answered meanwhile, `interpret_for_now` makes
these functions run as plain Python until the compiler is done.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import typeof_impl

from fairrmab.engine.compile_cache import cache_folder

_Function = TypeVar("_Function", bound=Callable[..., Any])
WORTH_WAITING = 2**20  # bytes in an argument, from which plain Python would take longer than the compiler


class _ThreadMode(threading.local):
    interprets: bool | None = None  # None leaves it to each call


_THREAD = _ThreadMode()
_READY = threading.Event()  # clear while the compiler is at work in the background
_READY.set()


def _largest_array_bytes(argument: Any) -> int:
    if isinstance(argument, tuple):
        return max((_largest_array_bytes(part) for part in argument), default=0)
    return getattr(argument, "nbytes", 0)


def _as_numba_returns_it(result: Any) -> Any:
    """With Python's own numbers in place of numpy's."""
    if isinstance(result, tuple):
        parts = [_as_numba_returns_it(part) for part in result]
        return result._make(parts) if hasattr(result, "_make") else tuple(parts)
    return result.item() if isinstance(result, np.generic) else result


class Kernel:
    """A function in its compiled and its plain form.

    Both must give the same results, so a function whose integers may overflow must count in numpy's types.
    """

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        folder = cache_folder(Path(function.__code__.co_filename).parent)
        usual = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder or usual)
        try:
            self.jitted = numba.njit(cache=bool(folder), nogil=True, error_model="numpy", **options)(function)
        finally:
            numba.config.CACHE_DIR = usual
        self.plain = function

    def __call__(self, *arguments: Any) -> Any:
        if _THREAD.interprets:
            return self.plain(*arguments)
        if _READY.is_set() or _THREAD.interprets is False:
            return self.jitted(*arguments)
        if _largest_array_bytes(arguments) > WORTH_WAITING:
            _READY.wait()
            return self.jitted(*arguments)
        with on_this_thread(interpret=True), np.errstate(all="ignore"):
            return _as_numba_returns_it(self.plain(*arguments))


typeof_impl.register(Kernel, lambda kernel, _: numba.typeof(kernel.jitted))  # One kernel may call another.


@contextmanager
def on_this_thread(interpret: bool) -> Iterator[None]:
    """Makes this thread use one form of every kernel, whether or not the compiler is done."""
    usual = _THREAD.interprets
    _THREAD.interprets = interpret
    try:
        yield
    finally:
        _THREAD.interprets = usual


def interpret_for_now() -> None:
    """Small calls run as plain Python, and large ones wait, until `stop_interpreting`."""
    _READY.clear()


def stop_interpreting() -> None:
    _READY.set()


def compiled(function: _Function) -> _Function:
    """The compiled function releases the GIL, so a long call stalls no other request."""
    return cast(_Function, Kernel(function))


def compiled_lean(function: _Function) -> _Function:
    """For a function that allocates nothing. It skips the reference counting that dominates tiny functions."""
    return cast(_Function, Kernel(function, _nrt=False))


def compiled_inline(function: _Function) -> _Function:
    """As `compiled_lean`, for a function in an inner loop, where passing its arrays would cost more than its work."""
    return cast(_Function, Kernel(function, _nrt=False, forceinline=True))
