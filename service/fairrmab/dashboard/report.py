"""The report on a period as a page, and the page that confirms a step's calls."""

import numpy as np
from starlette.responses import HTMLResponse, Response

from fairrmab.contract.answers import AuditReport
from fairrmab.contract.requests import Feedback
from fairrmab.dashboard.choosing import Choices, Kind
from fairrmab.dashboard.visit import STYLE, Form, Visit, are_answered, render_alone
from fairrmab.deployments.commands.feedback import credit_feedback
from fairrmab.deployments.commands.feedback_file import FeedbackOptions, credit_file, remembered_mappings
from fairrmab.deployments.reports.periods import Period
from fairrmab.deployments.reports.report import audit_report
from fairrmab.deployments.reports.steps import step_of
from fairrmab.deployments.state.dates import day_text
from fairrmab.engine.record.row import Row
from fairrmab.errors import Conflict
from fairrmab.files import outcomes

ROWS_SHOWN = 1000
MOST_TICKED = 2000  # A form holds no more.


def filed_report(report: AuditReport) -> HTMLResponse:
    """One file that needs no other."""
    return render_alone("filed_report.html", report=report, style=STYLE.decode(), rows_shown=ROWS_SHOWN)


def report_page(visit: Visit) -> Response:
    asked, report = {name: visit.query.get(name, "").strip() for name in ("from", "to", "by")}, None
    if visit.standing.summary.steps:
        with visit.trying():
            period = Period(asked["from"] or None, asked["to"] or None)
            report = visit.do(audit_report, period, list(filter(None, [asked["by"]])))
    return visit.render(
        "report.html",
        report=report,
        form=Form({name: [text] for name, text in asked.items()}),
        query={name: text for name, text in asked.items() if text},
        features=list(visit.standing.roster.features.table),
        rows_shown=ROWS_SHOWN,
    )


def _from_a_file(visit: Visit, row: Row) -> Response:
    standing, form = visit.standing, visit.form
    labels = {"id": "Id", "activated": f"Reached in step {row.step}?"}
    kind = Kind(outcomes.TITLES, labels, remembered_mappings(standing.mappings), standing.roster.positions)
    choices, receipt = Choices.of(form, kind._replace(unread=outcomes.TITLES.keys() - labels.keys())), None
    with visit.trying():
        options = FeedbackOptions(
            row.step, correct=bool(form["correct"]), dry_run=True, skip_unknown_arms=bool(form["skip_unknown_arms"])
        )
        options = options._replace(unlisted="advised") if form["unlisted"] == "advised" else options
        receipt = visit.do(credit_file, choices.upload, options)
        if choices.is_confirmed() and are_answered(receipt["warnings"], form):
            visit.do(credit_file, choices.upload, options._replace(dry_run=False))
            return visit.go_to(page="confirm", step=row.step, done="confirmed")
    return visit.render("confirm_file.html", choices=choices, receipt=receipt, step=row.step, mark=choices.mark())


def confirm_page(visit: Visit) -> Response:
    form, roster = visit.form, visit.standing.roster
    revision, _, decided, row = step_of(visit.registry, visit.standing, visit.query.get("step", ""))
    if form.file or "file_data" in form:
        return _from_a_file(visit, row)
    listed = decided.with_reserves()
    arms = np.concatenate([listed, np.setdiff1d(row.actions.nonzero()[0], listed)])
    arms = arms[~np.isin(arms, roster.erased)]
    with visit.trying():
        if form.fields:
            if form["shown"] != str(revision):
                raise Conflict(f"Step {row.step} was sent again since you opened this page. This is its new list.")
            ticked = [roster.ids[arm] for arm in arms.tolist() if str(arm) in form.fields.get("reached", [])]
            visit.do(credit_feedback, Feedback(step=row.step, activated=ticked, correct=bool(form["correct"])))
            return visit.go_to(page="confirm", step=row.step, done="confirmed")
    people = [(arm, roster.ids[arm], row.confirmed and row.actions[arm]) for arm in arms[: MOST_TICKED + 1].tolist()]
    return visit.render(
        "confirm.html",
        row=row,
        date=day_text(row.day),
        people=people if len(people) <= MOST_TICKED else None,
        shown=revision,
    )
