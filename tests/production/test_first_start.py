"""With nothing compiled, answers come at once and are the same, and a stop waits for nothing."""

import signal
import subprocess
import sys

import psutil
import pytest

from tests.support.servers import FROM_SCRATCH, Server, clean_environment, wait_until

pytestmark = pytest.mark.slow

PROGRAMMES = """
import numpy as np, fairrmab
from tests.support.kernels import compiled_forms

rng = np.random.default_rng(0)
client = fairrmab.local()
arms = [{"id": str(n), "class": str(n % 2), "min_share": 0.05} for n in range(20)]
featured = [arm | {"group": "g", "features": {"age": n, "town": "b" if n % 3 else "a"}} for n, arm in enumerate(arms)]
rules = {"arms": featured, "groups": [{"id": "g", "min_per_step": 1}], "max_gap": 9, "half_life": 9, "holdout": 0.4}
for name, settings in enumerate([{}, {"policy": "fair-ucrl"}, {"policy": "g-fair-ucrl"}, rules]):
    own = client.create(str(name), **{"budget": 5, "states": 2, "arms": arms, "seed": 0, "grace": 2} | settings)
    reached = None
    for step in range(8):
        states = np.where(rng.random(20) < 0.8, rng.integers(2, size=20), np.nan)
        rewards = None if reached is None else {arm: rng.random() for arm in reached}
        decision = own.decide(states, rewards, activated=reached)
        reached = decision["activate"][1:]
        print(decision)
    print(own.metrics()["reach"], own.arm("0")["last_decision"])
print(bool(compiled_forms()))
"""


def test_the_decisions_before_the_compiler_is_done_are_those_after(tmp_path):
    """Code for another CPU is never in the cache."""

    def printed(**variables):
        line = [sys.executable, "-c", PROGRAMMES]
        return subprocess.check_output(line, env=clean_environment(**variables), text=True).splitlines()

    *first, was_compiled = printed(NUMBA_CACHE_DIR=str(tmp_path), NUMBA_CPU_NAME="generic")
    *later, is_compiled = printed()
    assert was_compiled == "False"
    assert is_compiled == "True"
    assert first == later


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_stop_during_the_first_start_does_not_wait_for_the_compiler(tmp_path, stop):
    """A terminal's Ctrl-C and systemd signal every process. The server may be the last to hear."""

    def compilers():
        return [child for child in psutil.Process(server.process.pid).children() if "warmup" in str(child.cmdline())]

    cold = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_CPU_NAME": "generic"}
    with Server(tmp_path, program=FROM_SCRATCH, **cold) as server:
        wait_until(compilers, "the compiler")
        [compiler] = compilers()
        compiler.send_signal(stop)
        server.process.send_signal(stop)
        assert server.process.wait(240) == 0
    wait_until(lambda: has_ended(compiler), "the compiler's end")
    assert not list(tmp_path.rglob("complete-generic*"))
