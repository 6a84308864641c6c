"""Decides who sent a request, and whether they may.

A service with keys takes a bearer key, or the cookie that a browser gets by signing in with one. Two keys come from the
settings, and named keys are in the database. A service without keys lets anyone in, but refuses what a web page of
another site could send.
"""

import hmac
import ipaddress
import re
import secrets
import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from starlette.requests import Request

from fairrmab.api.guesses import Guesses
from fairrmab.api.workers import Workers
from fairrmab.deployments.commands.keys import digest_of
from fairrmab.deployments.scope import ANYONE, KeyHolder
from fairrmab.errors import Forbidden, Unauthenticated
from fairrmab.settings import ServerSettings, is_loopback
from fairrmab.store import sign_ins
from fairrmab.store.keys import StoredKey, find_key
from fairrmab.wording.message import Message

COOKIE = "fairrmab_session"
FORM_COOKIE = "fairrmab_form"
SESSION_SECONDS = 12 * 3600
KEY_CACHE_SECONDS = 1.5  # for which a named key is not looked up again
KEY_ID = "[0-9a-f]{12}"
PROBES = ("/healthz", "/readyz")

_PATHS_WITHOUT_DATA = (
    "/docs",
    "/swagger-ui.css",
    "/swagger-ui-bundle.js",
    "/openapi.json",
    "/sign-in",
    "/sign-out",
    "/style.css",
    "/call",
    "/calls.js",
)
_READING_METHODS = ("GET", "HEAD")
_OPEN_TO_CALLERS = re.compile("(GET|POST) /|GET /deployments/[^/]+/list|POST /deployments/[^/]+/feedback")
_Result = TypeVar("_Result")


class Credential(NamedTuple):
    id: str  # "write" or "read" for a key of the settings, or else a named key's id
    digest: bytes  # of the key
    holder: KeyHolder


class _CachedKey(NamedTuple):
    key: StoredKey
    read_at: float


def _is_same(first: str, second: str) -> bool:
    return hmac.compare_digest(digest_of(first), digest_of(second))


def _signature(secret: bytes, text: str) -> str:
    return hmac.new(secret, text.encode(errors="replace"), "sha256").hexdigest()


def _is_ip_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def _host_name(authority: str) -> str:
    """A Host header without its port, and without the brackets of an IPv6 address."""
    if authority.startswith("["):
        return authority[1:].partition("]")[0]
    return authority.partition(":")[0]


def _credentials_in(settings: ServerSettings) -> dict[str, Credential]:
    credentials = {}
    if settings.api_key:
        holder = KeyHolder("write", "FAIRRMAB_API_KEY", manages_keys=True)
        credentials["write"] = Credential("write", digest_of(settings.api_key.get_secret_value()), holder)
    if settings.read_key:
        holder = KeyHolder("read", "FAIRRMAB_READ_KEY")
        credentials["read"] = Credential("read", digest_of(settings.read_key.get_secret_value()), holder)
    return credentials


class Access:
    def __init__(self, settings: ServerSettings, workers: Workers) -> None:
        self._workers = workers
        self._from_settings = _credentials_in(settings)
        self._named_keys: dict[str, _CachedKey] = {}
        self._guesses = Guesses()
        self._allowed_hosts = {"localhost", "127.0.0.1", *settings.allowed_hosts.lower().replace(",", " ").split()}
        self._allows_any_address = settings.allow_no_key
        self.needs_key = bool(self._from_settings)

    async def _query(self, query: Callable[..., _Result], *arguments: object) -> _Result:
        def job() -> _Result:
            with self._workers.registry.database.session() as session:
                return query(session, *arguments)

        return await self._workers.run(job)

    def forget(self, key_id: str) -> None:
        self._named_keys.pop(key_id, None)

    async def _named_key(self, key_id: str) -> StoredKey | None:
        now = time.monotonic()
        cached = self._named_keys.get(key_id)
        if cached and now - cached.read_at < KEY_CACHE_SECONDS:
            return cached.key
        key = await self._query(find_key, key_id)
        if key:
            self._named_keys[key_id] = _CachedKey(key, read_at=now)
        return key

    async def _credential_by_id(self, key_id: str) -> Credential | None:
        is_named_key = self.needs_key and re.fullmatch(KEY_ID, key_id)
        if not is_named_key:
            return self._from_settings.get(key_id)
        key = await self._named_key(key_id)
        if key is None or (key.expires_at is not None and key.expires_at <= time.time()):
            self.forget(key_id)
            return None
        deployments = None if key.deployments is None else frozenset(key.deployments)
        holder = KeyHolder(key.role, key.name, deployments, caller=key.caller)
        return Credential(key_id, bytes.fromhex(key.digest), holder)

    async def credential_for(self, key: str, request: Request) -> Credential | None:
        """A wrong key may be made to wait. A right one is answered at once, whatever its address has sent before."""
        candidates = list(self._from_settings.values())
        if match := re.match(f"frk_({KEY_ID})_", key):
            named = await self._credential_by_id(match[1])
            if named:
                candidates.append(named)
        digest = digest_of(key)
        for candidate in candidates:
            if hmac.compare_digest(candidate.digest, digest):
                return candidate
        await self._guesses.slow_down(request.client.host if request.client else "")
        return None

    def _secret(self, credential: Credential) -> bytes:
        """Signs cookies and form tokens.

        It is made of this key and the main key. So a signature lapses when either changes, and a copy of the database
        is not enough to sign.
        """
        return self._from_settings["write"].digest + credential.digest

    async def sign_in(self, credential: Credential) -> str:
        """Returns the cookie. The database keeps only its signature."""
        cookie = f"{credential.id}.{secrets.token_hex(16)}"
        await self._query(sign_ins.add, _signature(self._secret(credential), cookie), SESSION_SECONDS)
        return cookie

    async def _signed_in_with(self, cookie: str) -> Credential | None:
        key_id = cookie.partition(".")[0]
        credential = await self._credential_by_id(key_id)
        if credential is None:
            return None
        is_open = await self._query(sign_ins.is_open, _signature(self._secret(credential), cookie))
        return credential if is_open else None

    async def sign_out(self, cookie: str) -> None:
        """Every copy of the cookie ends, on every replica."""
        if credential := await self._signed_in_with(cookie):
            await self._query(sign_ins.remove, _signature(self._secret(credential), cookie))

    async def check(self, request: Request) -> KeyHolder:
        """Returns who sent the request, or refuses it."""
        path = request.scope["path"]
        if path in PROBES or (self.needs_key and path in _PATHS_WITHOUT_DATA):
            return KeyHolder("read", deployments=frozenset())
        if self.needs_key:
            return await self._check_key(request)
        # A web page can point a name of its own at this machine, but it cannot choose the Host or Origin header.
        authority = request.headers.get("host", "localhost").lower()
        self._check_host(_host_name(authority))
        _check_origin(request, authority)
        return ANYONE

    async def _check_key(self, request: Request) -> KeyHolder:
        credential = None
        scheme, _, key = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            credential = await self.credential_for(key.strip(), request)
        # A cookie can write only through the dashboard, which checks the form's token and the key's role itself.
        writes_through_api = request.method not in _READING_METHODS and request.scope["path"] != "/"
        if credential is None and not writes_through_api:
            credential = await self._signed_in_with(request.cookies.get(COOKIE, ""))
        if credential is None:
            raise Unauthenticated(Message("key_not_accepted"))
        if credential.holder.role == "read" and writes_through_api:
            raise Forbidden(Message("key_cannot_write"))
        route = f"{request.method} {request.scope['path']}"
        if credential.holder.role == "caller" and not _OPEN_TO_CALLERS.fullmatch(route):
            raise Forbidden(Message("key_is_a_callers"))
        request.scope["fairrmab.secret"] = self._secret(credential)
        return credential.holder

    def _check_host(self, host: str) -> None:
        if host in self._allowed_hosts or is_loopback(host):
            return
        if self._allows_any_address and _is_ip_address(host):
            return
        raise Forbidden(Message("host_not_allowed", host=host))


def _check_origin(request: Request, authority: str) -> None:
    origin = request.headers.get("origin")
    if not origin or request.method in _READING_METHODS:
        return
    if origin.lower().partition("://")[2] == authority:
        return
    # A proxy may rewrite Host, and the browser then still knows that the page is our own.
    if request.headers.get("sec-fetch-site") != "same-origin":
        raise Forbidden(Message("origin_not_allowed"))


def form_token(request: Request, form_cookie: str) -> str:
    """The token that a page's forms carry against cross-site requests.

    Without the key, another site cannot make one for a cookie that it planted. It stays good after signing in again.
    """
    return _signature(request.scope.get("fairrmab.secret", b""), f"form {form_cookie}")


def check_form(request: Request, token: str) -> None:
    cookie = request.cookies.get(FORM_COOKIE)
    from_elsewhere = request.headers.get("sec-fetch-site", "same-origin") not in ("same-origin", "none")
    if from_elsewhere or not cookie or not _is_same(form_token(request, cookie), token):
        raise Forbidden(Message("form_token_refused"))
