"""What is particular to PostgreSQL: its URLs, its waits, and what keeps a server from taking writes."""

import time
from collections.abc import Generator
from contextlib import suppress
from typing import Any

import psycopg
import sqlalchemy as sa
from psycopg.conninfo import conninfo_to_dict
from psycopg.pq import TransactionStatus
from sqlalchemy import exc

from fairrmab.errors import Invalid
from fairrmab.wording.message import Message

PING_AFTER_SECONDS = 0.1
SILENCE_SECONDS = 8  # outside a transaction
LONE_LOCK_SECONDS = 3  # after which a writer gives up its optimistic try, and queues
FROZEN_SECONDS = 20  # after which the server ends a transaction whose client has stopped
LOCK_SECONDS = 24

# All are local to the transaction, since behind PgBouncer a session's settings pass to others. That is also how
# pg_dump leaves its empty search_path to us.
_USUAL_PATH = "SET LOCAL search_path TO DEFAULT"
BEGIN_READING = f"BEGIN ISOLATION LEVEL REPEATABLE READ; {_USUAL_PATH}"
_COMMIT_DURABLY = "set_config('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), true)"
BEGIN_WRITING = (
    f"BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = '{FROZEN_SECONDS}s'; "
    f"SET LOCAL lock_timeout = '{LOCK_SECONDS}s'; {_USUAL_PATH}; SELECT {_COMMIT_DURABLY}"
)
# The same for a statement that is a transaction by itself, as a condition that is always true.
WAIT_BRIEFLY = f"set_config('lock_timeout', '{LONE_LOCK_SECONDS}s', true)"
LONE_SETTINGS = f"({_COMMIT_DURABLY} || {WAIT_BRIEFLY}) IS NOT NULL"
# The server's own timeout does not run while it waits for the rest of a statement, or for its answer to be taken.
END_FROZEN_WRITERS = f"""
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND usename = current_user
    AND application_name = current_setting('application_name')
    AND backend_xid IS NOT NULL AND wait_event IN ('ClientRead', 'ClientWrite')
    AND state_change < clock_timestamp() - interval '{FROZEN_SECONDS} seconds'
"""

# SQLSTATEs, and the message for each that has one of its own.
LOCK_TIMED_OUT = "55P03"
READ_ONLY = "25006"
NO_PRIVILEGE = "42501"
UNTRANSLATABLE = "22P05"
DISK_FULL = "53100"
DEPENDED_ON = ("0A000", "2BP01")  # from changing or dropping what a view uses
CAUSES = {
    READ_ONLY: "database_read_only",
    NO_PRIVILEGE: "database_grant_missing",
    "42P01": "database_table_missing",
    DISK_FULL: "database_disk_full",
}
_DEFAULTS = {
    "application_name": "fairrmab",
    "client_encoding": "utf8",  # Else a SQL_ASCII database gives bytes for text.
    "connect_timeout": "5",
    # Without these a server that vanishes holds a request for many minutes.
    "keepalives_idle": "15",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "30000",
}
_OBSTACLES = """
    SELECT pg_is_in_recovery() OR current_setting('transaction_read_only') = 'on', bool_and(CASE relkind
        WHEN 'S' THEN has_sequence_privilege(oid, 'USAGE, UPDATE')
        ELSE has_table_privilege(oid, 'SELECT') AND has_table_privilege(oid, 'INSERT')
            AND has_table_privilege(oid, 'UPDATE') AND has_table_privilege(oid, 'DELETE')
    END)
    FROM pg_class WHERE relkind IN ('r', 'S') AND starts_with(relname, 'fairrmab_') AND pg_table_is_visible(oid)
    AND relname != 'fairrmab_schema_version'
"""


class _Connection(psycopg.Connection[Any]):
    """PgBouncer takes a statement while its server is down, and then says nothing for minutes.

    Inside a transaction a server is attached, and may rightly take long.
    """

    def _watched(self, work: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        try:
            waiting_for = next(work)
            heard = time.monotonic()
            while True:
                ready = yield waiting_for
                if ready:
                    heard = time.monotonic()
                elif time.monotonic() - heard > SILENCE_SECONDS:
                    self.pgconn.finish()
                    raise psycopg.OperationalError(f"no answer came within {SILENCE_SECONDS} s")
                waiting_for = work.send(ready)
        except StopIteration as end:
            return end.value

    def wait(self, gen: Any, *arguments: Any, **options: Any) -> Any:
        is_idle = self.pgconn.transaction_status == TransactionStatus.IDLE
        return super().wait(self._watched(gen) if is_idle else gen, *arguments, **options)


def _ping_if_idle(connection: Any, record: Any, proxy: object) -> None:
    """Idle connections die. One that was used a moment ago is spared the round trip."""
    now = time.monotonic()
    last_used = record.info.get("used", now)
    record.info["used"] = now
    if now - last_used > PING_AFTER_SECONDS:
        try:
            connection.execute("")
        except connection.Error as error:
            if time.monotonic() - now > SILENCE_SECONDS:
                raise  # A new connection would wait as long again.
            raise exc.InvalidatePoolError from error


def _parameters(address: str) -> dict[str, Any]:
    """As SQLAlchemy reads the URL, or as libpq does where it has several hosts or a socket's folder for one."""
    with suppress(exc.ArgumentError, ValueError):
        url = sa.make_url(address).set(drivername="postgresql+psycopg")
        if not {",", "%", "/"} & set(url.host or ""):
            return dict(url.get_dialect()().create_connect_args(url)[1])
    try:
        return dict(conninfo_to_dict("postgresql://" + address.partition("://")[2]))
    except psycopg.Error:  # Its message would repeat the password.
        raise Invalid(Message("postgres_url_unreadable")) from None


def engine_for(address: str, **options: Any) -> sa.Engine:
    given = _parameters(address)
    primary = {"target_session_attrs": "read-write"} if "," in str(given.get("host", "")) else {}
    # Prepared statements would not survive PgBouncer.
    parameters = _DEFAULTS | primary | given | {"prepare_threshold": None}
    engine = sa.create_engine(
        "postgresql+psycopg://", max_overflow=12, pool_timeout=10, use_native_hstore=False, **options
    )
    sa.event.listen(engine, "do_connect", lambda dialect, record, _, usual: _Connection.connect(**usual | parameters))
    sa.event.listen(engine, "checkout", _ping_if_idle)
    return engine


def obstacle_to_writing(connection: sa.Connection) -> str | None:
    read_only, granted = connection.exec_driver_sql(_OBSTACLES).one()
    if read_only:
        return READ_ONLY
    return None if granted else NO_PRIVILEGE


def schema_of_tables(connection: sa.Connection) -> str:
    query = """
        SELECT nspname FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
        WHERE pg_class.oid = 'fairrmab_deployments'::regclass
    """
    return str(connection.exec_driver_sql(query).scalar_one())


def check_encoding(connection: sa.Connection) -> None:
    encoding = connection.exec_driver_sql("SHOW server_encoding").scalar()
    if encoding not in ("UTF8", "SQL_ASCII"):
        raise Invalid(Message("database_encoding", encoding=encoding))
