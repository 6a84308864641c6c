"""The middleware that every request passes through.

It gives the request an id, checks its key, turns any error into a problem document or an error page, and at the end
records the request's time and writes its log line.
"""

import logging
import os
import re
import time
from contextlib import AsyncExitStack

from starlette import types as asgi
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.responses import RedirectResponse, Response

from fairrmab import telemetry
from fairrmab.api.access import PROBES, Access
from fairrmab.api.problems import problem
from fairrmab.dashboard.pages import error_page, sign_in_page
from fairrmab.dashboard.visit import Visitor
from fairrmab.deployments.scope import KEY_IN_USE
from fairrmab.engine.planner import PlanningError
from fairrmab.errors import Busy, Invalid, Malformed, ServiceError, Unavailable
from fairrmab.limits import MAX_NAME_LENGTH
from fairrmab.logs import LOG
from fairrmab.wording.message import Message

_REQUEST_ID = re.compile(r"[\w.:-]{1,100}", re.ASCII)
_LABELLED_METHODS = ("GET", "POST", "PATCH", "DELETE")
_BROWSER_ACCEPT = "text/html,application/xhtml+xml"


def _as_service_error(error: Exception, request_id: str) -> ServiceError:
    """What the client is to be told. Whatever is not the client's fault is also logged."""
    fields = {"request_id": request_id}
    if isinstance(error, ClientDisconnect):
        return Malformed(Message("body_cut_short"))
    if isinstance(error, PlanningError):
        return Invalid(Message("model_unsolvable", reason=str(error)))
    if isinstance(error, MemoryError):
        message = Message("service_out_of_memory")
        LOG.error(message, extra={"fields": fields})
        return Busy(message)
    if isinstance(error, Unavailable):
        LOG.error(str(error), extra={"fields": fields | {"cause": error.cause}})
        return error
    if isinstance(error, ServiceError) and error.status != 500:
        return error
    LOG.error("Unexpected error.", exc_info=error, extra={"fields": fields})
    return ServiceError(Message("service_failed", request_id=request_id))


def _answer_to(error: ServiceError, request: Request) -> Response:
    path = request.scope["path"]
    wants_a_page = path == "/" or (path in ("/sign-in", "/sign-out") and error.status >= 500)
    if wants_a_page:
        if error.status == 401:
            return sign_in_page(str(request.query_params), refused=False)
        visitor = Visitor(KEY_IN_USE.get().name, caller=KEY_IN_USE.get().caller)
        return error_page(visitor, error.status, error.message, request.query_params.get("deployment"))
    followed_a_link = request.method == "GET" and request.headers.get("accept", "").startswith(_BROWSER_ACCEPT)
    if error.status == 401 and followed_a_link:  # such as a download's, after the sign-in has ended
        return RedirectResponse(f"{request.app.state.root_path}/", 303)
    return problem(error.status, str(error), members=error.members)


def _normalised(scope: asgi.Scope) -> asgi.Scope:
    """HEAD becomes GET, and the server leaves out the answer's body. The scheme becomes the one the client used."""
    if scope["method"] == "HEAD":
        scope = {**scope, "method": "GET"}
    schemes = Headers(scope=scope).get("x-forwarded-proto", "").split(",")
    if schemes[0].strip().lower() == "https":  # Of a chain of proxies, the first met the client.
        scope = {**scope, "scheme": "https"}
    return scope


def _request_id(request: Request) -> str:
    given = request.headers.get("x-request-id", "")
    return given if _REQUEST_ID.fullmatch(given) else os.urandom(8).hex()


def _log_and_measure(scope: asgi.Scope, request_id: str, status: int, seconds: float) -> None:
    route = getattr(scope.get("route"), "path_format", "unrouted")  # The path itself may name a patient.
    method = scope["method"] if scope["method"] in _LABELLED_METHODS else "other"
    telemetry.REQUEST_SECONDS.labels(method, route, status).observe(seconds)
    fields = {
        "request_id": request_id,
        "method": method,
        "route": route,
        "status": status,
        "seconds": round(seconds, 6),
    }
    deployment = scope.get("fairrmab.deployment") or scope.get("path_params", {}).get("id")
    if deployment:
        fields["deployment"] = deployment[:MAX_NAME_LENGTH]
    level = logging.DEBUG if route in PROBES and status == 200 else logging.INFO
    LOG.log(level, "request", extra={"fields": fields})


class Gateway:
    def __init__(self, app: asgi.ASGIApp, access: Access) -> None:
        self.app = app
        self.access = access

    async def __call__(self, scope: asgi.Scope, receive: asgi.Receive, send: asgi.Send) -> None:
        started = time.perf_counter()
        scope = _normalised(scope)
        request = Request(scope, receive)
        request_id = _request_id(request)
        status = 0  # until the answer has begun

        async def send_with_headers(event: asgi.Message) -> None:
            nonlocal status
            if event["type"] == "http.response.start":
                status = event["status"]
                headers = MutableHeaders(scope=event)
                headers["x-request-id"] = request_id
                headers["x-content-type-options"] = "nosniff"
                headers.setdefault("cache-control", "no-store")
            await send(event)

        try:
            KEY_IN_USE.set(await self.access.check(request))
            async with AsyncExitStack() as cleanup:
                scope["fairrmab.cleanup"] = cleanup  # for what a body holds until it has been answered
                await self.app(scope, receive, send_with_headers)
        except Exception as error:
            if status:
                raise  # The connection is then cut, which tells the reader that a stream is incomplete.
            answer = _answer_to(_as_service_error(error, request_id), request)
            await answer(scope, receive, send_with_headers)
        finally:
            _log_and_measure(scope, request_id, status, time.perf_counter() - started)
