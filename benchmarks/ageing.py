"""Whether anything slows down as a deployment's history grows: two of them, at step 500 and at step 25,000."""

import json

import numpy as np

from benchmarks.driving import Programme, Wire, scratch_folder
from benchmarks.planner import timed
from fairrmab.deployments.cache.registry import Registry
from tests.support.deployments import open_registry
from tests.support.servers import FROM_SCRATCH, Server

AGES = (500, 25_000)


def report(label, pairs):
    young, old = np.median(pairs, axis=0) * 1e3
    print(f"{label}: {young:.2f} ms at step {AGES[0]}, {old:.2f} ms at step {AGES[1]:,} ({old / young:.2f}x)")


def correct_a_recent_step(wire, programme):
    """Twice, so that the second surely changes a state."""
    for state in ("low", "high"):
        body = {"step": programme.step - 3, "states": {programme.ids[0]: state}, "correct": True}
        seconds = wire.send(f"/deployments/{programme.name}/feedback", json.dumps(body).encode())[0]
    return seconds


def main():
    with (
        scratch_folder() as folder,
        Server(folder, program=FROM_SCRATCH) as server,
        open_registry(server.database_url) as registry,
    ):
        wire, programmes = Wire(server), [Programme(str(age), 300) for age in AGES]
        for age, programme in zip(AGES, programmes, strict=True):
            wire.send("/deployments", programme.spec())
            for _ in range(age):
                programme.decide(wire)
        print(f"the log: {(folder / 'fairrmab.db').stat().st_size / sum(AGES):,.0f} bytes a step at 300 arms")
        timers = {
            "/decide": lambda programme: programme.decide(wire)[0],
            "/metrics": lambda programme: wire.send(f"/metrics?deployment={programme.name}")[0],
            "a cold load": lambda programme: timed(Registry(registry.database, 2**30).standing, programme.name)[0],
        }
        pairs = {label: [] for label in timers}
        for turn in range(400):
            order = 1 if turn % 2 else -1  # Whichever goes second finds the CPU's caches warm.
            for label, timer in timers.items():
                pairs[label].append([timer(programme) for programme in programmes[::order]][::order])
        pairs["a correction of a recent step"] = corrections = []
        for turn in range(100):
            order = 1 if turn % 2 else -1
            corrections.append([correct_a_recent_step(wire, programme) for programme in programmes[::order]][::order])
            for programme in programmes * 5:
                programme.decide(wire)
        for label in pairs:
            report(label, pairs[label])
