"""Runs use cases on threads, so that the event loop never waits for a solve or a commit."""

import asyncio
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from fastapi import Request, Response
from pydantic_core import to_json

from fairrmab.deployments.cache.registry import Registry

THREADS = 20  # as many as the pool has connections
_Result = TypeVar("_Result")


def json_answer(value: object, status: int = 200) -> Response:
    return Response(to_json(value), status, media_type="application/json")


class Workers:
    def __init__(self, registry: Registry) -> None:
        self.registry = registry
        self._threads = ThreadPoolExecutor(THREADS, thread_name_prefix="fairrmab")
        self._queues: WeakValueDictionary[Hashable, asyncio.Lock] = WeakValueDictionary()

    async def run(self, job: Callable[[], _Result], queue: Hashable = None) -> _Result:
        """Jobs of one queue wait their turn here and not on a thread, so a busy deployment cannot take them all."""
        loop, context = asyncio.get_running_loop(), copy_context()
        if queue is None:
            return await loop.run_in_executor(self._threads, context.run, job)
        async with self._queues.setdefault(queue, asyncio.Lock()):
            return await loop.run_in_executor(self._threads, context.run, job)

    async def answer(self, use_case: Callable[..., object], *arguments: Any, queue: Hashable = None) -> Response:
        return await self.run(lambda: json_answer(use_case(self.registry, *arguments)), queue)

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)


def workers_of(request: Request) -> Workers:
    workers: Workers = request.app.state.workers
    return workers
