"""Large rosters and many deployments, each on a fresh server so that the peak memory is its own."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np

from benchmarks.driving import Programme, Wire, fresh_server, memory_mb


def large_rosters(sizes):
    """The median re-solve of each. They take their steps in turn, so that a slow spell of the machine meets all."""
    with ExitStack() as stack:
        runs = [(Programme("large", n_arms), *stack.enter_context(fresh_server())) for n_arms in sizes]
        creations = [wire.send("/deployments", programme.spec())[0] for programme, _, wire in runs]
        medians = np.median([[programme.decide(wire)[0] for programme, _, wire in runs] for _ in range(9)], axis=0)
        for (programme, server, wire), created, step in zip(runs, creations, medians, strict=True):
            while programme.step < 100:
                programme.decide(wire)
            solving = memory_mb(server)
            metrics, page, search = (
                wire.send(path)[0]
                for path in (
                    "/metrics?deployment=large",
                    "/?deployment=large",
                    "/?deployment=large&page=people&search=99",
                )
            )
            print(
                f"{len(programme.ids):,} arms: created in {created:.1f} s; the first steps, which all re-solve, "
                f"{step:.2f} s; 100 steps within {solving:,.0f} MB; /metrics {metrics:.2f} s; dashboard {page:.2f} s, "
                f"a search {search:.2f} s, within {memory_mb(server):,.0f} MB",
                flush=True,
            )
        return medians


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
    small, large = large_rosters((100_000, 1_000_000))
    print(f"Ten times the arms re-solve in {large / small:.1f}x the time")
    for cache_mb in (32, 1024):
        many_deployments(cache_mb)
