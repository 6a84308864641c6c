"""The gain in worlds with a field's troubles. Prints the table of docs/results.md. Takes names, --seed and --trials."""

import argparse
from dataclasses import replace

from benchmarks import families
from fairrmab.engine.warmup import warm_up
from fairrmab_sim.reproduce.workers import local_workers
from fairrmab_sim.running.moments import Moments
from fairrmab_sim.running.runner import Player, gain_of, gain_scale
from fairrmab_sim.running.trial import Seeds
from fairrmab_sim.worlds.field import FIELD_SCENARIOS, hidden, useless_features

SEED = 3  # The defaults were tuned on seeds 500 to 502.
POLICIES = ("fair-plus", "greedy", "round-robin")
WORLDS = FIELD_SCENARIOS | {
    "useless-features, without them": lambda rng: replace(useless_features(rng), features=None),
    "five-states": families.five_states_with_wild_features,
    "hidden, without classes": families.withheld(hidden),
    "featured-hidden": families.featured_and_hidden,
    "sticky-hidden": families.sticky_and_hidden,
    **families.RECORD_WORLDS,
    **families.STAGE_WORLDS,
}
MORE_TRIALS = {"few-arms": 6}  # times as many


def trial(name, seeds, policies):
    world = WORLDS[name](seeds.stream("world"))
    scale, measures = gain_scale(world, seeds), {}
    for policy in policies:
        outcome = Player().play(world, policy, seeds)
        measures[policy] = 100 * gain_of(outcome, scale)
        measures[f"{policy} under half"] = float(measures[policy] < 50)
        measures.setdefault("wasted", 100 * outcome.wasted)
        measures.setdefault("violated", 100 * outcome.reachable_violated)
    return measures


def cell(moments, policy, trials):
    """In brackets, the trials with a gain below 50."""
    under_half = trials * moments.mean[f"{policy} under half"]
    return f"{moments.mean[policy]:.1f} ± {moments.margin(policy):.1f} ({under_half:.0f})"


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=list(WORLDS))
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--policies", nargs="+", default=POLICIES)
    asked = parser.parse_args()
    warm_up()
    print(
        "| Gain, % |", " | ".join(f"`{name}`" for name in asked.policies), "| Wasted, % | Reachable but violated, % |"
    )
    print("| --- " * (len(asked.policies) + 3) + "|")
    with local_workers(None) as (executor, _):
        for name in asked.names:
            moments, trials = Moments(), asked.trials * MORE_TRIALS.get(name, 1)
            for job in [executor.submit(trial, name, Seeds(asked.seed, n), asked.policies) for n in range(trials)]:
                moments.add(job.result())
            gains = (cell(moments, policy, trials) for policy in asked.policies)
            troubles = (f"{moments.mean[measure]:.1f}" for measure in ("wasted", "violated"))
            print(f"| `{name}` |", " | ".join([*gains, *troubles]), "|", flush=True)


if __name__ == "__main__":
    main()
