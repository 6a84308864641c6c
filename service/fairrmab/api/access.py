"""Who may do what: the two keys, the dashboard's cookie, and the guards of a service without a key."""

import hashlib
import hmac
import ipaddress
import time
from typing import Literal, NamedTuple

from pydantic import SecretStr
from starlette.requests import Request

from fairrmab.errors import Forbidden, Unauthenticated, quoted
from fairrmab.settings import ServerSettings, is_loopback

COOKIE = "fairrmab_session"
FORM_COOKIE = "fairrmab_form"
SESSION_SECONDS = 12 * 3600
Role = Literal["write", "read"]
_PROBES = ("/healthz", "/readyz")
_WITHOUT_DATA = ("/docs", "/openapi.json", "/sign-in", "/sign-out", "/style.css")
_READING = ("GET", "HEAD")


class Caller(NamedTuple):
    role: Role
    key_name: str | None = None


_KEY_NAMES: dict[Role, str] = {"write": "FAIRRMAB_API_KEY", "read": "FAIRRMAB_READ_KEY"}
_ANYONE = Caller("write")


def _digest(key: str) -> bytes:
    """Digests are of one length, so comparing them does not even tell how long the key is."""
    return hashlib.sha256(key.encode(errors="replace")).digest()


def _signature(secret: bytes, expiry: str) -> str:
    return hmac.new(secret, f"pages until {expiry}".encode(errors="replace"), "sha256").hexdigest()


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

    def _role_in_session(self, cookie: str) -> Role | None:
        expiry, _, signature = cookie.partition(".")
        for role, secret in self._secrets.items():
            if hmac.compare_digest(_digest(_signature(secret, expiry)), _digest(signature)):
                return role if int(expiry) > time.time() else None
        return None

    def check(self, request: Request) -> Caller:
        path = request.scope["path"]
        if path in _PROBES or (self.needs_key and path in _WITHOUT_DATA):
            return Caller("read")
        if self.needs_key:
            return self._check_key(request)
        self._check_not_a_web_page(request)
        return _ANYONE

    def _check_key(self, request: Request) -> Caller:
        """A session writes only through the pages, which check their own token and role."""
        scheme, _, key = request.headers.get("authorization", "").partition(" ")
        role = self.role_of(key.strip()) if scheme.lower() == "bearer" else None
        harmless = request.method in _READING or request.scope["path"] == "/"
        if role is None and harmless:
            role = self._role_in_session(request.cookies.get(COOKIE, ""))
        if role is None:
            raise Unauthenticated("The key is missing or wrong. Send it as `Authorization: Bearer KEY`.")
        if role == "read" and not harmless:
            raise Forbidden("This key may only read. Use the key in FAIRRMAB_API_KEY.")
        return Caller(role, _KEY_NAMES[role])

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
        # A proxy may rewrite Host, and the browser then still knows that the page is our own.
        own = (
            request.headers.get("sec-fetch-site") == "same-origin"
            or (origin or "").lower().partition("://")[2] == authority
        )
        if origin and request.method not in _READING and not own:
            raise Forbidden("Origin: a page from another site may not drive this service.")


def form_token(request: Request, form_cookie: str) -> str:
    """Another site can neither read these cookies nor, without the session, make a token for one that it planted."""
    return _signature(_digest(request.cookies.get(COOKIE, "")), form_cookie)


def check_form(request: Request, token: str) -> None:
    cookie = request.cookies.get(FORM_COOKIE)
    from_elsewhere = request.headers.get("sec-fetch-site", "same-origin") not in ("same-origin", "none")
    if from_elsewhere or not cookie or not hmac.compare_digest(_digest(form_token(request, cookie)), _digest(token)):
        raise Forbidden("This form has expired, or came from another site. Open the page again, with cookies allowed.")
