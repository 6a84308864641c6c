"""A client whose service runs in the caller's process. Requests take the server's own routes, without a socket."""

import asyncio
import math
import threading
import weakref
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from typing import Any

import httpx
from pydantic import ValidationError

from fairrmab.api.app import create_app
from fairrmab.api.bodies import parse
from fairrmab.api.warmup import get_ready
from fairrmab.api.workers import Workers
from fairrmab.client import Client, FairrmabError
from fairrmab.client.connection import Connection, as_json, given
from fairrmab.contract.requests import DecideRequest
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.commands.decide import decide_step
from fairrmab.errors import ServiceError
from fairrmab.logs import LOG
from fairrmab.settings import ServerSettings
from fairrmab.store.schema import migrated_database

RETRY_SECONDS = 30


class _Service(httpx.BaseTransport):
    """It takes one request at a time, since a database in memory has one connection."""

    def __init__(self, database_url: str | None) -> None:
        settings = ServerSettings.model_construct()  # The environment's keys and paths are a server's.
        with ExitStack() as opened:
            database = opened.enter_context(migrated_database(database_url))
            opened.callback(database.vacuum_if_asked)
            self.registry, self.turn = Registry(database, settings.cache_mb * 2**20), threading.Lock()
            workers = opened.enter_context(closing(Workers(self.registry)))
            self._app = httpx.ASGITransport(create_app(settings, workers))
            # A notebook's own thread is already running a loop.
            self._loop = opened.enter_context(closing(asyncio.new_event_loop()))
            self._thread = opened.enter_context(ThreadPoolExecutor(1, thread_name_prefix="fairrmab"))
            get_ready(LOG.info)
            self._close = weakref.finalize(self, opened.pop_all().close)

    async def _answer(self, request: httpx.Request) -> httpx.Response:
        with self.turn:
            response = await self._app.handle_async_request(request)
            return httpx.Response(response.status_code, headers=response.headers, content=await response.aread())

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        return self._thread.submit(self._loop.run_until_complete, self._answer(request)).result()

    def close(self) -> None:
        self._close()


def _step_in(fields: dict[str, Any]) -> DecideRequest:
    try:
        return DecideRequest.model_validate(fields)
    except ValidationError:  # JSON takes more than this, such as numbers for keys.
        return parse(as_json(fields), DecideRequest)


class _Connection(Connection):
    def __init__(self, service: _Service) -> None:
        super().__init__("http://localhost", None, timeout=math.inf, retry_seconds=RETRY_SECONDS, transport=service)
        self._service = service

    def call(self, method: str, path: str, body: Mapping[str, Any] | bytes | None = None, **query: Any) -> Any:
        """A step skips the web framework. One that fails has changed nothing, and goes the long way for its error."""
        if path == "/decide" and isinstance(body, Mapping) and not self.http.is_closed:
            with suppress(Exception), self._service.turn:
                return decide_step(self._service.registry, _step_in(given(body)))
        return super().call(method, path, body, **query)


class LocalClient(Client):
    def __init__(self, database_url: str | None) -> None:
        if not isinstance(database_url, str | None):
            raise FairrmabError("database_url: give it as text, such as sqlite:///path/to/file.db.")
        try:
            self._connection = _Connection(_Service(database_url))
        except ServiceError as error:
            raise FairrmabError(str(error).replace("--database-url", "database_url")) from None
