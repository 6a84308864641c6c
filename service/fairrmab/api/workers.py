"""Runs use cases on threads, so that the event loop never waits for a solve or a commit."""

import asyncio
import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from fastapi import Request, Response
from pydantic_core import to_json

from fairrmab.deployments.cache.registry import Registry

THREADS = 20  # as many as the pool has connections
_Result = TypeVar("_Result")


def json_answer(value: object, status: int = 200) -> Response:
    return Response(to_json(value), status, media_type="application/json")


def _hand_over(future: asyncio.Future[Any], setter: Callable[[Any], None], outcome: object) -> None:
    with suppress(RuntimeError):  # The loop has ended, and nobody waits.
        future.get_loop().call_soon_threadsafe(lambda: None if future.cancelled() else setter(outcome))


def _carry_out(job: Callable[[], object], future: asyncio.Future[Any]) -> None:
    try:
        if not future.cancelled():
            _hand_over(future, future.set_result, job())
    except BaseException as error:
        _hand_over(future, future.set_exception, error)
        del future  # The error's traceback holds this frame, and the future holds the error.


class Workers:
    """The threads are its own, since `run_in_executor` would add a twentieth to a small step."""

    def __init__(self, registry: Registry) -> None:
        self.registry, self._busy = registry, 0
        self._threads: list[threading.Thread] = []
        self._jobs: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._queues: WeakValueDictionary[Hashable, asyncio.Lock] = WeakValueDictionary()

    def _work(self) -> None:
        while job := self._jobs.get():
            job()
            del job  # It may hold a large request.

    async def _on_a_thread(self, job: Callable[[], _Result]) -> _Result:
        future: asyncio.Future[_Result] = asyncio.get_running_loop().create_future()
        if len(self._threads) <= self._busy < THREADS:
            (thread := threading.Thread(target=self._work, name="fairrmab", daemon=True)).start()
            self._threads.append(thread)
        self._busy += 1
        self._jobs.put(partial(copy_context().run, _carry_out, job, future))
        try:
            return await future
        finally:
            self._busy -= 1
            del future  # Likewise.

    async def run(self, job: Callable[[], _Result], queue: Hashable = None) -> _Result:
        """Jobs of one queue wait their turn here and not on a thread, so a busy deployment cannot take them all."""
        if queue is None:
            return await self._on_a_thread(job)
        async with self._queues.setdefault(queue, asyncio.Lock()):
            return await self._on_a_thread(job)

    async def answer(self, use_case: Callable[..., object], *arguments: Any, queue: Hashable = None) -> Response:
        return await self.run(lambda: json_answer(use_case(self.registry, *arguments)), queue)

    def close(self) -> None:
        for _ in self._threads:
            self._jobs.put(None)
        while self._threads:
            self._threads.pop().join()


def workers_of(request: Request) -> Workers:
    workers: Workers = request.app.state.workers
    return workers
