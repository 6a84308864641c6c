"""Errors as RFC 9457 problem documents. No answer echoes more than a few words of the request."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import Response
from pydantic_core import to_json

from fairrmab import errors
from fairrmab.engine.planner import PlanningError

MEDIA_TYPE = "application/problem+json"
FAULTS_SHOWN = 5
_STATUSES: dict[type[Exception], int] = {
    errors.Malformed: 400,
    errors.Unauthenticated: 401,
    errors.Forbidden: 403,
    errors.NotFound: 404,
    errors.Conflict: 409,
    errors.TooLarge: 413,
    errors.WrongMediaType: 415,
    errors.Invalid: 422,
    PlanningError: 422,
    errors.Unavailable: 503,
}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}
_MESSAGES = {
    "extra_forbidden": "There is no such field. Check its spelling at /docs",
    "missing": "This field is required",
    "finite_number": "Input should be a finite number, not NaN or infinity",
}


def status_of(error: Exception) -> int:
    return _STATUSES.get(type(error), 500)


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None, **members: int) -> Response:
    document = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": detail}
    return Response(to_json(document | members), status, _HEADERS.get(status, headers), MEDIA_TYPE)


def _place(location: Sequence[str | int]) -> str:
    parts = (
        f".{part}" if isinstance(part, str) and part.isidentifier() and len(part) < 80 else f"[{errors.quoted(part)}]"
        for part in location
    )
    return "".join(parts).removeprefix(".") or "The body"


def described(faults: Sequence[Mapping[str, Any]], skip: int = 0) -> str:
    """Pydantic's findings as sentences that each begin with the field."""
    sentences = [
        f"{_place(fault['loc'][skip:])}: {_MESSAGES.get(fault['type'], fault['msg']).removeprefix('Value error, ')}."
        for fault in faults[:FAULTS_SHOWN]
    ]
    more = len(faults) - FAULTS_SHOWN
    return " ".join(sentences) + (f" There are {more} more." if more > 0 else "")
