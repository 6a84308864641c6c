"""The commands that run a programme from step to step, and take back its mistakes."""

import json
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option, Typer

from fairrmab.cli import file_options as files
from fairrmab.cli.shared import DEFAULT_URL, DryRun, Id, Out, Url, connect, is_workbook_name, show, tell, write
from fairrmab.files.writing import call_list_csv, workbook

app = Typer()


@app.command()
def decide(
    deployment: Id,
    file: Annotated[Path, Argument(help="Columns id,state, and optionally observed,reward,activated,available.")],
    step: Annotated[int, Option(help="Counted from 0. Running a step again prints the same list.")],
    budget: Annotated[int | None, Option(help="For this step only.")] = None,
    keep: Annotated[list[str] | None, Option(help="Columns to copy to the list, as in Name,Phone.")] = None,
    unlisted: Annotated[
        Literal["advised", "not_reached"] | None, Option(help="For advised arms that the sheet does not list.")
    ] = None,
    dry_run: DryRun = False,
    out: Out = None,
    encoding: files.Encoding = None,
    sheet: files.Sheet = None,
    column: files.Column = None,
    value: files.Value = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Print the arms to act on, as CSV. `observed`, `reward` and `activated` describe the step before."""
    with connect(url) as client:
        receipt = client.deployment(deployment).decide_sheet(
            file,
            step=step,
            keep=keep,
            unlisted=unlisted,
            budget=budget,
            dry_run=dry_run,
            encoding=encoding,
            sheet=sheet,
            column=column,
            value=value,
        )
    notes = [*receipt["file"]["notes"], *(f"Warning: {warning['detail']}" for warning in receipt["warnings"])]
    if dry_run:
        notes.append(f"Nothing was stored. Understood: {json.dumps(receipt['understood'], ensure_ascii=False)}")
    tell(notes, receipt["file"]["ignored_columns"])
    rows = [receipt["call_list"]["titles"], *receipt["call_list"]["rows"]]
    write([workbook(rows, "Calls", in_memory=True) if is_workbook_name(out) else call_list_csv(rows)], out)


@app.command()
def undo(deployment: Id, step: Annotated[int, Option(help="It must be the latest.")], url: Url = DEFAULT_URL) -> None:
    """Take back the latest step, as if it had never been sent."""
    with connect(url) as client:
        client.deployment(deployment).take_back(step)


@app.command()
def imports(deployment: Id, url: Url = DEFAULT_URL) -> None:
    """List the history files that stand."""
    with connect(url) as client:
        show({"imports": list(client.deployment(deployment).imports())})


@app.command()
def withdraw(deployment: Id, number: Annotated[int, Argument(metavar="IMPORT")], url: Url = DEFAULT_URL) -> None:
    """Withdraw a history file, by the number that its receipt and `imports` give."""
    with connect(url) as client:
        client.deployment(deployment).withdraw_import(number)


@app.command()
def changes(deployment: Id, url: Url = DEFAULT_URL) -> None:
    """List what was changed, taken back or erased."""
    with connect(url) as client:
        show({"changes": list(client.deployment(deployment).changes())})


@app.command()
def export(deployment: Id, table: Literal["compliance", "history"], out: Out = None, url: Url = DEFAULT_URL) -> None:
    """Write the compliance report or the history."""
    with connect(url) as client:
        write(client.deployment(deployment).export(table, "xlsx" if is_workbook_name(out) else "csv"), out)


@app.command()
def impact(deployment: Id, url: Url = DEFAULT_URL) -> None:
    """Compare the learned side with the holdout's plain rota."""
    with connect(url) as client:
        show(found := client.deployment(deployment).impact())
    tell([found["sentence"], *(f"Warning: {warning['detail']}" for warning in found["warnings"])], [])
