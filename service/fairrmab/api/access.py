"""Who may do what: the keys, the pages' cookies, and the guards of a service without a key."""

import hashlib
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
from fairrmab.deployments.scope import ANYONE, Caller
from fairrmab.errors import Forbidden, Said, Unauthenticated
from fairrmab.settings import ServerSettings, is_loopback
from fairrmab.store import sign_ins
from fairrmab.store.keys import StoredKey, find_key
from fairrmab.wording.words import quoted

COOKIE = "fairrmab_session"
FORM_COOKIE = "fairrmab_form"
SESSION_SECONDS = 12 * 3600
TRUSTED_SECONDS = 1.5  # for which a named key is not looked up again
KEY_ID = "[0-9a-f]{12}"

_PROBES = ("/healthz", "/readyz")
_WITHOUT_DATA = (
    "/docs",
    "/swagger-ui.css",
    "/swagger-ui-bundle.js",
    "/openapi.json",
    "/sign-in",
    "/sign-out",
    "/style.css",
)
_READING = ("GET", "HEAD")
_Result = TypeVar("_Result")


class Credential(NamedTuple):
    id: str
    digest: bytes  # of the key
    caller: Caller


def digest_of(key: str) -> bytes:
    """Digests are of one length, so comparing them does not even tell how long the key is."""
    return hashlib.sha256(key.encode(errors="replace")).digest()


def _is_same(first: str, second: str) -> bool:
    return hmac.compare_digest(digest_of(first), digest_of(second))


def _signature(secret: bytes, text: str) -> str:
    return hmac.new(secret, text.encode(errors="replace"), "sha256").hexdigest()


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


class Access:
    def __init__(self, settings: ServerSettings, workers: Workers) -> None:
        given = {
            "write": (settings.api_key, Caller("write", "FAIRRMAB_API_KEY", manages_keys=True)),
            "read": (settings.read_key, Caller("read", "FAIRRMAB_READ_KEY")),
        }
        self._fixed = {
            name: Credential(name, digest_of(key.get_secret_value()), caller)
            for name, (key, caller) in given.items()
            if key
        }
        self._named: dict[str, tuple[float, StoredKey]] = {}  # with the time at which each was read
        self._workers, self._guesses = workers, Guesses()
        self._hosts = {"localhost", "127.0.0.1", *settings.allowed_hosts.lower().replace(",", " ").split()}
        self._any_address = settings.allow_no_key
        self.needs_key = bool(self._fixed)

    async def _ask(self, query: Callable[..., _Result], *arguments: object) -> _Result:
        def job() -> _Result:
            with self._workers.registry.database.session() as session:
                return query(session, *arguments)

        return await self._workers.run(job)

    def forget(self, key_id: str) -> None:
        self._named.pop(key_id, None)

    async def _credential(self, key_id: str) -> Credential | None:
        if not (self.needs_key and re.fullmatch(KEY_ID, key_id)):
            return self._fixed.get(key_id)
        now, key = time.monotonic(), None
        if (known := self._named.get(key_id)) and now - known[0] < TRUSTED_SECONDS:
            key = known[1]
        elif key := await self._ask(find_key, key_id):
            self._named[key_id] = (now, key)
        if key is None or (key.expires_at is not None and key.expires_at <= time.time()):
            self.forget(key_id)
            return None
        deployments = None if key.deployments is None else frozenset(key.deployments)
        return Credential(key_id, bytes.fromhex(key.digest), Caller(key.role, key.name, deployments))

    async def credential_for(self, key: str, request: Request) -> Credential | None:
        """A right key is answered at once, however many wrong ones its address has sent."""
        digest, candidates = digest_of(key), list(self._fixed.values())
        if (named := re.match(f"frk_({KEY_ID})_", key)) and (found := await self._credential(named[1])):
            candidates.append(found)
        for candidate in candidates:
            if hmac.compare_digest(candidate.digest, digest):
                return candidate
        await self._guesses.slow_down(request.client.host if request.client else "")
        return None

    def _secret(self, credential: Credential) -> bytes:
        """Of the key and the main key, so that what it signs ends with either, and the database alone cannot sign."""
        return self._fixed["write"].digest + credential.digest

    async def sign_in(self, credential: Credential) -> str:
        """Returns the cookie."""
        cookie = f"{credential.id}.{secrets.token_hex(16)}"
        await self._ask(sign_ins.add, _signature(self._secret(credential), cookie), SESSION_SECONDS)
        return cookie

    async def _signed_in_with(self, cookie: str) -> Credential | None:
        if (credential := await self._credential(cookie.partition(".")[0])) is None:
            return None
        is_open = await self._ask(sign_ins.is_open, _signature(self._secret(credential), cookie))
        return credential if is_open else None

    async def sign_out(self, cookie: str) -> None:
        """Every copy of the cookie ends, on every replica."""
        if credential := await self._signed_in_with(cookie):
            await self._ask(sign_ins.remove, _signature(self._secret(credential), cookie))

    async def check(self, request: Request) -> Caller:
        path = request.scope["path"]
        if path in _PROBES or (self.needs_key and path in _WITHOUT_DATA):
            return Caller("read", deployments=frozenset())
        if self.needs_key:
            return await self._check_key(request)
        self._check_not_a_web_page(request)
        return ANYONE

    async def _check_key(self, request: Request) -> Caller:
        """A session writes only through the pages, which check their own token and role."""
        scheme, _, key = request.headers.get("authorization", "").partition(" ")
        credential = await self.credential_for(key.strip(), request) if scheme.lower() == "bearer" else None
        harmless = request.method in _READING or request.scope["path"] == "/"
        if credential is None and harmless:
            credential = await self._signed_in_with(request.cookies.get(COOKIE, ""))
        if credential is None:
            raise Unauthenticated(
                "The key is missing, wrong, expired or revoked. Send it as `Authorization: Bearer KEY`."
            )
        if credential.caller.role == "read" and not harmless:
            raise Forbidden("This key may only read. Use one that may write, such as FAIRRMAB_API_KEY.")
        request.scope["fairrmab.secret"] = self._secret(credential)
        return credential.caller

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
    """Without the key, another site cannot make one for a cookie that it planted. It outlasts signing in again."""
    return _signature(request.scope.get("fairrmab.secret", b""), f"form {form_cookie}")


def check_form(request: Request, token: str) -> None:
    cookie = request.cookies.get(FORM_COOKIE)
    from_elsewhere = request.headers.get("sec-fetch-site", "same-origin") not in ("same-origin", "none")
    if from_elsewhere or not cookie or not _is_same(form_token(request, cookie), token):
        raise Forbidden(
            Said(
                "This form has expired, or came from another site. Open the page again, with cookies allowed.",
                "form_expired",
            )
        )
