"""How do several policies fare in the same world?

This finds the world that a user means, runs each policy in it on the same luck, and returns the means over trials.
The function `compare` and the commands `run` and `replay` all come here. For example:

    compare("cohort", ["fair-plus", "round-robin"], trials=5)
"""

import copy
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fairrmab.engine.planner import PlanningError
from fairrmab.engine.policies import POLICIES
from fairrmab.errors import ServiceError
from fairrmab_sim import display
from fairrmab_sim.running.own_policy import Contender, contenders
from fairrmab_sim.running.runner import REFERENCE, Result, Worlds, refusal_of, run_trials
from fairrmab_sim.running.trial import Seeds
from fairrmab_sim.settings import Settings, check_settings, given_settings
from fairrmab_sim.worlds.field import ALL_SCENARIOS
from fairrmab_sim.worlds.own_env import environment_world
from fairrmab_sim.worlds.scenarios import Scenario
from fairrmab_sim.worlds.traces import read_trace, trace_world
from fairrmab_sim.worlds.user_code import imported, name_of
from fairrmab_sim.worlds.world import SimulationError, World
from fairrmab_sim.worlds.worldfile import read_world, world_of_fields

_TRACE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods")


def scenario_worlds(scenario: Scenario, settings: Settings) -> Worlds:
    def draw(seeds: Seeds) -> World:
        world = scenario(seeds.stream("world"))
        changes = dict(settings)
        if "min_share" in changes:
            changes["min_share"] = np.full(world.n_arms, changes["min_share"])
        return replace(world, **changes)

    return draw


def trace_worlds(path: Path, settings: Settings, encoding: str | None = None, sheet: str | None = None) -> Worlds:
    if "budget" not in settings or "episodes" in settings:
        raise SimulationError("A trace needs a budget, and takes no episodes: it lasts as long as its rows.")
    recorded = read_trace(path.read_bytes(), encoding, sheet)
    display.note(" ".join(recorded.notes))
    world = trace_world(recorded, path.stem, settings["budget"], settings.get("min_share", 0))
    return scenario_worlds(lambda rng: world, settings)


def environment_worlds(given: Any, settings: Settings) -> Worlds:
    """From `module:factory`, a factory, or an environment, which is then copied for each run."""
    found = imported(given) if isinstance(given, str) else given
    if callable(found):
        make = found
        name = name_of(found)
    else:
        make = partial(copy.deepcopy, found)
        name = name_of(getattr(found, "unwrapped", found))
    if isinstance(given, str):
        name = given
    return lambda seeds: environment_world(name, make, seeds.number, seeds.stream("world"), settings)


def named_worlds(name: str, settings: Settings) -> Worlds:
    """From a scenario's name, a trace's path, `module:factory`, or the path of a world's file."""
    if name in ALL_SCENARIOS:
        return scenario_worlds(ALL_SCENARIOS[name], settings)
    path = Path(name)
    if path.suffix.lower() in _TRACE_SUFFIXES:
        return trace_worlds(path, settings)
    if ":" in path.name and not path.is_file():
        return environment_worlds(name, settings)
    if path.suffix or path.is_file():
        return scenario_worlds(read_world(path), settings)
    raise SimulationError(
        f"There is no scenario {name!r}. Choose from {', '.join(ALL_SCENARIOS)}, or give a world's file."
    )


def _check_policies(world: World, policies: Mapping[str, Contender], url: str | None) -> None:
    """Refuse one that cannot run in this world, and note any that will not run as the user may expect."""
    for name, policy in policies.items():
        if refusal := refusal_of(world, policy):
            raise SimulationError(refusal)
        if url and policy not in POLICIES:
            display.note(f"The policy {name} runs in-process: the service does not offer it.")
    if not world.has_true_model and REFERENCE in policies:
        display.note(
            f"The environment gives no transitions, so {REFERENCE} gets some fitted to a run of random actions."
        )


def _runs_per_trial(world: World, policies: Mapping[str, Contender]) -> int:
    if not world.has_true_model:
        return len(policies)
    return len({*policies, REFERENCE}) + 2  # The gain needs a run that never acts, and one of the oracle.


@dataclass
class Comparison:
    world: World  # of the first trial
    results: dict[str, Result]

    @classmethod
    def run(
        cls, worlds: Worlds, policies: Iterable[Any], trials: int, seed: int, url: str | None, out: Path | None
    ) -> "Comparison":
        """With `out`, the plots go into that folder."""
        compared = contenders(policies)
        if not compared:
            raise SimulationError("Give at least one policy.")
        worlds = lru_cache(1)(worlds)  # The first is needed twice, and drawing it may run a whole environment.
        world = worlds(Seeds(seed, 0))
        world.check_rules_fit()
        _check_policies(world, compared, url)
        if out:
            out.mkdir(parents=True, exist_ok=True)
        with display.progress(world.name, trials * world.steps * _runs_per_trial(world, compared)) as advance:
            results = run_trials(worlds, compared, trials, seed, url, advance)
        if out:
            from fairrmab_sim.plots import save_curves  # matplotlib takes long to load

            save_curves(world.name, {name: result.curves for name, result in results.items()}, out)
        return cls(world, results)

    def rows(self, by_step: bool) -> list[dict[str, Any]]:
        rows: list[dict[str, Any]] = []
        for policy, result in self.results.items():
            moments = result.curves if by_step else result.measures
            columns: dict[str, Any] = {"step": np.arange(len(moments.mean["reward"]))} if by_step else {}
            columns |= moments.mean
            for name in moments.mean:
                margin = moments.margin(name)
                columns[f"{name}_margin"] = margin if moments.count > 1 else np.full_like(margin, math.nan)
            for values in zip(*(np.atleast_1d(column).tolist() for column in columns.values()), strict=True):
                rows.append({"policy": policy} | dict(zip(columns, values, strict=True)))
        return rows


def compare(
    world: Any,
    policies: Iterable[Any],
    trials: int = 1,
    seed: int = 0,
    *,
    by_step: bool = False,
    episodes: int | None = None,
    episode_length: int | None = None,
    grace: int | None = None,
    budget: int | None = None,
    min_share: float | None = None,
    out: str | PathLike[str] | None = None,
) -> list[dict[str, Any]]:
    """Run each policy on the same luck. Returns a row for each policy, or for each policy and step.

    `world` is a scenario's name, a world's file or its fields, a trace, or an environment or its factory. `policies`
    are names and classes. The other arguments are the flags of `fairrmab-sim run`. A row has means over the trials,
    and each one's 95% margin. What is undefined is NaN.
    """
    check_settings(trials=trials, seed=seed)
    settings = given_settings(
        episodes=episodes, episode_length=episode_length, grace=grace, budget=budget, min_share=min_share
    )
    listed = policies if isinstance(policies, Iterable) and not isinstance(policies, str) else [policies]
    try:
        if isinstance(world, str | PathLike):
            worlds = named_worlds(str(world), settings)
        elif isinstance(world, Mapping):
            worlds = scenario_worlds(world_of_fields(world), settings)
        else:
            worlds = environment_worlds(world, settings)
        folder = None if out is None else Path(out)
        comparison = Comparison.run(worlds, listed, trials=int(trials), seed=int(seed), url=None, out=folder)
    except (ServiceError, PlanningError) as error:
        raise SimulationError(str(error)) from None
    return comparison.rows(by_step)
