"""The commands for named keys. They need the main key in FAIRRMAB_API_KEY."""

from typing import Annotated, Literal

from typer import Argument, Option, Typer

from fairrmab.cli.shared import DEFAULT_URL, Url, connect, show

app = Typer(help="Make, list and revoke named keys.", no_args_is_help=True)


@app.command()
def create(
    name: str,
    role: Literal["read", "write", "caller"] = "read",
    caller: Annotated[str | None, Option(help="Whose lists a caller's key opens.", show_default="its name")] = None,
    deployments: Annotated[
        list[str] | None, Option("--deployment", help="Repeat it for each.", show_default="all")
    ] = None,
    expires: Annotated[str | None, Option(help="As in 2030-01-31, in UTC.", show_default="never")] = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Make a key, and print it, this once."""
    show(connect(url).create_key(name, role=role, caller=caller, deployments=deployments, expires=expires))


@app.command("list")
def list_keys(url: Url = DEFAULT_URL) -> None:
    """List them, without the keys themselves."""
    show({"keys": connect(url).keys()})


@app.command()
def revoke(key_id: Annotated[str, Argument(metavar="ID")], url: Url = DEFAULT_URL) -> None:
    """End a key, on every replica and in browsers."""
    connect(url).revoke_key(key_id)
