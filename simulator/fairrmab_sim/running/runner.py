"""How well does each policy do in a world? Plays them over several trials, and sums up their measures.

Regret is measured against the ideal reward. Gain is 0 for never acting, and 1 for an oracle that knows the true model.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from fairrmab.client import Client
from fairrmab.deployments.commands.rules import check_policy_keeps
from fairrmab.engine.arrays import Floats
from fairrmab.engine.policies import POLICIES
from fairrmab.errors import Invalid
from fairrmab_sim.baselines import policy_named
from fairrmab_sim.baselines.oracle import Oracle
from fairrmab_sim.running.local import IdleAdviser, LocalAdviser
from fairrmab_sim.running.moments import Moments
from fairrmab_sim.running.own_policy import Contender, OwnAdviser, OwnPolicy, Problem
from fairrmab_sim.running.remote import RemoteAdviser
from fairrmab_sim.running.trial import Outcome, Seeds, Watched, history_of, run_trial
from fairrmab_sim.worlds.world import SimulationError, World

REFERENCE = "fair-index"  # The paper measures regret against the index policy of the true model.
ORACLE_TIRINGS = (1, 1.5, 2, 3)  # The oracle is tried with these multiples of the true wear, and its best run counts.
Progress = Callable[[int], object]  # told how many more steps are done
Worlds = Callable[[Seeds], World]


@dataclass
class Player:
    """Plays one trial at a time. With a `url`, the service's policies run there. All others run in-process."""

    url: str | None = None
    on_progress: Progress = lambda steps: None
    kept: list[str] | None = None  # If given, deployments stay on the service and their ids are added here.

    def play(self, world: World, policy: Contender, seeds: Seeds, watched: Watched = ()) -> Outcome:
        if isinstance(policy, OwnPolicy):
            problem = Problem.of(world, history_of(world, seeds))
            guard = partial(LocalAdviser, world, POLICIES["fair-plus"](), seeds.policy)
            own = OwnAdviser(policy, problem, world.rules(0), seeds.stream("baseline"), guard)
            return run_trial(world, own, seeds, self.on_progress, watched)
        if self.url is None or policy not in POLICIES:
            adviser = LocalAdviser(world, policy_named(policy, seeds.stream("baseline")), seeds.policy)
            return run_trial(world, adviser, seeds, self.on_progress, watched)
        return self._play_remotely(self.url, world, policy, seeds, watched)

    def _play_remotely(self, url: str, world: World, policy: str, seeds: Seeds, watched: Watched) -> Outcome:
        with Client(url, retry_seconds=0) as client:
            next(client.deployments(), None)  # A wrong address fails now, and not after a minute of retries.
        with Client(url, retry_seconds=60) as client:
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


class GainScale(NamedTuple):
    idle: float  # the reward of never acting
    possible: float  # how much more the oracle earns


def gain_scale(world: World, seeds: Seeds, on_progress: Progress = lambda steps: None) -> GainScale:
    idle = run_trial(world, IdleAdviser(world), seeds, on_progress).scored_reward
    oracle_rewards = []
    for tiring in ORACLE_TIRINGS if world.wear else [1]:
        oracle = LocalAdviser(world, Oracle(world, tiring), seeds.policy)
        oracle_rewards.append(run_trial(world, oracle, seeds, on_progress).scored_reward)
    return GainScale(idle, possible=max(oracle_rewards) - idle)


def gain_of(outcome: Outcome, scale: GainScale) -> float:
    """NaN where even the oracle gains nothing."""
    if scale.possible > 1e-9 * abs(scale.idle):
        return (outcome.scored_reward - scale.idle) / scale.possible
    return math.nan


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


class _Yardsticks(NamedTuple):
    """What a trial's outcomes are measured against. A world without a true model has none."""

    ideal_reward: float = math.nan  # of a step
    scale: GainScale = GainScale(math.nan, math.nan)
    reference: Outcome | None = None


def _yardsticks(world: World, seeds: Seeds, outcomes: Mapping[str, Outcome], on_progress: Progress) -> _Yardsticks:
    if not world.has_true_model:
        return _Yardsticks()
    ideal_reward = world.ideal_reward()
    scale = gain_scale(world, seeds, on_progress)
    reference = None
    if not refusal_of(world, REFERENCE):
        reference = outcomes.get(REFERENCE) or Player(on_progress=on_progress).play(world, REFERENCE, seeds)
    return _Yardsticks(ideal_reward, scale, reference)


def run_trials(
    worlds: Worlds, policies: Mapping[str, Contender], trials: int, seed: int, url: str | None, on_progress: Progress
) -> dict[str, Result]:
    results = {name: Result() for name in policies}
    lengths = set()
    for trial in range(trials):
        seeds = Seeds(seed, trial)
        world = worlds(seeds)
        lengths.add(world.steps)
        if len(lengths) > 1:
            raise SimulationError("The environment must last equally long with every seed. Give fewer --episodes.")
        outcomes = {
            name: Player(url, on_progress, kept=results[name].deployments).play(world, policy, seeds)
            for name, policy in policies.items()
        }
        ideal_reward, scale, reference = _yardsticks(world, seeds, outcomes, on_progress)
        for name, outcome in outcomes.items():
            measures = final_measures(outcome, ideal_reward, reference) | {"gain": gain_of(outcome, scale)}
            results[name].measures.add(measures)
            results[name].curves.add(_curves(outcome, ideal_reward))
    return results
