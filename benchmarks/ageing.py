"""Whether anything slows down as a deployment's history grows: two of them, at step 500 and at step 25,000."""

import numpy as np

from benchmarks.driving import Programme, Wire, scratch_folder
from benchmarks.planner import timed
from fairrmab.deployments.registry import Registry
from tests.support.deployments import open_registry
from tests.support.servers import Server

AGES = (500, 25_000)


def report(label, pairs):
    young, old = np.median(pairs, axis=0) * 1e3
    print(f"{label}: {young:.2f} ms at step {AGES[0]}, {old:.2f} ms at step {AGES[1]:,} ({old / young:.2f}x)")


def main():
    with scratch_folder() as folder, Server(folder) as server, open_registry(server.database_url) as registry:
        wire, programmes = Wire(server), [Programme(str(age), 300) for age in AGES]
        for age, programme in zip(AGES, programmes, strict=True):
            wire.send("/deployments", programme.spec())
            for _ in range(age):
                programme.decide(wire)
        print(f"the log: {(folder / 'fairrmab.db').stat().st_size / sum(AGES):,.0f} bytes a step at 300 arms")
        decisions, metrics, loads = [], [], []
        for _ in range(400):
            decisions.append([programme.decide(wire)[0] for programme in programmes])
            metrics.append([wire.send(f"/metrics?deployment={age}")[0] for age in AGES])
            loads.append([timed(Registry(registry.database, 2**30).standing, str(age))[0] for age in AGES])
        for label, pairs in (("/decide", decisions), ("/metrics", metrics), ("a cold load", loads)):
            report(label, pairs)
