"""Routes of the dashboard, and its sign-in."""

from typing import Annotated
from urllib.parse import parse_qs

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import RedirectResponse

from fairrmab.api.access import COOKIE, SESSION_SECONDS, Access
from fairrmab.api.bodies import read_bytes
from fairrmab.api.workers import workers_of
from fairrmab.dashboard import pages

router = APIRouter(include_in_schema=False)


@router.get("/")
async def dashboard(
    request: Request,
    deployment: str | None = None,
    arm: str | None = None,
    search: Annotated[str, Query(max_length=200)] = "",
    cursor: str | None = None,
) -> Response:
    """One path for every page, since a browser would rewrite a path that ends in an arm named `..`."""
    workers = workers_of(request)
    registry, queue = workers.registry, (deployment, "reading")
    if deployment is None:
        return await workers.run(lambda: pages.home_page(request, registry, cursor))
    if arm is not None:
        return await workers.run(lambda: pages.arm_page(request, registry, deployment, arm), queue)
    return await workers.run(lambda: pages.deployment_page(request, registry, deployment, search, cursor), queue)


@router.get("/style.css")
async def style() -> Response:
    return Response(pages.STYLE, media_type="text/css")


@router.get("/sign-in")
async def sign_in_form() -> Response:
    return RedirectResponse("./", 303)


@router.post("/sign-in")
async def sign_in(request: Request) -> Response:
    access: Access = request.app.state.access
    form = parse_qs((await read_bytes(request, limit=2**16)).decode(errors="replace"))
    target = form.get("next", [""])[0]
    if (role := access.role_of(form.get("key", [""])[0].strip())) is None:
        return pages.sign_in_page(request, target, refused=True)
    answer = RedirectResponse(f"./?{target}" if target else "./", 303)
    secure = "https" in (request.scope["scheme"], request.headers.get("x-forwarded-proto"))
    answer.set_cookie(
        COOKIE, access.session_for(role), SESSION_SECONDS, secure=secure, httponly=True, samesite="strict"
    )
    return answer


@router.post("/sign-out")
async def sign_out() -> Response:
    answer = RedirectResponse("./", 303)
    answer.delete_cookie(COOKIE)
    return answer
