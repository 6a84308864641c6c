"""A user's own world, from JSON or TOML. examples/world.toml describes the fields."""

import io
import json
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from numpy.random import Generator
from pydantic import BaseModel, ConfigDict, Field, ValidationError, create_model

from fairrmab import limits
from fairrmab.arm_fields import ARM_FIELDS
from fairrmab.client.values import plain
from fairrmab.contract.faults import described
from fairrmab.contract.requests import (
    ARM_FIELD_TYPES,
    Budget,
    Features,
    Name,
    OptionalRules,
    Reward,
    RewardTable,
    Share,
    TransitionTable,
)
from fairrmab.deployments.checks import check_distinct, model_array
from fairrmab.deployments.state.features import FeatureNames
from fairrmab.deployments.state.settings import OPTIONAL_RULES
from fairrmab.engine.arrays import Floats
from fairrmab.errors import Invalid
from fairrmab.files.text import find_encoding
from fairrmab.wording.words import exact, quoted
from fairrmab_sim.worlds.scenarios import Scenario, in_any_case
from fairrmab_sim.worlds.world import SimulationError, Untidiness, World, fading_wear

Steps = Annotated[int, Field(ge=0, le=limits.MAX_STEPS)]


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)


class _Model(_Strict):
    id: Name
    count: int = Field(1, ge=1, le=limits.MAX_ARMS)
    transitions: TransitionTable
    rewards: RewardTable | None = None
    reach: Share = 1
    outage: list[Steps] | None = Field(None, min_length=2, max_length=2)
    features: Features | None = None
    later_transitions: TransitionTable | None = None
    similarity: float | None = Field(None, ge=0.1, le=1e9)


if TYPE_CHECKING:
    _Kind = _Model
else:
    _FIELDS = {name: (kind, None) for name, kind in ARM_FIELD_TYPES.items()}
    _Kind = create_model("_Kind", __base__=_Model, **_FIELDS)


class _File(OptionalRules):
    budget: Budget
    arms: list[_Kind] = Field(min_length=1)
    episodes: Steps = Field(50, ge=1)
    episode_length: Steps = Field(20, ge=1)
    grace: Steps | None = None
    state_rewards: list[Reward] | None = None
    reward_range: list[Reward] | None = Field(None, min_length=2, max_length=2)
    reward_noise: Reward | None = Field(None, ge=0)
    passive_rewards: bool = False
    history_steps: Steps = 0
    hidden: bool = False
    closed_steps: list[Steps] = Field([])
    absent: Share = 0
    failed: Share = 0
    missing: Share = 0
    misreported: float = Field(0, ge=0, lt=0.5)
    wear: float = Field(0, ge=0, le=100)
    wear_kept: float = Field(0.7, ge=0, lt=1)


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
    """Each entry's mean rewards, and the range that they lie in."""
    entries, known = file.arms, file.state_rewards
    for entry in entries:
        if (entry.rewards is None) == (known is None):
            raise Invalid(f"rewards of arm {quoted(entry.id)}: give either these or the world's state_rewards.")
    if known is None:
        rewards = model_array(
            [entry.id for entry in entries], [entry.rewards for entry in entries], "rewards", n_states
        )
        if not file.passive_rewards and rewards[:, :, 0].any():
            raise Invalid("rewards: an arm earns under action 0, which needs passive_rewards to be true.")
        earned = rewards if file.passive_rewards else rewards[:, :, 1]
    elif len(known) == n_states:
        earned = rewards = in_any_case(tuple(known), len(entries))
    else:
        raise Invalid(f"state_rewards: give one for each of the {n_states} states.")
    low, high = file.reward_range or (min([0.0, *(known or [])]), max([1.0, *(known or [])]))
    if not (low + 1e-9 <= high and low <= earned.min() and earned.max() <= high):
        raise Invalid(f"reward_range: [{exact(low)}, {exact(high)}] must rise, and hold every reward.")
    return rewards, (low, high)


def _outage(entry: _Model) -> tuple[int, int]:
    first, last = entry.outage or (0, -1)
    if entry.outage and first > last:
        raise Invalid(f"outage of arm {quoted(entry.id)}: give its first step and then its last.")
    return first, last + 1


def _draw(world: World, similarity: Floats, rng: Generator) -> World:
    """Rows from a Dirichlet around the entry's, for the arms that have a similarity."""
    varied, transitions = similarity > 0, world.transitions.copy()
    means = transitions[varied]
    draws = rng.gamma(means * similarity[varied, None, None, None]) + 1e-6 * means
    transitions[varied] = draws / draws.sum(axis=3, keepdims=True)
    return replace(world, transitions=transitions)


def _scenario(file: _File, name: str) -> Scenario:
    entries, n_states = file.arms, len(file.arms[0].transitions)
    limits.check_size(sum(entry.count for entry in entries), n_states)
    entry_of = np.repeat(np.arange(len(entries)), [entry.count for entry in entries])
    names = [f"{entry.id}-{n + 1}" if entry.count > 1 else entry.id for entry in entries for n in range(entry.count)]
    check_distinct(names, "arms")
    fields = {name: [getattr(entries[n], name) for n in entry_of] for name in ARM_FIELDS}
    floors = np.array([file.min_share if own is None else own for own in fields.pop("min_share")], float)
    declared = [None, *(group.id for group in file.groups or [])]
    for entry, group in zip(entry_of, fields["group"], strict=True):
        if group not in declared:
            raise Invalid(f"group of arm {quoted(entries[entry].id)}: there is no group {quoted(group)} in `groups`.")
    reach = np.array([entry.reach for entry in entries], float)[entry_of]
    outages = np.array([_outage(entry) for entry in entries])[entry_of]
    transitions = model_array([g.id for g in entries], [g.transitions for g in entries], "transitions", n_states)
    later = model_array(
        [g.id for g in entries], [g.later_transitions or g.transitions for g in entries], "transitions", n_states
    )
    FeatureNames().read(
        [entry.model_dump(include={"id", "features"}) for entry in entries], np.empty((len(entries), 0))
    )
    rewards, reward_range = _rewards(file, n_states)
    world = World(
        name,
        transitions[entry_of],
        rewards[entry_of],
        floors,
        fields.pop("class"),
        **file.model_dump(
            include={"budget", "episodes", "episode_length", "grace", "passive_rewards", "history_steps", "hidden"}
        ),
        reward_draw="bernoulli" if file.reward_noise is None else "normal",
        reward_noise=file.reward_noise or 0.0,
        reward_range=reward_range,
        state_rewards=tuple(file.state_rewards) if file.state_rewards else None,
        names=names,
        arm_fields=fields,
        untidiness=Untidiness(
            absent=file.absent, failed=file.failed, missing=file.missing, misreported=file.misreported
        ),
        wear=fading_wear(file.wear, file.wear_kept) if file.wear else (),
        settings=file.model_dump(include=set(OPTIONAL_RULES)),
        features=[entries[n].features or {} for n in entry_of] if any(entry.features for entry in entries) else None,
        later_transitions=later[entry_of] if any(entry.later_transitions for entry in entries) else None,
        reach=reach if (reach < 1).any() else None,
        closed_steps=tuple(file.closed_steps),
        outages=outages if outages.any() else None,
    )
    world.check_rules_fit()
    return partial(_draw, world, np.array([entry.similarity or 0.0 for entry in entries])[entry_of])


def read_world(path: Path) -> Scenario:
    try:
        return _scenario(_parse(path), path.stem)
    except Invalid as error:
        message = re.sub("as CSV UTF-8.*", "as UTF-8.", str(error))
        raise SimulationError(f"{path}: {message}") from None


def world_of_fields(fields: Mapping[str, Any]) -> Scenario:
    """From what a file would hold. Arrays will do for lists."""
    try:
        return _scenario(_File.model_validate(json.loads(json.dumps(dict(fields), default=plain))), "world")
    except ValidationError as error:
        raise Invalid(described(error.errors())) from None
