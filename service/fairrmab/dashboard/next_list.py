"""Making the next list, with a sheet or without, and taking the latest back."""

import re
from typing import Any

import numpy as np
from starlette.responses import Response

from fairrmab.contract.answers import Notice, SheetReceipt
from fairrmab.contract.requests import SheetRequest
from fairrmab.dashboard.boxes import Form
from fairrmab.dashboard.calendars import is_to_be_asked
from fairrmab.dashboard.choosing import Choices, Doubt, are_answered, doubts_of
from fairrmab.dashboard.names import contacts_from
from fairrmab.dashboard.people import typed_ids
from fairrmab.dashboard.this_week import UNTICKED, list_page
from fairrmab.dashboard.visit import Visit
from fairrmab.deployments.commands.sheet import PageExtras, decide_sheet, decide_without_a_sheet
from fairrmab.deployments.commands.take_back import take_back_step
from fairrmab.deployments.log.events import (
    Changed,
    Dated,
    Decided,
    Enrolled,
    Erased,
    Reported,
    Retired,
    Scheduled,
    TakenBack,
)
from fairrmab.deployments.state.dates import day_text, parse_day
from fairrmab.engine.floors.ledger import UNKNOWN
from fairrmab.errors import Conflict, Invalid
from fairrmab.files import sheet
from fairrmab.files.workbook import MEDIA_TYPE as WORKBOOK
from fairrmab.files.writing import attachment, workbook
from fairrmab.limits import MAX_NAME_LENGTH
from fairrmab.wording.message import Message

_OUTDATED_BY = (TakenBack, Changed, Enrolled, Retired, Erased, Scheduled, Dated)


def _unticked(visit: Visit) -> list[str]:
    """Of the last list that had any calls."""
    step = visit.standing.progress.last_with_calls
    return visit.weeks.unticked(step) if step >= 0 else []


def _check_has_no_list(visit: Visit, step: int) -> None:
    """Under a calendar the date picks the week, and one that has a list is not asked for twice by accident."""
    calendar = visit.weeks.calendar
    if calendar and step == visit.weeks.next_step:
        picked = calendar.step_of(parse_day(visit.form["date"], "date") if visit.form["date"] else calendar.today())
        if calendar.first_step <= picked < step and not visit.weeks[picked].row.listless:
            raise Invalid(Message("week_has_a_list", day=calendar.first_day(picked), box="date"))


def _request(visit: Visit, step: int) -> SheetRequest:
    """The form's boxes have been checked as they were read."""
    form = visit.form
    reserves = form.whole("reserves")
    limits = {group.id: form.whole(f"limit.{group.number}", group.id) for group in visit.standing.settings.rules.groups}
    callers = visit.standing.settings.rules.callers
    capacities = {caller.id: form.whole(f"capacity_now.{caller.number}", caller.id) for caller in callers}
    return SheetRequest.model_construct(
        step=None if visit.weeks.calendar else step,
        budget=0 if form["no_calls"] else form.whole("this_budget"),
        include=typed_ids(visit, "added"),
        group_budgets={name: most for name, most in limits.items() if most is not None},
        capacities={name: most for name, most in capacities.items() if most is not None},
        reserves=None if form["no_calls"] else reserves,
        date=form["date"] or None,
        skip_unknown_arms=bool(form["skip_unknown"]),
    )


def _extras(visit: Visit, step: int, **preferences: Any) -> PageExtras:
    unticked = UNTICKED.get(visit.form["unticked"], UNKNOWN)
    preferences = {"reserves": visit.form.whole("reserves"), **preferences}
    return PageExtras(typed_ids(visit, "away"), unticked, preferences)


def _facts(visit: Visit, step: int) -> dict[str, Any]:
    standing, weeks = visit.standing, visit.weeks
    last_with_calls = standing.progress.last_with_calls
    defaults = {"date": day_text(weeks.next_day), "reserves": standing.preferences.get("reserves")}
    return {
        "form": visit.form.with_defaults(defaults),
        "step": step,
        "last_day": weeks.day(last_with_calls) if last_with_calls >= 0 else None,
        "unticked": _unticked(visit),
        "has_a_calendar": weeks.calendar is not None,
        "asks_for_a_calendar": is_to_be_asked(standing),
        "groups": standing.settings.rules.groups,
        "callers": standing.settings.rules.callers,
        "budget": standing.summary.budget,
        "n_due": int((standing.deadlines <= 1).sum()),
    }


def next_page(visit: Visit) -> Response:
    form = visit.form
    if form.file:
        return sheet_page(visit)
    with visit.showing_refusals():
        step = form.place("step")
        if step is not None:
            with visit.unless_since(Decided, *_OUTDATED_BY):
                _check_has_no_list(visit, step)
                if step == visit.weeks.next_step and _unticked(visit) and form["unticked"] not in UNTICKED:
                    raise Invalid(Message("unticked"))
                visit.do(decide_without_a_sheet, _request(visit, step), _extras(visit, step))
            return visit.go_to(done="decided")
    if visit.is_outdated and form.place("step") != visit.weeks.next_step:
        visit.form = Form()  # What was typed was for another list.
    return visit.render("next.html", **_facts(visit, visit.weeks.next_step))


def _sheet_choices(visit: Visit, step: int) -> Choices:
    standing, settings = visit.standing, visit.standing.settings
    asked = {
        "id": True,
        "state": len(settings.states) > 1,
        "measurement": settings.rules.state_cuts,
        "activated": step,
        "observed": step and len(settings.states) > 1,
        "reward": step and settings.rules.state_rewards is None,
        "available": True,
        "include": True,
        "score": True,
    }
    fields = [name for name, is_asked in asked.items() if is_asked]
    return Choices.of(visit.form, sheet.sheet_kind(standing.terms), fields, standing.mappings)


def _doubts(receipt: SheetReceipt) -> list[Doubt]:
    """The page asks by itself about those whom the sheet leaves out."""
    understood = receipt["understood"]
    warnings = [warning for warning in receipt["warnings"] if warning["code"] != "unlisted_assumed"]
    has_no_state = len(understood["states"]) > 1 and not (any(understood["states"].values()) or understood["observed"])
    if has_no_state and all(warning["code"] != "nothing_reported" for warning in warnings):
        warnings.append(Notice(code="nothing_reported", detail=Message("sheet_reports_nothing")))
    return doubts_of(warnings)


def sheet_page(visit: Visit) -> Response:
    """Shows what was understood, and asks what is unclear, until the list is confirmed."""
    form = visit.form
    step = form.place("step")
    if step is None:
        step = visit.weeks.next_step
    choices = _sheet_choices(visit, step)
    keep = choices.kept(visit.standing.preferences.get("kept", ()))
    receipt = None
    doubts = []
    unticked = []  # on the list before, even with this sheet
    with visit.showing_refusals():
        request = _request(visit, step)
        preview = request.model_copy(update={"dry_run": True})
        extras = _extras(visit, step, kept=keep)
        _check_has_no_list(visit, step)
        if step < visit.weeks.next_step:  # The same form, sent again.
            receipt = visit.do(decide_sheet, choices.upload, preview, extras)
        else:
            receipt = visit.do(decide_sheet, choices.upload, preview, extras._replace(unticked=UNKNOWN))
            doubts = _doubts(receipt)
            unticked = receipt["without_outcome"]
        if choices.is_confirmed() and are_answered(doubts, form) and (not unticked or form["unticked"] in UNTICKED):
            with visit.unless_since(*_OUTDATED_BY):
                made = visit.do(decide_sheet, choices.upload, request, extras)["step"]
            after = visit.reloaded(done="decided")
            return list_page(after, made, *contacts_from(after, choices, keep, after.weeks[made].listed()))
    facts = _facts(visit, step) | {"unticked": unticked}
    return visit.render(
        "sheet.html", choices=choices, receipt=receipt, doubts=doubts, keep=keep, mark=choices.mark(), **facts
    )


def blank_sheet(visit: Visit) -> Response:
    """A reader passes over the hints, since they stand in brackets."""
    standing, settings = visit.standing, visit.standing.settings
    titles = ["Id"]
    if len(settings.states) > 1:
        labels = re.sub(r"[()\[\]]", " ", " or ".join(settings.states))[:MAX_NAME_LENGTH]
        titles.append(
            "How they are doing as a number" if settings.rules.state_cuts else f"How they are doing ({labels})"
        )
    if standing.progress.last_with_calls >= 0:
        when = visit.words("in the {week} of {day:day}", day=visit.weeks.day(standing.progress.last_with_calls))
        when = re.sub(r"[()\[\]%]", " ", when)
        titles.append(f"Reached ({when}: yes or no)")
        if settings.rules.state_rewards is None:
            titles.append(f"Result as a number ({when})")
    titles.append("Available (no, if away)")
    names = standing.roster.names(np.flatnonzero(standing.enrolled))
    content = workbook([titles, *([name] for name in names)], "Sheet")
    return Response(content, 200, attachment(visit.deployment, "sheet.xlsx"), WORKBOOK)


def undo_page(visit: Visit) -> Response:
    with visit.showing_refusals():
        step = visit.form.place("step")
        if step is not None:
            with visit.unless_since(Decided, TakenBack, Reported):
                visit.do(take_back_step, step)
            return visit.go_to(done="undone")
    if not visit.weeks.next_step:
        raise Conflict(Message("nothing_to_report_on"))
    step = visit.weeks.next_step - 1
    return visit.render(
        "undo.html", row=visit.weeks[step].row, n_ticks=int((visit.weeks.ticks(step).reached >= 0).sum())
    )
