"""The commands that look at all deployments."""

from typing import Annotated

from typer import Argument, Exit, Typer

from fairrmab.cli.shared import DEFAULT_URL, NEEDS_ATTENTION, Url, connect, print_line, show
from fairrmab.contract.answers import ComplianceSummary
from fairrmab.wording.words import counted

app = Typer()


@app.command("list")
def list_deployments(url: Url = DEFAULT_URL) -> None:
    """List the deployments."""
    show({"deployments": list(connect(url).deployments())})


def _verdict(summary: ComplianceSummary) -> str:
    if summary["verdict"] == "kept":
        verdict = "kept"
    elif summary["verdict"] == "unconfirmed":
        verdict = f"UNCONFIRMED (calls without an outcome decide it for {counted(summary['n_unconfirmed'], 'arm')})"
    elif summary["n_over_gap"]:
        verdict = f"BROKEN ({counted(summary['n_over_gap'], 'arm')} over a gap)"
    else:
        verdict = "BROKEN (floors violated)"
    return f"{summary['deployment']}: promises {verdict} after {counted(summary['steps'], 'step')}."


@app.command()
def status(
    deployments: Annotated[list[str] | None, Argument(metavar="DEPLOYMENT", show_default="all")] = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Say whether the promises are kept.

    The exit code is 3 if one is broken or a list is overdue, 1 if the service cannot tell, and otherwise 0.
    """
    client = connect(url)
    summaries: list[ComplianceSummary]
    if deployments:
        summaries = [client.deployment(name).metrics(limit=1) for name in deployments]
    else:
        summaries = list(client.metrics())
    if not summaries:
        print("There are no deployments.")
    for summary in summaries:
        print_line(_verdict(summary))
        for warning in summary["warnings"]:
            print_line(f"  Warning: {warning['detail']}")
    lacks_a_list = any(warning["code"] == "no_list" for summary in summaries for warning in summary["warnings"])
    if lacks_a_list or any(summary["verdict"] == "broken" for summary in summaries):
        raise Exit(NEEDS_ATTENTION)
