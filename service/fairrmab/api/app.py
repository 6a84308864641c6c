"""Builds the FastAPI application: its routes, the middleware around them, and the state that they share."""

import asyncio
from functools import cache
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from fairrmab import __version__
from fairrmab.api.access import Access
from fairrmab.api.body_room import BodyRoom
from fairrmab.api.gateway import Gateway
from fairrmab.api.openapi import completed
from fairrmab.api.problems import problem
from fairrmab.api.routes import auditing, browsing, deciding, health, keys, managing, reference
from fairrmab.api.workers import Workers
from fairrmab.contract.faults import describe_faults
from fairrmab.errors import Invalid
from fairrmab.settings import ServerSettings
from fairrmab.wording.message import Message

DESCRIPTION = (
    "Tells a scheduler which B of its N arms to act on next, and keeps each arm's minimum share. "
    "The examples work as they stand, once `POST /deployments` has made `clinic`."
)


async def _bad_parameters(request: Request, error: Any) -> Response:
    raise Invalid(describe_faults(error.errors(), skip=1))


def _allowed_methods(request: Request) -> set[str]:
    methods: set[str] = set()
    for route in request.app.routes:
        if route.path_regex.match(request.scope["path"]):
            methods |= route.methods
    if "GET" in methods:
        methods.add("HEAD")
    return methods


async def _no_such_route(request: Request, error: Any) -> Response:
    if error.status_code != 405:
        return problem(error.status_code, Message("no_such_path"))
    answer = problem(405, Message("method_not_allowed"))
    answer.headers["allow"] = ", ".join(sorted(_allowed_methods(request)))
    return answer


def create_app(settings: ServerSettings, workers: Workers) -> FastAPI:
    app = FastAPI(
        title="fairrmab",
        version=__version__,
        description=DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        exception_handlers={RequestValidationError: _bad_parameters, HTTPException: _no_such_route},
    )
    app.state.workers = workers
    app.state.access = Access(settings, workers)
    app.state.body_room = BodyRoom(settings.bodies_mb * 2**20)
    app.state.huge_body_turn = asyncio.Lock()
    app.state.root_path = settings.root_path
    app.add_middleware(Gateway, access=app.state.access)
    for module in (deciding, managing, auditing, keys, health, browsing, reference):
        app.router.routes.extend(module.router.routes)
    generate = app.openapi
    app.openapi = cache(lambda: completed(generate(), settings.root_path))  # type: ignore[method-assign]
    return app
