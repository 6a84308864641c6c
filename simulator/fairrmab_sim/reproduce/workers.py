"""Where do trials run: on local processes, or on a Dask cluster?

Both give an executor and the number of trials that it runs at once. When workers die, both end the study with a
message that says how to resume it.
"""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

from fairrmab.engine import threads
from fairrmab_sim import display
from fairrmab_sim.worlds.world import SimulationError

CONNECT_SECONDS = 10
WORKER_SECONDS = 60


def _prepare_worker() -> None:
    def leave_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threads.CORES = 1  # The trials already fill the cores.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=leave_with_parent, daemon=True).start()


@contextmanager
def local_workers(jobs: int | None) -> Iterator[tuple[Executor, int]]:
    jobs = jobs or threads.USABLE_CORES
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    earlier_children = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(jobs, mp_context=multiprocessing.get_context("spawn"), initializer=_prepare_worker)
    try:
        yield pool, jobs
    except BrokenProcessPool:
        raise SimulationError("A worker process died. Run the command again to resume, with fewer --jobs.") from None
    except BaseException:
        for worker in set(multiprocessing.active_children()) - earlier_children:
            worker.terminate()  # Otherwise Ctrl-C would wait for every trial under way.
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _wait_for_workers(client: Any, address: str, finished: threading.Event) -> int:
    """Returns how many threads they have."""
    deadline = None
    while True:
        count = int(sum(client.nthreads().values()))
        if count or finished.is_set():
            return count
        if deadline is None:
            display.note(f"The Dask scheduler has no workers. Waiting up to {WORKER_SECONDS} s for one.")
            deadline = time.monotonic() + WORKER_SECONDS
        if time.monotonic() > deadline:
            raise SimulationError(f"The Dask scheduler has no workers. Start one with `dask worker {address}`.")
        time.sleep(0.2)


@contextmanager
def dask_workers(address: str) -> Iterator[tuple[Executor, int]]:
    try:
        import distributed
    except ImportError:
        raise SimulationError("--scheduler needs Dask. In the checkout, run: pip install '.[dask]'") from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SimulationError(f"--scheduler: no Dask scheduler answers at {address}: {error}") from None
    finished = threading.Event()
    executor = client.get_executor(pure=False)
    faults: list[str] = []

    def watch() -> None:
        """Cancel the trials if the workers are gone for good, since they would wait in silence."""
        while not finished.wait(1):
            try:
                _wait_for_workers(client, address, finished)
            except (SimulationError, OSError, CancelledError) as error:
                faults.append(str(error))
                executor.shutdown(wait=False)
                return

    with client:
        try:
            width = _wait_for_workers(client, address, finished)
            threading.Thread(target=watch, daemon=True).start()
            yield executor, max(2, width)
        except (CancelledError, distributed.KilledWorker) as error:
            if faults:
                cause = faults[0]
            elif isinstance(error, distributed.KilledWorker):
                cause = "A trial's Dask workers died."
            else:
                cause = "Dask cancelled a trial."
            raise SimulationError(f"{cause} Run the command again to resume.") from None
        finally:
            finished.set()
