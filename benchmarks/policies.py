"""What each part of `fair-plus` contributes, and what its settings cost. Prints the tables of docs/policies.md."""

from dataclasses import replace

import numpy as np

from benchmarks.families import WORLDS
from fairrmab.engine.floors.selection import NO_GUARD
from fairrmab.engine.policies.base import LpPolicy, Policy, guarded
from fairrmab.engine.policies.fair_plus import FairPlus
from fairrmab.engine.policies.published import FairUcrl
from fairrmab.engine.warmup import warm_up
from fairrmab_sim.baselines.oracle import Oracle
from fairrmab_sim.reproduce.workers import local_workers
from fairrmab_sim.running.local import LocalAdviser
from fairrmab_sim.running.moments import Moments
from fairrmab_sim.running.trial import Seeds, run_trial

SEED = 1  # The defaults were tuned on seed 500.


class Unguarded(FairPlus):
    def rank(self, record, plan, index):
        return super().rank(record, plan, index)._replace(guard=NO_GUARD)


class PapersIndex(FairPlus):
    _solve = LpPolicy._solve

    def rank(self, record, plan, index):
        return guarded(index)


class PapersEstimates(FairPlus):
    model, _posed = FairUcrl.model, LpPolicy._posed


# A policy, and how the world's settings change.
VARIANTS = {
    "`fair-plus`": (FairPlus, lambda world: {}),
    "without the guard": (Unguarded, lambda world: {}),
    "with the paper's index": (PapersIndex, lambda world: {}),
    "with the paper's estimates": (PapersEstimates, lambda world: {}),
    "`fair-ucrl`": (FairUcrl, lambda world: {}),
    "given the true model": (Oracle, lambda world: {}),
    "random": (Policy, lambda world: {}),
    "grace H/10": (FairPlus, lambda world: {"grace": world.episode_length // 10}),
    "grace 0": (FairPlus, lambda world: {"grace": 0}),
    "H = 5": (FairPlus, lambda world: {"episode_length": 5, "episodes": world.steps // 5, "grace": 20}),
    "H = 100": (FairPlus, lambda world: {"episode_length": 100, "episodes": world.steps // 100, "grace": 20}),
}
NAMES = list(VARIANTS)
TABLES = [
    ({"synthetic": 6, "cpap": 6, "rte": 6, "lmss": 6, "cohort": 10}, [*NAMES[:6], *NAMES[7:9]]),
    (
        {
            f"{name}, {labels}": n
            for name, n in (("synthetic", 6), ("cohort", 10))
            for labels in ("withheld", "shuffled")
        },
        NAMES[:1],
    ),
    ({"clustered": 10, "adherence": 10, "floorless": 10}, [NAMES[0], *NAMES[4:7], *NAMES[9:]]),
]


def trial(variant, name, number):
    (policy, changes), seeds = VARIANTS[variant], Seeds(SEED, number)
    world = WORLDS[name](seeds.stream("world"))
    world = replace(world, **changes(world))
    outcome = run_trial(
        world, LocalAdviser(world, policy(world) if policy is Oracle else policy(), seeds.policy), seeds
    )
    return {"lost": 100 * outcome.lost(world.ideal_reward()), "below": 100 * outcome.ever_below}


def cell(executor, variant, name, trials):
    moments = Moments()
    for measures in executor.map(trial, [variant] * trials, [name] * trials, range(trials)):
        moments.add(measures)
    below = f" ({np.ceil(moments.mean['below']):.0f}% below)" if moments.mean["below"] else ""
    return f"{moments.mean['lost']:.2f} ± {moments.margin('lost'):.2f}{below}"


def main():
    warm_up()
    with local_workers(None) as (executor, _):
        for worlds, variants in TABLES:
            print("\n| Lost, % |", " | ".join(f"{name} ({trials})" for name, trials in worlds.items()), "|")
            print("| --- " * (len(worlds) + 1) + "|")
            for variant in variants:
                print(
                    f"| {variant} |",
                    " | ".join(cell(executor, variant, *world) for world in worlds.items()),
                    "|",
                    flush=True,
                )


if __name__ == "__main__":
    main()
