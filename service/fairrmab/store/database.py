"""Connections and transactions, on SQLite and on PostgreSQL. A failure of either comes out as `Unavailable`."""

import re
import secrets
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any

import sqlalchemy as sa
from sqlalchemy import exc

from fairrmab.errors import Invalid, ServiceError, Unavailable
from fairrmab.logs import LOG
from fairrmab.store import postgres, sqlite
from fairrmab.store.tables import checkpoints, deployments
from fairrmab.wording.message import Message

RETRY_SECONDS = 1.0  # between tries at a checkpoint
POOL_SIZE = 8
_TRIAL_BYTES = 2**18
_NO_ROOM = (postgres.DISK_FULL, sqlite.FULL, sqlite.IO_FAILED)
_VACUUM_ASKED = 1
_MIGRATION_LOCK = 0x66616972726D6162  # "fairrmab"


def _engine_for(address: str | None) -> sa.Engine:
    # Transactions are begun by hand, so that a lone statement costs no BEGIN and COMMIT.
    options: dict[str, Any] = {"isolation_level": "AUTOCOMMIT", "hide_parameters": True}
    if address is None:
        return sqlite.engine_in_memory(**options)
    if re.match(r"postgres(ql)?(\+\w+)?://", address):
        return postgres.engine_for(address, pool_size=POOL_SIZE, **options)
    try:
        url = sa.make_url(address)
    except (exc.ArgumentError, ValueError):
        raise Invalid(Message("database_url_unreadable")) from None
    if url.get_backend_name() != "sqlite":
        raise Invalid(Message("database_unsupported", name=url.get_backend_name()))
    return sqlite.engine_for(url, pool_size=POOL_SIZE, **options)


def error_code(error: BaseException | None) -> str:
    """The SQLSTATE, or SQLite's name for the error."""
    cause = getattr(error, "orig", None)
    return str(getattr(cause, "sqlstate", None) or getattr(cause, "sqlite_errorname", ""))


def _write_and_remove(session: "Session") -> None:
    """A checkpoint that no event owns, of bytes that cannot be compressed."""
    execute = session.connection.execute
    with session.writing():
        key = execute(sa.select(deployments.c.key).limit(1)).scalar()
        if key is not None:
            place = {"deployment": key, "revision": 0, "stamp": secrets.randbits(63), "part": 0}
            execute(checkpoints.insert(), place | {"kind": "plan", "payload": secrets.token_bytes(_TRIAL_BYTES)})
            execute(checkpoints.delete().filter_by(**place))


class Database:
    def __init__(self, url: str | None) -> None:
        """Without a URL it is in memory, and its one connection must not be used by two at once."""
        self.engine = _engine_for(url)
        self.is_sqlite = self.engine.dialect.name == "sqlite"
        self._turn = sqlite.WriteTurn()
        self.write_turn: AbstractContextManager[Any] = self._turn if self.is_sqlite else nullcontext()
        if self.is_sqlite and url:
            sa.event.listen(
                self.engine, "connect", lambda driver, _: self._turn.share_by(sqlite.file_of(driver)), once=True
            )
        self._retry: threading.Timer | None = None
        self._retry_guard = threading.Lock()
        self._is_closed = False
        self._may_be_full = False

    @contextmanager
    def session(self) -> Iterator["Session"]:
        try:
            with self.engine.connect() as connection:
                yield Session(self, connection)
        except (exc.DBAPIError, exc.TimeoutError) as error:
            raise self._failure(error_code(error)) from error

    def _failure(self, code: str) -> ServiceError:
        """The error to raise for this code. It also clears the way for the next try, where it can."""
        self._may_be_full |= code.startswith(_NO_ROOM)
        if code == postgres.READ_ONLY:
            self.engine.dispose()  # New connections may find a new primary.
        elif code == postgres.LOCK_TIMED_OUT:
            with suppress(exc.DBAPIError, exc.TimeoutError), self.engine.connect() as connection:
                connection.exec_driver_sql(postgres.END_FROZEN_WRITERS)
        elif code == postgres.UNTRANSLATABLE:
            return Invalid(Message("name_beyond_encoding"))
        elif code.startswith(sqlite.READ_ONLY):
            return Unavailable(Message("database_file_read_only"))
        elif code == sqlite.FULL:
            return Unavailable(Message("database_disk_full"))
        return Unavailable(Message(postgres.CAUSES.get(code, "database_unreachable")))

    def check_takes_writes(self) -> None:
        """It writes only after a write has found no room, since no database tells how much there is."""
        with self.session() as session:
            if self.is_sqlite:
                obstacle = sqlite.obstacle_to_writing(session.driver)
            else:
                with session.reading():
                    obstacle = postgres.obstacle_to_writing(session.connection)
            if not obstacle and self._may_be_full:
                _write_and_remove(session)
                self._may_be_full = False
        if obstacle:
            raise self._failure(obstacle)

    def pin_schema(self, name: str) -> None:
        """A statement outside a transaction cannot set its own `search_path`, so it names its tables in full."""
        self.engine.update_execution_options(schema_translate_map={None: name})

    def _try_checkpoint(self) -> bool:
        """It fails at once if anyone is reading, such as a backup. Waiting for them would hold up every writer."""
        with self.session() as session, self.write_turn:
            run = session.connection.exec_driver_sql
            run("PRAGMA busy_timeout = 0")
            try:
                return not run("PRAGMA wal_checkpoint(TRUNCATE)").scalar()
            finally:
                run(f"PRAGMA busy_timeout = {sqlite.LOCK_SECONDS * 1000}")

    def empty_the_wal(self) -> None:
        """After an erasure, since SQLite's files hold the pages as they were. It keeps trying in the background."""
        with self._retry_guard:
            if not self.is_sqlite or self._is_closed:
                return
            if self._retry:
                self._retry.cancel()
            with suppress(Unavailable):
                if self._try_checkpoint():
                    return
            self._retry = threading.Timer(RETRY_SECONDS, self.empty_the_wal)
            self._retry.daemon = True
            self._retry.start()

    def vacuum_if_asked(self) -> None:
        """Rewrites a SQLite file, which alone is sure to leave no scrap of a deleted row. It holds up all writers."""
        if not self.is_sqlite:
            return
        with self.session() as session, self.write_turn:
            run = session.connection.exec_driver_sql
            if run("PRAGMA user_version").scalar() != _VACUUM_ASKED:
                return
            if self._try_checkpoint():
                run("VACUUM")
                if self._try_checkpoint():
                    run("PRAGMA user_version = 0")
                    return
        LOG.warning("Another process is reading the database, so erased data stays in its files until the next stop.")

    def close(self) -> None:
        with self._retry_guard:
            self._is_closed = True
        with self.write_turn:  # The last connection to close makes a checkpoint.
            self.engine.dispose()
        self._turn.close()


class Session:
    """One connection. A transaction that is opened inside another joins it."""

    def __init__(self, database: Database, connection: sa.Connection) -> None:
        self.database, self.connection = database, connection
        self.in_transaction = False

    @property
    def driver(self) -> Any:
        return self.connection.connection.driver_connection

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[None]:
        if self.in_transaction:
            yield
            return
        self.in_transaction = True
        try:
            self.connection.exec_driver_sql(begin)
            yield
            self.connection.exec_driver_sql("COMMIT")
        except BaseException:
            with suppress(exc.DBAPIError):  # The first error tells more.
                self._roll_back()
            raise
        finally:
            self.in_transaction = False

    def _roll_back(self) -> None:
        if self.connection.invalidated:
            self.connection.rollback()
        else:
            self.connection.exec_driver_sql("ROLLBACK")

    def ask_for_a_vacuum(self) -> None:
        """The request is part of the transaction, and so outlasts a kill."""
        if self.database.is_sqlite:
            self.connection.exec_driver_sql(f"PRAGMA user_version = {_VACUUM_ASKED}")

    def reading(self) -> AbstractContextManager[None]:
        """Every statement inside sees the same moment."""
        return self._transaction("BEGIN" if self.database.is_sqlite else postgres.BEGIN_READING)

    @contextmanager
    def writing(self) -> Iterator[None]:
        begin = "BEGIN IMMEDIATE" if self.database.is_sqlite else postgres.BEGIN_WRITING
        with self.database.write_turn, self._transaction(begin):
            yield

    @contextmanager
    def holding(self, rows: sa.Select[Any]) -> Iterator[None]:
        """A write transaction in which no one else can change these rows or add rows that refer to them."""
        with self.writing():
            if not self.database.is_sqlite:
                self.connection.execute(rows.with_for_update())
            yield

    @contextmanager
    def migrating(self) -> Iterator[None]:
        """One migration at a time. The lock is scoped to the transaction, so it also holds behind PgBouncer."""
        with self.writing():
            if not self.database.is_sqlite:
                self.connection.exec_driver_sql("SET LOCAL lock_timeout = 0")
                self.connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            yield
