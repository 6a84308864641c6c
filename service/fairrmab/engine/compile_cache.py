"""Chooses the folder in which compiled code is kept between runs.

numba drops a cached function only when that function's own file changes, and would go on running stale copies of the
functions and constants that it took from other files. So the cache's folder is named after all that it could have used.
"""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite
import numba

_ENGINE = Path(__file__).parent
_SHIPPED = _ENGINE / "__pycache__"
_SHARED_TEMP = Path(os.environ.get("TMPDIR") or os.environ.get("TEMP") or "/tmp")
# The import rules keep these from using the rest of the engine, so a change elsewhere need not compile them again.
_SELF_CONTAINED = {_ENGINE / "estimation", _ENGINE / "floors", _ENGINE / "planner"}


def source_digest(folders: Iterable[Path]) -> str:
    """Changes whenever a Python file in or below these folders does."""
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted(folder.rglob("*.py")):
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:16]


def _is_usable(folder: Path) -> bool:
    """Makes the folder if need be, and tells whether it can be written and trusted."""
    is_in_shared_temp = folder.parent == _SHARED_TEMP
    try:
        folder.mkdir(0o700 if is_in_shared_temp else 0o777, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    if is_in_shared_temp and hasattr(os, "getuid"):
        # Cached code is run, so a folder that another user made is not trusted.
        return folder.lstat().st_uid == os.getuid()
    return True


def _possible_roots() -> Iterator[Path]:
    """The best first."""
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR)
    yield _SHIPPED
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(user_cache):
        yield Path(user_cache, "fairrmab")
    user_id = os.getuid() if hasattr(os, "getuid") else ""
    yield _SHARED_TEMP / f"fairrmab-{user_id}"


@cache
def cache_root() -> Path | None:
    """None where no folder can be written."""
    return next((root for root in _possible_roots() if _is_usable(root)), None)


@cache
def cache_folder(home: Path) -> Path | None:
    """For the code in the folder `home`. What came compiled with the package is copied, so that numba can add to it."""
    root = cache_root()
    if root is None:
        return None
    digest = source_digest([home] if home in _SELF_CONTAINED else [_ENGINE, home])
    options = hashlib.sha256((_ENGINE / "compiling.py").read_bytes()).hexdigest()[:8]
    tools = f"{sys.implementation.cache_tag}.{sys.version_info[2]}-numba-{numba.__version__}-{llvmlite.__version__}"
    folder = root / f"compiled-{digest}-{options}-{tools}"
    shipped = _SHIPPED / folder.name
    if shipped.is_dir() and not folder.exists():
        # The copy is renamed into place, so that another process never sees half of it.
        with suppress(OSError), tempfile.TemporaryDirectory(dir=root) as scratch:
            shutil.copytree(shipped, Path(scratch, folder.name), copy_function=shutil.copy).rename(folder)
    return folder
