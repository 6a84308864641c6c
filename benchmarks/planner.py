"""The planner against HiGHS, and its growth with the number of arms."""

import resource
import subprocess
import sys
import time

import numpy as np

from fairrmab.engine.planner import Problem
from fairrmab.engine.planner.highs import solve_by_highs
from fairrmab.engine.planner.prices import solve_by_prices


def learned_problem(n_arms, n_states, visits=2000):
    """The extended LP that `fair-ucrl` meets on distinct random arms, `visits` visits of each state into a run."""
    rng = np.random.default_rng(1)
    counts = rng.integers(1, visits, (n_arms, n_states, 2))
    transitions = rng.multinomial(counts, rng.dirichlet(np.ones(n_states), counts.shape)) / counts[..., None]
    radius = np.sqrt(np.log(2 * n_states**2 * n_arms * visits / 0.1) / (2 * counts))
    rewards = (rng.random(counts.shape) + radius) * [0, 1]
    return Problem(transitions, rewards, radius, rng.choice([0.1, 0.2, 0.3], n_arms), n_arms // 3)


def timed(function, *arguments, repeats=1):
    """The median time of a call, and its result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(*arguments)
        times.append(time.perf_counter() - start)
    return float(np.median(times)), result


def against_highs(n_arms, n_states):
    problem = learned_problem(n_arms, n_states)
    cold, solution = timed(solve_by_prices, problem, repeats=31)
    hint = solve_by_prices(Problem(**vars(problem) | {"radius": problem.radius * 1.02})).budget_price
    warm, _ = timed(solve_by_prices, problem, hint, repeats=31)
    runs = {method: timed(solve_by_highs, problem, method) for method in ("highs-ds", "highs-ipm")}
    method = min(runs, key=lambda name: runs[name][0])
    seconds, oracle = runs[method]
    print(
        f"{n_arms:,} arms, {n_states} states: {method} {seconds:.2f} s; planner {cold * 1e3:.2f} ms "
        f"({seconds / cold:,.0f}x), from the last episode's price {warm * 1e3:.2f} ms ({seconds / warm:,.0f}x); "
        f"values differ by {abs(solution.value / oracle.value - 1):.0e}"
    )


def growth():
    previous = None
    for n_arms, repeats in ((10_000, 21), (100_000, 7), (1_000_000, 3)):
        seconds, solution = timed(solve_by_prices, learned_problem(n_arms, 2), repeats=repeats)
        assert solution is not None
        print(f"{n_arms:,} arms, 2 states: {seconds:.3f} s" + (f" ({seconds / previous:.1f}x)" if previous else ""))
        previous = seconds
    peak_kib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"peak memory of the whole process: {peak_kib * 1024 / 1e9:.2f} GB")


def main():
    subprocess.run([sys.executable, "-m", "benchmarks.planner"], check=True)  # Its own process, for its own peak.
    against_highs(300, 6)
    against_highs(3000, 3)


if __name__ == "__main__":
    growth()
