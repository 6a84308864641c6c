"""The decorators that compile a function with numba, and cache the result on disk.

numba drops a cached function only when that function's own file changes, and would go on running stale copies of the
functions and constants that it took from other files. So the cache's folder is named after all that it could have used.
"""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])
_ENGINE = Path(__file__).parent
_SHIPPED = _ENGINE / "__pycache__"
_SHARED_TEMP = Path(os.environ.get("TMPDIR") or os.environ.get("TEMP") or "/tmp")
_FUNCTIONS: list[Any] = []
# The import rules keep these from using the rest of the engine, so a change elsewhere need not compile them again.
_SELF_CONTAINED = {_ENGINE / "estimation", _ENGINE / "floors", _ENGINE / "planner"}


def source_digest(folders: Iterable[Path]) -> str:
    """Changes whenever a Python file in or below these folders does."""
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted(folder.rglob("*.py")):
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:16]


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(0o700 if folder.parent == _SHARED_TEMP else 0o777, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    # Cached code is run, so a folder that another user made in the shared one is not trusted.
    return folder.parent != _SHARED_TEMP or not hasattr(os, "getuid") or folder.lstat().st_uid == os.getuid()


@cache
def _cache_root() -> Path | None:
    own_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    choices = [
        *filter(None, [numba.config.CACHE_DIR]),
        _SHIPPED,
        *[Path(own_cache, "fairrmab")] * os.path.isabs(own_cache),
        _SHARED_TEMP / f"fairrmab-{os.getuid() if hasattr(os, 'getuid') else ''}",
    ]
    return next(filter(_is_writable, map(Path, choices)), None)


@cache
def _cache_folder(home: Path) -> str:
    """What was compiled when the package was installed is copied there, since numba must be able to add to it."""
    digest = source_digest([home] if home in _SELF_CONTAINED else [_ENGINE, home])
    name = f"compiled-{digest}-{hashlib.sha256(Path(__file__).read_bytes()).hexdigest()[:8]}"
    folder = (_cache_root() or _SHIPPED) / name
    if (_SHIPPED / name).is_dir() and not folder.exists():
        with suppress(OSError), tempfile.TemporaryDirectory(dir=folder.parent) as partial:
            (copy := Path(partial, name)).mkdir()
            for file in (_SHIPPED / name).glob("*.nb?"):
                shutil.copyfile(file, copy / file.name)
            copy.rename(folder)
    return str(folder)


class _Locator:
    """Where numba keeps one function. Its own locators fall back to a folder that is not named after the source."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self.folder, self.line = _cache_folder(Path(file).parent), function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function, file)

    def ensure_cache_path(self) -> None:
        os.makedirs(self.folder, exist_ok=True)

    def get_cache_path(self) -> str:
        return self.folder

    def get_source_stamp(self) -> int:
        return 0

    def get_disambiguator(self) -> str:
        return str(self.line)


def _compile(function: _Function, **options: bool) -> _Function:
    usual, numba.config.CACHE_LOCATOR_CLASSES = numba.config.CACHE_LOCATOR_CLASSES, f"{__name__}._Locator"
    try:
        jit = numba.njit(cache=_cache_root() is not None, nogil=True, error_model="numpy", **options)
        _FUNCTIONS.append(jitted := jit(function))
        return cast(_Function, jitted)
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = usual


@contextmanager
def compile_progress(report: Callable[[str], object]) -> Iterator[None]:
    """Reports at every tenth of the functions, and not at all where they all come from the cache."""
    tenths = set[int]()

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            tenth = 10 * sum(bool(function.signatures) for function in _FUNCTIONS) // max(1, len(_FUNCTIONS))
            if tenth not in tenths:
                report(f"Compiling the planner, which takes a few minutes the first time: {tenth * 10}%")
                tenths.add(tenth)

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def compiled(function: _Function) -> _Function:
    """The compiled function releases the GIL, so a long call stalls no other request."""
    return _compile(function)


def compiled_lean(function: _Function) -> _Function:
    """For a function that allocates nothing. It skips the reference counting that dominates tiny functions."""
    return _compile(function, _nrt=False)


def compiled_inline(function: _Function) -> _Function:
    """The same, for one in an inner loop, where handing over its arrays would cost more than its work."""
    return _compile(function, _nrt=False, forceinline=True)
