"""Which experiments make up the study, and how many trials does each get?

`reproduce` tunes SoftFair on pilot trials, runs every experiment, and writes the report.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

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
_RIVALS = [name for name in BASELINES if name not in OTHER_RIVALS]
POLICIES = ("fair-plus", "fair-ucrl", "g-fair-ucrl", REFERENCE, *_RIVALS)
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
    synthetic_trials: int | None
    fair_ucrl_trials: int | None


class Scale(NamedTuple):
    sides: tuple[int, ...]  # K = H of the growth runs; the last is that of the main runs
    synthetic_arms: int
    cohort_arms: int
    trials: int
    fair_ucrl_trials: int  # on `synthetic`, whose trials differ most
    pilot_trials: int


FULL = Scale(
    sides=(20, 40, 80, 160), synthetic_arms=300, cohort_arms=2000, trials=100, fair_ucrl_trials=1000, pilot_trials=3
)
QUICK = Scale(sides=(3, 6, 12), synthetic_arms=30, cohort_arms=100, trials=2, fair_ucrl_trials=3, pilot_trials=1)


def _main_runs(scale: Scale) -> list[Experiment]:
    sizes = {"synthetic": scale.synthetic_arms}
    paper = [Experiment(name, name, POLICIES, side=scale.sides[-1], size=sizes.get(name)) for name in PAPER_WORLDS]
    return [*paper, Experiment("cohort", "cohort", POLICIES, size=scale.cohort_arms)]


def _further_runs(scale: Scale) -> list[Experiment]:
    compared = ("fair-plus", "fair-ucrl", REFERENCE)
    growth = [
        replace(run, name=f"growth-{run.name}-{side}", policies=compared, side=side)
        for run in _main_runs(scale)
        if run.name in PAPER_WORLDS
        for side in scale.sides[:-1]
    ]
    cohorts = [
        Experiment(name, name, (*compared, "greedy", "round-robin", "random"), size=scale.cohort_arms)
        for name in ("cohort-untidy", "cohort-warm")
    ]
    gaps = [Experiment(f"gap-{size}", "synthetic", (REFERENCE,), side=scale.sides[-1], size=size) for size in GAP_SIZES]
    attractor = Attractor("attractor", "synthetic", (REFERENCE,), side=scale.sides[-1], size=scale.synthetic_arms)
    return [*cohorts, *growth, *gaps, attractor]


def _sweep_soft_fair(trials: Trials, scale: Scale, seed: int) -> dict[str, list[dict[str, float]]]:
    """For each main run, what SoftFair loses and leaves short with each sharpness c."""
    sweep = tuple(f"softfair:{sharpness:g}" for sharpness in SHARPNESS_SWEEP)
    pilots = {replace(run, name=f"pilot-{run.name}", policies=sweep): scale.pilot_trials for run in _main_runs(scale)}
    averages = trials.averages("Tuning SoftFair", pilots, seed + PILOT_SEEDS)
    return {
        pilot.scenario: [
            {"c": sharpness} | {name: float(averages[pilot.name].mean[name][place]) for name in ("lost", "short")}
            for place, sharpness in enumerate(SHARPNESS_SWEEP)
        ]
        for pilot in pilots
    }


def _tuned(run: Experiment, sweep: list[dict[str, float]]) -> Experiment:
    """The run, with SoftFair at the sharpness that lost least in its pilots."""
    best = min(sweep, key=lambda point: point["lost"])["c"]
    policies = tuple(f"softfair:{best:g}" if policy == "softfair" else policy for policy in run.policies)
    return replace(run, policies=policies)


def _trial_counts(runs: list[Experiment], scale: Scale, options: Options) -> dict[Experiment, int]:
    """Fair-UCRL gets a run to itself where it is to have more trials than the others."""
    counts = dict.fromkeys(runs, options.trials or scale.trials)
    synthetic = next(run for run in runs if run.name == "synthetic")
    counts[synthetic] = options.synthetic_trials or counts[synthetic]
    fair_ucrl_trials = options.fair_ucrl_trials or options.trials or scale.fair_ucrl_trials
    if fair_ucrl_trials > counts[synthetic]:
        counts[replace(synthetic, name=FAIR_UCRL_ALONE, policies=("fair-ucrl",))] = fair_ucrl_trials
    return counts


def reproduce(options: Options) -> list[Claim]:
    scale = QUICK if options.quick else FULL
    options.out.mkdir(parents=True, exist_ok=True)
    warm_up()  # Once, and not in every worker.
    workers = dask_workers(options.scheduler) if options.scheduler else local_workers(options.jobs)
    with workers as (executor, width):
        trials = Trials(folder=options.out / "trials", executor=executor, width=width, url=options.url)
        sweeps = _sweep_soft_fair(trials, scale, options.seed)
        runs = [_tuned(run, sweeps[run.name]) for run in _main_runs(scale)] + _further_runs(scale)
        counts = _trial_counts(runs, scale, options)
        findings = Findings({run.name: run for run in counts}, trials.averages("Experiments", counts, options.seed))
    setup = {
        "quick": options.quick,
        "seed": options.seed,
        "through_service": options.url is not None,
        "pilot_seed": options.seed + PILOT_SEEDS,
        "softfair_sweep": sweeps,
    }
    return write_report(options.out, findings, setup)
