"""Runs a request's work on a thread, so that the event loop never waits for a solve or a commit.

A job can name a queue, and the jobs of one queue run one at a time. Writes to a deployment queue under its id, and its
slow reports under `reading_queue`. Jobs wait for their turn on the event loop and not on a thread, so one busy
deployment cannot take all the threads.
"""

import asyncio
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from fastapi import Request, Response
from pydantic_core import to_json

from fairrmab.deployments.cache.registry import Registry

THREADS = 20  # as many as the database's pool has connections
_Result = TypeVar("_Result")


def json_answer(value: object, status: int = 200) -> Response:
    return Response(to_json(value), status, media_type="application/json")


def reading_queue(deployment: str) -> Hashable:
    """It is apart from the deployment's writes, so that a long report holds up no decision."""
    return (deployment, "reading")


class Workers:
    def __init__(self, registry: Registry) -> None:
        self.registry = registry
        self._threads = ThreadPoolExecutor(THREADS, thread_name_prefix="fairrmab")
        self._queues: WeakValueDictionary[Hashable, asyncio.Lock] = WeakValueDictionary()

    async def _on_a_thread(self, job: Callable[[], _Result]) -> _Result:
        context = copy_context()  # It holds the request's key, which decides what deployments the job sees.
        return await asyncio.get_running_loop().run_in_executor(self._threads, context.run, job)

    async def run(self, job: Callable[[], _Result], queue: Hashable = None) -> _Result:
        if queue is None:
            return await self._on_a_thread(job)
        async with self._queues.setdefault(queue, asyncio.Lock()):
            return await self._on_a_thread(job)

    async def answer(self, use_case: Callable[..., object], *arguments: Any, queue: Hashable = None) -> Response:
        """Calls `use_case(registry, *arguments)`, and answers with its result as JSON."""
        return await self.run(lambda: json_answer(use_case(self.registry, *arguments)), queue)

    def close(self) -> None:
        """Waits for the jobs that have begun."""
        self._threads.shutdown()


def workers_of(request: Request) -> Workers:
    workers: Workers = request.app.state.workers
    return workers
