"""How long a small deployment waits during a backup, and while another deployment replays 5,000 steps."""

import itertools
import json
import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.driving import Programme, Wire, databases, fresh_server
from tests.support.docs import follow

STEPS = 5000
ROUNDS = 5


def waits_during(job, small, wire):
    waits = []
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(job)
        while not running.done():
            waits.append(small.decide(wire)[0])
        running.result()
    return waits


def measure(label, url):
    old, small, bulk = Programme("old", 300), Programme("small", 300), Programme("bulk", 100_000)
    with fresh_server(url=url) as (server, wire):
        for programme, steps in ((old, STEPS), (small, 200), (bulk, 3)):
            wire.send("/deployments", programme.spec())
            for _ in range(steps):
                programme.decide(wire)
        leavers, states = iter(old.ids[1:]), itertools.cycle(["low", "high"])

        def back_up():
            follow("Back up", server.folder, server.database_url)
            next(server.folder.glob("backup.*")).unlink()

        def back_up_and_erase():
            with ThreadPoolExecutor(1) as pool:
                backup = pool.submit(back_up)
                while not (backup.done() or any(server.folder.glob("backup.*"))):
                    time.sleep(0.005)
                server.http.delete(f"/deployments/old/arms/{next(leavers)}?erase=true").raise_for_status()
                backup.result()

        def replay():
            body = {"step": 0, "states": {old.ids[0]: next(states)}, "correct": True}
            wire.send("/deployments/old/feedback", json.dumps(body).encode())

        replay()  # So that each of the next surely changes a state.
        jobs = {
            "nothing else": lambda: time.sleep(2),
            "a backup": back_up,
            "a backup and an erasure": back_up_and_erase,
            f"a replay of {STEPS:,} steps": replay,
        }
        own_wire, rounds = Wire(server), {name: [] for name in jobs}
        for _, (name, job) in itertools.product(range(ROUNDS), jobs.items()):
            waits = waits_during(job, small, own_wire)
            rounds[name].append((sum(waits), np.median(waits), max(waits)))
    for name, rows in rounds.items():
        seconds, usual, longest = np.array(rows).T
        print(
            f"{label}, beside {name} ({np.median(seconds):.1f} s): a step takes {np.median(usual) * 1e3:.1f} ms. "
            f"The longest is {np.median(longest / usual):.0f} times that as a rule, "
            f"and {(longest / usual).max():.0f} times at worst ({longest.max() * 1e3:.0f} ms)",
            flush=True,
        )
    print(f"The machine's load was {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores.")


def main():
    for label, database in databases():
        with database() as url:
            measure(label, url)
