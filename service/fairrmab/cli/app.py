"""The commands that run the service, and the entry point. Heavy imports wait for the command that needs them."""

from pathlib import Path
from typing import Annotated

from typer import Option

from fairrmab.cli import keys, programme, weekly
from fairrmab.cli.terminal import new_command, run_command
from fairrmab.settings import DEFAULT_DATABASE_URL, load_settings

app = new_command("Tells a scheduler which arms to act on next, and keeps each arm's minimum share.")
DatabaseUrl = Annotated[str | None, Option(help="SQLite file or PostgreSQL.", show_default=DEFAULT_DATABASE_URL)]


@app.command()
def serve(
    host: Annotated[str | None, Option(help="Beyond loopback it needs a key.", show_default="127.0.0.1")] = None,
    port: Annotated[int | None, Option(help="0 picks a free one.", show_default="8000")] = None,
    database_url: DatabaseUrl = None,
    allow_no_key: Annotated[bool, Option("--allow-no-key", help="Listen beyond loopback without a key.")] = False,
    allowed_hosts: Annotated[str | None, Option(help="Further names to answer to without a key: a,b.")] = None,
    cache_mb: Annotated[int | None, Option(help="Memory for idle deployments.", show_default="1024")] = None,
    bodies_mb: Annotated[int | None, Option(help="Memory for request bodies in flight.", show_default="512")] = None,
    root_path: Annotated[str | None, Option(help="The prefix that a proxy strips, such as /fair.")] = None,
    log_level: Annotated[str | None, Option(help="debug, info, warning or error.", show_default="info")] = None,
) -> None:
    """Migrate the database, then serve.

    Each flag is also the variable FAIRRMAB_<NAME>. The keys are FAIRRMAB_API_KEY and FAIRRMAB_READ_KEY.
    """
    from fairrmab import server

    access = {"allow_no_key": allow_no_key or None, "allowed_hosts": allowed_hosts}
    settings = load_settings(
        host=host,
        port=port,
        database_url=database_url,
        cache_mb=cache_mb,
        bodies_mb=bodies_mb,
        root_path=root_path,
        log_level=log_level,
        **access,
    )
    server.serve(settings)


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

    compile_all(print)


app.add_typer(keys.app, name="keys")
app.add_typer(programme.app)
app.add_typer(weekly.app)


def main() -> None:
    run_command(app)
