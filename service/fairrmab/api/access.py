"""Who may do what: the two keys, the dashboard's cookie, and the guards of a service without a key."""

import hashlib
import hmac
import ipaddress
import time
from typing import Literal

from pydantic import SecretStr
from starlette.requests import Request

from fairrmab.errors import Forbidden, Unauthenticated, quoted
from fairrmab.settings import ServerSettings, is_loopback

COOKIE = "fairrmab_session"
SESSION_SECONDS = 12 * 3600
Role = Literal["write", "read"]
_PROBES = ("/healthz", "/readyz")
_WITHOUT_DATA = ("/docs", "/openapi.json", "/sign-in", "/sign-out", "/style.css")
_READING = ("GET", "HEAD")


def _digest(key: str) -> bytes:
    """Digests are of one length, so comparing them does not even tell how long the key is."""
    return hashlib.sha256(key.encode(errors="replace")).digest()


def _signature(secret: bytes, expiry: str) -> str:
    return hmac.new(secret, f"dashboard until {expiry}".encode(errors="replace"), "sha256").hexdigest()


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


class Access:
    def __init__(self, settings: ServerSettings) -> None:
        given: dict[Role, SecretStr | None] = {"write": settings.api_key, "read": settings.read_key}
        self._secrets = {role: _digest(key.get_secret_value()) for role, key in given.items() if key}
        self._hosts = {"localhost", "127.0.0.1", *settings.allowed_hosts.lower().replace(",", " ").split()}
        self._any_address = settings.allow_no_key
        self.needs_key = bool(self._secrets)

    def role_of(self, key: str) -> Role | None:
        digest = _digest(key)
        matches = [role for role, secret in self._secrets.items() if hmac.compare_digest(secret, digest)]
        return matches[0] if matches else None

    def session_for(self, role: Role) -> str:
        """Signed with the key, so that every replica honours it and changing the key ends it."""
        expiry = str(int(time.time()) + SESSION_SECONDS)
        return f"{expiry}.{_signature(self._secrets[role], expiry)}"

    def _is_session(self, cookie: str) -> bool:
        expiry, _, signature = cookie.partition(".")
        signed = [
            hmac.compare_digest(_digest(_signature(key, expiry)), _digest(signature)) for key in self._secrets.values()
        ]
        return any(signed) and int(expiry) > time.time()

    def check(self, request: Request) -> None:
        path = request.scope["path"]
        if path in _PROBES:
            return
        if not self.needs_key:
            self._check_not_a_web_page(request)
        elif path not in _WITHOUT_DATA:
            self._check_key(request)

    def _check_key(self, request: Request) -> None:
        scheme, _, key = request.headers.get("authorization", "").partition(" ")
        role = self.role_of(key.strip()) if scheme.lower() == "bearer" else None
        reading = request.method in _READING
        if role is None and not (reading and self._is_session(request.cookies.get(COOKIE, ""))):
            raise Unauthenticated("The key is missing or wrong. Send it as `Authorization: Bearer KEY`.")
        if role == "read" and not reading:
            raise Forbidden("This key may only read. Use the key in FAIRRMAB_API_KEY.")

    def _check_not_a_web_page(self, request: Request) -> None:
        """A page can point a name of its own at this machine, but it cannot choose the Host or Origin header."""
        authority = request.headers.get("host", "localhost").lower()
        host = authority[1:].partition("]")[0] if authority.startswith("[") else authority.partition(":")[0]
        if not (host in self._hosts or is_loopback(host) or (self._any_address and _is_address(host))):
            raise Forbidden(
                f"Host: without a key the service does not answer to {quoted(host)}. "
                "Set FAIRRMAB_API_KEY, or add the name to --allowed-hosts."
            )
        origin = request.headers.get("origin")
        if origin and request.method not in _READING and origin.lower().partition("://")[2] != authority:
            raise Forbidden("Origin: a page from another site may not drive this service.")
