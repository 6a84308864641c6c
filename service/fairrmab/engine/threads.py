"""Shares the work on a large roster among the cores. Small jobs stay on the calling thread."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from fairrmab.engine.arrays import Ints

WORK_PER_THREAD = 10_000  # arms × entries each, below which handing over to a thread costs more than it saves
USABLE_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
CORES = min(8, USABLE_CORES)
# Arms × entries. Below these, two jobs mostly wait for the GIL. Above, both at once would raise the peak of memory.
SIDE_BY_SIDE = range(100_000, 4_000_000)

_First = TypeVar("_First")
_Second = TypeVar("_Second")


def for_arms(walk: Callable[..., object], arms: Ints, entries: int, *arguments: object) -> None:
    """Calls `walk(some_arms, *arguments)` so that each arm is visited once. An arm has `entries` numbers to work on.

    `walk` releases the GIL and treats each arm by itself, so the result does not depend on how they are split.
    """
    n_threads = min(CORES, len(arms) * entries // WORK_PER_THREAD)
    if n_threads < 2:
        walk(arms, *arguments)
        return
    own, *others = np.array_split(arms, n_threads)
    with ThreadPoolExecutor(n_threads - 1) as threads:
        jobs = [threads.submit(walk, part, *arguments) for part in others]
        walk(own, *arguments)
        for job in jobs:
            job.result()


def side_by_side(first: Callable[[], _First], second: Callable[[], _Second], work: int) -> tuple[_First, _Second]:
    """The results of two jobs that change nothing which they share."""
    if CORES < 2 or work not in SIDE_BY_SIDE:
        return first(), second()
    with ThreadPoolExecutor(1) as thread:
        job = thread.submit(second)
        return first(), job.result()
