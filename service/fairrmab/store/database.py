"""Connections and transactions, on SQLite and on PostgreSQL."""

import sqlite3
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any, cast

import sqlalchemy as sa
from sqlalchemy import exc
from sqlalchemy.sql.compiler import SQLCompiler

from fairrmab.errors import Invalid, Unavailable

LOCK_SECONDS = 60
PING_AFTER_SECONDS = 0.1
_VACUUM_ASKED = 1
_MIGRATION_LOCK = 0x66616972726D6162  # "fairrmab"
_POSTGRES_DEFAULTS = {
    "application_name": "fairrmab",
    "connect_timeout": "5",
    # Without these a server that vanishes holds a request for many minutes.
    "keepalives_idle": "15",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "30000",
}


def _prepare_sqlite(connection: sqlite3.Connection, record: object) -> None:
    deadline = time.monotonic() + LOCK_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode=WAL")
            break
        except sqlite3.OperationalError as error:
            # The first switch to WAL ignores the busy timeout.
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.02)
    for pragma in ("synchronous=FULL", "foreign_keys=ON", "secure_delete=ON", f"journal_size_limit={64 * 2**20}"):
        connection.execute(f"PRAGMA {pragma}")


def _ping_if_idle(connection: Any, record: Any, proxy: object) -> None:
    """Idle connections die. One that was used a moment ago is spared the round trip."""
    now = time.monotonic()
    last_used, record.info["used"] = record.info.get("used", now), now
    if now - last_used > PING_AFTER_SECONDS:
        try:
            connection.execute("")
        except connection.Error as error:
            raise exc.InvalidatePoolError from error


def _engine_for(address: str) -> sa.Engine:
    advice = "Use sqlite:///path/to/file.db or postgresql://user:password@host/database."
    try:
        url = sa.make_url(address)
    except (exc.ArgumentError, ValueError):
        raise Invalid(f"The database URL cannot be read. {advice}") from None
    # Transactions are begun by hand, so that a lone statement costs no BEGIN and COMMIT.
    options: dict[str, Any] = {"isolation_level": "AUTOCOMMIT", "hide_parameters": True, "pool_size": 8}
    if url.get_backend_name() in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg", query={**_POSTGRES_DEFAULTS, **url.query})
        # Prepared statements would not survive PgBouncer.
        arguments = {"prepare_threshold": None}
        engine = sa.create_engine(url, max_overflow=12, pool_timeout=10, connect_args=arguments, **options)
        sa.event.listen(engine, "checkout", _ping_if_idle)
        return engine
    if url.get_backend_name() != "sqlite":
        raise Invalid(f"The database {url.get_backend_name()!r} is not supported. {advice}")
    if url.database in (None, "", ":memory:"):
        raise Invalid(f"A database in memory would lose every decision. {advice}")
    engine = sa.create_engine(url, max_overflow=-1, connect_args={"timeout": LOCK_SECONDS}, **options)
    sa.event.listen(engine, "connect", _prepare_sqlite)
    return engine


class Database:
    def __init__(self, url: str) -> None:
        self.engine = _engine_for(url)
        self.is_sqlite = self.engine.dialect.name == "sqlite"
        # SQLite has one writer, and its own way of waiting is to sleep and poll.
        self.write_turn: AbstractContextManager[Any] = threading.RLock() if self.is_sqlite else nullcontext()
        self._compiled: dict[sa.ClauseElement, tuple[str, list[str] | None, dict[str, Any]]] = {}

    def compiled(self, statement: sa.ClauseElement, values: Mapping[str, Any]) -> tuple[str, Any]:
        """The statement and its values as the driver takes them."""
        if statement not in self._compiled:
            made = cast(SQLCompiler, statement.compile(self.engine, column_keys=list(values)))
            self._compiled[statement] = (made.string, made.positiontup, dict(made.params))
        text, order, defaults = self._compiled[statement]
        values = {**defaults, **values}
        return text, values if order is None else [values[name] for name in order]

    @contextmanager
    def session(self) -> Iterator["Session"]:
        try:
            with self.engine.connect() as connection:
                yield Session(self, connection)
        except (exc.DBAPIError, exc.TimeoutError) as error:
            raise Unavailable("The database is unreachable, busy or full. Repeat the request shortly.") from error

    def empty_the_wal(self) -> None:
        """After an erasure, since SQLite's write-ahead log still holds the pages as they were."""
        if self.is_sqlite:
            with suppress(Unavailable), self.session() as session, self.write_turn:
                session.connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")

    def vacuum_if_asked(self) -> None:
        """Rewrites a SQLite file, which alone is sure to leave no scrap of a deleted row. It holds up all writers."""
        if self.is_sqlite:
            with self.session() as session:
                if session.connection.exec_driver_sql("PRAGMA user_version").scalar() == _VACUUM_ASKED:
                    for statement in ("VACUUM", "PRAGMA user_version = 0", "PRAGMA wal_checkpoint(TRUNCATE)"):
                        session.connection.exec_driver_sql(statement)

    def close(self) -> None:
        self.engine.dispose()


class Session:
    """One connection. A transaction that is opened inside another joins it."""

    def __init__(self, database: Database, connection: sa.Connection) -> None:
        self.database, self.connection = database, connection
        self._in_transaction = False

    def run(self, statement: sa.ClauseElement, values: Mapping[str, Any]) -> Any:
        """For the statements of every step, which go straight to the driver: SQLAlchemy would triple their cost."""
        driver: Any = self.connection.connection.driver_connection
        try:
            return driver.execute(*self.database.compiled(statement, values))
        except driver.Error as error:
            if getattr(driver, "closed", False):
                self.connection.invalidate()
            kind = exc.IntegrityError if isinstance(error, driver.IntegrityError) else exc.DBAPIError
            raise kind(None, None, error) from error

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[None]:
        if self._in_transaction:
            yield
            return
        self.connection.exec_driver_sql(begin)
        self._in_transaction = True
        try:
            yield
            self.connection.exec_driver_sql("COMMIT")
        except BaseException:
            self.connection.rollback()
            raise
        finally:
            self._in_transaction = False

    def ask_for_a_vacuum(self) -> None:
        """The request is part of the transaction, and so outlasts a kill."""
        if self.database.is_sqlite:
            self.connection.exec_driver_sql(f"PRAGMA user_version = {_VACUUM_ASKED}")

    def reading(self) -> AbstractContextManager[None]:
        """Every statement inside sees the same moment."""
        return self._transaction("BEGIN" if self.database.is_sqlite else "BEGIN ISOLATION LEVEL REPEATABLE READ")

    @contextmanager
    def writing(self) -> Iterator[None]:
        begin = "BEGIN IMMEDIATE" if self.database.is_sqlite else "BEGIN ISOLATION LEVEL READ COMMITTED"
        with self.database.write_turn, self._transaction(begin):
            yield

    @contextmanager
    def holding(self, rows: sa.Select[Any]) -> Iterator[None]:
        """A write transaction in which no one else can change these rows or add rows that refer to them."""
        with self.writing():
            if not self.database.is_sqlite:
                self.connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{LOCK_SECONDS}s'")
                self.connection.execute(rows.with_for_update())
            yield

    @contextmanager
    def migrating(self) -> Iterator[None]:
        """One migration at a time. The lock is scoped to the transaction, so it also holds behind PgBouncer."""
        with self.writing():
            if not self.database.is_sqlite:
                self.connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            yield
