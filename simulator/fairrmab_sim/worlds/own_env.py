"""How does a user's environment become a world?

Its attributes give the budget, the floors and perhaps its true model. A first run with random actions shows the rest:
how long it lasts, the range of its rewards, and whether idle arms earn.
"""

from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from fairrmab.engine.arrays import Floats, Ints, Mask
from fairrmab.engine.estimation.counts import empirical_transitions
from fairrmab.engine.rules import Rules
from fairrmab_sim.worlds.dynamics import Dynamics
from fairrmab_sim.worlds.episodes import AWAY, Episode
from fairrmab_sim.worlds.user_code import numbers_in
from fairrmab_sim.worlds.world import Environment, SimulationError, World

MOST_STEPS = World.episodes * World.episode_length  # for an environment that never ends, unless `episodes` is given


class _FittedModel(NamedTuple):
    """The fields of a world that a run of random actions shows."""

    transitions: Floats
    rewards: Floats
    reward_range: tuple[float, float]
    passive_rewards: bool


def _explore(episode: Episode, budget: int, most_steps: int, rng: Generator) -> _FittedModel:
    shape = (episode.n_arms, episode.n_states, 2)
    moves = np.zeros((*shape, episode.n_states), np.uint32)
    reward_sums = np.zeros(shape)
    visits = np.zeros(shape)
    low, high = 0.0, 0.0
    idle_arms_earn = False
    while episode.step < most_steps and not episode.is_over:
        before = episode.states
        actions = np.zeros(episode.n_arms, np.int8)
        actions[rng.permutation(np.flatnonzero(before != AWAY))[:budget]] = 1
        rewards, done = episode.play(actions)
        low = min(low, rewards.min())
        high = max(high, rewards.max())
        if rewards[done == 0].any():
            idle_arms_earn = True
        seen = np.flatnonzero(before >= 0)
        reward_sums[seen, before[seen], done[seen]] += rewards[seen]
        visits[seen, before[seen], done[seen]] += 1
        seen_twice = seen[episode.states[seen] >= 0]
        moves[seen_twice, before[seen_twice], done[seen_twice], episode.states[seen_twice]] += 1
    return _FittedModel(
        transitions=empirical_transitions(moves),
        rewards=reward_sums / visits.clip(1),
        reward_range=(float(low), float(high if high > low else low + 1)),
        passive_rewards=idle_arms_earn,
    )


def _whole_number(name: str, value: Any, least: int) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise SimulationError(f"The environment's {name} is {value!r}. It must be a whole number from {least}.")
    return int(value)


def _numbers(name: str, values: Any, shape: tuple[int, ...], within: tuple[float, float] = (-np.inf, np.inf)) -> Floats:
    """One number stands for a whole array of it."""
    array = numbers_in(values, shape, ())
    if array is None:
        raise SimulationError(f"The environment's {name} must be numbers of the shape {shape}.")
    if (array.clip(*within) != array).any():
        raise SimulationError(f"The environment's {name} must be from {within[0]:g} to {within[1]:g}.")
    return np.full(shape, array, np.float64)


def _true_model(episode: Episode) -> dict[str, Any]:
    """The fields of a world that the environment's attribute `true_model` gives."""
    told = episode.attribute("true_model") or {}
    shape = (episode.n_arms, episode.n_states, 2)
    shapes = {"transitions": (*shape, episode.n_states), "rewards": shape, "state_rewards": (episode.n_states,)}
    if not isinstance(told, Mapping) or told.keys() - shapes.keys() or ("transitions" in told) != ("rewards" in told):
        raise SimulationError("true_model must be a dict with transitions and rewards, or state_rewards, or all three.")
    model: dict[str, Any] = {name: _numbers(name, values, shapes[name]) for name, values in told.items()}
    if "transitions" in model and (model["transitions"].min() < 0 or not np.allclose(model["transitions"].sum(3), 1)):
        raise SimulationError("The environment's transitions [arm, state, action, next] must be chances that sum to 1.")
    if "state_rewards" in model:
        model |= {"state_rewards": tuple(model["state_rewards"].tolist()), "passive_rewards": False}
    return model


def environment_world(name: str, make: Callable[[], Any], seed: int, rng: Generator, given: Mapping[str, Any]) -> World:
    """The `given` settings override the environment's own attributes."""
    episode = Episode(make, seed)
    n_arms = episode.n_arms
    first_states = episode.states

    def setting(field: str, default: Any) -> Any:
        if given.get(field) is not None:
            return given[field]
        own = episode.attribute(field)
        return default if own is None else own

    if setting("budget", None) is None:
        raise SimulationError("The environment has no attribute budget. Give it one, or give --budget.")
    budget = _whole_number("budget", setting("budget", None), least=1)
    length = _whole_number("episode_length", setting("episode_length", Rules.episode_length), least=1)
    grace = _whole_number("grace", setting("grace", length), least=0)
    floors = _numbers("min_share", setting("min_share", 0), (n_arms,), within=(0, 1))
    classes = setting("classes", [None] * n_arms)
    if np.shape(classes) != (n_arms,):
        raise SimulationError(f"The environment's classes must have a label for each of its {n_arms:,} arms.")

    true_model = _true_model(episode)
    most_steps = given["episodes"] * length if "episodes" in given else MOST_STEPS
    fitted = _explore(episode, budget, most_steps, rng)
    episode.close()
    rewards = [*fitted.reward_range, *true_model.get("state_rewards", ()), *np.ravel(true_model.get("rewards", ()))]
    model = fitted._asdict() | true_model
    model["reward_range"] = (float(min(rewards)), float(max(rewards)))
    environment = Environment(
        make=make, seed=seed, first_states=first_states, steps=episode.step, has_true_model="transitions" in true_model
    )
    return World(
        name=name,
        min_share=floors,
        classes=[None if label is None else str(label) for label in classes],
        budget=budget,
        episode_length=length,
        grace=grace,
        environment=environment,
        **model,
    )


class EnvironmentDynamics(Dynamics):
    """The environment moves the arms, and what they really earn is scored."""

    def __init__(self, world: World, environment: Environment, rng: Generator) -> None:
        super().__init__(world, rng)
        self.episode = Episode(environment.make, environment.seed)
        self.states = self.episode.states
        self.activated = np.arange(0)
        if not np.array_equal(self.states, environment.first_states):
            raise SimulationError(
                "The environment began differently with the same seed, so policies would not meet the same luck. "
                "Call super().reset(seed=seed), and draw from self.np_random."
            )

    def advance(self, activated: Ints, offered: Mask) -> Floats | None:
        world = self.world
        episode = self.episode
        actions = np.zeros(world.n_arms, np.int8)
        actions[activated] = 1
        rewards, done = episode.play(actions)
        if episode.step == world.steps:
            done = actions  # as in other worlds, since no later step could report a failure
            episode.close()
        elif episode.is_over:
            raise SimulationError(
                f"The environment ended after {episode.step:,} steps, and after {world.steps:,} with other actions. "
                "It must last equally long for every policy."
            )
        self._count_step(done, offered)
        self.rewards.append(float(rewards.sum()))
        self.states = episode.states
        self.activated = np.flatnonzero(done)
        if world.state_rewards is not None:
            return None
        if not world.passive_rewards:
            rewards[done == 0] = np.nan
        self.drawn_reward += float(np.nansum(rewards))
        return rewards
