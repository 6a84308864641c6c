"""Routes of the dashboard, and its sign-in."""

import secrets
from typing import Any
from urllib.parse import parse_qs

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from fairrmab.api.access import COOKIE, FORM_COOKIE, SESSION_SECONDS, Access, check_form, form_token
from fairrmab.api.bodies import read_bytes
from fairrmab.api.forms import parse_form
from fairrmab.api.workers import workers_of
from fairrmab.dashboard import pages
from fairrmab.dashboard.boxes import Form
from fairrmab.dashboard.visit import STYLE, Visit, Visitor
from fairrmab.deployments.scope import KEY_IN_USE
from fairrmab.errors import Forbidden, Said

router = APIRouter(include_in_schema=False)

_OF_A_PROXY = ("x-forwarded-for", "x-real-ip", "forwarded", "via")


def _cookie_terms(request: Request, secure: bool) -> dict[str, Any]:
    """Lax, so that a link from another site finds its reader signed in. That site's forms come without the cookie."""
    return {"path": request.app.state.root_path or "/", "secure": secure, "httponly": True, "samesite": "lax"}


def _may_be_over_tls(request: Request) -> bool:
    """Of a posted form. Behind a proxy it is, unless the proxy or the browser says otherwise."""
    headers = request.headers
    if request.scope["scheme"] == "https" or headers.get("origin", "").startswith("https:"):
        return True
    if "x-forwarded-proto" in headers or headers.get("origin", "").startswith("http:"):
        return False
    # nginx as it comes adds no header, but asks in HTTP/1.0.
    return request.scope["http_version"] == "1.0" or any(name in headers for name in _OF_A_PROXY)


def _form_cookie(request: Request) -> str:
    return request.cookies.get(FORM_COOKIE) or secrets.token_hex(16)


async def _form_of(request: Request, visitor: Visitor) -> Form:
    if request.method != "POST":
        return Form()
    query = request.query_params
    if not visitor.can_write and (query.get("page", "") not in pages.OPEN_TO_READERS or "arm" in query):
        raise Forbidden(Said("This key may only read.", "read_only"))
    body, kind = await read_bytes(request), request.headers.get("content-type", "")
    form = await workers_of(request).run(lambda: parse_form(body, kind))
    check_form(request, form["token"])
    return form


@router.api_route("/", methods=["GET", "POST"])
async def dashboard(request: Request) -> Response:
    """One path for every page, since a browser would rewrite a path that ends in an arm named `..`."""
    workers, query = workers_of(request), dict(request.query_params)
    cookie = _form_cookie(request)
    visitor = Visitor(KEY_IN_USE.get().name, KEY_IN_USE.get().role == "write", form_token(request, cookie))
    visit = Visit(visitor, workers.registry, query.get("deployment", ""), query, await _form_of(request, visitor))
    queue = visit.deployment if request.method == "POST" else (visit.deployment, "reading")
    origin = f"{str(request.base_url).rstrip('/')}{request.app.state.root_path}/"
    answer = await workers.run(lambda: pages.page_for(visit, origin), queue)
    if FORM_COOKIE not in request.cookies:
        answer.set_cookie(FORM_COOKIE, cookie, **_cookie_terms(request, request.scope["scheme"] == "https"))
    return answer


@router.get("/style.css")
async def style() -> Response:
    return Response(STYLE, media_type="text/css")


@router.get("/sign-in")
async def sign_in_form() -> Response:
    return RedirectResponse("./", 303)


@router.post("/sign-in")
async def sign_in(request: Request) -> Response:
    access: Access = request.app.state.access
    form = parse_qs((await read_bytes(request, limit=2**16)).decode(errors="replace"))
    target = form.get("next", [""])[0]
    if (credential := await access.credential_for(form.get("key", [""])[0].strip(), request)) is None:
        return pages.sign_in_page(target, refused=True)
    answer = RedirectResponse(f"./?{target}" if target else "./", 303)
    terms = _cookie_terms(request, _may_be_over_tls(request))
    await access.sign_out(request.cookies.get(COOKIE, ""))  # Once it is replaced, the browser could not end it.
    answer.set_cookie(COOKIE, await access.sign_in(credential), SESSION_SECONDS, **terms)
    answer.set_cookie(FORM_COOKIE, _form_cookie(request), **terms)
    return answer


@router.post("/sign-out")
async def sign_out(request: Request) -> Response:
    answer = RedirectResponse("./", 303)
    if cookie := request.cookies.get(COOKIE):
        await request.app.state.access.sign_out(cookie)
        answer.delete_cookie(COOKIE, **_cookie_terms(request, _may_be_over_tls(request)))
    return answer
