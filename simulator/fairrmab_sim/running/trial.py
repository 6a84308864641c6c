"""A trial is one run of one policy in one world. This module plays it, and measures its outcome.

The measures come from the simulator's own count. The adviser's books are only checked against that.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fairrmab.engine.arrays import Floats, Ints, Mask
from fairrmab.engine.record.evidence import History
from fairrmab_sim.running.local import Adviser, Books
from fairrmab_sim.running.reporter import EnvironmentReporter, Reporter, UntidyReporter
from fairrmab_sim.worlds.dynamics import ROUNDING, Dynamics, random_history
from fairrmab_sim.worlds.own_env import EnvironmentDynamics
from fairrmab_sim.worlds.world import SimulationError, World

CHECKPOINTS = 160
SEEDS_PER_TRIAL = 2**16  # so that an environment's seed usually fits the 32 bits that older generators take
Watched = tuple[tuple[int, int, int], ...]  # the (arm, state, action) whose visits are counted


class Seeds(NamedTuple):
    """A trial's randomness, in streams that do not disturb each other."""

    seed: int
    trial: int

    @classmethod
    def numbered(cls, number: int) -> "Seeds":
        return cls(number % SEEDS_PER_TRIAL, number // SEEDS_PER_TRIAL)

    @property
    def number(self) -> int:
        """Both as one number, for an environment's `reset`. `numbered` is the inverse."""
        return self.seed + self.trial * SEEDS_PER_TRIAL

    def stream(self, purpose: str) -> Generator:
        return np.random.default_rng([self.seed, self.trial, *purpose.encode()])

    @property
    def policy(self) -> int:
        return int(self.stream("policy").integers(2**53))


@dataclass(frozen=True)
class Outcome:
    steps: Ints  # the checkpoints
    rewards: Floats  # expected [step]
    violated: Floats  # the share of arms below ⌊η (t − grace)⌋ [step]
    activations: Ints  # [checkpoint, arm]
    entitled: Floats  # the activations that the floors ask for [checkpoint, arm]
    visits: Ints  # of the watched (arm, state, action) triples [checkpoint, triple]
    observed_reward: float
    short: float  # the share of arms that end below ⌊η (T − H)⌋
    ever_below: float  # the share of arms that were at some step below ⌊η (t − grace)⌋
    first_scored_step: int = 0  # Those before it count for neither `lost` nor gain.
    wasted: float = 0.0  # the share of advice that went to arms that never answer
    reachable_violated: float = 0.0  # the share of the other arms that end below ⌊η (T − grace)⌋
    late: float = math.nan  # how often an arm became late, for every 100 arms and 52 steps
    ever_late: float = math.nan  # the share of arms that did

    @property
    def reward(self) -> Floats:
        """The total up to each checkpoint."""
        return np.asarray(self.rewards.cumsum()[self.steps - 1])

    @property
    def scored_reward(self) -> float:
        return float(self.rewards[self.first_scored_step :].sum())

    def regret(self, ideal_reward: float) -> float:
        return float(ideal_reward * (self.steps[-1] - self.first_scored_step) - self.scored_reward)

    def lost(self, ideal_reward: float) -> float:
        """The regret as a share of the ideal."""
        ideal = ideal_reward * (self.steps[-1] - self.first_scored_step)
        return float(self.regret(ideal_reward) / abs(ideal)) if ideal else 0.0


def history_of(world: World, seeds: Seeds) -> History | None:
    return random_history(world, seeds.stream("history")) if world.history_steps else None


def reporter_of(world: World, seeds: Seeds) -> Reporter:
    if world.environment:
        return EnvironmentReporter(EnvironmentDynamics(world, world.environment, seeds.stream("luck")))
    dynamics = Dynamics(world, seeds.stream("luck"))
    return Reporter(dynamics) if world.is_tidy else UntidyReporter(dynamics, seeds.stream("untidiness"))


def _checkpoints(world: World) -> Ints:
    """Evenly spaced steps, every episode's end among them unless those are too many."""
    even = (np.arange(1, CHECKPOINTS + 1) * world.steps + CHECKPOINTS - 1) // CHECKPOINTS  # rounded up
    ends = np.arange(world.episode_length, world.steps, world.episode_length)
    return np.union1d(even, ends) if len(ends) <= CHECKPOINTS else np.unique(even)


def _check_books(books: Books, reporter: Reporter) -> None:
    same_activations = np.array_equal(books.activations, reporter.dynamics.activations[: reporter.joined])
    if not (same_activations and np.isclose(books.total_reward, reporter.reported_reward)):
        raise SimulationError("The service's count of activations or rewards differs from the simulator's own.")


def _ends_below_floor(reporter: Reporter, slack: int) -> Mask:
    """Which of the arms that joined have fewer activations than ⌊η (T − slack)⌋."""
    dynamics = reporter.dynamics
    least = np.floor(reporter.world.min_share * (dynamics.offered - slack) + ROUNDING)
    return np.asarray(dynamics.activations < least)[: reporter.joined]


def run_trial(
    world: World,
    adviser: Adviser,
    seeds: Seeds,
    on_progress: Callable[[int], object] = lambda steps: None,
    watched: Watched = (),
) -> Outcome:
    """`on_progress` is told the number of steps at each checkpoint since the one before."""
    if history := history_of(world, seeds):
        adviser.learn_history(history)
    reporter = reporter_of(world, seeds)
    dynamics = reporter.dynamics
    checkpoints = _checkpoints(world)
    activations = []
    offered = []
    visits = []
    for checkpoint in checkpoints:
        stretch = int(checkpoint) - dynamics.step
        for _ in range(stretch):
            observation = reporter.observe(adviser)
            reporter.act(adviser.decide(observation))
        on_progress(stretch)
        activations.append(dynamics.activations.copy())
        offered.append(dynamics.offered.copy())
        visits.append([dynamics.visits[triple] for triple in watched])

    joined = slice(reporter.joined)
    books = adviser.finish(None if reporter.rewards is None else reporter.rewards[joined])
    if books is not None:
        _check_books(books, reporter)

    reachable = world.answer_chances[joined] > 0
    violated_at_end = _ends_below_floor(reporter, slack=world.rules(0).grace)
    return Outcome(
        steps=checkpoints,
        rewards=np.array(dynamics.rewards),
        violated=np.array(dynamics.violated),
        activations=np.array(activations)[:, joined],
        entitled=(np.array(offered) * world.min_share)[:, joined],
        visits=np.array(visits, np.int64),
        observed_reward=reporter.reported_reward,
        short=float(_ends_below_floor(reporter, slack=world.episode_length).mean()),
        ever_below=float((dynamics.steps_below_guarantee > 0)[joined].mean()),
        first_scored_step=world.first_scored_step,
        wasted=float(reporter.advised[joined][~reachable].sum() / max(1, reporter.advised.sum())),
        reachable_violated=float(violated_at_end[reachable].sum() / max(1, reachable.sum())),
        late=dynamics.lateness.per_hundred_years,
        ever_late=dynamics.lateness.share_ever,
    )
