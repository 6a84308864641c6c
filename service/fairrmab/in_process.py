"""The client that `fairrmab.local()` returns, whose service runs in the caller's process.

Every request takes the server's own routes, without a socket, so answers and errors are the same as over HTTP.
"""

import asyncio
import math
import os
import threading
import weakref
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from queue import SimpleQueue
from typing import Any, TypeVar

import httpx

from fairrmab.api.app import create_app
from fairrmab.api.warmup import get_ready
from fairrmab.api.workers import Workers
from fairrmab.client import Client, FairrmabError
from fairrmab.client.connection import Connection
from fairrmab.deployments.cache.registry import Registry
from fairrmab.errors import ServiceError
from fairrmab.logs import LOG
from fairrmab.settings import ServerSettings
from fairrmab.store.schema import migrated_database
from fairrmab.wording.message import Message

RETRY_SECONDS = 30
_Result = TypeVar("_Result")
_Job = tuple[Callable[[], Any], SimpleQueue[Any]]  # and where its result goes
_OPEN: "weakref.WeakSet[_Service]" = weakref.WeakSet()


def _sqlite_file(database_url: str | None) -> Path | None:
    scheme, _, path = (database_url or "").partition(":///")
    return Path(path).resolve() if scheme.startswith("sqlite") else None


class _Service:
    """It does one thing at a time, since a database in memory has one connection.

    It runs on a thread of its own. So Ctrl-C never lands inside it, and a notebook's running loop is no obstacle.
    Work is handed over by `SimpleQueue`, since an interrupt can leave the lock of a `Future` taken.
    """

    def __init__(self, database_url: str | None) -> None:
        self.process = os.getpid()
        self.file = _sqlite_file(database_url)
        if self.file and any(other.file == self.file and other.process != self.process for other in _OPEN):
            raise FairrmabError(Message("sqlite_open_across_fork"))
        self._database_url = database_url
        self._opened = ExitStack()
        self._jobs: SimpleQueue[_Job | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="fairrmab", daemon=True)

    def _work(self) -> None:
        with self._opened:
            for job, results in iter(self._jobs.get, None):
                try:
                    results.put(job())
                except BaseException as error:
                    results.put(error)

    def _run(self, job: Callable[[], _Result]) -> _Result:
        if os.getpid() != self.process:
            raise FairrmabError(Message("local_client_across_fork"))
        if not self._thread.is_alive():
            raise FairrmabError(Message("local_client_closed"))
        results: SimpleQueue[_Result | BaseException] = SimpleQueue()
        self._jobs.put((job, results))
        result = results.get()
        if isinstance(result, BaseException):
            raise result
        return result

    def _open(self) -> None:
        settings = ServerSettings.model_construct()  # The defaults: the environment's keys and paths are a server's.
        database = self._opened.enter_context(migrated_database(self._database_url))
        self._opened.callback(database.vacuum_if_asked)
        workers = self._opened.enter_context(closing(Workers(Registry(database, settings.cache_mb * 2**20))))
        self._app = httpx.ASGITransport(create_app(settings, workers))
        self._loop = self._opened.enter_context(closing(asyncio.new_event_loop()))
        get_ready(LOG.info)

    def start(self) -> None:
        _OPEN.add(self)
        self._thread.start()
        self._run(self._open)

    async def _answer(self, request: httpx.Request) -> httpx.Response:
        response = await self._app.handle_async_request(request)
        return httpx.Response(response.status_code, headers=response.headers, content=await response.aread())

    def answer(self, request: httpx.Request) -> httpx.Response:
        return self._run(lambda: self._loop.run_until_complete(self._answer(request)))

    def stop(self) -> None:
        """In a forked child its thread is gone, and what it had opened is the parent's to close."""
        self._jobs.put(None)
        if self._thread.is_alive() and self._thread is not threading.current_thread():
            self._thread.join()
            _OPEN.discard(self)


class _InProcessTransport(httpx.BaseTransport):
    def __init__(self, database_url: str | None) -> None:
        self._service = _Service(database_url)
        # So that all of it is also closed when the client is just forgotten.
        self._close = weakref.finalize(self, self._service.stop)
        try:
            self._service.start()
        except Exception:
            self._close()
            raise

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        return self._service.answer(request)

    def close(self) -> None:
        self._close()


class LocalClient(Client):
    def __init__(self, database_url: str | None) -> None:
        if not isinstance(database_url, str | None):
            raise FairrmabError(Message("database_url_not_text"))
        try:
            transport = _InProcessTransport(database_url)
        except ServiceError as error:
            raise FairrmabError(str(error).replace("--database-url", "database_url")) from None
        self._connection = Connection(
            "http://localhost", api_key=None, timeout=math.inf, retry_seconds=RETRY_SECONDS, transport=transport
        )
