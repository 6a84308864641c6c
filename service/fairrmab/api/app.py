"""Puts the routes together."""

import asyncio
from functools import cache
from typing import Any, cast

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException

from fairrmab import __version__
from fairrmab.api.access import Access
from fairrmab.api.body_room import BodyRoom
from fairrmab.api.gateway import Gateway
from fairrmab.api.openapi import completed
from fairrmab.api.problems import problem
from fairrmab.api.routes import auditing, browsing, deciding, health, keys, managing, reference
from fairrmab.api.workers import Workers
from fairrmab.contract.faults import described
from fairrmab.errors import Invalid
from fairrmab.settings import ServerSettings

DESCRIPTION = (
    "Tells a scheduler which B of its N arms to act on next, and keeps each arm's minimum share. "
    "The examples work as they stand, once `POST /deployments` has made `clinic`."
)


async def _bad_parameters(request: Request, error: Any) -> Response:
    raise Invalid(described(error.errors(), skip=1))


async def _no_such_route(request: Request, error: Any) -> Response:
    if error.status_code != 405:
        return problem(error.status_code, "There is no such path. /docs lists the routes.")
    routes = (route for route in request.app.routes if route.path_regex.match(request.scope["path"]))
    methods = {method for route in routes for method in route.methods}
    allowed = ", ".join(sorted(methods | {"HEAD"} if "GET" in methods else methods))
    return problem(405, "This path does not take this method. /docs lists the routes.", {"allow": allowed})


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
    app.state.workers, app.state.access = workers, Access(settings, workers)
    app.state.body_room, app.state.large_turn = BodyRoom(settings.bodies_mb * 2**20), asyncio.Lock()
    app.state.root_path = settings.root_path
    app.add_middleware(Gateway, access=app.state.access, busiest=cast(APIRoute, deciding.router.routes[0]))
    app.router.routes[:0] = [
        route
        for part in (deciding, managing, auditing, keys, health, browsing, reference)
        for route in part.router.routes
    ]
    generate = app.openapi
    app.openapi = cache(lambda: completed(generate(), settings.root_path))  # type: ignore[method-assign]
    return app
