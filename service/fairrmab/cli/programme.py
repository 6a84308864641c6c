"""The commands that create a deployment on a running service, and change its rules, its roster and its history."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from typer import Exit, Option, Typer

from fairrmab.cli.file_options import DateOrder, Features, FileFlags, HistoryFlags
from fairrmab.cli.rule_options import CalendarFlags, RuleFlags, numbers
from fairrmab.cli.shared import NEEDS_ATTENTION, DryRun, SkipUnknown, Target, connect, print_notes, show, show_settings
from fairrmab.cli.terminal import with_flag_groups
from fairrmab.files.features import feature_kinds
from fairrmab.files.roster import NO_FLOORS, read_roster

app = Typer()
Contact = Annotated[str | None, Option(help="Columns to store for call lists, as in Name,Phone.")]
_MOST_DIGITS_OF_A_COUNT = 3  # A longer number in --states is a label.


class CreationFlags(NamedTuple):
    """Each goes into the request as it is, under its own name."""

    budget: Annotated[int, Option(help="Arms activated per step.")]
    passive_rewards: Annotated[bool, Option("--passive-rewards", help="Idle arms earn too.")] = False
    policy: str = "fair-plus"
    episode_length: Annotated[int, Option(help="Steps between re-solves.")] = 20
    grace: Annotated[int | None, Option(help="Steps by which an arm may trail.", show_default="one episode")] = None
    seed: int | None = None


def _state_labels(states: str) -> list[str]:
    if states.isdecimal() and len(states) <= _MOST_DIGITS_OF_A_COUNT:
        return [str(state) for state in range(int(states))]
    return [label.strip() for label in states.split(",")]


@app.command()
@with_flag_groups
def create(
    target: Target,
    creation: CreationFlags,
    rules: RuleFlags,
    calendar: CalendarFlags,
    reading: FileFlags,
    states: Annotated[str, Option(help="Labels, as in low,high, or their count.")],
    roster: Annotated[Path | None, Option(help="CSV or .xlsx with columns id,min_share,class.")] = None,
    features: Features = None,
    contact: Contact = None,
    state_rewards: Annotated[str | None, Option(help="A known reward per state, as in 0,1.")] = None,
    reward_range: Annotated[str | None, Option(show_default="0,1")] = None,
    date_order: DateOrder = None,
) -> None:
    """Create a deployment, with its roster if one is given."""
    labels = _state_labels(states)
    fields = rules.given(**creation._asdict(), state_rewards=numbers(state_rewards, "--state-rewards", len(labels)))
    fields["reward_range"] = numbers(reward_range, "--reward-range", 2)
    fields |= calendar.given()
    if roster:
        known_labels = {"group": [group["id"] for group in fields.get("groups", [])]}
        upload = replace(reading.upload(roster), date_order=date_order)
        arms, table = read_roster(upload, {}, known_labels, feature_kinds(features, {}), "calendar" in fields, contact)
        fields["arms"] = arms
        notes = table.notes
        if rules.min_share:
            notes = [note for note in notes if note != NO_FLOORS]
        print_notes([*notes, *(f"Warning: {warning}" for warning in table.warnings)], table.ignored)
    created = connect(target.url).create(target.deployment, states=labels, **fields)
    if roster and (reading.column or reading.value or reading.ignore) and not created.details()["file_options"]:
        # The service remembers --column, --value and --ignore only from a file that it has read itself.
        created.import_roster(roster, features=features, resume=False, date_order=date_order, **reading._asdict())
    show_settings(created.details())


@app.command()
@with_flag_groups
def change(
    target: Target,
    rules: RuleFlags,
    calendar: CalendarFlags,
    budget: Annotated[int | None, Option(help="Arms activated per step.")] = None,
    grace: Annotated[int | None, Option(help="Steps by which an arm may trail.")] = None,
    remove: Annotated[
        Literal["max-gap", "first-gap", "groups", "callers", "half-life", "state-cuts"] | None,
        Option(help="A rule to take back."),
    ] = None,
) -> None:
    """Change the budget, the grace or the rules. Groups or callers that are given replace all others."""
    fields = rules.given(budget=budget, grace=grace) | calendar.given()
    if remove:
        fields[remove.replace("-", "_")] = None
    show_settings(target.connect().change(**fields))


@app.command()
@with_flag_groups
def roster(
    target: Target,
    file: Path,
    reading: FileFlags,
    dry_run: DryRun = False,
    resume: Annotated[
        bool | None,
        Option(help="Whether retired arms that are listed come back.", show_default="if they were only absent"),
    ] = None,
    absent: Annotated[Literal["keep", "retire"], Option(help="For the arms that the file does not list.")] = "keep",
    retire_up_to: Annotated[int | None, Option(help="Lets --absent retire a large part of the roster.")] = None,
    features: Features = None,
    contact: Contact = None,
    date_order: DateOrder = None,
) -> None:
    """Add, update or retire arms from a file with columns such as id,min_share,class,joined,until,retired.

    The exit code is 3 if some rows did not fit, and were left out so that others could leave.
    """
    receipt = target.connect().import_roster(
        file,
        dry_run=dry_run,
        resume=resume,
        absent=absent,
        retire_up_to=retire_up_to,
        features=features,
        contact=contact,
        date_order=date_order,
        **reading._asdict(),
    )
    show(receipt)
    print_notes([f"Warning: {warning['detail']}" for warning in receipt["warnings"]], [])
    if receipt["refused_arms"]:
        raise Exit(NEEDS_ATTENTION)


@app.command()
@with_flag_groups
def reset_reach(target: Target, arm: str) -> None:
    """Forget an arm's failed tries, as when it has a new number."""
    deployment = target.connect()
    deployment.arm(arm)  # It refuses a mistyped id, which would otherwise be added as a new arm.
    show(deployment.add_arms([{"id": arm, "reset_reach": True}], resume=False))


@app.command()
@with_flag_groups
def retire(
    target: Target,
    arm: str,
    erase: Annotated[bool, Option("--erase", help="Also remove its id, labels and features, for good.")] = False,
    because: Annotated[str | None, Option(help="A short label, such as 'opted out'.")] = None,
) -> None:
    """Retire an arm. Its counts stay, and a roster that lists it does not bring it back."""
    deployment = target.connect()
    deployment.retire_arm(arm, erase=erase)
    if because and not erase:
        deployment.add_arms([{"id": arm, "retired": True, "retired_because": because}])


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
    options = reading._asdict() | timing.options()
    receipt = target.connect().import_history(
        file, dry_run=dry_run, series=series, skip_unknown_arms=skip_unknown_arms, **options
    )
    show(receipt)
