"""Drives a server with as little work as can be inside the timed part."""

import http.client
import json
import re
import tempfile
import time
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np

from tests.support import postgres
from tests.support.servers import FROM_SCRATCH, Server

LABELS = np.array(["low", "mid", "high"], object)


@contextmanager
def scratch_folder():
    """Beside the code and not in /tmp, which may be memory, where a commit would cost nothing."""
    with tempfile.TemporaryDirectory(dir=Path(__file__).parent, prefix=".scratch-") as folder:
        yield Path(folder).resolve()


def databases():
    """Each kind's name, and what gives a fresh one's URL. None stands for a file beside the server."""
    yield "SQLite", nullcontext
    if postgres.is_running():
        yield "PostgreSQL", postgres.scratch_database
    else:
        print(postgres.NOT_FOUND)


@contextmanager
def fresh_server(*flags, url=None):
    with scratch_folder() as folder, Server(folder, url, *flags, program=FROM_SCRATCH) as server:
        yield server, Wire(server)


def memory_mb(server, field="VmHWM"):
    """The peak, or with VmRSS the present size. Linux only."""
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+)", status)[1]) * 1024 / 1e6  # Linux writes "kB" for KiB.


class Wire:
    def __init__(self, server):
        self.connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=600)

    def send(self, path, body=None, kind="application/json"):
        """The seconds until the whole answer has come, and the answer."""
        started = time.perf_counter()
        self.connection.request("GET" if body is None else "POST", path, body, {"content-type": kind})
        response = self.connection.getresponse()
        answer = response.read()
        seconds = time.perf_counter() - started
        assert response.status < 300, answer
        return seconds, answer


class Programme:
    """Requests in which every arm reports a state, and every activated arm a reward."""

    def __init__(self, name, n_arms, n_states=3):
        self.name, self.labels, self.ids = name, LABELS[:n_states], [f"arm-{n:07}" for n in range(n_arms)]
        self.rng, self.step, self.active = np.random.default_rng(0), 0, []

    def spec(self):
        arms = [{"id": arm, "min_share": 0.02, "class": f"class {n % 8}"} for n, arm in enumerate(self.ids)]
        body = {"id": self.name, "budget": max(1, len(arms) // 10), "states": list(self.labels), "seed": 0}
        return json.dumps(body | {"arms": arms}).encode()

    def request(self):
        states = dict(zip(self.ids, self.rng.choice(self.labels, len(self.ids)).tolist(), strict=True))
        rewards = dict(zip(self.active, self.rng.random(len(self.active)).round(3).tolist(), strict=True))
        return json.dumps({"deployment": self.name, "step": self.step, "states": states, "rewards": rewards}).encode()

    def answered(self, answer):
        self.step, self.active = self.step + 1, answer["activate"]
        return answer

    def decide(self, wire, body=None):
        seconds, answer = wire.send("/decide", body or self.request())
        return seconds, self.answered(json.loads(answer))
