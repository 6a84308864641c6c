"""Shares a walk over many arms among the cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from fairrmab.engine.arrays import Ints

WORK_PER_THREAD = 10_000  # arms × entries each, below which handing over to a thread costs more than it saves
USABLE_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
CORES = min(8, USABLE_CORES)


def for_arms(walk: Callable[..., object], arms: Ints, entries: int, *arguments: object) -> None:
    """`walk` releases the GIL and treats each arm by itself, so the result does not depend on how they are split."""
    if (count := min(CORES, len(arms) * entries // WORK_PER_THREAD)) < 2:
        walk(arms, *arguments)
        return
    own, *others = np.array_split(arms, count)
    with ThreadPoolExecutor(count - 1) as threads:
        jobs = [threads.submit(walk, part, *arguments) for part in others]
        walk(own, *arguments)
        for job in jobs:
            job.result()
