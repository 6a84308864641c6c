"""The commands that run the service, and the entry point. Heavy imports wait for the command that needs them."""

from pathlib import Path
from typing import Annotated, NamedTuple

from typer import Option

from fairrmab.cli import auditing, keys, overview, programme, weekly
from fairrmab.cli.terminal import new_command, run_command, with_flag_groups
from fairrmab.settings import DEFAULT_DATABASE_URL, load_settings

app = new_command("Tells a scheduler which arms to act on next, and keeps each arm's minimum share.")
DatabaseUrl = Annotated[str | None, Option(help="SQLite file or PostgreSQL.", show_default=DEFAULT_DATABASE_URL)]


class ServerFlags(NamedTuple):
    host: Annotated[str | None, Option(help="Beyond loopback it needs a key.", show_default="127.0.0.1")] = None
    port: Annotated[int | None, Option(help="0 picks a free one.", show_default="8000")] = None
    database_url: DatabaseUrl = None
    allow_no_key: Annotated[bool | None, Option("--allow-no-key", help="Listen beyond loopback without a key.")] = None
    allowed_hosts: Annotated[str | None, Option(help="Further names to answer to without a key: a,b.")] = None
    cache_mb: Annotated[int | None, Option(help="Memory for idle deployments.", show_default="1024")] = None
    bodies_mb: Annotated[int | None, Option(help="Memory for request bodies in flight.", show_default="512")] = None
    root_path: Annotated[str | None, Option(help="The prefix that a proxy strips, such as /fair.")] = None
    log_level: Annotated[str | None, Option(help="debug, info, warning or error.", show_default="info")] = None


@app.command()
@with_flag_groups
def serve(flags: ServerFlags) -> None:
    """Migrate the database, then serve.

    Each flag is also the variable FAIRRMAB_<NAME>. The keys are FAIRRMAB_API_KEY and FAIRRMAB_READ_KEY.
    """
    from fairrmab import server

    server.serve(load_settings(**flags._asdict()))


@app.command()
def migrate(database_url: DatabaseUrl = None) -> None:
    """Bring the database up to this version's schema."""
    from fairrmab.store.schema import migrated_database

    with migrated_database(load_settings(database_url=database_url).database_url):
        print("The database is up to date.")


@app.command()
def backup(
    file: Path,
    database_url: DatabaseUrl = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file if it exists.")] = False,
) -> None:
    """Copy a SQLite database as it is at one moment, also while it is in use."""
    from fairrmab.store.sqlite import back_up

    back_up(load_settings(database_url=database_url).database_url, file, overwrite)
    print(f"The backup is {file}.")


@app.command("compile")
def compile_ahead() -> None:
    """Compile the planner now, so that the first start is at full speed."""
    from fairrmab.api.warmup import compile_all

    print("Compiling the planner, for up to a minute or so.", flush=True)
    compile_all()


app.add_typer(keys.app, name="keys")
app.add_typer(overview.app)
app.add_typer(programme.app)
app.add_typer(weekly.app)
app.add_typer(auditing.app)


def main() -> None:
    run_command(app)
