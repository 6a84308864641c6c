"""What each part of `fair-plus` contributes, and what its settings cost. Prints the tables of docs/policies.md."""

from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.families import WORLDS
from fairrmab.engine.floors.selection import NO_GUARD
from fairrmab.engine.policies.base import LpPolicy, guarded
from fairrmab.engine.policies.fair_plus import FairPlus
from fairrmab.engine.policies.published import FairUcrl
from fairrmab.engine.warmup import warm_up
from fairrmab_sim.reproduce.workers import local_workers
from fairrmab_sim.running.local import LocalAdviser
from fairrmab_sim.running.moments import Moments
from fairrmab_sim.running.trial import Seeds, run_trial

SEED, TRIALS = 1, 12  # The defaults were tuned on seed 500.


class Unguarded(FairPlus):
    def rank(self, record, plan, index):
        return super().rank(record, plan, index)._replace(guard=NO_GUARD)


class PapersIndex(FairPlus):
    _solve = LpPolicy._solve

    def rank(self, record, plan, index):
        return guarded(index)


class PapersEstimates(FairPlus):
    model, _pose_problem = FairUcrl.model, LpPolicy._pose_problem


def changed(**changes):
    return lambda world: replace(world, **changes)


def episodes_of(length):
    return lambda world: replace(world, episode_length=length, episodes=world.steps // length, grace=20)


def shuffled(world):
    return replace(world, classes=np.random.default_rng(0).permutation(world.classes).tolist())


# A policy, and how the world changes.
VARIANTS = {
    "as it is": (FairPlus, changed()),
    "no guard": (Unguarded, changed()),
    "the paper's index": (PapersIndex, changed()),
    "the paper's estimates": (PapersEstimates, changed()),
    "no classes": (FairPlus, lambda world: replace(world, classes=[None] * world.n_arms)),
    "shuffled classes": (FairPlus, shuffled),
    "grace 0": (FairPlus, changed(grace=0)),
    "H = 5": (FairPlus, episodes_of(5)),
    "H = 100": (FairPlus, episodes_of(100)),
}
NAMES = list(VARIANTS)
TABLES = [(("synthetic", "cpap", "rte", "cohort"), NAMES[1:7]), (("clustered", "adherence", "floorless"), NAMES[7:])]


def trial(variant, name, number):
    (policy, change), seeds = VARIANTS[variant], Seeds(SEED, number)
    world = change(WORLDS[name](seeds.stream("world")))
    outcome = run_trial(world, LocalAdviser(world, policy(), seeds.policy), seeds)
    return 100 * outcome.lost(world.ideal_reward()), 100 * outcome.ever_below


@cache
def trials(executor, variant, name):
    return list(executor.map(trial, [variant] * TRIALS, [name] * TRIALS, range(TRIALS)))


def cell(executor, variant, name):
    """What the variant loses beyond `fair-plus` as it is, on the same luck."""
    moments = Moments()
    for (lost, below), (usual, _) in zip(*(trials(executor, one, name) for one in (variant, NAMES[0])), strict=True):
        moments.add({"more": lost - usual, "below": below})
    below = f" ({np.ceil(moments.mean['below']):.0f}%)" if moments.mean["below"] else ""
    return f"{moments.mean['more']:.2f} ± {moments.margin('more'):.2f}{below}"


def main():
    warm_up()
    with local_workers(None) as (executor, _):
        for worlds, variants in TABLES:
            print("\n| With |", " | ".join(f"`{name}`" for name in worlds), "|")
            print("| --- " * (len(worlds) + 1) + "|")
            for variant in variants:
                print(f"| {variant} |", " | ".join(cell(executor, variant, name) for name in worlds), "|", flush=True)


if __name__ == "__main__":
    main()
