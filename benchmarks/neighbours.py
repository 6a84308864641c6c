"""How long a small deployment waits while a large one on the same server re-solves."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.driving import Programme, Wire, databases, fresh_server

STEPS = 14  # They all re-solve, and one of them also stores a snapshot.


def measure(label, url):
    large, small, rows = Programme("large", 300_000), Programme("small", 300), []
    with fresh_server(url=url) as (server, wire), ThreadPoolExecutor(1) as pool:
        own_wire = Wire(server)
        for programme in (large, small):
            wire.send("/deployments", programme.spec())
        for _ in range(STEPS):
            job, waits = pool.submit(wire.send, "/decide", large.request()), []
            while not job.done():
                waits.append(small.decide(own_wire)[0])
            seconds, answer = job.result()
            if large.answered(json.loads(answer))["replanned"]:
                rows.append((seconds, max(waits), np.median(waits)))
    steps, longest, usual = np.array(rows).T
    print(
        f"{label}: a step of 300,000 arms {np.median(steps):.2f} s. Beside it one of 300 takes "
        f"{np.median(usual) * 1e3:.1f} ms, "
        f"and at the longest {longest.max() * 1e3:.0f} ms: {np.median(longest / steps):.3f} of the large step as a "
        f"rule, "
        f"and {(longest / steps).max():.3f} at worst",
        flush=True,
    )


def main():
    for label, database in databases():
        with database() as url:
            measure(label, url)
