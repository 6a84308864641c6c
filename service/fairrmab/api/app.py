"""Puts the routes together."""

from functools import cache
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from fairrmab import __version__
from fairrmab.api import auditing, browsing, deciding, health, managing
from fairrmab.api.access import Access
from fairrmab.api.gateway import Gateway
from fairrmab.api.json_shape import check_shape
from fairrmab.api.openapi import completed
from fairrmab.api.problems import problem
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
    detail = "This path does not take this method." if error.status_code == 405 else "There is no such path."
    return problem(error.status_code, f"{detail} /docs lists the routes.", error.headers)


def create_app(settings: ServerSettings, workers: Workers) -> FastAPI:
    check_shape(b"{}")  # Compiled now, and not inside the first request.
    app = FastAPI(
        title="fairrmab",
        version=__version__,
        description=DESCRIPTION,
        redoc_url=None,
        redirect_slashes=False,
        exception_handlers={RequestValidationError: _bad_parameters, HTTPException: _no_such_route},
    )
    app.state.workers, app.state.access = workers, Access(settings)
    app.add_middleware(Gateway, access=app.state.access)
    # Routes are tried in order, so /decide goes ahead of everything, FastAPI's own pages included.
    app.router.routes[:0] = [
        route for part in (deciding, managing, auditing, health, browsing) for route in part.router.routes
    ]
    generate = app.openapi
    app.openapi = cache(lambda: completed(generate()))  # type: ignore[method-assign]
    return app
