"""The gain in worlds with a field's troubles. Prints the table of docs/results.md. Takes names, --seed and --trials."""

import argparse

from fairrmab.engine.warmup import warm_up
from fairrmab_sim.reproduce.workers import local_workers
from fairrmab_sim.running.moments import Moments
from fairrmab_sim.running.runner import Player, gain_of, gain_scale
from fairrmab_sim.running.trial import Seeds
from fairrmab_sim.worlds.field import FIELD_SCENARIOS

SEED = 3  # The defaults were tuned on seed 500.
POLICIES = ("fair-plus", "greedy", "round-robin")


def trial(name, seeds, policies):
    world = FIELD_SCENARIOS[name](seeds.stream("world"))
    scale, measures = gain_scale(world, seeds), {}
    for policy in policies:
        outcome = Player().play(world, policy, seeds)
        measures[policy] = 100 * gain_of(outcome, scale)
        measures.setdefault("wasted", 100 * outcome.wasted)
        measures.setdefault("violated", 100 * outcome.reachable_violated)
    return measures


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=list(FIELD_SCENARIOS))
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--trials", type=int, default=30)
    parser.add_argument("--policies", nargs="+", default=POLICIES)
    asked = parser.parse_args()
    warm_up()
    print(
        "| Gain, % |", " | ".join(f"`{name}`" for name in asked.policies), "| Wasted, % | Reachable but violated, % |"
    )
    print("| --- " * (len(asked.policies) + 3) + "|")
    with local_workers(None) as (executor, _):
        for name in asked.names:
            moments = Moments()
            for job in [
                executor.submit(trial, name, Seeds(asked.seed, n), asked.policies) for n in range(asked.trials)
            ]:
                moments.add(job.result())
            gains = (f"{moments.mean[policy]:.1f} ± {moments.margin(policy):.1f}" for policy in asked.policies)
            troubles = (f"{moments.mean[measure]:.1f}" for measure in ("wasted", "violated"))
            print(f"| `{name}` |", " | ".join([*gains, *troubles]), "|", flush=True)


if __name__ == "__main__":
    main()
