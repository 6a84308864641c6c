"""Errors as RFC 9457 problem documents. No answer echoes more than a few words of the request."""

from collections.abc import Mapping
from http import HTTPStatus

from fastapi import Response
from pydantic_core import to_json

MEDIA_TYPE = "application/problem+json"
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "5"}, 503: {"Retry-After": "1"}}


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None, **members: object) -> Response:
    document = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": detail}
    return Response(to_json(document | members), status, _HEADERS.get(status, headers), MEDIA_TYPE)
