"""From `fairrmab serve` to the tenth decision of 40 arms: with nothing compiled, and on a later start."""

import shutil
import time
from pathlib import Path

import numpy as np

import fairrmab
from benchmarks.driving import Programme, Wire, scratch_folder
from tests.support.servers import FROM_SCRATCH, Server, wait_until


def ten_decisions(folder, site, wait_for_the_compiler=False):
    started, programme = time.perf_counter(), Programme("first", 40)
    with Server(folder, program=FROM_SCRATCH, PYTHONPATH=str(site)) as server:
        (wire := Wire(server)).send("/deployments", programme.spec())
        answers = [programme.decide(wire)[1] for _ in range(10)]
        seconds = time.perf_counter() - started
        if wait_for_the_compiler:
            wait_until(lambda: "is compiled" in server.log_path.read_text(), "the compiler", 600)
            print(f"compiled after {time.perf_counter() - started:.0f} s")
    return seconds, answers


def main():
    with scratch_folder() as folder:
        site = folder / "site"
        shutil.copytree(Path(fairrmab.__file__).parent, site / "fairrmab", ignore=shutil.ignore_patterns("compiled-*"))
        first, answers = ten_decisions(folder / "first", site, wait_for_the_compiler=True)
        times, later_answers = zip(*(ten_decisions(folder / str(n), site) for n in range(3)), strict=True)
    assert all(later == answers for later in later_answers)
    print(f"first start {first:.1f} s, a later one {np.median(times):.1f} s ({first / np.median(times):.1f}x)")
