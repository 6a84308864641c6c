"""What surrounds every request: its id, the access check, errors turned into answers, timing and the log line."""

import logging
import os
import re
import time
from contextlib import AsyncExitStack

from fastapi.routing import APIRoute
from starlette.requests import ClientDisconnect, Request
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from fairrmab import telemetry
from fairrmab.api.access import Access
from fairrmab.api.problems import problem
from fairrmab.dashboard.pages import error_page, sign_in_page
from fairrmab.dashboard.visit import Visitor
from fairrmab.deployments.scope import KEY_IN_USE
from fairrmab.errors import Refusal, ServiceError, Unavailable
from fairrmab.logs import LOG

_REQUEST_ID = re.compile(r"[\w.:-]{1,100}", re.ASCII)
_METHODS = ("GET", "POST", "PATCH", "DELETE")
_A_BROWSER = "text/html,application/xhtml+xml"
_ALWAYS = [(b"x-content-type-options", b"nosniff"), (b"cache-control", b"no-store")]


def _answer_to(error: Exception, request: Request, request_id: str) -> Response:
    status = error.status if isinstance(error, ServiceError) else 500
    detail, fields = str(error), {"request_id": request_id}
    if isinstance(error, ClientDisconnect):
        status, detail = 400, "The connection closed before the body ended."
    elif isinstance(error, Unavailable):
        LOG.error(detail, extra={"fields": fields | {"cause": error.cause}})
    elif isinstance(error, MemoryError):
        status, detail = 503, "The service ran out of memory, and changed nothing. Repeat the request shortly."
        LOG.error(detail, extra={"fields": fields})
    elif status == 500:
        detail = f"The service failed. Its log has the details under the request id {request_id}."
        LOG.error("Unexpected error.", exc_info=error, extra={"fields": fields})
    if request.scope["path"] == "/" or (request.scope["path"] in ("/sign-in", "/sign-out") and status >= 500):
        if status == 401:
            return sign_in_page(str(request.query_params), refused=False)
        message = error.message if isinstance(error, Refusal) else detail
        return error_page(Visitor(KEY_IN_USE.get().name), status, message, request.query_params.get("deployment"))
    if status == 401 and request.method == "GET" and request.headers.get("accept", "").startswith(_A_BROWSER):
        return RedirectResponse(f"{request.app.state.root_path}/", 303)  # as after a download's link
    return problem(status, detail, **getattr(error, "members", {}))


def _as_it_was_meant(scope: Scope) -> Scope:
    """HEAD is answered as GET, and the server leaves out the body. Of a chain of proxies, the first met the client."""
    if scope["method"] == "HEAD":
        scope = {**scope, "method": "GET"}
    for name, value in scope["headers"]:
        if name == b"x-forwarded-proto":
            return {**scope, "scheme": "https"} if value.partition(b",")[0].strip().lower() == b"https" else scope
    return scope


class Gateway:
    def __init__(self, app: ASGIApp, access: Access, busiest: APIRoute) -> None:
        self.app, self.access, self.busiest = app, access, busiest

    async def _route(self, request: Request, send: Send) -> None:
        """The busiest route takes only its request, and is spared FastAPI's layers."""
        scope, route = request.scope, self.busiest
        if scope["path"] == route.path and scope["method"] in (route.methods or ()) and not scope["query_string"]:
            scope["route"] = route
            await (await route.endpoint(request))(scope, request.receive, send)
        else:
            await self.app(scope, request.receive, send)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started, status, scope = time.perf_counter(), 0, _as_it_was_meant(scope)
        request = Request(scope, receive)
        request_id = request.headers.get("x-request-id", "")
        if not _REQUEST_ID.fullmatch(request_id):
            request_id = os.urandom(8).hex()

        async def stamped(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", request_id.encode()), *_ALWAYS]
            await send(message)

        try:
            KEY_IN_USE.set(await self.access.check(request))
            async with AsyncExitStack() as scope["fairrmab.cleanup"]:
                await self._route(request, stamped)
        except Exception as error:
            if status:
                raise  # The connection is then cut, which tells the reader that a stream is incomplete.
            await _answer_to(error, request, request_id)(scope, receive, stamped)
        finally:
            _record(scope, request_id, status, time.perf_counter() - started)


def _record(scope: Scope, request_id: str, status: int, seconds: float) -> None:
    """The route's template and not the path, which may name a patient."""
    route = getattr(scope.get("route"), "path_format", "unrouted")
    method = scope["method"] if scope["method"] in _METHODS else "other"
    telemetry.REQUEST_SECONDS.labels(method, route, status).observe(seconds)
    level = logging.DEBUG if route in ("/healthz", "/readyz") and status == 200 else logging.INFO
    fields = {
        "request_id": request_id,
        "method": method,
        "route": route,
        "status": status,
        "seconds": round(seconds, 6),
    }
    if deployment := scope.get("fairrmab.deployment") or scope.get("path_params", {}).get("id"):
        fields["deployment"] = deployment[:200]
    LOG.log(level, "request", extra={"fields": fields})
