import resource
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import httpx
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from fairrmab.client import Client
from fairrmab_sim.running.runner import Player
from fairrmab_sim.running.trial import Seeds
from fairrmab_sim.worlds.scenarios import untidy_cohort
from tests.support.deployments import CLINIC, STATES, observation, refusal
from tests.support.needs import ROOT, need, program
from tests.support.servers import Server, free_port, is_listening, wait_until

pytestmark = pytest.mark.slow

# The real server, except that a solve for 7 arms waits for a file to appear.
HELD_SOLVE = """
import pathlib, time
from fairrmab import cli
from fairrmab.engine.policies.fair_plus import FairPlus
solve = FairPlus._solve
def held(self, problem, hint):
    if len(problem.min_share) == 7:
        pathlib.Path("solving").touch()
        while not pathlib.Path("release").exists():
            time.sleep(0.01)
    return solve(self, problem, hint)
FairPlus._solve = held
cli.main()
"""
# The real server, except that compiling or loading a function is an error once it is ready.
NO_LATE_COMPILING = """
import numba.core.dispatcher, uvicorn
from fairrmab import cli
run = uvicorn.Server.run
def strict(*arguments):
    numba.core.dispatcher.Dispatcher.compile = None
    run(*arguments)
uvicorn.Server.run = strict
cli.main()
"""


def test_a_long_solve_stalls_nothing_else_and_is_finished_before_a_shutdown(tmp_path):
    with Server(tmp_path, program=(sys.executable, "-c", HELD_SOLVE)) as server, ThreadPoolExecutor(40) as pool:
        http = server.http
        http.post("/deployments", json=CLINIC)
        http.post("/deployments", json={"id": "slow", "budget": 1, "states": 1, "arms": [{"id": n} for n in range(7)]})
        try:
            waiting = [pool.submit(http.post, "/decide", json={"deployment": "slow", "step": 0}) for _ in range(40)]
            wait_until((tmp_path / "solving").exists, "the solve")
            assert http.post("/decide", json={"deployment": "clinic"}, timeout=30).json()["step"] == 0
            assert http.get("/metrics?deployment=slow", timeout=30).json()["steps"] == 0
            assert not any(request.done() for request in waiting)
            server.process.send_signal(signal.SIGTERM)
            wait_until(lambda: not is_listening(server.port), "the shutdown to begin")
        finally:
            (tmp_path / "release").touch()
        answers = {request.result().text for request in waiting if not request.exception()}
        assert len(answers) == 1
        assert server.process.wait(60) == 0
        assert server.start().http.post("/decide", json={"deployment": "slow", "step": 0}).text in answers


def test_nothing_is_compiled_inside_a_request(tmp_path):
    model = {"transitions": [[[1, 0, 0], [0, 1, 0]]] * 3, "rewards": [[0, 1]] * 3}
    with Server(tmp_path, program=(sys.executable, "-c", NO_LATE_COMPILING)) as server, Client(server.url) as client:
        for policy in ("fair-plus", "fair-ucrl", "g-fair-ucrl", "fair-index"):
            arms = [arm | (model if policy == "fair-index" else {}) for arm in CLINIC["arms"]]
            deployment = client.create(**CLINIC | {"id": policy, "policy": policy, "arms": arms, "episode_length": 2})
            deployment.import_history(b"step,arm,state,action,reward\n0,p1,low,1,1\n1,p1,mid,0,\n")
            deployment.decide(STATES, unavailable=["p3"])
            deployment.feedback(0, {"p1": 0})
            deployment.decide({}, activated=["p2"], budget=0)
            deployment.retire_arm("p3")
            assert deployment.decide({"p1": "low"})["activate"] == ["p1", "p2"]
            assert deployment.tradeoff()["value"] >= 0
            assert server.http.get(f"/?deployment={policy}&arm=p1").is_success
            assert server.http.get(f"/?deployment={policy}").is_success
            world = replace(untidy_cohort(np.random.default_rng(0), size=100), episodes=3)
            assert Player(server.url).play(world, policy, Seeds(0, 0)).steps[-1] == 12
        assert client.plan(budget=1, arms=[{"id": n, **model} for n in range(2500)])["value"] == pytest.approx(1)


def test_a_request_id_is_kept_or_made_and_logged(server, name):
    assert server.http.get("/nowhere", headers={"x-request-id": name}).headers["x-request-id"] == name
    assert len(server.http.get("/metrics", headers={"x-request-id": "not an id"}).headers["x-request-id"]) == 16
    [line] = wait_until(lambda: [line for line in server.log() if line.get("request_id") == name], "the log line")
    assert line["level"] == "info"
    assert line["method"] == "GET"
    assert line["status"] == 404


def test_the_accept_header_chooses_the_format_and_no_label_names_an_arm(http, client, name):
    client.create(**CLINIC | {"id": f'{name}"\\'}).decide(STATES)
    http.get(f'/deployments/{name}"\\/arms/p1')
    text = http.get("/metrics", headers={"accept": "text/plain;version=0.0.4"}).text
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    steps = [sample for sample in samples if sample.name == "fairrmab_steps"]
    assert [sample.value for sample in steps if sample.labels == {"deployment": f'{name}"\\'}] == [1]
    assert "p1" not in text
    assert "deployments" in http.get("/metrics", headers={"accept": "application/json, text/plain, */*"}).json()


def test_a_real_prometheus_scrapes_it_and_fires_the_example_alert(tmp_path):
    prometheus = program("prometheus")
    port = free_port()
    with (
        Server(tmp_path, FAIRRMAB_API_KEY="w", FAIRRMAB_READ_KEY="r") as server,
        Client(server.url, api_key="w") as client,
    ):
        starved = client.create(**CLINIC, grace=0)
        for _ in range(5):
            starved.decide(STATES, budget=0)
        silent = client.create("silent", budget=1, states=2, arms=[{"id": name} for name in "abcde"])
        silent.decide({})
        config = (
            (ROOT / "deploy/prometheus.yml").read_text().replace(":8000", f":{server.port}").replace("15s", "500ms")
        )
        (tmp_path / "prometheus.yml").write_text(f"global: {{evaluation_interval: 500ms}}\n{config}")
        (tmp_path / "read-key").write_text("r")
        shutil.copy(ROOT / "deploy/alerts.yml", tmp_path)
        flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb", f"--web.listen-address=127.0.0.1:{port}"]

        def query(expression):
            try:
                response = httpx.get(f"http://127.0.0.1:{port}/api/v1/query", params={"query": expression})
            except httpx.TransportError:
                return []
            return response.json()["data"]["result"] if response.is_success else []

        with subprocess.Popen([prometheus, *flags], cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
            try:
                wait_until(lambda: len(query('ALERTS{alertstate="firing"}')) >= 4, "the alerts")
                assert {(alert["metric"]["alertname"], alert["metric"]["deployment"]) for alert in query("ALERTS")} == {
                    ("FairrmabFloorsViolated", "clinic"),
                    ("FairrmabPromisesBroken", "clinic"),
                    ("FairrmabAdviceFellShort", "clinic"),
                    ("FairrmabWarning", "silent"),
                }
                assert query('fairrmab_request_seconds_count{route="/decide"} == 6')
                assert query("fairrmab_solve_seconds_count > 0 and fairrmab_planner_fallbacks_total == 0")
            finally:
                process.kill()


def test_a_full_disk_under_sqlite_loses_nothing_and_heals_by_itself(tmp_path):
    """A cap on the size of files stands in for the disk, since mounting a small one needs root."""
    need(hasattr(resource, "prlimit"), "File sizes can only be capped on Linux.")
    with Server(tmp_path) as server:
        http = server.http
        answers = {"full": [None], "roomy": [None]}  # None stands for the answer before the first.
        refused = 0
        for name, given in answers.items():
            http.post("/deployments", json=CLINIC | {"id": name})
            if name == "full":
                resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (300_000, resource.RLIM_INFINITY))
            while len(given) <= 60:
                response = http.post("/decide", json={"deployment": name} | observation(len(given) - 1, given[-1]))
                if response.is_success:
                    given.append(response.json() | {"deployment": None})
                    continue
                assert "full" in refusal(response, 503)
                assert http.get(f"/metrics?deployment={name}").json()["steps"] == len(given) - 1
                refused += 1
                if refused == 3:
                    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert refused == 3
        assert answers["full"] == answers["roomy"]


def test_replicas_start_and_migrate_at_once_and_any_of_them_answers(tmp_path, postgres_url):
    url = postgres_url.replace("postgresql://", "postgres://")
    first, second, third = (Server(tmp_path / name, url).launch() for name in "abc")
    with first, second, third:
        first.http.post("/deployments", json=CLINIC)
        steps = [
            replica.http.post("/decide", json={"deployment": "clinic"}).json()["step"]
            for replica in (second, third, first)
        ]
        assert steps == [0, 1, 2]
