"""Plays policies in worlds, in-process or through a service, and sums up how they did."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from fairrmab.client import Client
from fairrmab.engine.policies import POLICIES
from fairrmab_sim.baselines import policy_named
from fairrmab_sim.running.local import LocalAdviser
from fairrmab_sim.running.moments import Moments
from fairrmab_sim.running.remote import RemoteAdviser
from fairrmab_sim.running.trial import Outcome, Seeds, Watched, run_trial
from fairrmab_sim.worlds.scenarios import Scenario
from fairrmab_sim.worlds.world import World

REFERENCE = "fair-index"  # The paper measures regret against the index policy of the true model.
Progress = Callable[[int], object]


@dataclass
class Player:
    """With a `url`, the service's policies run there. The baselines exist in the simulator only."""

    url: str | None = None
    on_progress: Progress = lambda steps: None
    kept: list[str] | None = None  # If given, deployments stay on the service and their ids are added here.

    def play(self, world: World, policy: str, seeds: Seeds, watched: Watched = ()) -> Outcome:
        if self.url is None or policy not in POLICIES:
            adviser = LocalAdviser(world, policy_named(policy, seeds.stream("baseline")), seeds.policy)
            return run_trial(world, adviser, seeds, self.on_progress, watched)
        with Client(self.url, retry_seconds=0) as client:
            next(client.deployments(), None)  # A wrong address fails now, and not after a minute of retries.
        with Client(self.url, retry_seconds=60) as client:
            remote = RemoteAdviser(world, policy, seeds.policy, client)
            outcome = run_trial(world, remote, seeds, self.on_progress, watched)
            if self.kept is None:
                remote.deployment.delete()
            else:
                self.kept.append(remote.deployment.id)
        return outcome


def final_measures(outcome: Outcome, ideal_reward: float, reference: Outcome) -> dict[str, float]:
    return {
        "reward": float(outcome.reward[-1]),
        "regret": float(ideal_reward * outcome.steps[-1] - outcome.reward[-1]),
        "index_regret": float(reference.reward[-1] - outcome.reward[-1]),
        "lost": outcome.lost(ideal_reward),
        "short": outcome.short,
        "ever_below": outcome.ever_below,
        "worst_shortfall": max(0.0, float((outcome.entitled[-1] - outcome.activations[-1]).max())),
    }


def run_trials(
    scenario: Scenario, policies: Sequence[str], trials: int, seed: int, url: str | None, on_progress: Progress
) -> list[dict[str, Any]]:
    """For each policy, the mean of each measure and the half-width of its 95% interval."""
    moments = {policy: Moments() for policy in policies}
    kept: dict[str, list[str]] = defaultdict(list)
    for trial in range(trials):
        seeds = Seeds(seed, trial)
        world = scenario(seeds.stream("world"))
        outcomes = {policy: Player(url, on_progress, kept[policy]).play(world, policy, seeds) for policy in policies}
        reference = outcomes.get(REFERENCE) or Player(None, on_progress).play(world, REFERENCE, seeds)
        ideal_reward = world.ideal_reward()
        for policy, outcome in outcomes.items():
            moments[policy].add(final_measures(outcome, ideal_reward, reference))
    return [
        {"policy": policy, **{name: float(mean) for name, mean in measures.mean.items()}}
        | {"margins": {name: float(measures.margin(name)) for name in measures.mean} if trials > 1 else None}
        | {"deployments": kept[policy]}
        for policy, measures in moments.items()
    ]
