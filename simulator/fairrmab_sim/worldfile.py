"""A user's own world, from JSON or TOML. docs/simulator.md describes the fields."""

import io
import json
import re
import tomllib
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.random import Generator
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from fairrmab import limits
from fairrmab.contract.faults import described
from fairrmab.contract.requests import Budget, Kernel, Name, Reward, RewardTable, Share
from fairrmab.deployments.checks import check_distinct, check_floors_fit, model_array
from fairrmab.engine.arrays import Floats
from fairrmab.errors import Invalid, quoted
from fairrmab.tables.text import find_encoding
from fairrmab_sim.scenarios import Scenario, in_any_case
from fairrmab_sim.world import SimulationError, Untidiness, World

Steps = Annotated[int, Field(ge=0, le=limits.MAX_STEPS)]


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)


class _Group(_Strict):
    id: Name
    count: int = Field(1, ge=1, le=limits.MAX_ARMS)
    label: Name | None = Field(None, alias="class")
    min_share: Share = 0
    transitions: Kernel
    rewards: RewardTable | None = None
    similarity: float | None = Field(None, ge=0.1, le=1e9)


class _File(_Strict):
    budget: Budget
    arms: list[_Group] = Field(min_length=1)
    episodes: Steps = Field(50, ge=1)
    episode_length: Steps = Field(20, ge=1)
    grace: Steps | None = None
    state_rewards: list[Reward] | None = None
    reward_range: list[Reward] | None = Field(None, min_length=2, max_length=2)
    reward_noise: Reward | None = Field(None, ge=0)
    passive_rewards: bool = False
    history_steps: Steps = 0
    absent: Share = 0
    failed: Share = 0
    missing: Share = 0


def _unrepeated(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    check_distinct([key for key, _ in pairs], "A field")
    return dict(pairs)


def _parse(path: Path) -> _File:
    data = path.read_bytes()
    text = io.TextIOWrapper(io.BytesIO(data), find_encoding(data, None, ())).read().lstrip("\ufeff").rstrip("\x1a")
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        return _File.model_validate(json.loads(text, object_pairs_hook=_unrepeated) if is_json else tomllib.loads(text))
    except ValidationError as error:
        raise Invalid(described(error.errors())) from None
    except (ValueError, RecursionError) as error:
        raise Invalid(f"It is not valid {'JSON' if is_json else 'TOML'}: {error}") from None


def _rewards(file: _File, n_states: int) -> tuple[Floats, tuple[float, float]]:
    """Each group's mean rewards, and the range that they lie in."""
    groups, known = file.arms, file.state_rewards
    for group in groups:
        if (group.rewards is None) == (known is None):
            raise Invalid(f"rewards of arm {quoted(group.id)}: give either these or the world's state_rewards.")
    if known is None:
        rewards = model_array([group.id for group in groups], [group.rewards for group in groups], "rewards", n_states)
        if not file.passive_rewards and rewards[:, :, 0].any():
            raise Invalid("rewards: an arm earns under action 0, which needs passive_rewards to be true.")
        earned = rewards if file.passive_rewards else rewards[:, :, 1]
    elif len(known) == n_states:
        earned = rewards = in_any_case(tuple(known), len(groups))
    else:
        raise Invalid(f"state_rewards: give one for each of the {n_states} states.")
    low, high = file.reward_range or (min([0.0, *(known or [])]), max([1.0, *(known or [])]))
    if not (low + 1e-9 <= high and low <= earned.min() and earned.max() <= high):
        raise Invalid(f"reward_range: [{low:g}, {high:g}] must rise, and hold every reward.")
    return rewards, (low, high)


def _draw(world: World, similarity: Floats, rng: Generator) -> World:
    """Rows from a Dirichlet around the group's, for the arms that have a similarity."""
    varied, transitions = similarity > 0, world.transitions.copy()
    means = transitions[varied]
    draws = rng.gamma(means * similarity[varied, None, None, None]) + 1e-6 * means
    transitions[varied] = draws / draws.sum(axis=3, keepdims=True)
    return replace(world, transitions=transitions)


def _scenario(file: _File, name: str) -> Scenario:
    groups, n_states = file.arms, len(file.arms[0].transitions)
    limits.check_size(sum(group.count for group in groups), n_states)
    kinds = np.repeat(np.arange(len(groups)), [group.count for group in groups])
    names = [f"{group.id}-{n + 1}" if group.count > 1 else group.id for group in groups for n in range(group.count)]
    check_distinct(names, "arms")
    floors = np.array([group.min_share for group in groups], float)[kinds]
    check_floors_fit(floors, file.budget)
    kernels = model_array([g.id for g in groups], [g.transitions for g in groups], "transitions", n_states)
    rewards, reward_range = _rewards(file, n_states)
    world = World(
        name,
        kernels[kinds],
        rewards[kinds],
        floors,
        [groups[kind].label for kind in kinds],
        **file.model_dump(
            include={"budget", "episodes", "episode_length", "grace", "passive_rewards", "history_steps"}
        ),
        reward_draw="bernoulli" if file.reward_noise is None else "normal",
        reward_noise=file.reward_noise or 0.0,
        reward_range=reward_range,
        state_rewards=tuple(file.state_rewards) if file.state_rewards else None,
        names=names,
        untidiness=Untidiness(absent=file.absent, failed=file.failed, missing=file.missing),
    )
    return partial(_draw, world, np.array([group.similarity or 0.0 for group in groups])[kinds])


def read_world(path: Path) -> Scenario:
    try:
        return _scenario(_parse(path), path.stem)
    except Invalid as error:
        message = re.sub("as CSV UTF-8.*", "as UTF-8.", str(error))
        raise SimulationError(f"{path}: {message}") from None
