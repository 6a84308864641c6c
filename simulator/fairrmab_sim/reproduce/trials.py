"""Runs experiments' trials in parallel, keeps each on disk, and averages them in order.

The order is what makes the result the same on any number of workers, and after any interruption.
"""

import hashlib
import platform
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass, field
from importlib import import_module
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from fairrmab.engine.compile_cache import source_digest
from fairrmab_sim import display
from fairrmab_sim.reproduce.experiments import Experiment, Measures
from fairrmab_sim.running.moments import Moments
from fairrmab_sim.running.trial import Seeds

_Task = tuple[Experiment, int]


def code_versions() -> dict[str, str]:
    """All that a trial's result depends on, besides its experiment and seed."""
    source = source_digest(Path(import_module(package).__path__[0]) for package in ("fairrmab", "fairrmab_sim"))
    libraries = {name: version(name) for name in ("fairrmab", "numpy", "scipy", "numba")}
    return libraries | {"python": platform.python_version(), "source": source}


def _load(path: Path) -> Measures | None:
    try:
        with path.open("rb") as file, np.load(file) as stored:
            return dict(stored)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error):
        return None


def _save(path: Path, measures: Mapping[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with (partial := path.with_suffix(".partial")).open("wb") as file:
        np.savez_compressed(file, **measures)
    partial.replace(path)


def _effort(experiment: Experiment) -> float:
    """In proportion to a trial's time, roughly. It only paces the progress bar."""
    world = experiment.world(Seeds(0, 0))
    return len(experiment.policies) * (world.steps * (1 + world.n_arms / 200) + world.episodes * 100)


@dataclass
class Trials:
    folder: Path
    executor: Executor
    width: int
    url: str | None
    code: dict[str, str] = field(default_factory=code_versions)

    def _path(self, experiment: Experiment, seed: int, trial: int) -> Path:
        identity = repr((self.code, experiment, seed, self.url is not None))
        return self.folder / f"{experiment.name}-{hashlib.sha256(identity.encode()).hexdigest()[:10]}" / f"{trial}.npz"

    def _missing(self, counts: Mapping[Experiment, int], seed: int) -> Iterator[_Task]:
        """Trial by trial across the experiments, so that the pace so far foretells the time left."""
        most = max(counts.values())
        for turn in range(most):
            for experiment, count in counts.items():
                trial = turn * count // most
                if (turn + 1) * count // most > trial and _load(self._path(experiment, seed, trial)) is None:
                    yield experiment, trial

    def _run_missing(self, label: str, counts: Mapping[Experiment, int], seed: int) -> None:
        efforts = {experiment: _effort(experiment) for experiment in counts}
        left: dict[Experiment, int] = defaultdict(int)
        for experiment, _ in self._missing(counts, seed):
            left[experiment] += 1
        if done := sum(counts.values()) - sum(left.values()):
            display.note(f"{label}: {done:,} of {sum(counts.values()):,} trials are already done.")
        running: dict[Future[Measures], _Task] = {}
        tasks = self._missing(counts, seed)
        with display.progress(label, sum(efforts[experiment] * n for experiment, n in left.items())) as advance:
            while True:
                for experiment, trial in islice(tasks, 2 * self.width - len(running)):
                    running[self.executor.submit(experiment.measure, Seeds(seed, trial), self.url)] = experiment, trial
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    experiment, trial = running.pop(future)
                    _save(self._path(experiment, seed, trial), future.result())
                    advance(efforts[experiment])

    def averages(self, label: str, counts: Mapping[Experiment, int], seed: int) -> dict[str, Moments]:
        self._run_missing(label, counts, seed)
        averages = {experiment.name: Moments() for experiment in counts}
        for experiment, count in counts.items():
            for trial in range(count):
                measures = _load(self._path(experiment, seed, trial))
                assert measures is not None, "it was checked or written a moment ago"
                averages[experiment.name].add(measures)
        return averages
