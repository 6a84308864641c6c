"""Finds a user's own class or function, and checks what it does."""

import importlib
import sys
import traceback
from collections.abc import Callable
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from fairrmab.engine.arrays import Floats
from fairrmab_sim.worlds.world import SimulationError


def called(function: Callable[[], Any], where: str) -> Any:
    """`where` begins the message of an error, as in "In step 3, the policy Mine"."""
    try:
        return function()
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if not {"site-packages", "fairrmab_sim"} & set(Path(frame.filename).parts)]
        place = "".join(f" ({Path(frame.filename).name}, line {frame.lineno})" for frame in own[-1:])
        raise SimulationError(f"{where} raised {type(error).__name__}: {error}{place}") from error


def imported(reference: str) -> Any:
    """From `module:name` or `file.py:name`. The working folder is searched too, as `python -m` would."""
    source, _, name = reference.rpartition(":")
    if not source or not name:
        raise SimulationError(f"Give {reference!r} as module:name, such as mine:make for make in mine.py.")
    folder, module = (Path(source).parent, Path(source).stem) if source.endswith(".py") else (Path(), source)
    if (searched := str(folder.resolve())) not in sys.path:
        sys.path.insert(0, searched)
    importlib.invalidate_caches()
    try:
        found = called(lambda: importlib.import_module(module), f"Importing {source}")
    except SimulationError as error:
        if isinstance(cause := error.__cause__, ModuleNotFoundError) and f"{module}.".startswith(f"{cause.name}."):
            raise SimulationError(f"There is no module {module!r} in {searched} or on Python's path.") from None
        raise
    file = getattr(found, "__file__", None) or module
    if source.endswith(".py") and Path(file).resolve() != Path(source).resolve():
        raise SimulationError(f"{source} cannot be loaded, since {file} has the same name. Rename it.")
    try:
        return attrgetter(name)(found)
    except AttributeError:
        raise SimulationError(f"{file} has no {name!r}.") from None


def name_of(thing: Any) -> str:
    thing = getattr(thing, "func", thing)  # of a `functools.partial`
    return str(getattr(thing, "__name__", type(thing).__name__))


def numbers_in(values: Any, *shapes: tuple[int, ...]) -> Floats | None:
    """As a new array, or None unless they are finite and have one of these shapes."""
    try:
        array = np.array(values, np.float64)
    except (TypeError, ValueError):
        return None
    return array if array.shape in shapes and np.isfinite(array).all() else None
