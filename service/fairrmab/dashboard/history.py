"""The History tab: what has been changed, and adding or withdrawing records from before the programme began."""

import time
from datetime import date
from typing import Any

from starlette.responses import Response

from fairrmab.dashboard.boxes import Form
from fairrmab.dashboard.choosing import Choices
from fairrmab.dashboard.visit import Visit
from fairrmab.deployments.commands.history import import_history, withdraw_import
from fairrmab.deployments.log.events import Changed, Imported, Withdrawn
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports import changes
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.dates import day_at, day_text, parse_day
from fairrmab.errors import Invalid
from fairrmab.files import history
from fairrmab.files.dates import DATE_ORDERS
from fairrmab.limits import MAX_NAME_LENGTH
from fairrmab.wording.message import Message, in_page_voice

CHANGES_PER_PAGE = 20
LEAST_STEP_COLUMNS = 3  # for a file to be offered as wide, with a column for each date


def _one_of(form: Form, name: str, *allowed: str) -> Any:
    return form[name] if form[name] in allowed else None


def _options(form: Form, choices: Choices) -> history.HistoryOptions:
    needs_every_action = choices.columns.get("action") and not form["blank_is_no"]
    return history.HistoryOptions(
        date_order=_one_of(form, "date_order", *DATE_ORDERS),
        step_days=form.number("days"),
        skip_unknown_arms=bool(form["skip_unknown"]),
        layout="wide" if choices.kind.is_wide else "long",
        default_action=None if needs_every_action else 0,
        roll_up=_one_of(form, "roll_up", "sum", "mean", "max", "last"),
        start=date.fromordinal(parse_day(form["start"], "start")) if form["start"] else None,
        name="".join(filter(str.isprintable, choices.name))[:MAX_NAME_LENGTH],
    )


def _long_fields(standing: Standing) -> list[str]:
    """Of a file with a row for each person and date."""
    fields = ["arm", "step", "state"]
    if standing.settings.rules.state_cuts:
        fields.append("measurement")
    fields.append("action")
    if standing.settings.rules.state_rewards is None:
        fields.append("reward")
    return [*fields, "year", "month"]


def _looks_wide(choices: Choices) -> bool:
    titles = [column.title for column in choices.step_columns]
    return len(titles) >= LEAST_STEP_COLUMNS and choices.columns["step"] in ("", *titles)


def _choices(visit: Visit) -> Choices:
    """The layout of a new file is guessed, and put into the form. After that the form says which it is."""
    form = visit.form
    standing = visit.standing

    def choices_for(is_wide: bool) -> Choices:
        fields = ["arm"] if is_wide else _long_fields(standing)
        return Choices.of(form, history.history_kind(standing.terms, is_wide), fields, standing.mappings)

    if form.file or not form["layout"]:
        choices = choices_for(is_wide=False)
        form.fields["layout"] = ["wide" if _looks_wide(choices) else "long"]
        if form["layout"] == "long":
            return choices
    return choices_for(is_wide=form["layout"] == "wide")


def _refuse_future_dates(last: str | None) -> None:
    tomorrow = day_text(day_at(time.time()) + 1)  # Some places are a day ahead of UTC.
    if last and last > tomorrow:
        raise Invalid(Message("form_future_dates", last=last))


def records_page(visit: Visit) -> Response:
    choices = _choices(visit)
    options = None
    receipt = None
    with visit.showing_refusals():
        options = _options(visit.form, choices)
        checked = visit.do(import_history, choices.upload, options, dry_run=True)
        _refuse_future_dates(checked["to_date"])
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
    found = visit.do(changes.list_changes, Page(CHANGES_PER_PAGE, visit.query.get("cursor")), newest_first=True)
    return visit.render(
        "history.html",
        imports=visit.do(changes.list_imports, Page())["imports"],
        changes=[
            (change, visit.weeks.name(change["step"] or 0), in_page_voice(visit.words, change["detail"]))
            for change in found["changes"]
        ],
        next_cursor=found["next_cursor"],
    )
