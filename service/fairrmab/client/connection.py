"""Sends a request until it is answered. Every request that the client makes is safe to repeat."""

import ipaddress
import random
import re
import ssl
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from typing import Any
from urllib.parse import quote

import httpx
from pydantic_core import from_json, to_json

from fairrmab.client import values
from fairrmab.client.errors import FairrmabError, Refused, Unreachable
from fairrmab.client.values import plain

_WORTH_REPEATING = (429, 502, 503, 504)
_FIRST_PAUSE = 0.05
_LONGEST_PAUSE = 2.0


def _without_password(url: object) -> str:
    return re.sub(r"^(\w+://)?.*@", r"\1", str(url), flags=re.DOTALL)


def given(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def as_json(fields: Mapping[str, Any]) -> bytes:
    try:
        return to_json(fields, fallback=plain)
    except ValueError:
        raise FairrmabError("The request holds a value that is no number, text, list or mapping.") from None


def _refusal(response: httpx.Response) -> Refused:
    status = response.status_code
    url = _without_password(response.url.copy_with(query=None))
    with suppress(ValueError, KeyError, TypeError):
        problem = from_json(response.read())
        return Refused(str(problem["detail"]), status, problem.get("expected_step"))
    if response.has_redirect_location:
        target = _without_password(response.url.join(response.headers["location"]).copy_with(query=None))
        return Refused(
            f"{url} answered {status}, a redirect to {target}. Give the service's address as it is there.", status
        )
    if status == 413:
        return Refused(
            f"A proxy in front of {url} refused the body as too large (413). Raise its limit on bodies.", status
        )
    whose = (
        "Is it fairrmab?" if status < 400 or status == 404 else "That is not fairrmab's answer, so it may be a proxy's."
    )
    return Refused(f"{url} answered {status}. {whose}", status)


def _is_this_machine(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.rstrip(".").rpartition(".")[2] == "localhost"
    return address.is_loopback or address.is_unspecified


def _direct_transport(address: httpx.URL) -> httpx.HTTPTransport:
    """Plain HTTP needs no certificates, and reading them takes longer than many steps."""
    return httpx.HTTPTransport(verify=address.scheme == "https" or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))


def _is_about_a_certificate(error: BaseException | None) -> bool:
    while error and not isinstance(error, ssl.SSLCertVerificationError):
        error = error.__cause__ or error.__context__
    return error is not None


def path_segment(name: str) -> str:
    return quote(str(values.label(name)), safe="").replace(".", "%2E")  # A bare `..` would be resolved away.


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
            raise FairrmabError(
                f"{_without_password(url)!r} is not the address of a service. Write it like http://127.0.0.1:8000."
            )
        self.http = httpx.Client(
            base_url=address,
            headers={"authorization": f"Bearer {api_key}"} if api_key else {},
            timeout=httpx.Timeout(timeout, connect=min(timeout, 5)),
            # With a transport of its own it ignores http_proxy, which would be sent the key.
            transport=transport or (_direct_transport(address) if _is_this_machine(address.host) else None),
        )
        self._retry_seconds = retry_seconds
        self._shown = _without_password(self.http.base_url)

    def _send(self, request: httpx.Request, stream: bool = False, removes: bool = False) -> httpx.Response:
        """`removes` is for something that is known to exist: a try that was not answered may be why it is now gone."""
        deadline = None
        pause = _FIRST_PAUSE
        maybe_done = False
        while True:
            retry_after = ""
            try:
                response = self.http.send(request, stream=stream)
            except httpx.TransportError as error:
                cause = str(error) or type(error).__name__
                if _is_about_a_certificate(error):
                    raise Unreachable(
                        f"The certificate of {self._shown} was refused: {cause}. SSL_CERT_FILE names those to trust."
                    ) from None
                maybe_done |= not isinstance(error, httpx.ConnectError | httpx.ConnectTimeout | httpx.PoolTimeout)
            else:
                if response.is_success or (removes and maybe_done and response.status_code == 404):
                    return response
                if response.status_code not in _WORTH_REPEATING:
                    raise _refusal(response)
                cause = _refusal(response).detail
                retry_after = response.headers.get("retry-after", "")
                maybe_done = True
            deadline = deadline or time.monotonic() + self._retry_seconds
            left = deadline - time.monotonic()
            if left <= 0:
                raise Unreachable(f"No answer from {self._shown}: {cause}")
            asked_pause = int(retry_after) if retry_after.isdecimal() else 0
            time.sleep(min(left, asked_pause + pause * random.uniform(0.5, 1)))
            pause = min(2 * pause, _LONGEST_PAUSE)

    def call(self, method: str, path: str, body: Mapping[str, Any] | bytes | None = None, **query: Any) -> Any:
        """Bytes go as CSV and a mapping as JSON. What is None is left out, except from a PATCH, where it counts."""
        kind = "text/csv" if isinstance(body, bytes) else "application/json"
        if isinstance(body, Mapping):
            body = as_json(body if method == "PATCH" else given(body))
        headers = {"content-type": kind, "accept": "application/json"}
        request = self.http.build_request(method, path, content=body, params=given(query), headers=headers)
        response = self._send(request)
        try:
            return None if method == "DELETE" else from_json(response.content)
        except ValueError:
            raise _refusal(response) from None

    def remove(self, path: str, **query: Any) -> None:
        """Deletes for good something that the caller has just seen."""
        self._send(self.http.build_request("DELETE", path, params=query), removes=True)

    def pages(self, path: str, field: str, **query: Any) -> Iterator[Any]:
        cursor = None
        while True:
            page = self.call("GET", path, cursor=cursor, **query)
            yield from page[field]
            cursor = page["next_cursor"]
            if cursor is None:
                return

    def stream(self, path: str, **query: Any) -> Iterator[bytes]:
        with closing(self._send(self.http.build_request("GET", path, params=given(query)), stream=True)) as response:
            try:
                yield from response.iter_bytes()
            except httpx.TransportError as error:
                raise Unreachable(f"The download from {self._shown} was cut short: {error}") from error
