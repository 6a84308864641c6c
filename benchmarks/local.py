"""The same steps of 300 arms through the client: in memory, and over HTTP."""

import json
import time

import numpy as np

import fairrmab
from benchmarks.driving import Programme, fresh_server
from fairrmab.client import Client

STEPS, BLOCK = 3000, 100


def timed_steps(client):
    programme = Programme("bench", 300)
    deployment = client.create(**json.loads(programme.spec()))
    while True:
        request = json.loads(programme.request())
        started = time.perf_counter()
        answer = deployment.decide(request["states"], request["rewards"])
        yield time.perf_counter() - started, programme.answered(answer)


def main():
    """They take turns in blocks, since a caller in a notebook does not wait for a server between two steps."""
    with fresh_server() as (server, _), Client(server.url) as remote, fairrmab.local() as local:
        runs, rows = [timed_steps(client) for client in (local, remote)], ([], [])
        for _ in range(STEPS // BLOCK):
            for run, own in zip(runs, rows, strict=True):
                own += [next(run) for _ in range(BLOCK)]
    (ours, answers), (theirs, same) = (zip(*own, strict=True) for own in rows)
    assert answers == same
    for average in (np.median, np.mean):
        near, far = average(ours) * 1e3, average(theirs) * 1e3
        print(f"{average.__name__} step: {near:.2f} ms in memory, {far:.2f} ms over HTTP ({far / near:.1f}x)")
