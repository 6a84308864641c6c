"""Which page answers a request, and the pages that belong to no deployment."""

from collections.abc import Callable

from starlette.responses import HTMLResponse, Response

from fairrmab.dashboard import impact, overview, people, report, setting_up, week
from fairrmab.dashboard.visit import Visit, Visitor, render
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports import compliance
from fairrmab.errors import NotFound

_OF_A_DEPLOYMENT: dict[str, Callable[[Visit], Response]] = {
    "": overview.deployment_page,
    "sheet": week.sheet_page,
    "list": week.list_page,
    "undo": week.undo_page,
    "people": people.people_page,
    "roster": people.roster_page,
    "history": people.history_page,
    "changes": people.changes_page,
    "report": report.report_page,
    "confirm": report.confirm_page,
    "impact": impact.impact_page,
    "rules": setting_up.rules_page,
}
_NEED_A_FILE = {"sheet": "", "roster": "people", "history": "changes"}  # and where one is chosen
CHANGE_NOTHING = ("list", "download")  # even when a form is sent to them


def sign_in_page(target: str, refused: bool) -> HTMLResponse:
    page = render(Visitor(), "sign_in.html", 401, target=target, refused=refused)
    page.headers["www-authenticate"] = "Bearer"
    return page


def error_page(visitor: Visitor, status: int, detail: str, deployment: str | None) -> HTMLResponse:
    page = render(visitor, "error.html", status, detail=detail, back_to=deployment if status != 404 else None)
    if status == 503:
        page.headers["retry-after"] = "1"
    return page


def _home_page(visit: Visit, origin: str) -> Response:
    return visit.render(
        "home.html", origin=origin, **compliance.of_all(visit.registry, Page(100, visit.query.get("cursor")))
    )


def page_for(visit: Visit, origin: str) -> Response:
    page = visit.query.get("page", "")
    if not visit.deployment:
        return setting_up.new_page(visit) if page == "new" else _home_page(visit, origin)
    if "arm" in visit.query:
        return people.arm_page(visit)
    if page not in _OF_A_DEPLOYMENT:
        raise NotFound("There is no such page.")
    if page in _NEED_A_FILE and not visit.form.fields:
        return visit.go_to(page=_NEED_A_FILE[page])
    return _OF_A_DEPLOYMENT[page](visit)
