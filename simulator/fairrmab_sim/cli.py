"""The `fairrmab-sim` command."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from numpy.random import Generator
from typer import Argument, Option

from fairrmab import limits
from fairrmab.cli import file_options as files
from fairrmab.cli.rule_options import StateCuts, numbers
from fairrmab.cli.terminal import new_command, run_command, with_flag_groups
from fairrmab.files.history import HistoryOptions
from fairrmab_sim import display
from fairrmab_sim.baselines import BASELINES, policy_named
from fairrmab_sim.running.runner import REFERENCE, refusal_of, run_trials
from fairrmab_sim.running.trial import Seeds
from fairrmab_sim.worlds.field import FIELD_SCENARIOS
from fairrmab_sim.worlds.scenarios import SCENARIOS, Scenario
from fairrmab_sim.worlds.traces import read_trace, trace_world
from fairrmab_sim.worlds.world import SimulationError, World
from fairrmab_sim.worlds.worldfile import read_world

NAMED = SCENARIOS | FIELD_SCENARIOS
app = new_command("Runs fairrmab's policies in simulated worlds, in-process or through a running service.")
Url = Annotated[str | None, Option(help="A running service. Its key is read from FAIRRMAB_API_KEY.")]
Seed = Annotated[int, Option(min=0)]
AsJson = Annotated[bool, Option("--json", help="Print JSON and not a table.")]
_POLICY_HELP = f"A service policy, or a baseline: {', '.join(BASELINES)}. Repeat it to compare."


class RunFlags(NamedTuple):
    url: Url = None
    policies: Annotated[list[str] | None, Option("--policy", help=_POLICY_HELP, show_default="fair-plus")] = None
    episode_length: Annotated[int | None, Option(min=1, max=limits.MAX_STEPS, help="H: steps between re-solves.")] = (
        None
    )
    grace: Annotated[int | None, Option(min=0, max=limits.MAX_STEPS, show_default="H")] = None
    trials: Annotated[int, Option(min=1)] = 1
    seed: Seed = 0
    as_json: AsJson = False


def _scenario_named(name: str) -> Scenario:
    if name in NAMED:
        return NAMED[name]
    if Path(name).suffix or Path(name).is_file():
        return read_world(Path(name))
    raise SimulationError(f"There is no scenario {name!r}. Choose from {', '.join(NAMED)}, or give a world's file.")


def _check_share(min_share: float) -> None:
    if not 0 <= min_share <= 1:
        raise SimulationError("--min-share: give a share from 0 to 1.")


def _simulate(scenario: Scenario, flags: RunFlags, episodes: int | None = None) -> None:
    url, policies, episode_length, grace, trials, seed, as_json = flags
    changes: dict[str, Any] = {"episodes": episodes, "episode_length": episode_length, "grace": grace}

    def changed(rng: Generator) -> World:
        return replace(scenario(rng), **{name: value for name, value in changes.items() if value is not None})

    policies = list(dict.fromkeys(policies or ["fair-plus"]))
    rng = Seeds(seed, 0).stream("world")
    world = changed(rng)
    for policy in policies:
        policy_named(policy, rng)
        if refusal := refusal_of(world, policy):
            raise SimulationError(refusal)
        if url and policy.partition(":")[0] in BASELINES:
            display.note(f"The baseline {policy} runs in-process: the service does not offer it.")
    runs = len({*policies, REFERENCE}) + 2  # The gain takes two of its own.
    with display.progress(world.name, trials * world.steps * runs) as advance:
        results = run_trials(changed, policies, trials, seed, url, advance)
    report = {"scenario": world.name, "arms": world.n_founders, "budget": world.budget, "steps": world.steps}
    report |= {"trials": trials, "seed": seed, "results": results}
    if as_json:
        print(json.dumps(report, indent=2))
    else:
        display.closing_table(report, url)


@app.command()
@with_flag_groups
def run(
    scenario: Annotated[str, Argument(help=f"{', '.join(NAMED)}, or a JSON or TOML file.")],
    flags: RunFlags,
    episodes: Annotated[int | None, Option(min=1, max=limits.MAX_STEPS, help="K.")] = None,
) -> None:
    """Run a scenario, or a world of your own."""
    _simulate(_scenario_named(scenario), flags, episodes)


@app.command()
@with_flag_groups
def replay(
    trace: Annotated[Path, Argument(help="CSV with a column per arm and a row per step.")],
    budget: Annotated[int, Option(min=1, max=limits.MAX_ARMS)],
    flags: RunFlags,
    min_share: Annotated[float, Option(help="Every arm's floor, from 0 to 1.")] = 0,
    encoding: files.Encoding = None,
    sheet: files.Sheet = None,
) -> None:
    """Run on a recorded trace. An active arm earns the next row's value."""
    _check_share(min_share)
    recorded = read_trace(trace.read_bytes(), encoding, sheet)
    display.note(" ".join(recorded.notes))
    world = trace_world(recorded, trace.stem, budget, min_share)
    _simulate(lambda rng: world, flags)


@app.command()
@with_flag_groups
def backtest(
    log: Annotated[Path, Argument(help="A history file whose actions were drawn at random.")],
    budget: Annotated[int, Option(min=1, max=limits.MAX_ARMS, help="Arms that a policy picks per step.")],
    file: files.FileFlags,
    timing: files.HistoryFlags,
    propensity: Annotated[float | None, Option(help="The chance of each action, unless a column gives it.")] = None,
    min_share: Annotated[float, Option(help="Every arm's floor, from 0 to 1.")] = 0,
    policies: Annotated[
        list[str] | None,
        Option("--policy", help="Such as greedy or best-record. Repeat it.", show_default="fair-plus, random"),
    ] = None,
    out: Annotated[Path | None, Option(help="A folder for a report with a plot.")] = None,
    states: Annotated[str | None, Option(help="Labels, as in low,high.", show_default="those found")] = None,
    state_rewards: Annotated[
        str | None, Option(help="One per state. An action's outcome is then the next state.")
    ] = None,
    state_cuts: StateCuts = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Estimate what an activation gains among the arms that each policy would have picked."""
    from fairrmab_sim.backtest import report as reports
    from fairrmab_sim.backtest.log import Reading, read_log
    from fairrmab_sim.backtest.scoring import Plan

    _check_share(min_share)
    labels = [label.strip() for label in states.split(",")] if states else None
    reading = Reading(
        labels, numbers(state_cuts, "--state-cuts"), numbers(state_rewards, "--state-rewards"), propensity
    )
    rows = read_log(file.upload(log), HistoryOptions(**timing.options()), reading)
    compared = list(dict.fromkeys(policies or ["fair-plus", "random"]))
    report = reports.backtest(rows, compared, Plan(budget, min_share, seed))
    if out:
        reports.write_report(report, log.name, out)
        display.note(f"The report is {out / 'index.html'}")
    if as_json:
        print(json.dumps(report, indent=2))
    else:
        display.backtest_table(report)


@app.command()
def reproduce(
    out: Annotated[Path, Option(help="The folder for the report. A run that was interrupted resumes from it.")],
    quick: Annotated[bool, Option("--quick", help="Every experiment at a small size, to check the set-up.")] = False,
    trials: Annotated[int | None, Option(min=1, show_default="20 of the large worlds, 100 of the small")] = None,
    synthetic_trials: Annotated[
        int | None, Option(min=1, help="For the main run of `synthetic` alone.", show_default="as --trials")
    ] = None,
    url: Url = None,
    scheduler: Annotated[str | None, Option(help="A Dask scheduler's address.", show_default="local cores")] = None,
    jobs: Annotated[int | None, Option(min=1, help="Local processes.", show_default="one per core")] = None,
    seed: Seed = 0,
) -> None:
    """Run every experiment of the paper, and judge each of its claims."""
    from fairrmab_sim.reproduce.study import Options, reproduce

    claims = reproduce(Options(out, quick, trials, url, scheduler, jobs, seed, synthetic_trials))
    for claim in claims:
        print(f"{claim.verdict:>13}  {claim.text}")
    print(f"\nThe report is {out / 'index.html'}")


def main() -> None:
    run_command(app, SimulationError)
