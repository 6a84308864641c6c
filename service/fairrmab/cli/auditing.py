"""The commands that tell what happened."""

from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from typer import BadParameter, Option, Typer

from fairrmab.cli.shared import Out, Target, is_workbook_name, print_line, show, write
from fairrmab.cli.terminal import with_flag_groups
from fairrmab.files.report_workbook import heading_rows

app = Typer()


class PeriodFlags(NamedTuple):
    start: Annotated[str | None, Option("--from", help="A step or a date, included.", show_default="the first")] = None
    end: Annotated[str | None, Option("--to", help="A step or a date, included.", show_default="the latest")] = None


@app.command()
@with_flag_groups
def changes(target: Target) -> None:
    """List what was changed, taken back or erased."""
    show({"changes": list(target.found().changes())})


@app.command()
@with_flag_groups
def export(
    target: Target, table: Literal["compliance", "history", "audit"], period: PeriodFlags, out: Out = None
) -> None:
    """Write each arm's standing, the history, or a row for each step and arm to audit."""
    write(target.found().export(table, "xlsx" if is_workbook_name(out) else "csv", **period._asdict()), out)


@app.command()
@with_flag_groups
def report(
    target: Target,
    period: PeriodFlags,
    by: Annotated[list[str] | None, Option(help="A feature to give totals by.")] = None,
    out: Annotated[Path | None, Option(help="The file to write: .html or .xlsx.", show_default="as text")] = None,
) -> None:
    """Report on a period: what was promised, who waited too long and why, and what was changed."""
    if out and out.suffix.lower() not in (".html", ".xlsx"):
        raise BadParameter("its name must end in .html or .xlsx.", param_hint="--out")
    if out:
        write(
            target.found().export("report", "xlsx" if is_workbook_name(out) else "html", by=by, **period._asdict()), out
        )
        return
    found = target.found().report(by=by, **period._asdict())
    lines = [": ".join(row) for row in heading_rows(found)]
    for section in found["sections"]:
        lines += ["", section["title"], section["note"]]
        for row in section["rows"]:
            cells = zip(section["titles"], row, strict=True)
            lines.append("- " + "; ".join(f"{title}: {cell}" for title, cell in cells if cell is not None))
    for line in lines:
        print_line(line)
