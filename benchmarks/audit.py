"""What a period's `/metrics` and `audit.csv` cost, beside a plain step of the same deployment."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.driving import Programme, Wire, fresh_server, memory_mb

QUARTER = 13


def started(wire, name, n_arms, steps):
    """The programme, and its median plain step."""
    programme = Programme(name, n_arms)
    wire.send("/deployments", programme.spec())
    return programme, plain_step(programme, wire, steps)


def plain_step(programme, wire, steps):
    timed = [programme.decide(wire) for _ in range(steps)]
    return np.median([seconds for seconds, answer in timed if not answer["replanned"]])


def quarters(programme, wire, last_steps):
    """The seconds for each. They end at different distances from a snapshot."""
    paths = (f"/metrics?deployment={programme.name}&from={last - QUARTER + 1}&to={last}" for last in last_steps)
    return np.array([wire.send(path)[0] for path in paths])


def last_quarters(programme, wire, steps):
    """Asked for after each of so many further steps."""
    return np.concatenate([quarters(programme, wire, [programme.decide(wire)[1]["step"]]) for _ in range(steps)])


def streamed(server, path):
    """Its rows, its seconds, and the server's memory along the way."""
    connection, rows, memory, begun = Wire(server).connection, -1, [], time.perf_counter()
    connection.request("GET", path)
    response = connection.getresponse()
    while piece := response.read(2**24):
        rows += piece.count(b"\n")
        memory.append(memory_mb(server, "VmRSS"))
    return rows, time.perf_counter() - begun, memory


def large():
    with fresh_server() as (server, wire):
        programme, plain = started(wire, "large", 100_000, 40)
        ratios = last_quarters(programme, wire, 60) / plain
        print(f"100,000 arms: the last quarter takes {np.median(ratios):.1f} plain steps, at most {ratios.max():.1f}")
        ratios = quarters(programme, wire, range(QUARTER - 1, 100, QUARTER)) / plain
        print(f"  any quarter of its 100 steps {np.median(ratios):.1f}, at most {ratios.max():.1f}")
        report = wire.send(f"/deployments/large/report?from={100 - QUARTER}")[0]
        print(f"  the last quarter's report {report / plain:.1f}")
        small, usual = started(wire, "small", 300, 200)
        with ThreadPoolExecutor(1) as reader:
            reading = reader.submit(streamed, server, "/deployments/large/audit.csv?to=99")
            beside = plain_step(small, wire, 100) / usual, plain_step(programme, wire, 4) / plain
            assert not reading.done()
        rows, seconds, memory = reading.result()
        print(f"  beside audit.csv, a step of 300 arms takes {beside[0]:.1f}x, and one of its own {beside[1]:.1f}x")
        rows, seconds, memory = streamed(server, "/deployments/large/audit.csv?to=99")
        print(f"  {rows:,} rows take {seconds:.0f} s, with {memory[1]:.0f} MB at first and {memory[-2]:.0f} MB at last")


def old():
    with fresh_server() as (_, wire):
        young, aged = started(wire, "young", 3000, 200)[0], started(wire, "aged", 3000, 2000)[0]
        early, late = np.array([[last_quarters(one, wire, 1)[0] for one in (young, aged)] for _ in range(64)]).T
        print(f"3,000 arms: after 2,000 steps the last quarter takes {late.mean() / early.mean():.2f}x that after 200")
        ratios = quarters(aged, wire, range(QUARTER - 1, 2000, 5 * QUARTER)) / early.mean()
        print(f"  any quarter of the 2,000 steps {np.median(ratios):.1f}x, at most {ratios.max():.1f}x")


def main():
    large()
    old()
