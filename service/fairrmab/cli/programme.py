"""The commands that set a programme up, against a running service."""

from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from typer import Option, Typer

from fairrmab.cli.file_options import Features, FileFlags, HistoryFlags
from fairrmab.cli.rule_options import RuleFlags, numbers
from fairrmab.cli.shared import DryRun, SkipUnknown, Target, connect, show, show_settings, tell
from fairrmab.cli.terminal import with_flag_groups
from fairrmab.files.features import feature_kinds
from fairrmab.files.roster import NO_FLOORS, read_roster

app = Typer()


class Founding(NamedTuple):
    """Flags that are fields of the request as they stand."""

    budget: Annotated[int, Option(help="Arms activated per step.")]
    passive_rewards: Annotated[bool, Option("--passive-rewards", help="Idle arms earn too.")] = False
    policy: str = "fair-plus"
    episode_length: Annotated[int, Option(help="Steps between re-solves.")] = 20
    grace: Annotated[int | None, Option(help="Steps by which an arm may trail.", show_default="one episode")] = None
    seed: int | None = None


@app.command()
@with_flag_groups
def create(
    target: Target,
    founding: Founding,
    rules: RuleFlags,
    reading: FileFlags,
    states: Annotated[str, Option(help="Labels, as in low,high, or their count.")],
    roster: Annotated[Path | None, Option(help="CSV or .xlsx with columns id,min_share,class.")] = None,
    features: Features = None,
    state_rewards: Annotated[str | None, Option(help="A known reward per state, as in 0,1.")] = None,
    reward_range: Annotated[str | None, Option(show_default="0,1")] = None,
) -> None:
    """Create a deployment, with its roster if one is given."""
    counted = states.isdecimal() and len(states) < 4
    labels = [str(state) for state in range(int(states))] if counted else [part.strip() for part in states.split(",")]
    fields = rules.given(**founding._asdict(), state_rewards=numbers(state_rewards, "--state-rewards", len(labels)))
    fields["reward_range"] = numbers(reward_range, "--reward-range", 2)
    if roster:
        groups = {"group": [group["id"] for group in fields.get("groups", [])]}
        fields["arms"], table = read_roster(reading.upload(roster), {}, groups, feature_kinds(features, {}))
        tell([note for note in table.notes if note != NO_FLOORS or not rules.min_share], table.ignored)
    created = connect(target.url).create(target.deployment, states=labels, **fields)
    if roster and (reading.column or reading.value) and not created.details()["file_options"]:
        created.import_roster(roster, features=features, resume=False, **reading._asdict())  # So that it remembers.
    show_settings(created.details())


@app.command()
@with_flag_groups
def change(
    target: Target,
    rules: RuleFlags,
    budget: Annotated[int | None, Option(help="Arms activated per step.")] = None,
    grace: Annotated[int | None, Option(help="Steps by which an arm may trail.")] = None,
    remove: Annotated[
        Literal["max-gap", "first-gap", "groups", "half-life", "state-cuts"] | None,
        Option(help="A rule to take back."),
    ] = None,
) -> None:
    """Change the budget, the grace or the rules. The groups that are given replace all others."""
    asked = rules.given(budget=budget, grace=grace) | ({remove.replace("-", "_"): None} if remove else {})
    show_settings(target.found().change(**asked))


@app.command()
@with_flag_groups
def roster(
    target: Target,
    file: Path,
    reading: FileFlags,
    dry_run: DryRun = False,
    resume: Annotated[bool, Option(help="Whether retired arms that are listed come back.")] = True,
    absent: Annotated[Literal["keep", "retire"], Option(help="For the arms that the file does not list.")] = "keep",
    features: Features = None,
) -> None:
    """Add, update or retire arms from a file with columns id,min_share,class,retired."""
    options: dict[str, Any] = reading._asdict() | {"resume": resume, "absent": absent, "features": features}
    show(target.found().import_roster(file, dry_run=dry_run, **options))


@app.command()
@with_flag_groups
def reset_reach(target: Target, arm: str) -> None:
    """Forget an arm's failed tries, as when it has a new number."""
    (found := target.found()).arm(arm)  # So that a mistyped id adds nobody.
    show(found.add_arms([{"id": arm, "reset_reach": True}], resume=False))


@app.command()
@with_flag_groups
def retire(
    target: Target,
    arm: str,
    erase: Annotated[bool, Option("--erase", help="Also remove its id, labels and features, for good.")] = False,
) -> None:
    """Retire an arm. Its counts stay."""
    target.found().retire_arm(arm, erase=erase)


@app.command()
@with_flag_groups
def history(
    target: Target,
    file: Path,
    reading: FileFlags,
    timing: HistoryFlags,
    dry_run: DryRun = False,
    series: Annotated[str | None, Option(help="Sets apart a file that reuses step numbers.")] = None,
    skip_unknown_arms: SkipUnknown = False,
) -> None:
    """Learn from a file with columns step,arm,state,action,reward."""
    options = reading._asdict() | timing.options() | dict[str, Any](series=series, skip_unknown_arms=skip_unknown_arms)
    show(target.found().import_history(file, dry_run=dry_run, **options))
