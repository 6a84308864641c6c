"""The commands that tell what happened in a deployment: its changes, its exports and its report."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from typer import BadParameter, Option, Typer

from fairrmab.cli.shared import Out, Target, is_workbook_name, print_line, show, write
from fairrmab.cli.terminal import with_flag_groups
from fairrmab.contract.answers import AuditReport
from fairrmab.files.report_workbook import heading_rows

app = Typer()


class PeriodFlags(NamedTuple):
    start: Annotated[str | None, Option("--from", help="A step or a date, included.", show_default="the first")] = None
    end: Annotated[str | None, Option("--to", help="A step or a date, included.", show_default="the latest")] = None


@app.command()
@with_flag_groups
def changes(target: Target) -> None:
    """List what was changed, taken back or erased."""
    show({"changes": list(target.connect().changes())})


@app.command()
@with_flag_groups
def export(
    target: Target, table: Literal["compliance", "history", "audit"], period: PeriodFlags, out: Out = None
) -> None:
    """Write each arm's standing, the history, or a row for each step and arm to audit."""
    file_format: Literal["xlsx", "csv"] = "xlsx" if is_workbook_name(out) else "csv"
    write(target.connect().export(table, file_format, start=period.start, end=period.end), out)


def _report_lines(report: AuditReport) -> Iterator[str]:
    for heading in heading_rows(report):
        yield ": ".join(heading)
    for section in report["sections"]:
        yield ""
        yield section["title"]
        yield section["note"]
        for cells in section["rows"]:
            titled = zip(section["titles"], cells, strict=True)
            yield "- " + "; ".join(f"{title}: {cell}" for title, cell in titled if cell is not None)


@app.command()
@with_flag_groups
def report(
    target: Target,
    period: PeriodFlags,
    by: Annotated[list[str] | None, Option(help="A feature to give totals by.")] = None,
    out: Annotated[Path | None, Option(help="The file to write: .html or .xlsx.", show_default="as text")] = None,
) -> None:
    """Report on a period: what was promised, who waited too long and why, and what was changed."""
    if out is None:
        for line in _report_lines(target.connect().report(by=by, start=period.start, end=period.end)):
            print_line(line)
        return
    if out.suffix.lower() not in (".html", ".xlsx"):
        raise BadParameter("its name must end in .html or .xlsx.", param_hint="--out")
    file_format: Literal["xlsx", "html"] = "xlsx" if is_workbook_name(out) else "html"
    write(target.connect().export("report", file_format, by=by, start=period.start, end=period.end), out)
