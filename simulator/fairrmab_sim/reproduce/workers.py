"""Where trials run: on local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager

from fairrmab.engine.planner import prices
from fairrmab_sim.worlds.world import SimulationError

CONNECT_SECONDS = 10


def _prepare_worker() -> None:
    def leave_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    prices.CORES = 1  # The trials already fill the cores.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=leave_with_parent, daemon=True).start()


@contextmanager
def local_workers(jobs: int | None) -> Iterator[tuple[Executor, int]]:
    """An executor, and how many trials it runs at once."""
    jobs = jobs or prices.USABLE_CORES
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _prepare_worker)
    try:
        yield pool, jobs
    except BrokenProcessPool:
        raise SimulationError("A worker process died. Run the command again to resume, with fewer --jobs.") from None
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()  # Otherwise Ctrl-C would wait for every trial under way.
        raise
    finally:
        pool.shutdown(cancel_futures=True)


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
    with client:
        yield client.get_executor(pure=False), max(2, sum(client.nthreads().values()))
