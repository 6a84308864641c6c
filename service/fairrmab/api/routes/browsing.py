"""The routes that a browser uses: the dashboard, its style sheet and script, and signing in and out."""

import re
import secrets
from typing import Any
from urllib.parse import parse_qs

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from fairrmab.api.access import COOKIE, FORM_COOKIE, SESSION_SECONDS, Access, check_form, form_token
from fairrmab.api.bodies import read_bytes
from fairrmab.api.forms import parse_form
from fairrmab.api.workers import reading_queue, workers_of
from fairrmab.dashboard import pages
from fairrmab.dashboard.boxes import Form
from fairrmab.dashboard.visit import SCRIPT, STYLE, Visit, Visitor
from fairrmab.deployments.scope import KEY_IN_USE
from fairrmab.errors import Forbidden
from fairrmab.wording.message import Message

router = APIRouter(include_in_schema=False)

_PROXY_HEADERS = ("x-forwarded-for", "x-real-ip", "forwarded", "via")
_MAX_SIGN_IN_BYTES = 2**16


def _cookie_attributes(request: Request, secure: bool) -> dict[str, Any]:
    """Lax, so that a link from another site finds its reader signed in. That site's forms come without the cookie."""
    return {"path": request.app.state.root_path or "/", "secure": secure, "httponly": True, "samesite": "lax"}


def _may_be_over_tls(request: Request) -> bool:
    """Whether a form was posted over HTTPS. Behind a proxy we assume so, unless it or the browser says otherwise."""
    headers = request.headers
    if request.scope["scheme"] == "https" or headers.get("origin", "").startswith("https:"):
        return True
    if "x-forwarded-proto" in headers or headers.get("origin", "").startswith("http:"):
        return False
    # nginx as it comes adds no header, but asks in HTTP/1.0.
    return request.scope["http_version"] == "1.0" or any(name in headers for name in _PROXY_HEADERS)


def _form_cookie(request: Request) -> str:
    return request.cookies.get(FORM_COOKIE) or secrets.token_hex(16)


async def _read_form(request: Request, visitor: Visitor) -> Form:
    query = request.query_params
    open_to_readers = query.get("page", "") in pages.OPEN_TO_READERS and "arm" not in query
    if not (visitor.can_write or visitor.caller or open_to_readers):
        raise Forbidden(Message("key_cannot_send_form"))
    body = await read_bytes(request)
    content_type = request.headers.get("content-type", "")
    form = await workers_of(request).run(lambda: parse_form(body, content_type))
    check_form(request, form["token"])
    return form


@router.api_route("/", methods=["GET", "POST"])
async def dashboard(request: Request) -> Response:
    """One path for every page, since a browser would rewrite a path that ends in an arm named `..`."""
    workers = workers_of(request)
    holder = KEY_IN_USE.get()
    cookie = _form_cookie(request)
    visitor = Visitor(
        key=holder.name, can_write=holder.role == "write", token=form_token(request, cookie), caller=holder.caller
    )
    is_posted = request.method == "POST"
    visit = Visit(
        visitor=visitor,
        registry=workers.registry,
        deployment=request.query_params.get("deployment", ""),
        query=dict(request.query_params),
        origin=f"{str(request.base_url).rstrip('/')}{request.app.state.root_path}/",
        form=await _read_form(request, visitor) if is_posted else Form(),
    )
    queue = visit.deployment if is_posted else reading_queue(visit.deployment)
    answer = await workers.run(lambda: pages.page_for(visit), queue)
    if FORM_COOKIE not in request.cookies:
        answer.set_cookie(FORM_COOKIE, cookie, **_cookie_attributes(request, secure=request.scope["scheme"] == "https"))
    return answer


@router.get("/style.css")
async def style() -> Response:
    return Response(STYLE, media_type="text/css")


@router.get("/calls.js")
async def script() -> Response:
    return Response(SCRIPT, media_type="text/javascript")


@router.get("/call")
async def callers_link() -> Response:
    return pages.link_page()


@router.get("/sign-in")
async def sign_in_form() -> Response:
    return RedirectResponse("./", 303)


@router.post("/sign-in")
async def sign_in(request: Request) -> Response:
    access: Access = request.app.state.access
    body = await read_bytes(request, limit=_MAX_SIGN_IN_BYTES)
    form = parse_qs(body.decode(errors="replace"))
    key = re.sub(r"\Ahttps?://\S+/call#", "", form.get("key", [""])[0].strip())  # A caller may paste their link.
    target = form.get("next", [""])[0]
    credential = await access.credential_for(key, request)
    if credential is None:
        return pages.sign_in_page(target, refused=True)
    answer = RedirectResponse(f"./?{target}" if target and not credential.holder.caller else "./", 303)
    attributes = _cookie_attributes(request, secure=_may_be_over_tls(request))
    await access.sign_out(request.cookies.get(COOKIE, ""))  # Once it is replaced, the browser could not end it.
    answer.set_cookie(COOKIE, await access.sign_in(credential), max_age=SESSION_SECONDS, **attributes)
    answer.set_cookie(FORM_COOKIE, _form_cookie(request), **attributes)
    return answer


@router.post("/sign-out")
async def sign_out(request: Request) -> Response:
    answer = RedirectResponse("./", 303)
    if cookie := request.cookies.get(COOKIE):
        await request.app.state.access.sign_out(cookie)
        answer.delete_cookie(COOKIE, **_cookie_attributes(request, secure=_may_be_over_tls(request)))
    return answer
