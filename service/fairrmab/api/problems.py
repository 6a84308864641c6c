"""Writes an error as an RFC 9457 problem document. No answer echoes more than a few words of the request."""

from collections.abc import Mapping
from http import HTTPStatus

from fastapi import Response
from pydantic_core import to_json

MEDIA_TYPE = "application/problem+json"
_HEADERS_BY_STATUS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "5"}, 503: {"Retry-After": "1"}}


def problem(status: int, detail: str, members: Mapping[str, object] = {}) -> Response:
    """`members` are further fields of the document, such as `expected_step`."""
    document = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": detail}
    return Response(to_json({**document, **members}), status, _HEADERS_BY_STATUS.get(status), MEDIA_TYPE)
