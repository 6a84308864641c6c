"""What is particular to SQLite: its one writer, its files, and copying them."""

import os
import shutil
import sqlite3
import sys
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from fairrmab.errors import Invalid, Unavailable
from fairrmab.wording.message import Message

if sys.platform != "win32":
    import fcntl

LOCK_SECONDS = 60
READ_ONLY = "SQLITE_READONLY"  # begins the name of every such error
IO_FAILED = "SQLITE_IOERR"  # likewise; a quota gives one
FULL = "SQLITE_FULL"
LEAST_FREE_BYTES = 2**18

_PRAGMAS = (
    "synchronous=FULL",
    "fullfsync=ON",  # On macOS a plain fsync leaves the commit in the drive's cache.
    "foreign_keys=ON",
    "secure_delete=ON",
    f"journal_size_limit={64 * 2**20}",
)


def file_of(connection: sqlite3.Connection) -> str:
    return str(connection.execute("PRAGMA database_list").fetchone()[2])


def _prepare(connection: sqlite3.Connection, record: object) -> None:
    deadline = time.monotonic() + LOCK_SECONDS
    while True:
        try:
            [mode] = connection.execute("PRAGMA journal_mode=WAL").fetchone()
            break
        except sqlite3.OperationalError as error:
            # The first switch to WAL ignores the busy timeout.
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.02)
    if mode != "wal":  # However the URL spelled it.
        temporary = mode == "memory" or not file_of(connection)
        connection.close()
        raise Invalid(Message("database_in_memory" if temporary else "database_without_wal"))
    for pragma in _PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")


def engine_for(url: sa.URL, **options: Any) -> sa.Engine:
    if url.database in (None, "", ":memory:") or ":memory:" in url.database or url.query.get("mode") == "memory":
        raise Invalid(Message("database_in_memory"))
    engine = sa.create_engine(url, max_overflow=-1, connect_args={"timeout": LOCK_SECONDS}, **options)
    sa.event.listen(engine, "connect", _prepare)
    return engine


class _NeverClosed(sqlite3.Connection):
    def close(self) -> None:
        """SQLAlchemy closes a connection that an interrupt has met, which would lose a database in memory."""
        self.rollback()


def engine_in_memory(**options: Any) -> sa.Engine:
    connection = sqlite3.connect(":memory:", check_same_thread=False, factory=_NeverClosed)
    connection.executescript("PRAGMA foreign_keys=ON; PRAGMA temp_store=MEMORY")
    engine = sa.create_engine("sqlite://", creator=lambda: connection, poolclass=sa.StaticPool, **options)
    sa.event.listen(engine, "engine_disposed", lambda _: sqlite3.Connection.close(connection))
    return engine


class WriteTurn:
    """One writer at a time, among threads and among processes. It can be taken again by its holder.

    SQLite's own way of waiting is to sleep and poll. And up to 3.51.2 it can lose a commit that meets another
    connection's checkpoint. A checkpoint runs within the commit that sets it off, but outside SQLite's own lock.
    """

    def __init__(self) -> None:
        self._threads = threading.RLock()
        self._depth = 0
        self._file: int | None = None

    def share_by(self, database_file: str) -> None:
        """A file of its own, since closing any handle on the database would drop SQLite's locks."""
        with self._threads:
            if self._file is None and not self._depth and os.access(Path(database_file).parent, os.W_OK):
                self._file = os.open(f"{database_file}-turn", os.O_CREAT | os.O_RDONLY, 0o644)

    def _lock_file(self, deadline: float) -> None:
        while self._file is not None and sys.platform != "win32":
            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return
            except BlockingIOError:
                if time.monotonic() > deadline:
                    self._threads.release()
                    raise Unavailable(Message("database_held")) from None
                time.sleep(0.002)

    def __enter__(self) -> None:
        self._threads.acquire()
        if not self._depth:
            self._lock_file(time.monotonic() + LOCK_SECONDS)
        self._depth += 1

    def __exit__(self, *exception: object) -> None:
        self._depth -= 1
        if not self._depth and self._file is not None and sys.platform != "win32":
            fcntl.flock(self._file, fcntl.LOCK_UN)
        self._threads.release()

    def close(self) -> None:
        if self._file is not None:
            os.close(self._file)
            self._file = None


def obstacle_to_writing(connection: sqlite3.Connection) -> str | None:
    file = Path(file_of(connection))
    if not (os.access(file, os.W_OK) and os.access(file.parent, os.W_OK)):
        return READ_ONLY
    return FULL if shutil.disk_usage(file.parent).free < LEAST_FREE_BYTES else None


def _flush(path: Path) -> None:
    """A file, or a folder's list of names. Windows cannot open a folder."""
    if sys.platform == "win32" and path.is_dir():
        return
    handle = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(handle)
        if sys.platform == "darwin":
            with suppress(OSError):  # Not every file system has it.
                fcntl.fcntl(handle, fcntl.F_FULLFSYNC)
    finally:
        os.close(handle)


def back_up(address: str, target: Path, overwrite: bool) -> None:
    """It reads one moment, however steadily the service writes. The copy appears whole or not at all."""
    if not address.startswith("sqlite"):
        raise Invalid(Message("backup_of_postgres"))
    source = Path((sa.make_url(address).database or "").removeprefix("file:")).resolve()
    if not source.is_file():
        raise Invalid(Message("backup_source_missing", path=source))
    if target.resolve() in (source, *(Path(f"{source}-{end}") for end in ("wal", "shm", "turn"))):
        raise Invalid(Message("backup_onto_itself", path=target))
    if target.exists() and not overwrite:
        raise Invalid(Message("backup_target_exists", path=target))
    partial = target.resolve().with_name(f"{target.name}.{os.getpid()}.partial")
    try:
        partial.touch(source.stat().st_mode & 0o777 | 0o600, exist_ok=False)
        with closing(sqlite3.connect(f"{source.as_uri()}?mode=ro", uri=True, timeout=LOCK_SECONDS)) as connection:
            connection.execute("VACUUM INTO ?", [str(partial)])
        _flush(partial)
        partial.replace(target)
        _flush(partial.parent)
    except sqlite3.Error as error:
        raise Invalid(Message("backup_failed", cause=error)) from None
    finally:
        partial.unlink(missing_ok=True)
