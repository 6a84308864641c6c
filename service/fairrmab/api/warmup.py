"""Gets numba's compiled code ready when a service starts.

Usually it is in the cache, and is only loaded. On a first start, a child process compiles it by running this module.
Meanwhile requests are answered by the same functions as plain Python.
"""

import atexit
import hashlib
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path

import numba
from llvmlite.binding import get_host_cpu_name

from fairrmab.api.json_shape import check_shape
from fairrmab.engine.compile_cache import cache_folder
from fairrmab.engine.compiling import interpret_for_now, on_this_thread, stop_interpreting
from fairrmab.engine.warmup import warm_up

Report = Callable[[str], object]
_BEGUN = threading.Lock()  # taken by a process's first `get_ready`
_LOADING = threading.RLock()  # held while a thread is inside LLVM


def marker_name(home: Path) -> str:
    """numba keeps compiled code by CPU and by where its source lies, which for this module is `home`."""
    place = hashlib.sha256(os.fsencode(home)).hexdigest()[:16]
    return f"complete-{numba.config.CPU_NAME or get_host_cpu_name()}-{place}"


def _done_marker() -> Path | None:
    """The file that says that all is compiled, or None if no cache can be written.

    Its folder is named after the source of the whole engine, so a marker never outlives the code that it is about.
    """
    home = Path(__file__).parent
    folder = cache_folder(home)
    return None if folder is None else folder / marker_name(home)


def compile_all() -> None:
    """Compiles every function that a request can reach, or loads it if it is in the cache."""
    with _LOADING, on_this_thread(interpret=False):
        warm_up()
        check_shape(b"{}")
    marker = _done_marker()
    if marker and not marker.exists():
        marker.touch()


def _fill_cache_in_a_child() -> None:
    """In this process the compiler would hold the GIL, and so hold up requests."""
    if sys.platform != "win32":
        # The child inherits the mask. If Ctrl-C ended it, this process would take over the compiling, and its own
        # stop would wait for that.
        signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM))
    line = [sys.executable, "-m", __name__]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL) as compiler:
        compiler.wait()


def _compile_in_background(report: Report) -> None:
    try:
        if _done_marker() is not None:  # A child can hand its work over only through the cache.
            _fill_cache_in_a_child()
        compile_all()
        report("The planner is compiled.")
    finally:
        stop_interpreting()


def get_ready(report: Report) -> None:
    """Loads the compiled code, or starts compiling it without waiting. Only a process's first call does anything."""
    if not _BEGUN.acquire(blocking=False):
        return
    marker = _done_marker()
    if marker and marker.exists():
        compile_all()
        return
    report("Compiling the planner, for a minute or so. Until then answers are slower, and large deployments wait.")
    if marker:
        atexit.register(_LOADING.acquire)  # LLVM crashes if the process ends in the middle of its work.
    interpret_for_now()
    threading.Thread(target=_compile_in_background, args=(report,), daemon=True).start()


def _begin_anew_after_a_fork() -> None:
    """The thread that was getting ready stayed behind in the parent."""
    _LOADING.release()
    stop_interpreting()
    if _BEGUN.locked():
        _BEGUN.release()


if sys.platform != "win32":
    # A fork waits for LLVM, whose locks would stay taken in the child.
    os.register_at_fork(
        before=_LOADING.acquire, after_in_parent=_LOADING.release, after_in_child=_begin_anew_after_a_fork
    )


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # It returns when the parent's end of the pipe closes.
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    compile_all()
