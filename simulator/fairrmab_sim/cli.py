"""The `fairrmab-sim` command: `run`, `replay`, `backtest` and `reproduce`.

The last imports its module only when it is called, since matplotlib takes long to load.
"""

import json
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

from fairrmab import limits
from fairrmab.cli import file_options as files
from fairrmab.cli.rule_options import StateCuts, numbers
from fairrmab.cli.terminal import new_command, run_command, with_flag_groups
from fairrmab_sim import display
from fairrmab_sim.backtesting import running as backtesting
from fairrmab_sim.baselines import BASELINES
from fairrmab_sim.comparing import (
    Comparison,
    environment_worlds,
    named_worlds,
    trace_worlds,
)
from fairrmab_sim.running.runner import Worlds
from fairrmab_sim.settings import Settings, given_settings
from fairrmab_sim.worlds.field import ALL_SCENARIOS
from fairrmab_sim.worlds.world import SimulationError

app = new_command("Runs fairrmab's policies in simulated worlds, in-process or through a running service.")
Url = Annotated[str | None, Option(help="A running service. Its key is read from FAIRRMAB_API_KEY.")]
Seed = Annotated[int, Option(min=0)]
AsJson = Annotated[bool, Option("--json", help="Print JSON and not a table.")]
EpisodeLength = Annotated[int | None, Option(min=1, max=limits.MAX_STEPS, help="H: steps between re-solves.")]
_POLICY_HELP = f"A service policy, your own as module:Class, or one of {', '.join(BASELINES)}. Repeat it to compare."


class RunFlags(NamedTuple):
    url: Url = None
    policies: Annotated[list[str] | None, Option("--policy", help=_POLICY_HELP, show_default="fair-plus")] = None
    episode_length: EpisodeLength = None
    grace: Annotated[int | None, Option(min=0, max=limits.MAX_STEPS, show_default="H")] = None
    trials: Annotated[int, Option(min=1)] = 1
    seed: Seed = 0
    out: Annotated[Path | None, Option(help="A folder for plots of reward and floors.")] = None
    as_json: AsJson = False


def _nan_as_none(value: Any) -> float | None:
    return None if math.isnan(value) else float(value)


def _report(comparison: Comparison, flags: RunFlags) -> dict[str, Any]:
    results = []
    for policy, result in comparison.results.items():
        means = {name: _nan_as_none(mean) for name, mean in result.measures.mean.items()}
        margins = {name: _nan_as_none(result.measures.margin(name)) for name in means} if flags.trials > 1 else None
        results.append({"policy": policy, **means, "margins": margins, "deployments": result.deployments})
    world = comparison.world
    return {
        "scenario": world.name,
        "arms": world.n_founders,
        "budget": world.budget,
        "steps": world.steps,
        "trials": flags.trials,
        "seed": flags.seed,
        "results": results,
    }


def _simulate(worlds_with: Callable[[Settings], Worlds], flags: RunFlags, **settings: Any) -> None:
    worlds = worlds_with(given_settings(episode_length=flags.episode_length, grace=flags.grace, **settings))
    policies = flags.policies or ["fair-plus"]
    comparison = Comparison.run(worlds, policies, trials=flags.trials, seed=flags.seed, url=flags.url, out=flags.out)
    report = _report(comparison, flags)
    if flags.as_json:
        print(json.dumps(report, indent=2))
    else:
        display.closing_table(report, flags.url)
    if flags.out:
        display.note(f"The plots are in {flags.out}")


@app.command()
@with_flag_groups
def run(
    flags: RunFlags,
    scenario: Annotated[str | None, Argument(help=f"{', '.join(ALL_SCENARIOS)}, or a JSON or TOML file.")] = None,
    env: Annotated[str | None, Option(help="In place of a scenario: your environment, as module:factory.")] = None,
    episodes: Annotated[int | None, Option(min=1, max=limits.MAX_STEPS, help="K.")] = None,
    budget: Annotated[int | None, Option(min=1, max=limits.MAX_ARMS, show_default="the world's")] = None,
    min_share: Annotated[float | None, Option(help="Every arm's floor.", show_default="the world's")] = None,
) -> None:
    """Run a scenario, or a world of your own."""
    if bool(scenario) == bool(env):
        raise SimulationError("Give either a scenario, such as cohort, or --env.")
    worlds = partial(named_worlds, scenario) if scenario else partial(environment_worlds, env)
    _simulate(worlds, flags, episodes=episodes, budget=budget, min_share=min_share)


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
    _simulate(partial(trace_worlds, trace, encoding=encoding, sheet=sheet), flags, budget=budget, min_share=min_share)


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
        Option("--policy", help="Such as greedy, or module:Class. Repeat it.", show_default="fair-plus, random"),
    ] = None,
    score: Annotated[str | None, Option(help="The title of a column of your own scores, to try as a policy.")] = None,
    against: Annotated[
        str | None, Option(help="The policy that the others are compared with.", show_default="the best simple rule")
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
    report = backtesting.backtest(
        log,
        policies or ["fair-plus", "random"],
        budget=budget,
        propensity=propensity,
        score=score,
        against=against,
        min_share=min_share,
        states=[label.strip() for label in states.split(",")] if states else None,
        state_rewards=numbers(state_rewards, "--state-rewards"),
        state_cuts=numbers(state_cuts, "--state-cuts"),
        seed=seed,
        out=out,
        **file._asdict(),
        **timing.options(),
    )
    if out:
        display.note(f"The report is {out / 'index.html'}")
    if as_json:
        print(json.dumps(report, indent=2))
    else:
        display.backtest_table(report)


@app.command()
def reproduce(
    out: Annotated[Path, Option(help="The folder for the report. A run that was interrupted resumes from it.")],
    quick: Annotated[bool, Option("--quick", help="Every experiment at a small size, to check the set-up.")] = False,
    trials: Annotated[int | None, Option(min=1, help="For every experiment.", show_default="100")] = None,
    synthetic_trials: Annotated[
        int | None, Option(min=1, help="For the main run of `synthetic` alone.", show_default="as --trials")
    ] = None,
    fair_ucrl_trials: Annotated[
        int | None, Option(min=1, help="For Fair-UCRL alone on `synthetic`.", show_default="1,000, or as --trials")
    ] = None,
    url: Url = None,
    scheduler: Annotated[str | None, Option(help="A Dask scheduler's address.", show_default="local cores")] = None,
    jobs: Annotated[int | None, Option(min=1, help="Local processes.", show_default="one per core")] = None,
    seed: Seed = 0,
) -> None:
    """Run every experiment of the paper, and judge each of its claims."""
    from fairrmab_sim.reproduce.study import Options, reproduce

    options = Options(
        out=out,
        quick=quick,
        trials=trials,
        url=url,
        scheduler=scheduler,
        jobs=jobs,
        seed=seed,
        synthetic_trials=synthetic_trials,
        fair_ucrl_trials=fair_ucrl_trials,
    )
    for claim in reproduce(options):
        print(f"{claim.verdict:>13}  {claim.text}")
    print(f"\nThe report is {out / 'index.html'}")


def main() -> None:
    run_command(app, SimulationError)
