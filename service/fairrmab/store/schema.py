"""Brings a database up to this code's schema and format, and refuses one that is ahead of it.

The migrations are in the package `fairrmab_migrations`, which is the only place that knows older formats.
"""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from fairrmab.errors import Unavailable
from fairrmab.store.database import Database, Session, error_code
from fairrmab.store.postgres import DEPENDED_ON, check_encoding, schema_of_tables
from fairrmab.wording.message import Message

VERSION_TABLE = "fairrmab_schema_version"


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", "fairrmab_migrations:.")
    return config


@cache
def _known_revisions() -> frozenset[str]:
    return frozenset(script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions())


def refuse_newer(session: Session) -> str | None:
    """Returns the schema's number, or None for a database without one."""
    with session.reading():
        context = MigrationContext.configure(session.connection, opts={"version_table": VERSION_TABLE})
        revision = context.get_current_revision()
    if revision is not None and revision not in _known_revisions():
        raise Unavailable(Message("schema_newer", found=revision, known=max(_known_revisions())))
    return revision


def migrate(database: Database) -> None:
    with database.session() as session, session.migrating():
        # One that is in use carries on, and refuses only the names that it cannot hold.
        if refuse_newer(session) is None and not database.is_sqlite:
            check_encoding(session.connection)
        config = _config()
        config.attributes.update(session=session, version_table=VERSION_TABLE)
        command.upgrade(config, "head")
        if not database.is_sqlite:
            database.pin_schema(schema_of_tables(session.connection))


def _is_about_a_view(error: Unavailable) -> bool:
    return error_code(error.__cause__) in DEPENDED_ON or error.cause.startswith("error in view")


@contextmanager
def migrated_database(url: str | None) -> Iterator[Database]:
    with closing(Database(url)) as database:
        try:
            migrate(database)
        except Unavailable as error:
            if not error.cause:
                raise
            code = "migration_blocked" if _is_about_a_view(error) else "database_unopenable"
            raise Unavailable(Message(code, cause=error.cause)) from None
        yield database
