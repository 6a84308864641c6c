"""One run of one policy in one world."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.record.row import Observation
from fairrmab_sim.running.local import Adviser
from fairrmab_sim.worlds.dynamics import ROUNDING, Dynamics, misreported, past_of
from fairrmab_sim.worlds.world import SimulationError, World

CHECKPOINTS = 160
Watched = tuple[tuple[int, int, int], ...]  # (arm, state, action)


class Seeds(NamedTuple):
    """A trial's randomness, in streams that do not disturb each other."""

    seed: int
    trial: int

    def stream(self, purpose: str) -> Generator:
        return np.random.default_rng([self.seed, self.trial, *purpose.encode()])

    @property
    def policy(self) -> int:
        return int(self.stream("policy").integers(2**53))


@dataclass(frozen=True)
class Outcome:
    steps: Ints  # the checkpoints
    reward: Floats  # expected, cumulative [checkpoint]
    activations: Ints  # [checkpoint, arm]
    entitled: Floats  # [checkpoint, arm]
    visits: Ints  # of the watched (arm, state, action) triples [checkpoint, triple]
    observed_reward: float
    short: float  # the share of arms that end below ⌊η (T − H)⌋
    ever_below: float  # the share of arms that were at some step below ⌊η (t − grace)⌋
    unscored: tuple[int, float] = (0, 0.0)  # the first steps, which count for neither `lost` nor gain, and their reward
    wasted: float = 0.0  # the share of advice that went to arms that never answer
    reachable_violated: float = 0.0  # the share of the other arms that end below ⌊η (T − grace)⌋

    @property
    def scored_reward(self) -> float:
        return float(self.reward[-1] - self.unscored[1])

    def regret(self, ideal_reward: float) -> float:
        return float(ideal_reward * (self.steps[-1] - self.unscored[0]) - self.scored_reward)

    def lost(self, ideal_reward: float) -> float:
        ideal = ideal_reward * (self.steps[-1] - self.unscored[0])
        return float(self.regret(ideal_reward) / abs(ideal)) if ideal else 0.0


class _Reporter:
    """The programme's staff: passes on what the world did, with the world's share of turnover, absences and gaps."""

    def __init__(self, dynamics: Dynamics, adviser: Adviser, rng: Generator) -> None:
        self.dynamics, self.adviser, self.rng = dynamics, adviser, rng
        self.world = dynamics.world
        self.joined = self.world.n_founders
        self.rewards: Floats | None = None
        self.activated: Ints | None = None
        self.visible_before = dynamics.states
        self.advised = np.zeros(self.world.n_arms, np.int64)
        self.state_counts = np.zeros(self.world.n_states, np.int64)

    def tidy_step(self) -> None:
        advice = self.adviser.decide(Observation(self.dynamics.states, self.rewards))
        self.rewards = self.dynamics.advance(advice, self.dynamics.present)

    def untidy_step(self) -> None:
        dynamics, chances = self.dynamics, self.world.untidiness
        leaves, absent, fails, missing = self.rng.random((4, self.world.n_arms))
        if dynamics.step:
            self._replace(np.flatnonzero(dynamics.present & (leaves < chances.turnover)))
        offered = dynamics.present & (absent >= chances.absent)
        visible = np.where(missing < chances.missing, UNOBSERVED, misreported(dynamics.states, self.world, self.rng))
        states = np.where(dynamics.present, UNOBSERVED if self.world.hidden else visible, NOT_ENROLLED)
        states = states[: self.joined].astype(np.int8)
        observed = None
        if self.world.hidden and self.activated is not None:
            observed = np.full(self.joined, UNOBSERVED, np.int8)
            observed[self.activated] = self.visible_before[self.activated]
        self.visible_before = visible
        reported = states if observed is None else observed
        self.state_counts += np.bincount(reported[reported >= 0], minlength=self.world.n_states)
        rewards = None if self.rewards is None else self.rewards[: self.joined]
        advice = self.adviser.decide(
            Observation(states, rewards, self.activated, np.flatnonzero(dynamics.present & ~offered), None, observed)
        )
        self.advised[advice] += 1
        answered = advice[fails[advice] >= 1 - self.world.answer_chances_at(dynamics.step)[advice]]
        # No later step could report a failure of the last one.
        self.activated = advice if dynamics.step == self.world.steps - 1 else answered
        self.rewards = dynamics.advance(self.activated, offered)

    def _replace(self, leavers: Ints) -> None:
        leavers = leavers[: self.world.n_arms - self.joined]
        if len(leavers):
            newcomers = np.arange(self.joined, self.joined + len(leavers))
            self.adviser.retire(leavers)
            self.adviser.enrol(newcomers)
            self.dynamics.present[leavers], self.dynamics.present[newcomers] = False, True
            self.joined += len(leavers)


def _checkpoints(world: World) -> Ints:
    """Evenly spaced steps, every episode's end among them unless those are too many."""
    even = -(-np.arange(1, CHECKPOINTS + 1) * world.steps // CHECKPOINTS)
    ends = np.arange(world.episode_length, world.steps, world.episode_length)
    return np.union1d(even, ends if len(ends) <= CHECKPOINTS else even)


def run_trial(
    world: World,
    adviser: Adviser,
    seeds: Seeds,
    on_progress: Callable[[int], object] = lambda steps: None,
    watched: Watched = (),
) -> Outcome:
    """Run to the end, and check the adviser's own count against the world's."""
    if world.history_steps:
        adviser.learn_history(past_of(world, seeds.stream("history")))
    dynamics = Dynamics(world, seeds.stream("luck"))
    reporter = _Reporter(dynamics, adviser, seeds.stream("untidiness"))
    tidy = world.is_tidy
    play = reporter.tidy_step if tidy else reporter.untidy_step
    checkpoints = _checkpoints(world)
    reward, activations, offered, visits = [], [], [], []
    for checkpoint in checkpoints:
        stretch = int(checkpoint) - dynamics.step
        for _ in range(stretch):
            play()
        on_progress(stretch)
        reward.append(dynamics.expected_reward)
        activations.append(dynamics.activations.copy())
        offered.append(dynamics.offered.copy())
        visits.append([dynamics.visits[triple] for triple in watched])
    joined = slice(reporter.joined)
    observed_reward = dynamics.drawn_reward
    if world.state_rewards is not None:
        observed_reward = dynamics.expected_reward if tidy else float(reporter.state_counts @ world.state_rewards)
    counted, total_reward = adviser.finish(None if reporter.rewards is None else reporter.rewards[joined])
    if not np.array_equal(counted, dynamics.activations[joined]) or not np.isclose(total_reward, observed_reward):
        raise SimulationError("The service's count of activations or rewards differs from the simulator's own.")
    least = np.floor(world.min_share * (dynamics.offered - world.episode_length) + ROUNDING)
    guaranteed = np.floor(world.min_share * (dynamics.offered - world.rules(0).grace) + ROUNDING)
    reachable = world.answer_chances[joined] > 0
    return Outcome(
        steps=checkpoints,
        reward=np.array(reward),
        activations=np.array(activations)[:, joined],
        entitled=(np.array(offered) * world.min_share)[:, joined],
        visits=np.array(visits, np.int64),
        observed_reward=observed_reward,
        short=float((dynamics.activations < least)[joined].mean()),
        ever_below=float((dynamics.steps_below_guarantee > 0)[joined].mean()),
        unscored=(world.first_scored_step, dynamics.unscored_reward),
        wasted=float(reporter.advised[joined][~reachable].sum() / max(1, reporter.advised.sum())),
        reachable_violated=float(
            (dynamics.activations < guaranteed)[joined][reachable].sum() / max(1, reachable.sum())
        ),
    )
