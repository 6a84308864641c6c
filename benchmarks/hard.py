"""Two models on which index policies do badly. Takes the file that holds them, which docs/development.md describes."""

import json
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np

from fairrmab.engine.policies.fair_plus import FairPlus
from fairrmab_sim.baselines.oracle import Oracle
from fairrmab_sim.running.local import LocalAdviser
from fairrmab_sim.running.trial import Seeds, run_trial
from fairrmab_sim.worlds.world import World

ARMS = 500
EPISODES = 100


class ByIndexAlone(FairPlus):
    def plan(self, record, last, stale):
        with patch("fairrmab.engine.policies.fair_plus.index_falls_short", return_value=False):
            return super().plan(record, last, stale)


def world_of(name, model):
    transitions, rewards = (np.repeat([model[part]], ARMS, axis=0) for part in ("transitions", "rewards"))
    budget = round(ARMS * model["budget_share"])
    return World(name, transitions, rewards, np.zeros(ARMS), [None] * ARMS, budget, EPISODES, 20, passive_rewards=True)


def main():
    print("| Share of the bound, % | Given the model | Learning | Learning, by the index alone |")
    for name, model in json.loads(Path(sys.argv[1]).read_text()).items():
        world, seeds = world_of(name, model), Seeds(3, 0)
        shares = []
        for policy in (Oracle(world), FairPlus(), ByIndexAlone()):
            rewards = run_trial(world, LocalAdviser(world, policy, seeds.policy), seeds).rewards
            shares.append(rewards[world.steps // 2 :].mean() / ARMS / model["bound_per_arm"])
        print(f"| {name} |", " | ".join(f"{100 * share:.0f}" for share in shares), "|", flush=True)


if __name__ == "__main__":
    main()
