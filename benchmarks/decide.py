"""`/decide` beside the bare endpoint, request by request in turn, on SQLite and on PostgreSQL."""

import sys
from pathlib import Path

import numpy as np

from benchmarks.driving import Programme, Wire, databases, memory_mb, scratch_folder
from tests.support.servers import FROM_SCRATCH, Server

BARE = (sys.executable, Path(__file__).with_name("bare.py").resolve())


def compare(label, url, n_arms, steps):
    with (
        scratch_folder() as folder,
        Server(folder / "a", url, program=FROM_SCRATCH) as ours,
        Server(folder / "b", url, program=BARE) as bare,
    ):
        programme, wire, bare_wire, rows = Programme("bench", n_arms), Wire(ours), Wire(bare), []
        wire.send("/deployments", programme.spec())
        for _ in range(steps):
            body = programme.request()
            bare_seconds = bare_wire.send("/decide", body)[0]
            seconds, answer = programme.decide(wire, body)
            rows.append((bare_seconds * 1e3, seconds * 1e3, answer["replanned"]))
        bare_times, times, replanned = np.array(rows).T
        print(
            f"{label}, {n_arms:,} arms, {steps:,} steps: median {np.median(times):.2f} ms against a bare "
            f"{np.median(bare_times):.2f} ms ({np.median(times) / np.median(bare_times):.2f}x); "
            f"p99 {np.quantile(times, 0.99):.1f} against {np.quantile(bare_times, 0.99):.1f} ms; "
            f"the {replanned.mean():.0%} that re-solve {np.median(times[replanned > 0]):.1f} ms "
            f"({np.median(times[replanned > 0]) / np.median(bare_times):.2f}x); mean of all "
            f"{times.mean() / bare_times.mean():.2f}x; "
            f"peak memory {memory_mb(ours):.0f} MB",
            flush=True,
        )


def main():
    for label, database in databases():
        for n_arms, steps in ((300, 3000), (100_000, 150)):
            with database() as url:
                compare(label, url, n_arms, steps)
