"""The decorators that compile a function with numba, and cache the result on disk.

numba drops a cached function only when that function's own file changes, and would go on running stale copies of the
functions and constants that it took from other files. So the cache's folder is named after all that it could have used.
"""

import hashlib
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_ENGINE = Path(__file__).parent
# The import rules keep these from using the rest of the engine, so a change elsewhere need not compile them again.
_SELF_CONTAINED = {_ENGINE / "estimation", _ENGINE / "floors", _ENGINE / "planner"}


def source_digest(folders: Iterable[Path]) -> str:
    """Changes whenever a Python file in or below these folders does."""
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted(folder.rglob("*.py")):
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:16]


@cache
def _cache_folder(home: Path) -> str:
    digest = source_digest([home] if home in _SELF_CONTAINED else [_ENGINE, home])
    options = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()[:8]
    return str(Path(numba.config.CACHE_DIR or _ENGINE / "__pycache__", f"compiled-{digest}-{options}"))


def _compile(function: _Function, **options: bool) -> _Function:
    usual_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _cache_folder(Path(function.__code__.co_filename).parent)
    try:
        return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function))
    finally:
        numba.config.CACHE_DIR = usual_folder


def compiled(function: _Function) -> _Function:
    """The compiled function releases the GIL, so a long call stalls no other request."""
    return _compile(function)


def compiled_lean(function: _Function) -> _Function:
    """For a function that allocates nothing. It skips the reference counting that dominates tiny functions."""
    return _compile(function, _nrt=False)
