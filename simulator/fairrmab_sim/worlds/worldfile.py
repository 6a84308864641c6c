"""How does a user's JSON or TOML file become a scenario?

examples/world.toml describes the fields. Each entry of the file's `arms` stands for `count` arms that are alike.
"""

import io
import json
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
from fairrmab.contract.faults import describe_faults
from fairrmab.contract.requests import (
    ARM_FIELD_TYPES,
    Budget,
    Day,
    Features,
    Name,
    OptionalRules,
    Reward,
    RewardTable,
    Share,
    TransitionTable,
)
from fairrmab.deployments.checks import check_distinct, model_array
from fairrmab.deployments.commands.calendars import first_calendar
from fairrmab.deployments.sizes import check_size
from fairrmab.deployments.state.calendar import Calendar
from fairrmab.deployments.state.dates import parse_near_day
from fairrmab.deployments.state.features import FeatureNames
from fairrmab.deployments.state.settings import OPTIONAL_RULES
from fairrmab.engine.arrays import Floats, Ints
from fairrmab.errors import Invalid
from fairrmab.files.text import find_encoding
from fairrmab.wording.words import exact, quoted
from fairrmab_sim.worlds.scenarios import Scenario, rewards_by_state
from fairrmab_sim.worlds.stays import FOR_GOOD, Stays
from fairrmab_sim.worlds.world import SimulationError, Untidiness, World, fading_wear

Steps = Annotated[int, Field(ge=0, le=limits.MAX_STEPS)]


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)


class _EntryModel(_Strict):
    """The fields of an entry that say how its arms behave. The service's per-arm fields are added below."""

    id: Name
    count: int = Field(1, ge=1, le=limits.MAX_ARMS)
    transitions: TransitionTable
    rewards: RewardTable | None = None
    reach: Share = 1
    outage: list[Steps] | None = Field(None, min_length=2, max_length=2)
    features: Features | None = None
    later_transitions: TransitionTable | None = None
    similarity: float | None = Field(None, ge=0.1, le=1e9)
    joined: Day | None = None
    until: Day | None = None
    joining_per_step: float | None = Field(None, ge=0.01)
    stay: int | None = Field(None, ge=1, le=limits.MAX_STEPS)


if TYPE_CHECKING:
    _Entry = _EntryModel
else:
    _FIELDS = {name: (annotation, None) for name, annotation in ARM_FIELD_TYPES.items()}
    _Entry = create_model("_Entry", __base__=_EntryModel, **_FIELDS)


class _File(OptionalRules):
    budget: Budget
    arms: list[_Entry] = Field(min_length=1)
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


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    check_distinct([key for key, _ in pairs], "A field")
    return dict(pairs)


def _as_json(fields: Any) -> Any:
    """With lists for arrays, and text for dates."""
    return json.loads(json.dumps(fields, default=plain))


def _parse(path: Path) -> _File:
    data = path.read_bytes()
    text = io.TextIOWrapper(io.BytesIO(data), find_encoding(data), errors="replace").read()
    text = text.lstrip("\ufeff").rstrip("\x1a")  # a byte order mark, and the end-of-file mark of DOS
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        fields = json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
        return _File.model_validate(_as_json(fields))
    except ValidationError as error:
        raise Invalid(describe_faults(error.errors())) from None
    except (ValueError, RecursionError) as error:
        raise SimulationError(f"It is not valid {'JSON' if is_json else 'TOML'}: {error}") from None


def _rewards(file: _File, n_states: int) -> tuple[Floats, tuple[float, float]]:
    """Each entry's mean rewards, and the range that they lie in."""
    entries = file.arms
    known = file.state_rewards
    for entry in entries:
        if (entry.rewards is None) == (known is None):
            raise SimulationError(f"rewards of arm {quoted(entry.id)}: give either these or the world's state_rewards.")
    if known is None:
        ids = [entry.id for entry in entries]
        rewards = model_array(ids, [entry.rewards for entry in entries], "rewards", n_states)
        if not file.passive_rewards and rewards[:, :, 0].any():
            raise SimulationError("rewards: an arm earns under action 0, which needs passive_rewards to be true.")
        earned = rewards if file.passive_rewards else rewards[:, :, 1]
    elif len(known) == n_states:
        earned = rewards = rewards_by_state(tuple(known), len(entries))
    else:
        raise SimulationError(f"state_rewards: give one for each of the {n_states} states.")
    to_hold = [0.0, 1.0, *(known or [])]
    low, high = file.reward_range or (min(to_hold), max(to_hold))
    if not (low + 1e-9 <= high and low <= earned.min() and earned.max() <= high):
        raise SimulationError(f"reward_range: [{exact(low)}, {exact(high)}] must rise, and hold every reward.")
    return rewards, (low, high)


def _outage(entry: _Entry) -> tuple[int, int]:
    """The steps of the outage, as the start and stop of a range."""
    if entry.outage is None:
        return 0, 0
    first, last = entry.outage
    if first > last:
        raise SimulationError(f"outage of arm {quoted(entry.id)}: give its first step and then its last.")
    return first, last + 1


def _draw(world: World, similarity: Floats, rng: Generator) -> World:
    """Each arm with a similarity draws its transitions from a Dirichlet around those of its entry."""
    varied = similarity > 0
    transitions = world.transitions.copy()
    means = transitions[varied]
    draws = rng.gamma(means * similarity[varied, None, None, None]) + 1e-6 * means  # so that no sum is 0
    transitions[varied] = draws / draws.sum(axis=3, keepdims=True)
    return replace(world, transitions=transitions)


def _arm_names(entries: list[_Entry]) -> list[str]:
    names = []
    for entry in entries:
        if entry.count == 1:
            names.append(entry.id)
        else:
            names += [f"{entry.id}-{n + 1}" for n in range(entry.count)]
    check_distinct(names, "arms")
    return names


def _arm_fields(file: _File, entry_of: Ints) -> dict[str, list[Any]]:
    """The service's per-arm fields, with a value or None for each arm."""
    fields = {name: [getattr(file.arms[n], name) for n in entry_of] for name in ARM_FIELDS}
    declared = [group.id for group in file.groups or []]
    for n, group in zip(entry_of, fields["group"], strict=True):
        if group is not None and group not in declared:
            arm = file.arms[n].id
            raise SimulationError(f"group of arm {quoted(arm)}: there is no group {quoted(group)} in `groups`.")
    return fields


def _step_of(entry: _Entry, field: str, calendar: Calendar | None, without: int) -> int:
    day = getattr(entry, field)
    if day is None:
        return without
    if calendar is None:
        raise SimulationError(f"{field} of arm {quoted(entry.id)}: a date needs the world to have a calendar.")
    return calendar.step_of(parse_near_day(day, field))


def _stays_of(entry: _Entry, calendar: Calendar | None) -> Stays:
    first = np.full(entry.count, _step_of(entry, "joined", calendar, without=0))
    if entry.joining_per_step:
        first += (np.arange(entry.count) / entry.joining_per_step).astype(np.int64)
    last = np.full(entry.count, _step_of(entry, "until", calendar, without=FOR_GOOD))
    if entry.stay:
        last = np.minimum(last, first + entry.stay - 1)
    if (last < first).any():
        raise SimulationError(f"until of arm {quoted(entry.id)}: it lies before the arm joins.")
    return Stays(first, last)


def _stays(entries: list[_Entry], calendar: Calendar | None) -> Stays | None:
    firsts, lasts = zip(*(_stays_of(entry, calendar) for entry in entries), strict=True)
    stays = Stays(np.concatenate(firsts), np.concatenate(lasts))
    return stays if stays.first.any() or (stays.last < FOR_GOOD).any() else None


def _calendar(file: _File) -> Calendar | None:
    if file.calendar is None:
        return None
    if file.calendar.end is not None:
        raise SimulationError("calendar.end: a world lasts for its episodes. Give those instead.")
    return first_calendar(file.calendar)


def _check_features(entries: list[_Entry]) -> None:
    specs = [entry.model_dump(include={"id", "features"}) for entry in entries]
    FeatureNames().read(specs, np.empty((len(entries), 0)))


def _scenario(file: _File, name: str) -> Scenario:
    entries = file.arms
    n_states = len(entries[0].transitions)
    check_size(sum(entry.count for entry in entries), n_states)
    entry_of = np.repeat(np.arange(len(entries)), [entry.count for entry in entries])  # [arm]
    names = _arm_names(entries)
    fields = _arm_fields(file, entry_of)
    floors = np.array([file.min_share if own is None else own for own in fields.pop("min_share")], float)
    classes = fields.pop("class")

    # These arrays are indexed by entry.
    reach = np.array([entry.reach for entry in entries], float)
    outages = np.array([_outage(entry) for entry in entries])
    similarity = np.array([entry.similarity or 0.0 for entry in entries])
    ids = [entry.id for entry in entries]
    transitions = model_array(ids, [entry.transitions for entry in entries], "transitions", n_states)
    later_tables = [entry.later_transitions or entry.transitions for entry in entries]
    later = model_array(ids, later_tables, "transitions", n_states)
    _check_features(entries)
    rewards, reward_range = _rewards(file, n_states)
    calendar = _calendar(file)

    world = World(
        name=name,
        transitions=transitions[entry_of],
        rewards=rewards[entry_of],
        min_share=floors,
        classes=classes,
        budget=file.budget,
        episodes=file.episodes,
        episode_length=file.episode_length,
        grace=file.grace,
        passive_rewards=file.passive_rewards,
        history_steps=file.history_steps,
        hidden=file.hidden,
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
        reach=reach[entry_of] if (reach < 1).any() else None,
        closed_steps=tuple(file.closed_steps),
        holidays=tuple(calendar.closed_steps.tolist()) if calendar else (),
        stays=_stays(entries, calendar),
        outages=outages[entry_of] if outages.any() else None,
    )
    world.check_rules_fit()
    return partial(_draw, world, similarity[entry_of])


def read_world(path: Path) -> Scenario:
    try:
        return _scenario(_parse(path), path.stem)
    except (Invalid, SimulationError) as error:
        raise SimulationError(f"{path}: {error}") from None


def world_of_fields(fields: Mapping[str, Any]) -> Scenario:
    """A scenario from the fields that a file would hold. Arrays will do for lists."""
    try:
        return _scenario(_File.model_validate(_as_json(dict(fields))), "world")
    except ValidationError as error:
        raise Invalid(describe_faults(error.errors())) from None
