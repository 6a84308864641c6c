"""Two replicas and concurrent clients, amid kills and crashes of the database. TEST_KILLS sets the length."""

import os
import random
import re
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from datetime import date, timedelta

import httpx
import pytest

from fairrmab.client import Client
from tests.support import postgres
from tests.support.deployments import CLINIC, observation, refusal
from tests.support.needs import need
from tests.support.servers import FROM_SCRATCH, Server, wait_until

pytestmark = pytest.mark.slow

KILLS = int(os.environ.get("TEST_KILLS", "2"))
KILLS_PER_CRASH = 20
ARMS = [{"id": f"p{n}", "min_share": n / 100, "class": str(n % 3)} for n in range(20)]
IDS = [arm["id"] for arm in ARMS]
SETTINGS = {
    policy: {"id": policy, "policy": policy, "arms": ARMS, "budget": 4}
    for policy in ("fair-plus", "fair-ucrl", "g-fair-ucrl")
}
FIRST_DAY = date.today() - timedelta(days=10_000)
SETTINGS["team"] = {
    "id": "team",
    "arms": [{"id": arm, "max_gap": 12, "contact": f"555 01{n:02}"} for n, arm in enumerate(IDS)],
    "budget": 4,
    "calendar": {"every": "day", "start": FIRST_DAY.isoformat()},
    "callers": [{"id": "c1", "capacity": 2}, {"id": "c2", "capacity": 2}],
}


def send(http, url, method, path, body):
    """The answer, or a word for what came in its place."""
    try:
        response = http.request(method, url + path, json=body)
    except httpx.ConnectError:
        return "refused"
    except httpx.TransportError:
        return "cut off"
    # An erasure that got no answer may have been carried out.
    assert response.status_code in (200, 204, 503, *[404] * ("erase" in path)), response.text
    return "unavailable" if response.status_code == 503 else response.json() if response.status_code == 200 else {}


def requests_for(name, step, last):
    """Those of one step, each with its kind. The first arm's state only ever comes late."""
    path, right = f"/deployments/{name}", {"deployment": name} | observation(step, last, IDS[1:])
    if step % 3 == 1:
        right |= {"request_id": f"step {step}", "scores": {arm: n * step % 7 for n, arm in enumerate(IDS)}}
    if step % 4 == 1:
        failed = last["activate"][0]
        right["rewards"].pop(failed)
        yield "outcome", "POST", f"{path}/feedback", {"step": step - 1, "outcomes": {failed: False}}
    if name == "team" and step % 5 == 2:
        days = [(FIRST_DAY + timedelta(days=step + ahead)).isoformat() for ahead in (1, 2)]
        away = {"id": IDS[step % len(IDS)], "away": [{"from": days[0], "to": days[1]}], "contact": f"555 {step}"}
        yield "absence", "POST", f"{path}/arms", {"arms": [away]}
    if step % 7 == 3:
        yield "step", "POST", "/decide", right | {"states": dict.fromkeys(IDS, "low")}
        yield "undo", "DELETE", f"{path}/steps/{step}", None
    if step % 20 == 1:
        yield "enrolment", "POST", f"{path}/arms", {"arms": [{"id": f"visitor {step}", "class": f"own {step}"}]}
    if step % 20 == 5:
        yield "erasure", "DELETE", f"{path}/arms/visitor {step - 4}?erase=true", None
        right["rewards"].pop(f"visitor {step - 4}", None)
    if step % 4 == 2:
        yield "late report", "POST", f"{path}/feedback", {"step": step - 2, "states": {IDS[0]: "high"}}
    if step % 8 == 4:
        yield "correction", "POST", f"{path}/feedback", {"step": step - 4, "states": {IDS[0]: "mid"}, "correct": True}
    yield "step", "POST", "/decide", right


def schedule(name, urls, answers, stop):
    """Sends each request to one replica or to both at once, until it has an answer. Returns what it met with."""
    rng, counts = random.Random(name), Counter()
    with httpx.Client(timeout=90) as http, ThreadPoolExecutor(2) as pool:
        while not stop.is_set():
            for kind, *request in requests_for(name, len(answers), answers[-1] if answers else None):
                got, deadline = [], time.monotonic() + 120
                while not got:
                    assert time.monotonic() < deadline
                    tries = [pool.submit(send, http, url, *request) for url in rng.sample(urls, rng.choice([1, 2]))]
                    outcomes = [attempt.result() for attempt in tries]
                    got = [outcome for outcome in outcomes if isinstance(outcome, dict)]
                    counts.update(outcome for outcome in outcomes if isinstance(outcome, str))
                    time.sleep(0.01)
                counts[kind] += 1
            assert got[0] == got[-1]
            answers.append(got[0])
    return counts


def restart(*replicas):
    for replica in replicas:
        replica.kill()
    for replica in [replica.launch() for replica in replicas]:
        replica.wait()


def crash_postgres(cluster, replicas):
    cluster.crash()
    for replica in replicas:
        for response in (replica.http.get("/readyz"), replica.http.post("/decide", json={"deployment": "fair-plus"})):
            assert "database" in refusal(response, 503)
            assert response.headers["retry-after"] == "1"
        assert replica.http.get("/healthz").is_success
        assert "fairrmab_database_up 0.0" in replica.http.get("/metrics", headers={"accept": "text/plain"}).text
    cluster.start()
    wait_until(lambda: all(replica.http.get("/readyz").is_success for replica in replicas), "recovery")


def facts(deployment):
    """All that was stored, but for times and made-up ids."""
    found = [deployment.metrics(), *map(deployment.arm, IDS), *deployment.steps(), *deployment.changes()]
    found.append(deployment.call_list())
    return [re.sub(r"erased-[0-9a-f]+|\d{4}-\d\d-\d\d(T[\d:.]+)?", "", str(one)) for one in found]


def check_against_an_undisturbed_run(deployment, answers, server):
    with Client(server.url) as client:
        twin = client.create(**CLINIC | SETTINGS[deployment.id])
        for step, answer in enumerate(answers):
            for _, *request in requests_for(twin.id, step, answers[step - 1] if step else None):
                last = send(server.http, server.url, *request)
            assert last == answer
        assert facts(deployment) == facts(twin)
        twin.delete()


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("twin"), program=FROM_SCRATCH) as server:
        yield server


@pytest.mark.parametrize("database", ["SQLite", "PostgreSQL"])
def test_no_answered_fact_is_lost_or_counted_twice(database, undisturbed, tmp_path):
    need(database == "SQLite" or postgres.program_folder(), "PostgreSQL's initdb was not found.")
    rng, stop, answers = random.Random(0), threading.Event(), {name: [] for name in SETTINGS}
    with (
        postgres.Cluster() if database == "PostgreSQL" else nullcontext() as cluster,
        Server(tmp_path / "a", cluster and cluster.url) as first,
        Server(tmp_path / "b", first.database_url) as second,
        ThreadPoolExecutor(len(SETTINGS)) as pool,
        Client(first.url) as client,
    ):
        deployments = [client.create(**CLINIC | settings) for settings in SETTINGS.values()]
        schedulers = [pool.submit(schedule, name, [first.url, second.url], answers[name], stop) for name in SETTINGS]
        try:
            for kill in range(KILLS):
                time.sleep(rng.uniform(0.02, 0.2))
                restart(rng.choice([first, second]))
                if kill % KILLS_PER_CRASH == 0:
                    # With no process left, SQLite has to recover from its write-ahead log.
                    crash_postgres(cluster, [first, second]) if cluster else restart(first, second)
                assert not any(scheduler.done() for scheduler in schedulers)
            least = {name: max(len(given), 5) for name, given in answers.items()}  # by when every kind has come
            wait_until(lambda: all(len(answers[name]) > least[name] for name in answers), "progress after the faults")
        finally:
            stop.set()
            counts = sum((scheduler.result() for scheduler in schedulers), Counter())
        for deployment in deployments:
            check_against_an_undisturbed_run(deployment, answers[deployment.id], undisturbed)
    print(f"{database}, {KILLS:,} kills:", ", ".join(f"{kind} {count:,}" for kind, count in counts.most_common()))
