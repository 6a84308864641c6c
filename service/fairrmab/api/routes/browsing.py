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


def _cookie_terms(request: Request) -> dict[str, Any]:
    return {"path": request.app.state.root_path or "/", "secure": request.scope["scheme"] == "https", "httponly": True}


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
    cookie = request.cookies.get(FORM_COOKIE) or secrets.token_hex(16)
    visitor = Visitor(KEY_IN_USE.get().name, KEY_IN_USE.get().role == "write", form_token(request, cookie))
    visit = Visit(visitor, workers.registry, query.get("deployment", ""), query, await _form_of(request, visitor))
    queue = visit.deployment if request.method == "POST" else (visit.deployment, "reading")
    origin = f"{str(request.base_url).rstrip('/')}{request.app.state.root_path}/"
    answer = await workers.run(lambda: pages.page_for(visit, origin), queue)
    if FORM_COOKIE not in request.cookies:
        answer.set_cookie(FORM_COOKIE, cookie, samesite="lax", **_cookie_terms(request))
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
    answer.set_cookie(
        COOKIE, access.session_for(credential), SESSION_SECONDS, samesite="strict", **_cookie_terms(request)
    )
    return answer


@router.post("/sign-out")
async def sign_out(request: Request) -> Response:
    answer = RedirectResponse("./", 303)
    answer.delete_cookie(COOKIE, **_cookie_terms(request))
    return answer
