"""Gets the compiled code that requests need. A first start answers without it, while another process compiles."""

import atexit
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
from fairrmab.engine.compiling import interpret_for_now, on_this_thread
from fairrmab.engine.warmup import warm_up

Report = Callable[[str], object]
_BEGUN, _LOADING = threading.Lock(), threading.Lock()


def _mark() -> Path | None:
    """The file that says that all is compiled. Its folder is named after the whole engine."""
    folder = cache_folder(Path(__file__).parent)
    return folder and folder / f"complete-{numba.config.CPU_NAME or get_host_cpu_name()}"


def compile_all() -> None:
    """It only loads what is in the cache."""
    with on_this_thread(interpret=False):
        warm_up()
        check_shape(b"{}")
    if (mark := _mark()) and not mark.exists():
        mark.touch()


def _compile_aside(report: Report, ready: Callable[[], None]) -> None:
    """In this process the compiler would hold the GIL. It compiles here only what the other could not hand over."""
    try:
        if _mark():
            if sys.platform != "win32":
                # The other inherits this. If a stop ended it, this one would take over, and wait for the compiler.
                signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM))
            line = [sys.executable, "-m", __name__]
            with subprocess.Popen(line, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL) as compiler:
                compiler.wait()
        with _LOADING:
            compile_all()
        report("The planner is compiled.")
    finally:
        ready()


def get_ready(report: Report) -> None:
    """Once for each process. It never waits for the compiler."""
    if not _BEGUN.acquire(blocking=False):
        return
    if (mark := _mark()) and mark.exists():
        compile_all()
        return
    report("Compiling the planner, for a minute or so. Until then answers are slower, and large deployments wait.")
    if mark:
        atexit.register(_LOADING.acquire)  # LLVM crashes if the process ends in the middle of its work.
    threading.Thread(target=_compile_aside, args=(report, interpret_for_now()), daemon=True).start()


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    compile_all()
