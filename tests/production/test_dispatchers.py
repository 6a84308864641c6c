"""Several dispatchers share one deployment."""

import random
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

from fairrmab.client import Client, Unreachable
from tests.support.docs import run_script
from tests.support.needs import ROOT
from tests.support.servers import Server, wait_until

pytestmark = pytest.mark.slow


def test_the_example_gives_each_task_a_step_and_prefers_the_better_workers(server, client, name, tmp_path):
    done = run_script([sys.executable, ROOT / "examples/dispatcher.py"], name, tmp_path, FAIRRMAB_URL=server.url)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("200 tasks")
    assert done.stdout.endswith("promises kept\n")
    steps = list(client.deployment(name).steps(end=199))
    workers = [step["activate"][0] for step in steps]
    assert [list(step["rewards"]) for step in steps] == [[worker] for worker in workers]
    assert all(len(set(workers[first : first + 3])) == 3 for first in range(198))
    assert "worker 13" in workers
    assert sum(int(worker.split()[-1]) % 2 == 0 for worker in workers) > 120


def dispatch(number, urls, given, stop):
    """Tries either replica until one answers, and then asks once more as if that answer had been lost."""
    rng = random.Random(number)
    clients = [Client(url, retry_seconds=0) for url in urls]
    handles = [client.deployment("crowd") for client in clients]

    def until_answered(call):
        deadline = time.monotonic() + 120
        while time.monotonic() < deadline:
            try:
                return call(rng.choice(handles))
            except Unreachable:
                time.sleep(0.01)
        raise AssertionError("no replica answered")

    for task in (f"task {number} {n}" for n in count()):
        if stop.is_set():
            break
        first, again = (until_answered(lambda crowd, task=task: crowd.decide(request_id=task)) for _ in range(2))
        assert first == again
        given[task] = first
        until_answered(lambda crowd, first=first: crowd.feedback(first["step"], dict.fromkeys(first["activate"], 1)))
    for client in clients:
        client.close()


def test_amid_kills_each_task_gets_one_step_and_none_gets_two(postgres_url, tmp_path):
    given = {}
    stop = threading.Event()
    with (
        Server(tmp_path / "a", postgres_url) as first,
        Server(tmp_path / "b", postgres_url) as second,
        Client(first.url) as client,
        ThreadPoolExecutor(4) as pool,
    ):
        crowd = client.create("crowd", budget=1, states=1, arms=range(20), min_share=0.02)
        jobs = [pool.submit(dispatch, number, [first.url, second.url], given, stop) for number in range(4)]
        try:
            for replica in (first, second, first, second):
                goal = len(given) + 12
                wait_until(lambda goal=goal: len(given) >= goal or any(job.done() for job in jobs), "progress")
                replica.kill()
                replica.start()
        finally:
            stop.set()
            for job in jobs:
                job.result()
        stored = [(step["step"], step["activate"]) for step in crowd.steps()]
        assert sorted((answer["step"], answer["activate"]) for answer in given.values()) == stored
        assert crowd.metrics()["total_reward"] == len(given)
