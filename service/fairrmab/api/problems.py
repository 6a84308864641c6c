"""Errors as RFC 9457 problem documents. No answer echoes more than a few words of the request."""

from collections.abc import Mapping
from http import HTTPStatus

from fastapi import Response
from pydantic_core import to_json

from fairrmab import errors
from fairrmab.engine.planner import PlanningError

MEDIA_TYPE = "application/problem+json"
_STATUSES: dict[type[Exception], int] = {
    errors.Malformed: 400,
    errors.Unauthenticated: 401,
    errors.Forbidden: 403,
    errors.NotFound: 404,
    errors.TooSlow: 408,
    errors.Conflict: 409,
    errors.TooLarge: 413,
    errors.WrongMediaType: 415,
    errors.Invalid: 422,
    PlanningError: 422,
    errors.TooMany: 429,
    errors.Busy: 503,
    errors.Unavailable: 503,
}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "5"}, 503: {"Retry-After": "1"}}


def status_of(error: Exception) -> int:
    return next((_STATUSES[kind] for kind in type(error).__mro__ if kind in _STATUSES), 500)


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None, **members: int) -> Response:
    document = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": detail}
    return Response(to_json(document | members), status, _HEADERS.get(status, headers), MEDIA_TYPE)
