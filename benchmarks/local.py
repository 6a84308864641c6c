"""The same steps of 300 arms through the client: in memory, and over HTTP."""

import json
import time

import numpy as np

import fairrmab
from benchmarks.driving import Programme, fresh_server
from fairrmab.client import Client

STEPS = 3000
BLOCK = 100


class Run:
    """One client's programme, with the time and the answer of each step."""

    def __init__(self, client):
        self.programme = Programme("bench", 300)
        self.deployment = client.create(**json.loads(self.programme.spec()))
        self.seconds = []
        self.answers = []

    def take_steps(self, count):
        for _ in range(count):
            request = json.loads(self.programme.request())
            started = time.perf_counter()
            answer = self.deployment.decide(request["states"], request["rewards"])
            self.seconds.append(time.perf_counter() - started)
            self.answers.append(self.programme.answered(answer))


def main():
    """They take turns in blocks, since a caller in a notebook does not wait for a server between two steps."""
    with fresh_server() as (server, _), Client(server.url) as remote, fairrmab.local() as local:
        in_memory = Run(local)
        over_http = Run(remote)
        for _ in range(STEPS // BLOCK):
            in_memory.take_steps(BLOCK)
            over_http.take_steps(BLOCK)
    assert in_memory.answers == over_http.answers
    for average in (np.median, np.mean):
        local_ms = average(in_memory.seconds) * 1e3
        http_ms = average(over_http.seconds) * 1e3
        ratio = http_ms / local_ms
        print(f"{average.__name__} step: {local_ms:.2f} ms in memory, {http_ms:.2f} ms over HTTP ({ratio:.1f}x)")
