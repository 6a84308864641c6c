"""A dispatcher's loop of one decision and one late result, beside one request to the bare endpoint."""

import json

import numpy as np

from benchmarks.decide import BARE
from benchmarks.driving import Wire, databases, scratch_folder
from tests.support.servers import FROM_SCRATCH, Server

WORKERS = [f"worker {n}" for n in range(500)]
TASKS = 800
IN_FLIGHT = 20


def send(wire, path, **body):
    seconds, answer = wire.send(path, json.dumps(body).encode())
    return seconds, json.loads(answer)


def compare(label, url):
    rng = np.random.default_rng(0)
    waiting = []
    rows = []
    with (
        scratch_folder() as folder,
        Server(folder / "a", url, program=FROM_SCRATCH) as ours,
        Server(folder / "b", url, program=BARE) as bare,
    ):
        wire, bare_wire = Wire(ours), Wire(bare)
        send(wire, "/deployments", id="crowd", budget=1, states=1, arms=WORKERS, min_share=0.0005, seed=0)
        for task in range(TASKS):
            bare_seconds, _ = send(bare_wire, "/decide", deployment="crowd", step=task, states={}, rewards={})
            deciding, decision = send(wire, "/decide", deployment="crowd", request_id=f"task {task}")
            waiting.append(decision)
            if len(waiting) > IN_FLIGHT:
                done = waiting.pop(rng.integers(len(waiting)))
                rewards = dict.fromkeys(done["activate"], rng.random())
                reporting, _ = send(wire, "/deployments/crowd/feedback", step=done["step"], rewards=rewards)
                rows.append((bare_seconds, deciding, reporting, deciding + reporting))
    bare_ms, deciding_ms, reporting_ms, loop_ms = 1e3 * np.median(rows, axis=0)
    print(
        f"{label}: a decision {deciding_ms:.1f} ms and a late result {reporting_ms:.1f} ms, "
        f"together {loop_ms / bare_ms:.1f}x the bare {bare_ms:.1f} ms",
        flush=True,
    )


def main():
    for label, database in databases():
        with database() as url:
            compare(label, url)
