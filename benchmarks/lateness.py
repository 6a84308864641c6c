"""Lateness beside gain, against a rota. Prints the two tables of docs/results.md. Takes --seed and --trials."""

import argparse
import math
from dataclasses import replace
from functools import partial
from itertools import product

from fairrmab.engine.floors.selection import Care
from fairrmab.engine.policies.fair_plus import FairPlus
from fairrmab.engine.warmup import warm_up
from fairrmab_sim.baselines.oracle import Oracle
from fairrmab_sim.baselines.simple import Rota
from fairrmab_sim.reproduce.workers import local_workers
from fairrmab_sim.running.local import IdleAdviser, LocalAdviser
from fairrmab_sim.running.moments import Moments
from fairrmab_sim.running.trial import Seeds, run_trial
from fairrmab_sim.worlds.field import FIELD_SCENARIOS, YEAR_SCENARIOS, calm
from fairrmab_sim.worlds.world import Untidiness

SEED = 3  # The margin was tuned on seed 500.
PEOPLE = 240
CLOSURES = (20, 41, 62)


class AtTheLastMoment:
    """Keeps the guarantee on advice, and tries nobody early or again."""

    def rank(self, record, plan, index):
        return super().rank(record, plan, index)._replace(care=Care.ON_ADVICE)


class LateOracle(AtTheLastMoment, Oracle):
    pass


class LateFairPlus(AtTheLastMoment, FairPlus):
    pass


def varied(rng, gap=8, load=0.5, closed=CLOSURES, first_gap=None, **troubles):
    """`ordinary`, where the promise takes this share of the budget."""
    world = calm(rng, PEOPLE, newcomers=round(100 * PEOPLE * troubles.get("turnover", 0)))
    return replace(
        world,
        budget=math.ceil(PEOPLE / gap / load),
        settings={"max_gap": gap, "first_gap": first_gap},
        closed_steps=closed,
        untidiness=Untidiness(**{"failed": 0.2, "absent": 0.05} | troubles),
    )


def with_promises(scenario, rng):
    """Keeping the gap would take half of the budget if every try got through."""
    world = scenario(rng)
    return replace(world, budget=200, settings={"max_gap": 10, "first_gap": 4}, untidiness=Untidiness(failed=0.2))


YEARS = {f"`{name}`": scenario for name, scenario in YEAR_SCENARIOS.items()} | {
    "`ordinary`, reach 90%": partial(varied, failed=0.1),
    "`ordinary`, reach 60%": partial(varied, failed=0.4),
    "`ordinary`, gap 4": partial(varied, gap=4),
    "`ordinary`, gap 24": partial(varied, gap=24),
    "`ordinary`, load 30%": partial(varied, load=0.3),
    "`ordinary`, 2% turnover, `first_gap` 4": partial(varied, turnover=0.02, first_gap=4),
    "`passing`, with promises": partial(with_promises, FIELD_SCENARIOS["passing"]),
    "`early`, with promises": partial(with_promises, FIELD_SCENARIOS["early"]),
}
TROUBLES = {
    "A tenth of tries fail": {"failed": 0.1, "absent": 0, "closed": ()},
    "A week is lost": {"failed": 0, "absent": 0, "closed": (30,)},
    "Both, and 5% are away": {"failed": 0.1, "closed": (30,)},
}
LOADS = {
    (trouble, load): partial(varied, load=load, turnover=0.02, **TROUBLES[trouble])
    for trouble, load in product(TROUBLES, (0.7, 0.9, 1))
}
WITH_A_MARGIN = ("dead-numbers", "outage", "full-load", "hard-to-reach", "rhythm")  # The others need none.


def trial(scenario, seeds):
    """Gain is a share of that of the oracle at the last moment, so what the margin costs counts against it."""
    world = scenario(seeds.stream("world"))

    def play(policy):
        return run_trial(world, LocalAdviser(world, policy, seeds.policy), seeds)

    idle = run_trial(world, IdleAdviser(world), seeds).scored_reward
    possible, measures = play(LateOracle(world)).scored_reward - idle, {}
    for name, policy in (("ours", FairPlus()), ("rota", Rota()), ("last moment", LateFairPlus())):
        outcome = play(policy)
        measures[f"{name} late"] = outcome.late
        measures[f"{name} ever late"] = 100 * outcome.ever_late
        measures[f"{name} gain"] = 100 * (outcome.scored_reward - idle) / possible
    return measures


def print_table(titles, rows):
    for cells in (titles, ["---"] * len(titles), *rows):
        print("|", " | ".join(cells), "|")
    print(flush=True)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--trials", type=int, default=20)
    asked = parser.parse_args()
    warm_up()
    with local_workers(None) as (executor, _):

        def measured(scenario):
            moments = Moments()
            for job in [executor.submit(trial, scenario, Seeds(asked.seed, n)) for n in range(asked.trials)]:
                moments.add(job.result())
            return moments

        def late_and_gain(scenario):
            moments = measured(scenario)
            for policy in ("ours", "rota", "last moment"):
                late, gain = f"{policy} late", f"{policy} gain"
                yield f"{moments.mean[late]:.1f}, {moments.mean[gain]:.0f} ± {moments.margin(gain):.0f}"

        def ever_late(scenario):
            mean = measured(scenario).mean
            return f"{mean['ours ever late']:.1f} ({mean['rota ever late']:.1f})"

        worlds = YEARS | {f"`{name}`": FIELD_SCENARIOS[name] for name in WITH_A_MARGIN}
        print_table(
            ["Late, and gain in %", "`fair-plus`", "`rota`", "At the last moment"],
            [[name, *late_and_gain(scenario)] for name, scenario in worlds.items()],
        )
        print_table(
            ["Ever late, %", "70% load", "90%", "100%"],
            [[trouble, *(ever_late(LOADS[trouble, load]) for load in (0.7, 0.9, 1))] for trouble in TROUBLES],
        )


if __name__ == "__main__":
    main()
