"""Large rosters, long histories and many deployments, each on a fresh server so that the peak memory is its own."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from benchmarks.driving import Programme, Wire, memory_mb, scratch_folder
from tests.support.servers import Server


@contextmanager
def fresh_server(*flags):
    with scratch_folder() as folder, Server(folder, None, *flags) as server:
        yield server, Wire(server)


def history_import(n_rows, weeks=50):
    programme, rng = Programme("history", n_rows // weeks), np.random.default_rng(0)
    dates = (np.datetime64("2025-01-06") + 7 * np.arange(weeks)).astype(str)
    rows = [
        f"{date},{arm},{state},{int(luck < 0.1)},{round(luck * 10, 4) if luck < 0.1 else ''}\n"
        for date in dates
        for arm, state, luck in zip(
            programme.ids,
            rng.choice(programme.labels, n_rows // weeks),
            rng.random(n_rows // weeks).tolist(),
            strict=True,
        )
    ]
    body = "".join(["step,arm,state,action,reward\n", *rows]).encode()
    with fresh_server() as (server, wire):
        wire.send("/deployments", programme.spec())
        return wire.send("/deployments/history/history", body, "text/csv")[0], memory_mb(server)


def large_roster(n_arms, n_states):
    programme = Programme("large", n_arms, n_states)
    with fresh_server() as (server, wire):
        created = wire.send("/deployments", programme.spec())[0]
        steps = [programme.decide(wire)[0] for _ in range(3)]
        metrics, page, search = (
            wire.send(path)[0]
            for path in ("/metrics?deployment=large", "/?deployment=large", "/?deployment=large&search=99")
        )
        print(
            f"{n_arms:,} arms, {n_states} states: created in {created:.1f} s; the first steps, which all re-solve, "
            f"{np.median(steps):.1f} s; /metrics {metrics:.2f} s; dashboard {page:.2f} s, a search {search:.2f} s; "
            f"peak memory {memory_mb(server):,.0f} MB",
            flush=True,
        )


def many_deployments(cache_mb, count=1000, clients=8, rounds=4):
    with fresh_server("--cache-mb", str(cache_mb)) as (server, _), ThreadPoolExecutor(clients) as pool:
        idle, programmes, sizes = memory_mb(server), [Programme(str(n), 300) for n in range(count)], []

        def visit(share):
            wire = Wire(server)
            for programme in programmes[share::clients]:
                if not programme.step:
                    wire.send("/deployments", programme.spec())
                programme.decide(wire)

        for _ in range(rounds):
            list(pool.map(visit, range(clients)))
            sizes.append(f"{memory_mb(server, 'VmRSS'):.0f}")
        print(
            f"{count:,} deployments, cache of {cache_mb} MB: {idle:.0f} MB idle, after each round {', '.join(sizes)} MB"
        )


def main():
    (small, _), (large, peak) = history_import(100_000), history_import(1_000_000)
    print(f"history: 100,000 rows {small:.2f} s; a million {large:.2f} s ({large / small:.1f}x), peak {peak:.0f} MB")
    large_roster(100_000, 3)
    large_roster(1_000_000, 3)
    for cache_mb in (32, 1024):
        many_deployments(cache_mb)
