"""Where compiled code is kept.

numba drops a cached function only when that function's own file changes, and would go on running stale copies of the
functions and constants that it took from other files. So the cache's folder is named after all that it could have used.
"""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable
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


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(0o700 if folder.parent == _SHARED_TEMP else 0o777, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    # Cached code is run, so a folder that another user made in the shared one is not trusted.
    return folder.parent != _SHARED_TEMP or not hasattr(os, "getuid") or folder.lstat().st_uid == os.getuid()


@cache
def cache_root() -> Path | None:
    own_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    choices = [
        *filter(None, [numba.config.CACHE_DIR]),
        _SHIPPED,
        *[Path(own_cache, "fairrmab")] * os.path.isabs(own_cache),
        _SHARED_TEMP / f"fairrmab-{os.getuid() if hasattr(os, 'getuid') else ''}",
    ]
    return next(filter(_is_writable, map(Path, choices)), None)


@cache
def cache_folder(home: Path) -> Path | None:
    """For the code in the folder `home`. What came compiled with the package is copied, so that numba can add to it."""
    if (root := cache_root()) is None:
        return None
    digest = source_digest([home] if home in _SELF_CONTAINED else [_ENGINE, home])
    options = hashlib.sha256((_ENGINE / "compiling.py").read_bytes()).hexdigest()[:8]
    tools = f"{sys.implementation.cache_tag}.{sys.version_info[2]}-numba-{numba.__version__}-{llvmlite.__version__}"
    folder = root / f"compiled-{digest}-{options}-{tools}"
    if (shipped := _SHIPPED / folder.name).is_dir() and not folder.exists():
        with suppress(OSError), tempfile.TemporaryDirectory(dir=root) as partial:
            shutil.copytree(shipped, Path(partial, folder.name), copy_function=shutil.copy).rename(folder)
    return folder
