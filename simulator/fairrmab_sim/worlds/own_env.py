"""A user's environment as a world. A first run with random actions shows how long it lasts and who earns."""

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

MOST_STEPS = World.episodes * World.episode_length  # of one that does not end, unless the episodes are given


class _Seen(NamedTuple):
    transitions: Floats
    rewards: Floats
    reward_range: tuple[float, float]
    passive_rewards: bool


def _explore(episode: Episode, budget: int, most_steps: int, rng: Generator) -> _Seen:
    shape = (episode.n_arms, episode.n_states, 2)
    tallies, sums, visits = np.zeros((*shape, episode.n_states), np.uint32), np.zeros(shape), np.zeros(shape)
    low, high, idle_earns = 0.0, 0.0, False
    while episode.step < most_steps and not episode.is_over:
        before, actions = episode.states, np.zeros(episode.n_arms, np.int8)
        actions[rng.permutation(np.flatnonzero(before != AWAY))[:budget]] = 1
        rewards, done = episode.play(actions)
        low, high, idle_earns = (
            min(low, rewards.min()),
            max(high, rewards.max()),
            idle_earns or rewards[done == 0].any(),
        )
        seen = np.flatnonzero(before >= 0)
        sums[seen, before[seen], done[seen]] += rewards[seen]
        visits[seen, before[seen], done[seen]] += 1
        seen = seen[episode.states[seen] >= 0]
        tallies[seen, before[seen], done[seen], episode.states[seen]] += 1
    reward_range = (float(low), float(high if high > low else low + 1))
    return _Seen(empirical_transitions(tallies), sums / visits.clip(1), reward_range, bool(idle_earns))


def _whole(name: str, value: Any, least: int) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise SimulationError(f"The environment's {name} is {value!r}. It must be a whole number from {least}.")
    return int(value)


def _numbers(name: str, values: Any, shape: tuple[int, ...], within: tuple[float, float] = (-np.inf, np.inf)) -> Floats:
    if (array := numbers_in(values, shape, ())) is None:
        raise SimulationError(f"The environment's {name} must be numbers of the shape {shape}.")
    if (array.clip(*within) != array).any():
        raise SimulationError(f"The environment's {name} must be from {within[0]:g} to {within[1]:g}.")
    return np.full(shape, array, np.float64)


def _true_model(episode: Episode) -> dict[str, Any]:
    """The fields of a world that the environment tells of."""
    told, shape = episode.told("true_model") or {}, (episode.n_arms, episode.n_states, 2)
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
    """The `given` settings go before the environment's own attributes."""
    episode = Episode(make, seed)

    def setting(field: str, default: Any) -> Any:
        return next((value for value in (given.get(field), episode.told(field)) if value is not None), default)

    if setting("budget", None) is None:
        raise SimulationError("The environment has no attribute budget. Give it one, or give --budget.")
    budget, n_arms = _whole("budget", setting("budget", None), 1), episode.n_arms
    length = _whole("episode_length", setting("episode_length", Rules.episode_length), 1)
    grace = _whole("grace", setting("grace", length), 0)
    floors, classes = (
        _numbers("min_share", setting("min_share", 0), (n_arms,), (0, 1)),
        setting("classes", [None] * n_arms),
    )
    if np.shape(classes) != (n_arms,):
        raise SimulationError(f"The environment's classes must have a label for each of its {n_arms:,} arms.")
    model, first_states = _true_model(episode), episode.states
    seen = _explore(episode, budget, given["episodes"] * length if "episodes" in given else MOST_STEPS, rng)._asdict()
    episode.close()
    known = [*seen["reward_range"], *model.get("state_rewards", ()), *np.ravel(model.get("rewards", ()))]
    fields: dict[str, Any] = seen | model | {"reward_range": (float(min(known)), float(max(known)))}
    return World(
        name,
        min_share=floors,
        classes=[None if label is None else str(label) for label in classes],
        budget=budget,
        episode_length=length,
        grace=grace,
        environment=Environment(make, seed, first_states, episode.step, "transitions" in model),
        **fields,
    )


class EnvironmentDynamics(Dynamics):
    """The environment moves the arms, and what they really earn is scored."""

    def __init__(self, world: World, environment: Environment, rng: Generator) -> None:
        super().__init__(world, rng)
        self.episode = Episode(environment.make, environment.seed)
        self.states, self.activated = self.episode.states, np.arange(0)
        if not np.array_equal(self.states, environment.first_states):
            raise SimulationError(
                "The environment began differently with the same seed, so policies would not meet the same luck. "
                "Call super().reset(seed=seed), and draw from self.np_random."
            )

    def advance(self, activated: Ints, offered: Mask) -> Floats | None:
        world, episode, actions = self.world, self.episode, np.zeros(self.world.n_arms, np.int8)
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
        self._count(done, done, offered)
        self.rewards.append(float(rewards.sum()))
        self.states, self.activated = episode.states, done.nonzero()[0]
        if world.state_rewards is not None:
            return None
        rewards = np.where(done | world.passive_rewards, rewards, np.nan)
        self.drawn_reward += float(np.nansum(rewards))
        return rewards
