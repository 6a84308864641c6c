"""Which page answers a request?

All pages have one path, and the query picks among them, as in `./?deployment=clinic&page=rules`. The home page, the
sign-in and the page for an error are here too.
"""

from collections.abc import Callable, Set
from dataclasses import replace

from starlette.responses import HTMLResponse, Response

from fairrmab.dashboard import (
    calendars,
    callers,
    groups,
    history,
    impact,
    next_list,
    own_list,
    people,
    person,
    promises,
    roster,
    rules,
    setting_up,
    technical,
    this_week,
)
from fairrmab.dashboard.standings import verdict_of
from fairrmab.dashboard.visit import Visit, Visitor, render
from fairrmab.deployments.paging import Page
from fairrmab.deployments.scope import KEY_IN_USE
from fairrmab.errors import Forbidden, NotFound, Refusal
from fairrmab.wording.message import Message
from fairrmab.wording.words import Words

PROGRAMMES_PER_PAGE = 100
_ANY_PROGRAMMES_WORDS = Words({"nouns": {"week": "period", "weeks": "periods"}})
PAGES_OF_A_DEPLOYMENT: dict[str, Callable[[Visit], Response]] = {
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
    "calendar": calendars.calendar_page,
    "callers": callers.callers_page,
    "calls": own_list.calls_page,
    "groups": groups.groups_page,
    "rules": rules.rules_page,
    "promises": promises.promises_page,
    "report": promises.report_page,
    "impact": impact.impact_page,
    "changes": history.changes_page,
    "history": history.records_page,
    "technical": technical.technical_page,
    "tradeoffs": technical.tradeoffs_page,
}
# A page that checks a file is opened by a form. A plain link to it leads to the page that has that form.
_PAGE_WITH_THE_FORM = {"sheet": "next", "names": "", "outcomes": "", "roster": "people", "history": "changes"}
OPEN_TO_READERS = ("", "list", "names")  # Their forms carry names, and check the key before they change anything.
_ADVICE_BY_STATUS = {
    408: "The connection was too slow. Go back, and send it again.",
    413: "That is too large to send. Split the file, or save it as CSV.",
    429: "Too many wrong keys have come from here. Wait a little, and try again.",
    500: "Something went wrong in the service. Give whoever runs it the technical details.",
    503: "The service is busy, or cannot reach its records. Try again in a moment.",
}


def link_page() -> HTMLResponse:
    """Where a caller's link leads. Its script signs in with the key that the link holds."""
    return render(Visitor(), "sign_in.html", has_script=True, target="", refused=False)


def sign_in_page(target: str, refused: bool) -> HTMLResponse:
    page = render(Visitor(), "sign_in.html", 401, target=target, refused=refused)
    page.headers["www-authenticate"] = "Bearer"
    return page


def error_page(visitor: Visitor, status: int, message: Message, deployment: str | None) -> HTMLResponse:
    back_to = deployment if message.code != "no_such_programme" else None
    page = render(visitor, "error.html", status, message=message, advice=_ADVICE_BY_STATUS.get(status), back_to=back_to)
    if status == 503:
        page.headers["retry-after"] = "1"
    return page


def _may_create(visitor: Visitor, shown: Set[str]) -> bool:
    """A key that is limited to some names can create only those that do not exist yet."""
    if not visitor.can_write:
        return False
    allowed = KEY_IN_USE.get().deployments
    if allowed is None:
        return True
    return len(allowed) <= PROGRAMMES_PER_PAGE and not allowed <= shown


def _home_page(visit: Visit) -> Response:
    with visit.registry.journal() as journal:
        listed, next_cursor = Page(PROGRAMMES_PER_PAGE, visit.query.get("cursor")).of_deployments(journal)
    summaries = {creation.id: summary for creation, summary in visit.registry.up_to_date(listed)}
    return visit.render(
        "home.html",
        origin=visit.origin,
        programmes=[(name, summary, verdict_of(_ANY_PROGRAMMES_WORDS, summary)) for name, summary in summaries.items()],
        next_cursor=next_cursor,
        can_create=_may_create(visit.visitor, summaries.keys()),
    )


def _page_of_a_deployment(visit: Visit, page: str) -> Response:
    if "arm" in visit.query:
        return technical.arm_page(visit) if page == "technical" else person.person_page(visit)
    if page not in PAGES_OF_A_DEPLOYMENT:
        raise NotFound(Message("form_no_such_page"))
    if page in _PAGE_WITH_THE_FORM and not visit.form.fields:
        return visit.go_to(page=_PAGE_WITH_THE_FORM[page])
    return PAGES_OF_A_DEPLOYMENT[page](visit)


def _as_a_caller(visit: Visit) -> Visit:
    """Their key has one deployment, and one page of it."""
    if visit.query.get("page", "") not in ("", "calls") or "arm" in visit.query:
        raise Forbidden(Message("key_is_a_callers"))
    own = min(KEY_IN_USE.get().deployments or [""])
    return replace(visit, deployment=visit.deployment or own, query=visit.query | {"page": "calls"})


def page_for(visit: Visit) -> Response:
    if visit.visitor.caller:
        visit = _as_a_caller(visit)
    page = visit.query.get("page", "")
    if not visit.deployment:
        return setting_up.new_page(visit) if page == "new" else _home_page(visit)
    try:
        return _page_of_a_deployment(visit, page)
    except Refusal as refusal:
        visit.error = None  # This page tells of one refusal, and not also of an earlier one.
        answer = visit.render("error.html", message=refusal.message, advice=None, back_to=visit.deployment)
        answer.status_code = refusal.status
        return answer
