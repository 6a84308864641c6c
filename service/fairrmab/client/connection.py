"""Sends a request until it is answered. Every request that the client makes is safe to repeat."""

import random
import time
from collections.abc import Iterator, Mapping
from contextlib import closing
from typing import Any

import httpx
from pydantic_core import from_json, to_json

from fairrmab.client.errors import FairrmabError, Refused, Unreachable
from fairrmab.client.values import plain

_WORTH_REPEATING = (429, 502, 503, 504)
_LONGEST_PAUSE = 2.0


def _refusal(response: httpx.Response) -> Refused:
    try:
        problem = from_json(response.read())
        return Refused(problem["detail"], response.status_code, problem.get("expected_step"))
    except (ValueError, KeyError, TypeError):
        return Refused(f"{response.url} answered {response.status_code}. Is it fairrmab?", response.status_code)


class Connection:
    def __init__(
        self, url: str, api_key: str | None, timeout: float, retry_seconds: float, transport: httpx.BaseTransport | None
    ) -> None:
        if api_key and not (api_key.isascii() and api_key.isprintable() and api_key == api_key.strip()):
            raise FairrmabError("The API key must be ASCII without line breaks or spaces around it.")
        try:
            address = httpx.URL(url)
        except httpx.InvalidURL:
            address = httpx.URL()
        if address.scheme not in ("http", "https") or not address.host:
            raise FairrmabError(f"{url!r} is not the address of a service. Write it like http://127.0.0.1:8000.")
        self.http = httpx.Client(
            base_url=address,
            headers={"authorization": f"Bearer {api_key}"} if api_key else {},
            timeout=httpx.Timeout(timeout, connect=min(timeout, 5)),
            transport=transport,
        )
        self._retry_seconds = retry_seconds

    def _send(self, request: httpx.Request, stream: bool = False) -> httpx.Response:
        deadline, pause = None, 0.05
        while True:
            try:
                response = self.http.send(request, stream=stream)
            except httpx.TransportError as error:
                cause, asked = str(error) or type(error).__name__, ""
            else:
                # The first try may have been the one that deleted it.
                if response.is_success or (deadline and (request.method, response.status_code) == ("DELETE", 404)):
                    return response
                if response.status_code not in _WORTH_REPEATING:
                    raise _refusal(response)
                cause, asked = _refusal(response).detail, response.headers.get("retry-after", "")
            deadline = deadline or time.monotonic() + self._retry_seconds
            if (left := deadline - time.monotonic()) <= 0:
                raise Unreachable(f"No answer from {self.http.base_url}: {cause}")
            time.sleep(min(left, (int(asked) if asked.isdecimal() else 0) + pause * random.uniform(0.5, 1)))
            pause = min(2 * pause, _LONGEST_PAUSE)

    def call(self, method: str, path: str, body: Mapping[str, Any] | bytes | None = None, **query: Any) -> Any:
        """Bytes go as CSV and a mapping as JSON. What is None is left out, except from a PATCH, where it counts."""
        kind = "text/csv" if isinstance(body, bytes) else "application/json"
        headers = {"content-type": kind, "accept": "application/json"}
        if isinstance(body, Mapping):
            fields = {name: value for name, value in body.items() if value is not None or method == "PATCH"}
            body = to_json(fields, fallback=plain)
        params = {name: value for name, value in query.items() if value is not None}
        response = self._send(self.http.build_request(method, path, content=body, params=params, headers=headers))
        try:
            return None if method == "DELETE" else from_json(response.content)
        except ValueError:
            raise _refusal(response) from None

    def pages(self, path: str, field: str, **query: Any) -> Iterator[Any]:
        cursor = None
        while True:
            page = self.call("GET", path, cursor=cursor, **query)
            yield from page[field]
            if (cursor := page["next_cursor"]) is None:
                return

    def stream(self, path: str) -> Iterator[bytes]:
        with closing(self._send(self.http.build_request("GET", path), stream=True)) as response:
            try:
                yield from response.iter_bytes()
            except httpx.TransportError as error:
                raise Unreachable(f"The download from {self.http.base_url} was cut short: {error}") from error
