"""What the two commands share: how they start, and how they fail."""

import sys
from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from typing import Annotated, Any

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


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """A parameter whose type is a named tuple stands for a flag for each of its fields."""
    own = signature(command).parameters
    groups = {name: one.annotation for name, one in own.items() if hasattr(one.annotation, "_fields")}
    parts = (signature(groups[name]).parameters.values() if name in groups else [one] for name, one in own.items())
    flags = [flag.replace(kind=Parameter.KEYWORD_ONLY) for part in parts for flag in part]

    @wraps(command)
    def run(**given: Any) -> None:
        filled = {name: group._make([given.pop(field) for field in group._fields]) for name, group in groups.items()}
        command(**given, **filled)

    vars(run)["__signature__"], run.__annotations__ = Signature(flags), {flag.name: flag.annotation for flag in flags}
    return run


def _without_types_on_flags(command: Any) -> Any:
    """Typer's help shows `<bool>` beside a flag, as if it took a value."""
    for parameter in command.get_params(typer.Context(command)):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for below in getattr(command, "commands", {}).values():
        _without_types_on_flags(below)
    return command


def run_command(app: typer.Typer, *expected: type[Exception]) -> None:
    """A failure that the user can mend is one line and exit status 1."""
    expected += (FairrmabError, ServiceError)
    try:
        _without_types_on_flags(typer.main.get_command(app))()
    except OSError as error:
        sys.exit(f"Error: {error.filename}: {error.strerror}." if error.filename else f"Error: {error}")
    except expected as error:
        sys.exit(f"Error: {error}")
