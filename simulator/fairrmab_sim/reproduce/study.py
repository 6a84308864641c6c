"""The whole study: tune the baseline that needs it, run every experiment, and write the report."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fairrmab.engine.warmup import warm_up
from fairrmab_sim.baselines import BASELINES
from fairrmab_sim.baselines.softfair import SHARPNESS_SWEEP
from fairrmab_sim.reproduce.claims import Claim
from fairrmab_sim.reproduce.experiments import FAIR_UCRL_ALONE, PAPER_WORLDS, Attractor, Experiment
from fairrmab_sim.reproduce.findings import Findings
from fairrmab_sim.reproduce.report import write_report
from fairrmab_sim.reproduce.trials import Trials
from fairrmab_sim.reproduce.workers import dask_workers, local_workers
from fairrmab_sim.running.runner import REFERENCE

OTHER_RIVALS = ("thompson", "best-record", "rota")  # in the field's worlds and in backtests; no claim here needs them
POLICIES = ("fair-plus", "fair-ucrl", "g-fair-ucrl", REFERENCE, *(p for p in BASELINES if p not in OTHER_RIVALS))
GAP_SIZES = (30, 60, 150, 300, 600)
PILOT_SEEDS = 2**40  # added to the seed, so that SoftFair is not tuned on the trials that judge it


@dataclass(frozen=True)
class Options:
    out: Path
    quick: bool
    trials: int | None
    url: str | None
    scheduler: str | None
    jobs: int | None
    seed: int
    synthetic_trials: int | None = None
    fair_ucrl_trials: int | None = None


class Scale(NamedTuple):
    sides: tuple[int, ...]  # K = H of the growth runs; the last is that of the main runs
    synthetic_arms: int
    cohort_arms: int
    trials: int
    fair_ucrl_trials: int  # on `synthetic`, whose trials differ most
    pilot_trials: int


FULL = Scale((20, 40, 80, 160), 300, 2000, trials=100, fair_ucrl_trials=1000, pilot_trials=3)
QUICK = Scale((3, 6, 12), 30, 100, trials=2, fair_ucrl_trials=3, pilot_trials=1)


def _main_runs(scale: Scale) -> list[Experiment]:
    sizes = {"synthetic": scale.synthetic_arms}
    paper = [Experiment(name, name, POLICIES, scale.sides[-1], sizes.get(name)) for name in PAPER_WORLDS]
    return [*paper, Experiment("cohort", "cohort", POLICIES, size=scale.cohort_arms)]


def _further_runs(scale: Scale) -> list[Experiment]:
    compared = ("fair-plus", "fair-ucrl", REFERENCE)
    growth = [
        replace(run, name=f"growth-{run.name}-{side}", policies=compared, side=side)
        for run in _main_runs(scale)[: len(PAPER_WORLDS)]
        for side in scale.sides[:-1]
    ]
    cohorts = [
        Experiment(name, name, (*compared, "greedy", "round-robin", "random"), size=scale.cohort_arms)
        for name in ("cohort-untidy", "cohort-warm")
    ]
    gaps = [Experiment(f"gap-{size}", "synthetic", (REFERENCE,), scale.sides[-1], size) for size in GAP_SIZES]
    attractor = Attractor("attractor", "synthetic", (REFERENCE,), scale.sides[-1], scale.synthetic_arms)
    return [*cohorts, *growth, *gaps, attractor]


def _sweep_soft_fair(trials: Trials, scale: Scale, seed: int) -> dict[str, list[dict[str, float]]]:
    sweep = tuple(f"softfair:{sharpness:g}" for sharpness in SHARPNESS_SWEEP)
    pilots = {replace(run, name=f"pilot-{run.name}", policies=sweep): scale.pilot_trials for run in _main_runs(scale)}
    averages = trials.averages("Tuning SoftFair", pilots, seed + PILOT_SEEDS)
    return {
        pilot.scenario: [
            {"c": sharpness} | {name: float(averages[pilot.name].mean[name][row]) for name in ("lost", "short")}
            for row, sharpness in enumerate(SHARPNESS_SWEEP)
        ]
        for pilot in pilots
    }


def _counts(runs: list[Experiment], scale: Scale, options: Options) -> dict[Experiment, int]:
    """Fair-UCRL gets a run to itself where it is to have more trials than the others."""
    counts, synthetic = dict.fromkeys(runs, options.trials or scale.trials), runs[0]
    counts[synthetic] = options.synthetic_trials or counts[synthetic]
    if (more := options.fair_ucrl_trials or options.trials or scale.fair_ucrl_trials) > counts[synthetic]:
        counts[replace(synthetic, name=FAIR_UCRL_ALONE, policies=("fair-ucrl",))] = more
    return counts


def reproduce(options: Options) -> list[Claim]:
    scale = QUICK if options.quick else FULL
    options.out.mkdir(parents=True, exist_ok=True)
    warm_up()  # Once, and not in every worker.
    with dask_workers(options.scheduler) if options.scheduler else local_workers(options.jobs) as (executor, width):
        trials = Trials(options.out / "trials", executor, width, options.url)
        sweeps, runs = _sweep_soft_fair(trials, scale, options.seed), []
        for run in _main_runs(scale):
            best = SHARPNESS_SWEEP[np.argmin([point["lost"] for point in sweeps[run.name]])]
            runs.append(replace(run, policies=tuple(f"{p}:{best:g}" if p == "softfair" else p for p in POLICIES)))
        runs += _further_runs(scale)
        counts = _counts(runs, scale, options)
        findings = Findings({run.name: run for run in counts}, trials.averages("Experiments", counts, options.seed))
    setup = {"quick": options.quick, "seed": options.seed, "through_service": options.url is not None}
    return write_report(
        options.out, findings, setup | {"pilot_seed": options.seed + PILOT_SEEDS, "softfair_sweep": sweeps}
    )
