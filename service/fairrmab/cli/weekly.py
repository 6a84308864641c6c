"""The commands that run a programme from step to step, and take back its mistakes."""

import json
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, BadParameter, Option, Typer

from fairrmab.cli.file_options import FileFlags
from fairrmab.cli.shared import DryRun, Out, SkipUnknown, Target, is_workbook_name, print_notes, show, write
from fairrmab.cli.terminal import with_flag_groups
from fairrmab.contract.answers import CallList
from fairrmab.files.writing import call_list_csv, workbook

app = Typer()
Unlisted = Annotated[
    Literal["advised", "failed", "not_reached"] | None,
    Option(help="`failed` for advised arms that the file does not list."),
]


def _write_list(calls: CallList, out: Path | None) -> None:
    rows = [calls["titles"], *calls["rows"]]
    write([workbook(rows, "Calls", in_memory=True) if is_workbook_name(out) else call_list_csv(rows)], out)


@app.command()
@with_flag_groups
def decide(
    target: Target,
    file: Annotated[
        Path, Argument(help="Columns id,state, and optionally observed,reward,activated,available,include.")
    ],
    reading: FileFlags,
    step: Annotated[int | None, Option(help="Counted from 0, and needed without a calendar.")] = None,
    budget: Annotated[int | None, Option(help="For this step only.")] = None,
    group_budgets: Annotated[list[str] | None, Option(help="A group's maximum for this step, as in north=0.")] = None,
    capacities: Annotated[list[str] | None, Option(help="A caller's capacity for this step, as in c1=0.")] = None,
    include: Annotated[list[str] | None, Option(help="An arm that must be on this list.")] = None,
    reserves: Annotated[int | None, Option(help="How many of the next best to add, to replace failed calls.")] = None,
    keep: Annotated[list[str] | None, Option(help="Columns to copy to the list, as in Name,Phone.")] = None,
    unlisted: Unlisted = None,
    skip_unknown_arms: SkipUnknown = False,
    date: Annotated[str | None, Option(help="The step's day, as in 2027-01-04.", show_default="today")] = None,
    dry_run: DryRun = False,
    out: Out = None,
) -> None:
    """Print the arms to act on, most needed first. `observed`, `reward` and `activated` describe the step before.

    Running a step again prints the same list.
    """
    deployment = target.connect()
    if step is None and deployment.details()["calendar"] is None:
        raise BadParameter("It is needed where the deployment has no calendar.", param_hint="--step")
    receipt = deployment.decide_sheet(
        file,
        step=step,
        budget=budget,
        group_budgets=group_budgets,
        capacities=capacities,
        include=include,
        reserves=reserves,
        keep=keep,
        unlisted=unlisted,
        skip_unknown_arms=skip_unknown_arms,
        date=date,
        dry_run=dry_run,
        **reading._asdict(),
    )
    notes = [*receipt["file"]["notes"], *(f"Warning: {warning['detail']}" for warning in receipt["warnings"])]
    if dry_run:
        notes += receipt["file"]["summary"]
        notes.append(f"Nothing was stored. Understood: {json.dumps(receipt['understood'], ensure_ascii=False)}")
    print_notes(notes, receipt["file"]["ignored_columns"])
    _write_list(receipt["call_list"], out)


@app.command()
@with_flag_groups
def calls(
    target: Target,
    step: Annotated[int | None, Option(show_default="the latest")] = None,
    caller: Annotated[str | None, Option(help="Only this caller's part.")] = None,
    out: Out = None,
) -> None:
    """Print a list that has been made, with any contact details that are stored."""
    _write_list(target.connect().call_list(step, caller=caller), out)


@app.command()
@with_flag_groups
def feedback(
    target: Target,
    file: Annotated[Path, Argument(help="Columns id, and any of activated,reward,state.")],
    reading: FileFlags,
    step: Annotated[int | None, Option(help="The step that it is about.")] = None,
    date: Annotated[str | None, Option(help="Under a calendar, any day of that step.")] = None,
    correct: Annotated[bool, Option("--correct", help="Replace what the step has.")] = False,
    unlisted: Unlisted = None,
    skip_unknown_arms: SkipUnknown = False,
    dry_run: DryRun = False,
) -> None:
    """Say which calls of a step got through, or report its rewards and states. Files about different people add up."""
    when = date if step is None else step
    if when is None or (date is not None and step is not None):
        raise BadParameter("Give either this or --date.", param_hint="--step")
    receipt = target.connect().feedback_file(
        when,
        file,
        correct=correct,
        unlisted=unlisted,
        skip_unknown_arms=skip_unknown_arms,
        dry_run=dry_run,
        **reading._asdict(),
    )
    show(receipt)
    print_notes(
        [f"Warning: {warning['detail']}" for warning in receipt["warnings"]], receipt["file"]["ignored_columns"]
    )


@app.command()
@with_flag_groups
def undo(target: Target, step: Annotated[int, Option(help="It must be the latest.")]) -> None:
    """Take back the latest step, as if it had never been sent."""
    target.connect().take_back(step)


@app.command()
@with_flag_groups
def imports(target: Target) -> None:
    """List the history files that stand."""
    show({"imports": list(target.connect().imports())})


@app.command()
@with_flag_groups
def withdraw(target: Target, number: Annotated[int, Argument(metavar="IMPORT")]) -> None:
    """Withdraw a history file, by the number that its receipt and `imports` give."""
    target.connect().withdraw_import(number)


@app.command()
@with_flag_groups
def impact(target: Target) -> None:
    """Compare the learned side with the holdout's plain rota."""
    found = target.connect().impact()
    show(found)
    print_notes([found["sentence"], *(f"Warning: {warning['detail']}" for warning in found["warnings"])], [])
