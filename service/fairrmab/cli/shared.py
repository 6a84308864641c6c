"""What the commands that talk to a running service share: common flags, the connection, and ways to print."""

import json
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

from fairrmab.client import Client, Deployment

NEEDS_ATTENTION = 3  # As an exit code. 1 is any failure, and 2 a mistake in the command line.
DEFAULT_URL = "http://127.0.0.1:8000"
RETRY_SECONDS = 3
Url = Annotated[str, Option(envvar="FAIRRMAB_URL", help="The service. Its key is read from FAIRRMAB_API_KEY.")]
DryRun = Annotated[bool, Option("--dry-run", help="Check and report, but change nothing.")]
SkipUnknown = Annotated[bool, Option("--skip-unknown-arms", help="Pass over arms not on the roster.")]
Out = Annotated[Path | None, Option(help="The file to write: CSV, or .xlsx.", show_default="standard output")]


def connect(url: str) -> Client:
    return Client(url, retry_seconds=RETRY_SECONDS)


class Target(NamedTuple):
    """The deployment that a command is about, and the service that has it."""

    deployment: Annotated[str, Argument(metavar="DEPLOYMENT")]
    url: Url = DEFAULT_URL

    def connect(self) -> Deployment:
        return connect(self.url).deployment(self.deployment)


def show(answer: Mapping[str, Any]) -> None:
    print(json.dumps(answer, indent=2))


def print_line(line: str) -> None:
    print(line if line.isprintable() else repr(line)[1:-1])  # An id may hold what a terminal would act on.


def show_settings(details: Mapping[str, Any]) -> None:
    show({name: value for name, value in details.items() if name not in ("arms", "next_cursor")})


def write(pieces: Iterable[bytes], out: Path | None) -> None:
    """To `out`, or to standard output. A file appears whole or not at all."""
    if out is None:
        with open(sys.stdout.fileno(), "wb", closefd=False) as stream:
            stream.writelines(pieces)
        return
    if out.exists() and not out.is_file():  # A pipe or a device must not be replaced.
        with out.open("wb") as stream:
            stream.writelines(pieces)
        return
    partial = out.with_name(f"{out.name}.partial")
    try:
        with partial.open("wb") as file:
            file.writelines(pieces)
        partial.replace(out)
    finally:
        partial.unlink(missing_ok=True)


def is_workbook_name(out: Path | None) -> bool:
    return out is not None and out.suffix.lower() == ".xlsx"


def print_notes(notes: Iterable[str], ignored: list[str]) -> None:
    """Prints notes on a file, and the titles of its columns that were ignored, on standard error."""
    if ignored:
        titles = ", ".join(repr(title) for title in ignored)
        print(f"Columns not read: {titles}.", file=sys.stderr)
    for note in notes:
        print(note, file=sys.stderr)
