"""The pages of a step: its sheet, its call list, and taking it back."""

import json

import numpy as np
from starlette.responses import Response

from fairrmab.contract.answers import CallList
from fairrmab.dashboard.choosing import Choices, Kind
from fairrmab.dashboard.rule_forms import number
from fairrmab.dashboard.visit import Visit, are_answered
from fairrmab.deployments.commands.sheet import SheetOptions, call_list, decide_sheet
from fairrmab.deployments.commands.take_back import take_back_step
from fairrmab.deployments.log.events import Decided
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.dates import day_text
from fairrmab.engine.floors import allocation as why
from fairrmab.errors import Conflict, Invalid
from fairrmab.files import sheet
from fairrmab.files.names import Names
from fairrmab.limits import MAX_ARMS

ROWS_SHOWN = 2000
_WHY = {
    why.NO_RULE: "Ranked highest",
    why.BY_ROTA: "Their turn on the plain rota",
    why.INCLUDED: "You asked for them",
    why.FOR_FLOOR: "To keep their promised share",
    why.FOR_MAX_GAP: "So that they do not wait too long",
    why.FOR_GROUP: "To keep their group's minimum",
    why.FOR_RETRY: "Not reached before",
    why.FOR_ARREARS: "They are owed a call",
}


def _whole(visit: Visit, name: str, most: int) -> int | None:
    if (value := number(visit.form, name)) is not None and not (isinstance(value, int) and 0 <= value <= most):
        raise Invalid(f"{name}: give a whole number from 0 to {most:,}.")
    return None if value is None else int(value)


def _decision(visit: Visit, standing: Standing, step: int) -> Decided:
    with visit.registry.log_of(standing) as log:
        return log.step(step).decided


def latest_decision(visit: Visit) -> Decided | None:
    return _decision(visit, visit.standing, steps - 1) if (steps := visit.standing.summary.steps) else None


def _sheet_kind(visit: Visit, step: int) -> Kind:
    settings, standing = visit.standing.settings, visit.standing
    labels = {"id": "Id", "state": "State now"}
    if settings.rules.state_cuts:
        labels["measurement"] = "Or a number that gives the state"
    if step:
        labels |= {
            "activated": f"Reached in step {step - 1}?",
            "observed": f"State found by the call in step {step - 1}",
        }
    if step and settings.rules.state_rewards is None:
        labels["reward"] = f"Result of step {step - 1}"
    labels["available"] = "Can be called now?"
    labels["include"] = "Must be on this list?"
    unread = sheet.TITLES.keys() - labels.keys()
    return Kind(
        sheet.TITLES, labels, standing.mappings.get("sheet"), standing.roster.positions, settings.states, unread
    )


def _list_page(visit: Visit, decided: Decided, calls: CallList, done: str | None = None) -> Response:
    reasons = decided.all_reasons()[decided.in_order()[:ROWS_SHOWN]].tolist()
    return visit.render(
        "list.html",
        step=decided.step,
        date=day_text(decided.day),
        calls=calls,
        n_calls=int(decided.activate.sum()),
        first_kept=3 if decided.asked_reserves else 2,
        whys=[_WHY[reason] for reason in reasons],
        rows_shown=ROWS_SHOWN,
        carried=json.dumps([calls["titles"], *calls["rows"]]),
        done=done,
        page="list",
    )


def _group_budgets(visit: Visit) -> dict[str, int]:
    asked = ((name, _whole(visit, f"most.{place}", MAX_ARMS)) for place, name in enumerate(visit.form.all("group")))
    return {name: most for name, most in asked if most is not None}


def sheet_page(visit: Visit) -> Response:
    """Shows what was understood, and asks what is unclear, until the step is confirmed."""
    form = visit.form
    step = visit.standing.summary.steps if (asked := _whole(visit, "step", 2**53)) is None else asked
    choices, receipt = Choices.of(form, _sheet_kind(visit, step)), None
    keep = choices.ticked("keep")
    with visit.trying():
        options = SheetOptions(step, _whole(visit, "budget", MAX_ARMS), keep, dry_run=True, date=form["date"] or None)
        options = options._replace(reserves=_whole(visit, "reserves", MAX_ARMS), group_budgets=_group_budgets(visit))
        options = options._replace(skip_unknown_arms=bool(form["skip_unknown_arms"]))
        if form["unlisted"] == "advised" and step < visit.standing.summary.steps:  # The same form, sent again.
            options = options._replace(unlisted="advised")
        receipt = visit.do(decide_sheet, choices.upload, options)
        if choices.is_confirmed() and are_answered(receipt["warnings"], form):
            options = options._replace(unlisted="advised" if form["unlisted"] == "advised" else None, dry_run=False)
            receipt = visit.do(decide_sheet, choices.upload, options)
            decided = _decision(visit, visit.registry.standing(visit.deployment), step)
            return _list_page(visit, decided, receipt["call_list"], done="decided")
    return visit.render(
        "sheet.html",
        choices=choices,
        receipt=None if visit.error else receipt,
        step=step,
        keep=keep,
        groups=visit.standing.settings.rules.groups,
        mark=choices.mark(),
        page="sheet",
    )


def list_page(visit: Visit) -> Response:
    """The latest list. A file that is sent here only lends it columns, such as names and phone numbers."""
    if (decided := latest_decision(visit)) is None:
        raise Conflict("There is no list yet. Upload a sheet first.")
    roster = visit.standing.roster
    if not visit.form.fields:
        return _list_page(visit, decided, call_list(roster, decided, np.arange(0), []))
    choices = Choices.of(visit.form, _sheet_kind(visit, 0)._replace(labels={"id": "Id"}))
    keep, names, visit.error = choices.ticked("keep"), Names(roster.positions), choices.error
    if choices.preview and choices.columns["id"] and visit.form["then"] == "confirm":
        columns = choices.preview.columns
        with visit.trying():
            listed = columns[choices.columns["id"]].convert(
                lambda c: roster.positions.get(names.name_in(c), -1), np.int64
            )
            return _list_page(visit, decided, call_list(roster, decided, listed, [columns[title] for title in keep]))
    return visit.render("names.html", choices=choices, keep=keep, mark="")


def undo_page(visit: Visit) -> Response:
    if (step := _whole(visit, "step", 2**53)) is not None:
        visit.do(take_back_step, step)
        return visit.go_to(done="undone")
    if not visit.standing.summary.steps:
        raise Conflict("No step has been decided, so there is none to take back.")
    return visit.render("undo.html", step=visit.standing.summary.steps - 1)
