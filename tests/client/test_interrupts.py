"""Ctrl-C and forks, in a process that uses `local()`. Each runs in a process of its own, which may crash or hang."""

import subprocess
import sys

import pytest

from tests.support.servers import clean_environment

pytestmark = pytest.mark.slow

PRELUDE = """
import multiprocessing, random, signal, sys
import numpy as np
import fairrmab
from fairrmab.client import FairrmabError

def programme(client):
    return client.create("d", budget=5, states=2, arms=range(30), min_share=0.05, max_gap=12, seed=0)

def in_a_child(number):
    with fairrmab.local() as own:
        return programme(own).decide(np.zeros(30))["activate"]

def in_a_pool(job):
    with multiprocessing.get_context("fork").Pool(2) as pool:
        return pool.map(job, range(2))
"""

INTERRUPTED = """
import fairrmab.in_process
signal.signal(signal.SIGALRM, signal.default_int_handler)
rng = random.Random(0)

def until_interrupted(job, most_seconds):
    try:
        signal.setitimer(signal.ITIMER_REAL, rng.uniform(1e-5, most_seconds))
        for _ in range(200):  # Python drops an interrupt that lands in a finaliser.
            job()
    except KeyboardInterrupt:
        return 1
    return 0

clients = []
caught = sum(until_interrupted(lambda: clients.append(fairrmab.local()), 0.1) for _ in range(5))
client = fairrmab.local()
own = programme(client)
states = np.zeros(30)
caught += sum(until_interrupted(lambda: own.decide(states), 0.02) for _ in range(200))
assert caught > 195, caught
last = own.decide(states)
assert last["step"] + 1 == own.metrics()["steps"] == len(list(own.steps()))
assert own.metrics()["advised_compliant"]
assert in_a_pool(in_a_child) == [next(own.steps())["activate"]] * 2
"""

FORKED = """
url = f"sqlite:///{sys.argv[1]}/a.db"
own = programme(fairrmab.local(url))

def refusal(number):
    try:
        return fairrmab.local(url) if number else own.decide()
    except FairrmabError as error:
        return str(error)

of_the_client, of_the_file = in_a_pool(refusal)
assert "in the child" in of_the_client, of_the_client
assert "spawn" in of_the_file, of_the_file
assert in_a_pool(in_a_child) == [own.decide(np.zeros(30))["activate"]] * 2
"""


def run(script, folder, **variables):
    line = [sys.executable, "-c", PRELUDE + script, folder]
    done = subprocess.run(line, env=clean_environment(**variables), capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr


def test_ctrl_c_at_random_moments_leaves_a_usable_client_and_a_pool_works_after_it(tmp_path):
    run(INTERRUPTED, tmp_path)


def test_a_child_that_was_forked_during_the_first_compile_works_or_says_why_not(tmp_path):
    run(FORKED, tmp_path, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_CPU_NAME="generic")
