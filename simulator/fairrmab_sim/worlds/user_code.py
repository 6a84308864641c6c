"""Imports a user's own class or function by name, and turns its faults into messages that say where they arose."""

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
    """Call a user's code. If it raises, the message begins with `where`, as in "In step 3, the policy Mine"."""
    try:
        return function()
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if not {"site-packages", "fairrmab_sim"} & set(Path(frame.filename).parts)]
        place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
        raise SimulationError(f"{where} raised {type(error).__name__}: {error}{place}") from error


def imported(reference: str) -> Any:
    """What `module:name` or `file.py:name` refers to. The working folder is searched too, as by `python -m`."""
    source, _, name = reference.rpartition(":")
    if not source or not name:
        raise SimulationError(f"Give {reference!r} as module:name, such as mine:make for make in mine.py.")
    is_file = source.endswith(".py")
    module = Path(source).stem if is_file else source
    folder = Path(source).parent if is_file else Path()
    searched = str(folder.resolve())
    if searched not in sys.path:
        sys.path.insert(0, searched)
    importlib.invalidate_caches()
    try:
        found = called(lambda: importlib.import_module(module), f"Importing {source}")
    except SimulationError as error:
        cause = error.__cause__
        # The missing module may instead be one that the user's module imports.
        if isinstance(cause, ModuleNotFoundError) and f"{module}.".startswith(f"{cause.name}."):
            raise SimulationError(f"There is no module {module!r} in {searched} or on Python's path.") from None
        raise
    file = getattr(found, "__file__", None) or module
    if is_file and Path(file).resolve() != Path(source).resolve():
        raise SimulationError(f"{source} cannot be loaded, since {file} has the same name. Rename it.")
    try:
        return attrgetter(name)(found)
    except AttributeError:
        raise SimulationError(f"{file} has no {name!r}.") from None


def name_of(thing: Any) -> str:
    thing = getattr(thing, "func", thing)  # of a `functools.partial`
    return str(getattr(thing, "__name__", type(thing).__name__))


def numbers_in(values: Any, *shapes: tuple[int, ...]) -> Floats | None:
    """The values as a new array, or None unless they are finite numbers in one of these shapes."""
    try:
        array = np.array(values, np.float64)
    except (TypeError, ValueError):
        return None
    return array if array.shape in shapes and np.isfinite(array).all() else None
