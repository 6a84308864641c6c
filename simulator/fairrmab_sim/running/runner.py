"""Plays policies in worlds, in-process or through a service, and sums up how they did."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from fairrmab.client import Client
from fairrmab.deployments.commands.rules import check_policy_keeps
from fairrmab.engine.arrays import Floats
from fairrmab.engine.policies import POLICIES
from fairrmab.errors import Invalid
from fairrmab_sim.baselines import policy_named
from fairrmab_sim.baselines.oracle import Oracle
from fairrmab_sim.running.local import IdleAdviser
from fairrmab_sim.running.moments import Moments
from fairrmab_sim.running.own_policy import Contender, OwnAdviser, OwnPolicy, Problem
from fairrmab_sim.running.remote import RemoteAdviser
from fairrmab_sim.running.tidy import local_adviser
from fairrmab_sim.running.trial import Outcome, Seeds, Watched, run_trial
from fairrmab_sim.worlds.world import SimulationError, World

REFERENCE = "fair-index"  # The paper measures regret against the index policy of the true model.
ORACLE_TIRINGS = (1, 1.5, 2, 3)  # times the wear, of which the oracle gets the best
Progress = Callable[[int], object]
Worlds = Callable[[Seeds], World]


@dataclass
class Player:
    """With a `url`, the service's policies run there. The others exist in the simulator only."""

    url: str | None = None
    on_progress: Progress = lambda steps: None
    kept: list[str] | None = None  # If given, deployments stay on the service and their ids are added here.

    def play(self, world: World, policy: Contender, seeds: Seeds, watched: Watched = ()) -> Outcome:
        if isinstance(policy, OwnPolicy):
            problem = Problem(world.n_arms, world.n_states, world.budget, world.min_share.copy(), list(world.classes))
            own = OwnAdviser(policy, problem, world.rules(0), seeds.stream("baseline"))
            return run_trial(world, own, seeds, self.on_progress, watched)
        if self.url is None or policy not in POLICIES:
            adviser = local_adviser(world, policy_named(policy, seeds.stream("baseline")), seeds.policy)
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


def refusal_of(world: World, policy: Contender) -> str | None:
    """Why a policy of the service cannot run in this world. The others run in any."""
    try:
        if isinstance(policy, str) and policy in POLICIES:
            check_policy_keeps(policy, world.rules(0), world.columns)
    except Invalid as error:
        return str(error)
    return None


def gain_scale(world: World, seeds: Seeds, on_progress: Progress = lambda steps: None) -> tuple[float, float]:
    """The reward of never acting, and how much more the oracle earns."""
    oracles = (Oracle(world, tiring) for tiring in (ORACLE_TIRINGS if world.wear else [1]))
    advisers = (IdleAdviser(world), *(local_adviser(world, oracle, seeds.policy) for oracle in oracles))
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
        "late": outcome.late,
        "ever_late": outcome.ever_late,
        "wasted": outcome.wasted,
        "reachable_violated": outcome.reachable_violated,
        "worst_shortfall": max(0.0, float((outcome.entitled[-1] - outcome.activations[-1]).max())),
    }


def _curves(outcome: Outcome, ideal_reward: float) -> dict[str, Floats]:
    is_scored = np.arange(len(outcome.rewards)) >= outcome.first_scored_step
    so_far = (outcome.rewards * is_scored).cumsum()
    regret = ideal_reward * is_scored.cumsum() - so_far
    return {"reward": outcome.rewards, "reward_so_far": so_far, "regret_so_far": regret, "violated": outcome.violated}


@dataclass
class Result:
    """Of one policy, over the trials. What is undefined is NaN."""

    measures: Moments = field(default_factory=Moments)
    curves: Moments = field(default_factory=Moments)  # [step]
    deployments: list[str] = field(default_factory=list)  # that it left on a service


def run_trials(
    worlds: Worlds, policies: Mapping[str, Contender], trials: int, seed: int, url: str | None, on_progress: Progress
) -> dict[str, Result]:
    results, lengths = {name: Result() for name in policies}, set()
    for trial in range(trials):
        world = worlds(seeds := Seeds(seed, trial))
        lengths.add(world.steps)
        if len(lengths) > 1:
            raise SimulationError("The environment must last equally long with every seed. Give fewer --episodes.")
        outcomes = {
            name: Player(url, on_progress, results[name].deployments).play(world, policy, seeds)
            for name, policy in policies.items()
        }
        reference, ideal_reward, scale = None, math.nan, (math.nan, math.nan)
        if world.has_true_model:
            ideal_reward, scale = world.ideal_reward(), gain_scale(world, seeds, on_progress)
            if not refusal_of(world, REFERENCE):
                reference = outcomes.get(REFERENCE) or Player(None, on_progress).play(world, REFERENCE, seeds)
        for name, outcome in outcomes.items():
            measures = final_measures(outcome, ideal_reward, reference) | {"gain": gain_of(outcome, scale)}
            results[name].measures.add(measures)
            results[name].curves.add(_curves(outcome, ideal_reward))
    return results
