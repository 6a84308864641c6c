"""Plays policies in worlds, in-process or through a service, and sums up how they did."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from fairrmab.client import Client
from fairrmab.deployments.commands.rules import check_policy_keeps
from fairrmab.engine.policies import POLICIES
from fairrmab.errors import Invalid
from fairrmab_sim.baselines import policy_named
from fairrmab_sim.baselines.oracle import Oracle
from fairrmab_sim.running.local import IdleAdviser, LocalAdviser
from fairrmab_sim.running.moments import Moments
from fairrmab_sim.running.remote import RemoteAdviser
from fairrmab_sim.running.trial import Outcome, Seeds, Watched, run_trial
from fairrmab_sim.worlds.scenarios import Scenario
from fairrmab_sim.worlds.world import World

REFERENCE = "fair-index"  # The paper measures regret against the index policy of the true model.
ORACLE_TIRINGS = (1, 1.5, 2, 3)  # times the wear, of which the oracle gets the best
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


def refusal_of(world: World, policy: str) -> str | None:
    """Why a policy of the service cannot run in this world. Baselines run in any."""
    try:
        if policy in POLICIES:
            check_policy_keeps(policy, world.rules(0), world.columns)
    except Invalid as error:
        return str(error)
    return None


def gain_scale(world: World, seeds: Seeds, on_progress: Progress = lambda steps: None) -> tuple[float, float]:
    """The reward of never acting, and how much more the oracle earns."""
    oracles = (Oracle(world, tiring) for tiring in (ORACLE_TIRINGS if world.wear else [1]))
    advisers = (IdleAdviser(world), *(LocalAdviser(world, oracle, seeds.policy) for oracle in oracles))
    idle, *best = (run_trial(world, adviser, seeds, on_progress).scored_reward for adviser in advisers)
    return idle, max(best) - idle


def gain_of(outcome: Outcome, scale: tuple[float, float]) -> float:
    """NaN where even the oracle gains nothing."""
    idle, possible = scale
    return (outcome.scored_reward - idle) / possible if possible > 1e-9 * abs(idle) else math.nan


def final_measures(outcome: Outcome, ideal_reward: float, reference: Outcome | None) -> dict[str, float]:
    return {
        "reward": outcome.scored_reward,
        "regret": outcome.regret(ideal_reward),
        "index_regret": reference.scored_reward - outcome.scored_reward if reference else math.nan,
        "lost": outcome.lost(ideal_reward),
        "short": outcome.short,
        "ever_below": outcome.ever_below,
        "wasted": outcome.wasted,
        "reachable_violated": outcome.reachable_violated,
        "worst_shortfall": max(0.0, float((outcome.entitled[-1] - outcome.activations[-1]).max())),
    }


def _number(value: Any) -> float | None:
    return None if math.isnan(value) else float(value)


def run_trials(
    scenario: Scenario, policies: Sequence[str], trials: int, seed: int, url: str | None, on_progress: Progress
) -> list[dict[str, Any]]:
    """For each policy, the mean of each measure and the half-width of its 95% interval. None is undefined."""
    moments = {policy: Moments() for policy in policies}
    kept: dict[str, list[str]] = defaultdict(list)
    for trial in range(trials):
        seeds = Seeds(seed, trial)
        world = scenario(seeds.stream("world"))
        outcomes = {policy: Player(url, on_progress, kept[policy]).play(world, policy, seeds) for policy in policies}
        reference = outcomes.get(REFERENCE)
        if reference is None and not refusal_of(world, REFERENCE):
            reference = Player(None, on_progress).play(world, REFERENCE, seeds)
        ideal_reward, scale = world.ideal_reward(), gain_scale(world, seeds, on_progress)
        for policy, outcome in outcomes.items():
            moments[policy].add(final_measures(outcome, ideal_reward, reference) | {"gain": gain_of(outcome, scale)})
    return [
        {"policy": policy, **{name: _number(mean) for name, mean in measures.mean.items()}}
        | {"margins": {name: _number(measures.margin(name)) for name in measures.mean} if trials > 1 else None}
        | {"deployments": kept[policy]}
        for policy, measures in moments.items()
    ]
