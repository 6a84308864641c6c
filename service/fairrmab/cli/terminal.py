"""What `fairrmab` and `fairrmab-sim` share as programs: --version, groups of flags, and how a failure is printed."""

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
    """Lets commands share flags, which Typer has no way to do.

    A parameter whose type is a named tuple becomes a flag for each of its fields. The command is called with the tuple.
    """
    groups: dict[str, Any] = {}
    parameters: list[Parameter] = []
    for name, parameter in signature(command).parameters.items():
        if hasattr(parameter.annotation, "_fields"):
            groups[name] = parameter.annotation
            parameters.extend(signature(parameter.annotation).parameters.values())
        else:
            parameters.append(parameter)

    @wraps(command)
    def run(**given: Any) -> None:
        filled = {}
        for name, group in groups.items():
            filled[name] = group(**{field: given.pop(field) for field in group._fields})
        command(**given, **filled)

    # Typer reads the flags from these two. As keywords, those without a default may follow those with one.
    keywords = [parameter.replace(kind=Parameter.KEYWORD_ONLY) for parameter in parameters]
    run.__signature__ = Signature(keywords)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _hide_types_of_switches(command: Any) -> None:
    """Typer's help shows `<bool>` beside a switch, as if it took a value."""
    for parameter in command.get_params(typer.Context(command)):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for subcommand in getattr(command, "commands", {}).values():
        _hide_types_of_switches(subcommand)


def run_command(app: typer.Typer, *expected: type[Exception]) -> None:
    """A failure that the user can mend is one line and exit status 1."""
    expected += (FairrmabError, ServiceError)
    command = typer.main.get_command(app)
    _hide_types_of_switches(command)
    try:
        command()
    except OSError as error:
        if error.filename:
            sys.exit(f"Error: {error.filename}: {error.strerror}.")
        sys.exit(f"Error: {error}")
    except expected as error:
        sys.exit(f"Error: {error}")
