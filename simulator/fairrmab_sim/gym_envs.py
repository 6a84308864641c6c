"""Offers each scenario as a Gymnasium environment.

For example, `gymnasium.make("fairrmab_sim:fairrmab/cohort-v0")`. An observation is a state for each arm, and an action
is a 0 or a 1 for each.
"""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import MultiBinary, MultiDiscrete

from fairrmab.engine.arrays import Ints, mask_of, padded
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab_sim.running.trial import Seeds, reporter_of
from fairrmab_sim.worlds.episodes import AWAY
from fairrmab_sim.worlds.field import ALL_SCENARIOS


class ScenarioEnv(gymnasium.Env[Ints, Any]):
    """An episode is a trial: each reset draws the world anew, and the attributes are those of the latest."""

    def __init__(self, scenario: str, render_mode: None = None) -> None:
        self._draw = ALL_SCENARIOS[scenario]
        self._start(Seeds(0, 0))
        lowest = 0 if self._world.is_tidy else AWAY
        self.observation_space = MultiDiscrete([self.n_states - lowest] * self.n_arms, start=[lowest] * self.n_arms)
        self.action_space = MultiBinary(self.n_arms)

    def _start(self, seeds: Seeds) -> None:
        world = self._world = self._draw(seeds.stream("world"))
        self._reporter = reporter_of(world, seeds)
        self.n_arms = world.n_arms
        self.n_states = world.n_states
        self.budget = world.budget
        self.min_share = world.min_share.copy()
        self.classes = list(world.classes)
        self.episode_length = world.episode_length
        self.grace = world.grace
        self.true_model: dict[str, Any] = {"state_rewards": world.state_rewards} if world.state_rewards else {}
        # In any other world, the transitions and rewards are not the whole model.
        if world.is_tidy and not world.wear and world.later_transitions is None:
            self.true_model |= {"transitions": world.transitions.copy(), "rewards": world.rewards.copy()}

    def _observe(self) -> tuple[Ints, dict[str, Any]]:
        observation = self._reporter.observe(None)
        states = padded(observation.states, self.n_arms, AWAY).astype(np.int64)
        if observation.unavailable is not None:
            states[observation.unavailable] = AWAY
        self._available = states != AWAY
        info = {}
        if observation.observed is not None:
            info["observed"] = padded(observation.observed, self.n_arms, UNOBSERVED)
        return states, info

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Ints, dict[str, Any]]:
        super().reset(seed=seed)
        self._start(Seeds.numbered(int(self.np_random.integers(2**53)) if seed is None else seed))
        return self._observe()

    def step(self, action: Any) -> tuple[Ints, float, bool, bool, dict[str, Any]]:
        """An action over the budget, as samples of the action space are, is cut down to it at random."""
        world = self._world
        reporter = self._reporter
        dynamics = reporter.dynamics
        if np.shape(action) != (self.n_arms,) or not np.isin(action, (0, 1)).all():
            raise gymnasium.error.InvalidAction(f"Give a 0 or a 1 for each of the {self.n_arms:,} arms.")
        if dynamics.step == world.steps:
            raise gymnasium.error.ResetNeeded(f"The episode ended after {world.steps:,} steps. Call reset.")
        advice = np.flatnonzero(action)
        if len(advice) > self.budget:
            advice = self.np_random.choice(advice, self.budget, replace=False)
        advice = advice[self._available[advice]]
        states = dynamics.states
        present = dynamics.present.copy()
        reporter.act(advice)
        if reporter.rewards is None:
            rewards = np.where(present, np.take(world.state_rewards or (), states), 0.0)
        else:
            rewards = np.nan_to_num(reporter.rewards)
        activated = mask_of(advice if reporter.activated is None else reporter.activated, self.n_arms)
        seen, info = self._observe()
        info |= {"rewards": rewards, "activated": activated}
        return seen, float(rewards.sum()), False, dynamics.step == world.steps, info


def register_scenarios() -> None:
    for name in ALL_SCENARIOS:
        gymnasium.register(f"fairrmab/{name}-v0", f"{__name__}:ScenarioEnv", kwargs={"scenario": name})
