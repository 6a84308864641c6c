"""Runs experiments' trials in parallel, keeps each on disk, and averages them in order.

A study that was interrupted resumes from the trials on disk. Averaging in the order of the trials' numbers makes the
result the same on any number of workers, and after any interruption.
"""

import hashlib
import platform
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass, field
from importlib import import_module
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fairrmab.engine.compile_cache import source_digest
from fairrmab_sim import display
from fairrmab_sim.reproduce.experiments import Experiment, Measures
from fairrmab_sim.running.moments import Moments
from fairrmab_sim.running.trial import Seeds


class _Task(NamedTuple):
    experiment: Experiment
    trial: int


def code_versions() -> dict[str, str]:
    """All that a trial's result depends on, besides its experiment and seed."""
    source = source_digest(Path(import_module(package).__path__[0]) for package in ("fairrmab", "fairrmab_sim"))
    libraries = {name: version(name) for name in ("fairrmab", "numpy", "scipy", "numba")}
    return libraries | {"python": platform.python_version(), "source": source}


def _load(path: Path) -> Measures | None:
    """None for a trial that is missing or damaged."""
    try:
        with path.open("rb") as file, np.load(file) as stored:
            return dict(stored)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error):
        return None


def _save(path: Path, measures: Mapping[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial")
    with partial.open("wb") as file:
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
    width: int  # how many trials the executor runs at once
    url: str | None
    code: dict[str, str] = field(default_factory=code_versions)

    def _path(self, experiment: Experiment, seed: int, trial: int) -> Path:
        identity = repr((self.code, experiment, seed, self.url is not None))
        digest = hashlib.sha256(identity.encode()).hexdigest()[:10]
        return self.folder / f"{experiment.name}-{digest}" / f"{trial}.npz"

    def _missing(self, counts: Mapping[Experiment, int], seed: int) -> Iterator[_Task]:
        """The trials that are not on disk. The experiments are interleaved, so that the time left can be estimated."""
        most = max(counts.values())
        for turn in range(most):
            for experiment, count in counts.items():
                trial = turn * count // most
                has_turn = (turn + 1) * count // most > trial  # One with fewer trials sits some turns out.
                if has_turn and _load(self._path(experiment, seed, trial)) is None:
                    yield _Task(experiment, trial)

    def _run_missing(self, label: str, counts: Mapping[Experiment, int], seed: int) -> None:
        efforts = {experiment: _effort(experiment) for experiment in counts}
        left = Counter(task.experiment for task in self._missing(counts, seed))
        total = sum(counts.values())
        if left.total() < total:
            display.note(f"{label}: {total - left.total():,} of {total:,} trials are already done.")
        running: dict[Future[Measures], _Task] = {}
        tasks = self._missing(counts, seed)
        with display.progress(label, sum(efforts[experiment] * n for experiment, n in left.items())) as advance:
            while True:
                # Enough to keep every worker busy, and few enough that memory does not grow with the trials.
                for task in islice(tasks, 2 * self.width - len(running)):
                    future = self.executor.submit(task.experiment.measure, Seeds(seed, task.trial), self.url)
                    running[future] = task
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
