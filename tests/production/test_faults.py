"""Two replicas and concurrent clients, while replicas are killed and PostgreSQL crashes. TEST_KILLS sets the length."""

import os
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from fairrmab.client import Client
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports import compliance
from fairrmab.deployments.reports.explanations import explain_arm
from tests.support import postgres
from tests.support.deployments import CLINIC, create, decide, observation, refusal
from tests.support.needs import need
from tests.support.servers import Server, wait_until

pytestmark = pytest.mark.slow

KILLS = int(os.environ.get("TEST_KILLS", "3"))
KILLS_PER_CRASH = 10
ARMS = [{"id": f"p{n}", "min_share": n / 100, "class": str(n % 3)} for n in range(20)]
IDS = [arm["id"] for arm in ARMS]
SETTINGS = {
    policy: {"id": policy, "policy": policy, "arms": ARMS, "budget": 4}
    for policy in ("fair-plus", "fair-ucrl", "g-fair-ucrl")
}


def send(http, url, body):
    try:
        response = http.post(f"{url}/decide", json=body)
    except httpx.TransportError:
        return None
    assert response.status_code in (200, 503), response.text
    return response.json() if response.is_success else None


def schedule(name, urls, answers, stop):
    """Sends a step to one replica or to both at once, until it has an answer."""
    rng = random.Random(name)
    with httpx.Client(timeout=90) as http, ThreadPoolExecutor(2) as pool:
        while not stop.is_set():
            body = {"deployment": name} | observation(len(answers), answers[-1] if answers else None, IDS)
            tries = [pool.submit(send, http, url, body) for url in rng.sample(urls, rng.choice([1, 2]))]
            if got := [answer for attempt in tries if (answer := attempt.result())]:
                assert got[0] == got[-1]
                answers.append(got[0])
            time.sleep(0.02)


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


def test_no_answered_decision_is_lost_or_counted_twice(tmp_path, registry):
    need(postgres.program_folder(), "PostgreSQL's initdb was not found.")
    rng, stop, answers = random.Random(0), threading.Event(), {name: [] for name in SETTINGS}
    with (
        postgres.Cluster() as cluster,
        Server(tmp_path / "a", cluster.url) as first,
        Server(tmp_path / "b", cluster.url) as second,
        ThreadPoolExecutor(len(SETTINGS)) as pool,
        Client(first.url) as client,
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
            name, given = deployment.id, answers[deployment.id]
            create(registry, **SETTINGS[name])
            assert [
                decide(registry, name, **observation(n, last, IDS)) for n, last in enumerate([None, *given[:-1]])
            ] == given
            assert [step["activate"] for step in deployment.steps()] == [answer["activate"] for answer in given]
            assert deployment.metrics() == compliance.of_deployment(registry, name, Page())
            assert [deployment.arm(arm) for arm in IDS] == [explain_arm(registry, name, arm) for arm in IDS]
    print(f"{KILLS} kills, {sum(map(len, answers.values())):,} decisions")
