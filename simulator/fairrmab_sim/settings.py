"""Checks the settings that a user gives to a run or a backtest."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

from fairrmab_sim.worlds.world import SimulationError

_LEAST_WHOLE = {"trials": 1, "seed": 0, "episodes": 1, "episode_length": 1, "grace": 0, "budget": 1}
Settings = Mapping[str, Any]  # values that replace a world's own fields


def check_settings(**settings: Any) -> None:
    """A setting that is None was not given."""
    for name, value in settings.items():
        if value is None or name not in _LEAST_WHOLE:
            continue
        if not (isinstance(value, Integral) and int(value) >= _LEAST_WHOLE[name]):
            raise SimulationError(f"{name}: give a whole number from {_LEAST_WHOLE[name]}.")
    share = settings.get("min_share")
    if share is not None and not (isinstance(share, Real) and 0 <= float(share) <= 1):
        raise SimulationError("--min-share: give a share from 0 to 1.")


def given_settings(**settings: Any) -> Settings:
    """Those that are not None, checked, as Python's own numbers."""
    check_settings(**settings)
    given = {name: value for name, value in settings.items() if value is not None}
    return {name: int(value) if name in _LEAST_WHOLE else float(value) for name, value in given.items()}
