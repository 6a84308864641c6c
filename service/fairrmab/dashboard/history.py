"""What has been changed, and records from before the programme began."""

import time
from datetime import date
from typing import Any

from starlette.responses import Response

from fairrmab.dashboard.boxes import Form, refuse
from fairrmab.dashboard.choosing import Choices, Kind
from fairrmab.dashboard.visit import Visit
from fairrmab.deployments.commands.history import import_history, withdraw_import
from fairrmab.deployments.log.events import Changed, Imported, Withdrawn
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports import changes
from fairrmab.deployments.reports.plain_changes import in_words
from fairrmab.deployments.state.dates import day_at, day_in, day_text
from fairrmab.files import history
from fairrmab.files.dates import DATE_ORDERS
from fairrmab.limits import MAX_NAME_LENGTH

CHANGES_PER_PAGE = 20
LEAST_RUN = 3  # of columns, for a file to be offered as wide


def _one_of(form: Form, name: str, *allowed: str) -> Any:
    return form[name] if form[name] in allowed else None


def _options(form: Form, choices: Choices) -> history.HistoryOptions:
    return history.HistoryOptions(
        _one_of(form, "date_order", *DATE_ORDERS),
        form.number("days"),
        skip_unknown_arms=bool(form["skip_unknown"]),
        layout="wide" if choices.kind.is_wide else "long",
        default_action=None if choices.columns.get("action") and not form["blank_is_no"] else 0,
        roll_up=_one_of(form, "roll_up", "sum", "mean", "max", "last"),
        start=date.fromordinal(day_in(form["start"], "start")) if form["start"] else None,
        name="".join(filter(str.isprintable, choices.name))[:MAX_NAME_LENGTH],
    )


def _choices(visit: Visit) -> Choices:
    form, standing, rules = visit.form, visit.standing, visit.standing.settings.rules
    fields = ["arm", "step", "state", *["measurement"] * bool(rules.state_cuts), "action"]
    fields += [*["reward"] * (rules.state_rewards is None), "year", "month"]
    known = (standing.mappings.get("history"), standing.roster.positions, standing.settings.states)
    kind = Kind(history.TITLES, fields, *known, other_files=standing.mappings.values())
    if form.file or not form["layout"]:
        choices = Choices.of(form, kind)
        is_wide = len(run := choices.run) >= LEAST_RUN and choices.columns["step"] in ("", *(c.title for c in run))
        form.fields["layout"] = ["wide" if is_wide else "long"]
        if not is_wide:
            return choices
    return Choices.of(form, kind._replace(fields=["arm"], is_wide=True) if form["layout"] == "wide" else kind)


def records_page(visit: Visit) -> Response:
    choices, receipt, options = _choices(visit), None, None
    with visit.trying():
        options = _options(visit.form, choices)
        checked = visit.do(import_history, choices.upload, options, dry_run=True)
        if (last := checked["to_date"]) and last > day_text(day_at(time.time()) + 1):  # Some are a day ahead of UTC.
            refuse("future_dates", last=last)
        receipt = checked
        if choices.is_confirmed(options) and receipt["new_rows"]:
            with visit.unless_since(Imported, Withdrawn, Changed):
                visit.do(import_history, choices.upload, options, dry_run=False)
            return visit.go_to(page="changes", done="imported")
    return visit.render("records.html", choices=choices, receipt=receipt, mark=choices.mark(options))


def changes_page(visit: Visit) -> Response:
    if number := visit.form.place("withdraw"):
        with visit.unless_since():
            visit.do(withdraw_import, number)
        return visit.go_to(page="changes", done="withdrawn")
    found = visit.do(changes.list_changes, Page(CHANGES_PER_PAGE, visit.query.get("cursor")), True)
    return visit.render(
        "history.html",
        imports=visit.do(changes.list_imports, Page())["imports"],
        changes=[(one, visit.weeks.name(one["step"] or 0), in_words(one, visit.words)) for one in found["changes"]],
        next_cursor=found["next_cursor"],
    )
