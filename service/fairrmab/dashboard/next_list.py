"""Making the next list, with a sheet or without, and taking the latest back."""

from typing import Any

import numpy as np
from starlette.responses import Response

from fairrmab.contract.answers import Notice, SheetReceipt
from fairrmab.dashboard.boxes import Form, refuse
from fairrmab.dashboard.choosing import Choices, Doubt, Kind, are_answered, doubts_of
from fairrmab.dashboard.people import typed_ids
from fairrmab.dashboard.this_week import UNTICKED, against_the_ticks, lent_by, list_page
from fairrmab.dashboard.visit import Visit
from fairrmab.deployments.commands.sheet import SheetOptions, decide_sheet, decide_without_a_sheet
from fairrmab.deployments.commands.take_back import take_back_step
from fairrmab.deployments.log.events import Changed, Decided, Enrolled, Erased, Reported, Retired, TakenBack, Ticked
from fairrmab.deployments.log.ticks import NOT_TICKED
from fairrmab.deployments.state.dates import day_text
from fairrmab.errors import Conflict, Said
from fairrmab.files import sheet
from fairrmab.files.workbook import MEDIA_TYPE as WORKBOOK
from fairrmab.files.writing import attachment, workbook

_OUTDATED_BY = (TakenBack, Changed, Enrolled, Retired, Erased)


def _unticked(visit: Visit, step: int) -> list[str]:
    """Those on the list before, unless it is confirmed."""
    if not 0 < step <= visit.weeks.count or (row := visit.weeks[step - 1].row).confirmed:
        return []
    roster = visit.standing.roster
    return roster.names(visit.weeks.ticks(step - 1).missing(row.allocation.activate, roster.erased).astype(np.int64))


def _options(visit: Visit, step: int) -> SheetOptions:
    form, groups, reserves = visit.form, visit.standing.settings.rules.groups, visit.form.whole("reserves")
    limits = {group.id: form.whole(f"limit.{group.number}", group.id) for group in groups}
    unticked = UNTICKED.get(form["unticked"], NOT_TICKED)
    if step == visit.weeks.count > 0 and not (visit.weeks[step - 1].row.confirmed or _unticked(visit, step)):
        unticked = UNTICKED["not_reached"]  # Nobody is left to tick, as after a week without calls.
    return SheetOptions(
        step,
        0 if form["no_calls"] else form.whole("this_budget"),
        include=typed_ids(visit, "added"),
        unavailable=typed_ids(visit, "away"),
        group_budgets={name: most for name, most in limits.items() if most is not None},
        reserves=None if form["no_calls"] else reserves,
        date=form["date"] or None,
        skip_unknown_arms=bool(form["skip_unknown"]),
        unticked=unticked,
        preferences={"reserves": reserves},
    )


def _facts(visit: Visit, step: int) -> dict[str, Any]:
    standing, weeks = visit.standing, visit.weeks
    defaults = {"date": day_text(weeks.next_day), "reserves": standing.preferences.get("reserves")}
    return {
        "form": visit.form.over(defaults),
        "step": step,
        "last_day": weeks.day(step - 1) if 0 < step <= weeks.count else None,
        "unticked": _unticked(visit, step),
        "groups": standing.settings.rules.groups,
        "budget": standing.summary.budget,
        "n_due": int((standing.deadlines <= 1).sum()),
    }


def next_page(visit: Visit) -> Response:
    form = visit.form
    if form.file:
        return sheet_page(visit)
    with visit.trying():
        if (step := form.place("step")) is not None:
            with visit.unless_since(Decided, *_OUTDATED_BY):
                if step == visit.weeks.count and _unticked(visit, step) and form["unticked"] not in UNTICKED:
                    refuse("unticked")
                visit.do(decide_without_a_sheet, _options(visit, step))
            return visit.go_to(done="decided")
    visit.form = Form() if visit.is_outdated and form.place("step") != visit.weeks.count else form
    return visit.render("next.html", **_facts(visit, visit.weeks.count))


def _sheet_kind(visit: Visit, step: int) -> Kind:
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
    }
    known = (standing.mappings.get("sheet"), standing.roster.positions, settings.states)
    return Kind(sheet.TITLES, [name for name in asked if asked[name]], *known, asked, standing.mappings.values())


def _doubts(visit: Visit, choices: Choices, receipt: SheetReceipt) -> list[Doubt]:
    seen, step, warnings = receipt["understood"], receipt["step"], list(receipt["warnings"])
    has_no_state = len(seen["states"]) > 1 and not (any(seen["states"].values()) or seen["observed"])
    if has_no_state and all(warning["code"] != "nothing_reported" for warning in warnings):
        warnings.append(Notice(code="nothing_reported", detail=Said("", "sheet_blank")))
    return doubts_of(warnings + (against_the_ticks(visit, step - 1, choices) if 0 < step == visit.weeks.count else []))


def sheet_page(visit: Visit) -> Response:
    """Shows what was understood, and asks what is unclear, until the list is confirmed."""
    form, receipt, doubts, is_open = visit.form, None, [], False
    step = visit.weeks.count if (asked := form.place("step")) is None else asked
    choices = Choices.of(form, _sheet_kind(visit, step))
    keep = choices.kept(visit.standing.preferences.get("kept", ()))
    with visit.trying():
        options = _options(visit, step)._replace(dry_run=True)
        options = options._replace(preferences={**(options.preferences or {}), "kept": keep})
        answered = options._replace(unlisted="advised" if form["unlisted"] == "advised" else None)
        if step < visit.weeks.count:  # The same form, sent again.
            receipt = visit.do(decide_sheet, choices.upload, answered)
        else:
            receipt = visit.do(decide_sheet, choices.upload, options._replace(unticked=NOT_TICKED))
            doubts = _doubts(visit, choices, receipt)
            is_open = receipt["understood"]["activated"] is None and bool(_unticked(visit, step))
        if choices.is_confirmed() and are_answered(doubts, form) and (not is_open or form["unticked"] in UNTICKED):
            with visit.unless_since(*_OUTDATED_BY, *[Ticked, Reported] * (step == visit.weeks.count)):
                visit.do(decide_sheet, choices.upload, answered._replace(dry_run=False))
            after = visit.anew(done="decided")
            return list_page(after, step, *lent_by(after, choices, keep, after.weeks[step].decided))
    facts = _facts(visit, step) | {"is_open": is_open}
    return visit.render(
        "sheet.html", choices=choices, receipt=receipt, doubts=doubts, keep=keep, mark=choices.mark(), **facts
    )


def blank_sheet(visit: Visit) -> Response:
    """A reader passes over the hints, since they stand in brackets."""
    standing, settings = visit.standing, visit.standing.settings
    labels = " or ".join(settings.states).translate(dict.fromkeys(map(ord, "()[]"), " "))
    doing = "How they are doing as a number" if settings.rules.state_cuts else f"How they are doing ({labels[:200]})"
    titles = ["Id", *[doing] * (len(settings.states) > 1)]
    if visit.weeks.count:
        when = visit.words("in the {week} of {day:day}", day=visit.weeks.day(visit.weeks.count - 1))
        when = when.translate(dict.fromkeys(map(ord, "()[]%"), " "))
        titles += [
            f"Reached ({when}: yes or no)",
            *[f"Result as a number ({when})"] * (settings.rules.state_rewards is None),
        ]
    names = standing.roster.names(np.flatnonzero(standing.enrolled))
    content = workbook([[*titles, "Available (no, if away)"], *([name] for name in names)], "Sheet")
    return Response(content, 200, attachment(visit.deployment, "sheet.xlsx"), WORKBOOK)


def undo_page(visit: Visit) -> Response:
    with visit.trying():
        if (step := visit.form.place("step")) is not None:
            with visit.unless_since(Decided, TakenBack, Ticked, Reported):
                visit.do(take_back_step, step)
            return visit.go_to(done="undone")
    if not visit.weeks.count:
        raise Conflict(Said("", "no_list_yet"))
    step = visit.weeks.count - 1
    return visit.render(
        "undo.html", row=visit.weeks[step].row, n_ticks=int((visit.weeks.ticks(step).reached >= 0).sum())
    )
