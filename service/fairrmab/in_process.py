"""The client that `fairrmab.local()` returns, whose service runs in the caller's process.

Every request takes the server's own routes, without a socket, so answers and errors are the same as over HTTP.
"""

import asyncio
import math
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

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


class _InProcessTransport(httpx.BaseTransport):
    """It takes one request at a time, since a database in memory has one connection."""

    def __init__(self, database_url: str | None) -> None:
        settings = ServerSettings.model_construct()  # The defaults: the environment's keys and paths are a server's.
        with ExitStack() as opened:
            database = opened.enter_context(migrated_database(database_url))
            opened.callback(database.vacuum_if_asked)
            registry = Registry(database, settings.cache_mb * 2**20)
            workers = opened.enter_context(closing(Workers(registry)))
            self._app = httpx.ASGITransport(create_app(settings, workers))
            # The loop gets a thread of its own, since a notebook's thread is already running one.
            self._loop = opened.enter_context(closing(asyncio.new_event_loop()))
            self._thread = opened.enter_context(ThreadPoolExecutor(1, thread_name_prefix="fairrmab"))
            get_ready(LOG.info)
            # So that all of it is also closed when the client is just forgotten.
            self._close = weakref.finalize(self, opened.pop_all().close)

    async def _answer(self, request: httpx.Request) -> httpx.Response:
        response = await self._app.handle_async_request(request)
        return httpx.Response(response.status_code, headers=response.headers, content=await response.aread())

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        return self._thread.submit(self._loop.run_until_complete, self._answer(request)).result()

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
