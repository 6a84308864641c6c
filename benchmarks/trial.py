"""How long does a full `synthetic` trial of `fair-ucrl` take with the engine's planner, and with HiGHS?"""

from dataclasses import replace

from benchmarks.planner import learned_problem, timed
from fairrmab.engine.planner.highs import solve_by_highs
from fairrmab.engine.policies.published import FairUcrl
from fairrmab_sim.running.local import LocalAdviser
from fairrmab_sim.running.trial import Seeds, run_trial
from fairrmab_sim.worlds.scenarios import synthetic


class PlannedByHighs(FairUcrl):
    def __init__(self, method):
        self.method = method

    def _solve(self, problem, price_hint):
        solution = solve_by_highs(problem, self.method)
        return solution, solution.fair_index


def main():
    seeds = Seeds(0, 0)
    world = synthetic(seeds.stream("world"))
    example = learned_problem(300, 6)
    method = min(("highs-ds", "highs-ipm"), key=lambda name: timed(solve_by_highs, example, name)[0])

    def trial(policy, world=world):
        return run_trial(world, LocalAdviser(world, policy, seeds.policy), seeds)

    trial(FairUcrl(), replace(world, episodes=2))  # so that compiling is not timed
    ours, _ = timed(trial, FairUcrl(), repeats=3)
    theirs, _ = timed(trial, PlannedByHighs(method))
    print(f"300 arms, 25,600 steps: {method} {theirs:.0f} s; planner {ours:.2f} s ({theirs / ours:.0f}x)")
