"""Which page answers a request, and the pages that belong to no deployment."""

from collections.abc import Callable

from starlette.responses import HTMLResponse, Response

from fairrmab.dashboard import (
    history,
    impact,
    next_list,
    people,
    person,
    promises,
    roster,
    rules,
    setting_up,
    technical,
    this_week,
)
from fairrmab.dashboard.sentences import code_of
from fairrmab.dashboard.standings import verdict_of
from fairrmab.dashboard.visit import Visit, Visitor, render
from fairrmab.deployments.paging import Page
from fairrmab.deployments.scope import KEY_IN_USE
from fairrmab.errors import NotFound, Said
from fairrmab.wording.words import Words

_OF_A_DEPLOYMENT: dict[str, Callable[[Visit], Response]] = {
    "": this_week.week_page,
    "list": this_week.week_page,
    "names": this_week.names_page,
    "outcomes": this_week.outcomes_page,
    "next": next_list.next_page,
    "sheet": next_list.sheet_page,
    "blank": next_list.blank_sheet,
    "undo": next_list.undo_page,
    "people": people.people_page,
    "add": people.add_page,
    "roster": roster.roster_page,
    "groups": rules.groups_page,
    "rules": rules.rules_page,
    "promises": promises.promises_page,
    "report": promises.report_page,
    "impact": impact.impact_page,
    "changes": history.changes_page,
    "history": history.records_page,
    "technical": technical.technical_page,
    "tradeoffs": technical.tradeoffs_page,
}
_NEED_A_FILE = {"sheet": "next", "names": "", "outcomes": "", "roster": "people", "history": "changes"}  # and its page
OPEN_TO_READERS = ("", "list", "names")  # Their forms carry names, and check the key before they change anything.
_BY_STATUS = {
    408: "The connection was too slow. Go back, and send it again.",
    413: "That is too large to send. Split the file, or save it as CSV.",
    429: "Too many wrong keys have come from here. Wait a little, and try again.",
    500: "Something went wrong in the service. Give whoever runs it the technical details.",
    503: "The service is busy, or cannot reach its records. Try again in a moment.",
}


def sign_in_page(target: str, refused: bool) -> HTMLResponse:
    page = render(Visitor(), "sign_in.html", 401, target=target, refused=refused)
    page.headers["www-authenticate"] = "Bearer"
    return page


def error_page(visitor: Visitor, status: int, message: str, deployment: str | None) -> HTMLResponse:
    back_to = deployment if code_of(message) != "no_such_programme" else None
    page = render(visitor, "error.html", status, message=message, plain=_BY_STATUS.get(status), back_to=back_to)
    if status == 503:
        page.headers["retry-after"] = "1"
    return page


def _home_page(visit: Visit, origin: str) -> Response:
    with visit.registry.journal() as journal:
        listed, next_cursor = Page(100, visit.query.get("cursor")).of_deployments(journal)
    summaries, own = visit.registry.in_full(listed), KEY_IN_USE.get().deployments
    return visit.render(
        "home.html",
        origin=origin,
        programmes=[(name, summary, verdict_of(Words(), summary)) for name, summary in summaries.items()],
        next_cursor=next_cursor,
        can_create=visit.visitor.can_write and (own is None or (len(own) <= 100 and not own <= summaries.keys())),
    )


def _page_of_a_deployment(visit: Visit, page: str) -> Response:
    if "arm" in visit.query:
        return technical.arm_page(visit) if page == "technical" else person.person_page(visit)
    if page not in _OF_A_DEPLOYMENT:
        raise NotFound(Said("", "no_such_page"))
    if page in _NEED_A_FILE and not visit.form.fields:
        return visit.go_to(page=_NEED_A_FILE[page])
    return _OF_A_DEPLOYMENT[page](visit)


def page_for(visit: Visit, origin: str) -> Response:
    page = visit.query.get("page", "")
    if not visit.deployment:
        return setting_up.new_page(visit) if page == "new" else _home_page(visit, origin)
    with visit.trying():
        return _page_of_a_deployment(visit, page)
    assert visit.error
    refusal, visit.error = visit.error, None
    answer = visit.render("error.html", message=refusal.message, plain=None, back_to=visit.deployment)
    answer.status_code = refusal.status
    return answer
