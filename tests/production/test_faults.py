"""Two replicas and concurrent clients, while replicas are killed and PostgreSQL crashes. TEST_KILLS sets the length."""

import os
import random
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from fairrmab.client import Client
from tests.support import postgres
from tests.support.deployments import CLINIC, observation, refusal
from tests.support.needs import need
from tests.support.servers import FROM_SCRATCH, Server, wait_until

pytestmark = pytest.mark.slow

KILLS = int(os.environ.get("TEST_KILLS", "2"))
KILLS_PER_CRASH = 10
ARMS = [{"id": f"p{n}", "min_share": n / 100, "class": str(n % 3)} for n in range(20)]
IDS = [arm["id"] for arm in ARMS]
SETTINGS = {
    policy: {"id": policy, "policy": policy, "arms": ARMS, "budget": 4}
    for policy in ("fair-plus", "fair-ucrl", "g-fair-ucrl")
}


def send(http, url, method, path, body):
    try:
        response = http.request(method, url + path, json=body)
    except httpx.TransportError:
        return None
    # An erasure that got no answer may have been carried out.
    assert response.status_code in (200, 204, 503, *[404] * ("erase" in path)), response.text
    return None if response.status_code == 503 else response.json() if response.status_code == 200 else True


def requests_for(name, step, last):
    """Those of one step, and whether each is a slip or its mending, which the undisturbed run leaves out."""
    path, right = f"/deployments/{name}", {"deployment": name} | observation(step, last, IDS[1:])
    if step % 7 == 3:
        yield "POST", "/decide", right | {"states": dict.fromkeys(IDS, "low")}, True
        yield "DELETE", f"{path}/steps/{step}", None, True
    if step % 20 == 5:
        yield "POST", f"{path}/arms", {"arms": [{"id": f"visitor {step}"}]}, False
        yield "DELETE", f"{path}/arms/visitor {step}?erase=true", None, False
    if step % 5 == 2:
        yield "POST", f"{path}/feedback", {"step": step - 1, "states": {IDS[0]: "high"}}, True
        yield "POST", f"{path}/feedback", {"step": step - 1, "states": {IDS[0]: None}, "correct": True}, True
    yield "POST", "/decide", right, False


def schedule(name, urls, answers, stop):
    """Sends each request to one replica or to both at once, until it has an answer."""
    rng = random.Random(name)
    with httpx.Client(timeout=90) as http, ThreadPoolExecutor(2) as pool:
        while not stop.is_set():
            for *request, _ in requests_for(name, len(answers), answers[-1] if answers else None):
                got, deadline = [], time.monotonic() + 120
                while not got:
                    assert time.monotonic() < deadline
                    tries = [pool.submit(send, http, url, *request) for url in rng.sample(urls, rng.choice([1, 2]))]
                    got = [answer for attempt in tries if (answer := attempt.result())]
                    time.sleep(0.01)
            assert got[0] == got[-1]
            answers.append(got[0])


def crash_the_database(cluster, replicas):
    cluster.crash()
    for replica in replicas:
        for response in (replica.http.get("/readyz"), replica.http.post("/decide", json={"deployment": "fair-plus"})):
            assert "database" in refusal(response, 503)
            assert response.headers["retry-after"] == "1"
        assert replica.http.get("/healthz").is_success
        assert "fairrmab_database_up 0.0" in replica.http.get("/metrics", headers={"accept": "text/plain"}).text
    cluster.start()
    wait_until(lambda: all(replica.http.get("/readyz").is_success for replica in replicas), "recovery")


def test_no_answered_decision_is_lost_or_counted_twice(tmp_path):
    need(postgres.program_folder(), "PostgreSQL's initdb was not found.")
    rng, stop, answers = random.Random(0), threading.Event(), {name: [] for name in SETTINGS}
    with (
        postgres.Cluster() as cluster,
        Server(tmp_path / "a", cluster.url) as first,
        Server(tmp_path / "b", cluster.url) as second,
        ThreadPoolExecutor(len(SETTINGS)) as pool,
        Client(first.url) as client,
        Server(tmp_path / "twin", program=FROM_SCRATCH) as undisturbed,
        Client(undisturbed.url) as client_of_twin,
    ):
        deployments = [client.create(**CLINIC | settings) for settings in SETTINGS.values()]
        schedulers = [pool.submit(schedule, name, [first.url, second.url], answers[name], stop) for name in SETTINGS]
        try:
            for kill in range(KILLS):
                time.sleep(rng.uniform(0.05, 0.6))
                (victim := rng.choice([first, second])).kill()
                victim.start()
                if kill % KILLS_PER_CRASH == 0:
                    crash_the_database(cluster, [first, second])
            reached = {name: len(given) for name, given in answers.items()}
            wait_until(lambda: all(len(answers[name]) > reached[name] for name in answers), "progress after the faults")
        finally:
            stop.set()
            for scheduler in schedulers:
                scheduler.result()
        for deployment in deployments:
            name, given, twin = (
                deployment.id,
                answers[deployment.id],
                client_of_twin.create(**CLINIC | SETTINGS[deployment.id]),
            )
            for step, answer in enumerate(given):
                for *request, is_slip in requests_for(name, step, given[step - 1] if step else None):
                    last = is_slip or send(undisturbed.http, undisturbed.url, *request)
                assert last == answer
            assert [step["activate"] for step in deployment.steps()] == [answer["activate"] for answer in given]
            ours, theirs = (
                re.sub("erased-[0-9a-f]+", "", str([one.metrics(), *map(one.arm, IDS)])) for one in (deployment, twin)
            )
            assert ours == theirs
    print(f"{KILLS} kills, {sum(map(len, answers.values())):,} decisions")
