"""What the two commands share: how they start, and how they fail."""

import sys
from typing import Annotated

import typer

from fairrmab import __version__
from fairrmab.client import FairrmabError
from fairrmab.errors import ServiceError


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


def new_command(purpose: str) -> typer.Typer:
    # Tracebacks stay plain, because the pretty ones print local variables, and so keys.
    app = typer.Typer(help=purpose, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def options(
        version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
    ) -> None:
        pass

    return app


def run_command(app: typer.Typer, *expected: type[Exception]) -> None:
    """A failure that the user can mend is one line and exit status 1."""
    expected += (FairrmabError, ServiceError)
    try:
        app()
    except OSError as error:
        sys.exit(f"Error: {error.filename}: {error.strerror}." if error.filename else f"Error: {error}")
    except expected as error:
        sys.exit(f"Error: {error}")
