"""Whether the promises are kept, who needs attention, and the report on a period."""

from typing import Any

from starlette.responses import HTMLResponse, Response

from fairrmab.contract.answers import AuditReport
from fairrmab.dashboard import standings
from fairrmab.dashboard.boxes import Form
from fairrmab.dashboard.people import longest_waiting_first, rows_for
from fairrmab.dashboard.rules import promises_in_words
from fairrmab.dashboard.visit import STYLE, Visit, render_alone
from fairrmab.deployments.reports.periods import Period
from fairrmab.deployments.reports.report import audit_report
from fairrmab.deployments.state.dates import day_text

PEOPLE_SHOWN = 10
ROWS_SHOWN = 300
QUARTER = 13  # steps
_WARNINGS = {
    "low_reach": "Fewer than half of the recent {calls} reached anyone. Ask what is in the way, and check the ticks.",
    "states_missing": "You seldom record how {people} are doing, so little can be learned. Tick it, or send a sheet.",
    "rewards_missing": "Fewer than half of the recent results were recorded, so little can be learned. Enter them.",
    "max_gap_missed": "Some were left off the lists for longer than promised. Allow more {calls} for a while.",
    "min_per_step_missed": "A group got fewer than its least {calls} on the latest list. Check its numbers.",
    "stray_reward": "One recent result lies far outside all others, and may be a slip. The technical details name it.",
    "feature_left_out": "One detail on the roster differs for nearly everyone, so nothing is learned from it.",
}


def filed_report(report: AuditReport) -> HTMLResponse:
    """One file that needs no other."""
    return render_alone("filed_report.html", report=report, style=STYLE.decode(), rows_shown=1000)


def _period_form(visit: Visit) -> dict[str, Any]:
    weeks, asked = visit.weeks, {name: [text] for name, text in visit.query.items() if name in ("from", "to", "by")}
    usual = {"from": max(0, weeks.count - QUARTER), "to": weeks.count - 1} if weeks.count and not asked else {}
    return {
        "form": Form(asked).over({name: day_text(weeks.day(step)) for name, step in usual.items()}),
        "features": list(visit.standing.roster.features.table),
    }


def promises_page(visit: Visit) -> Response:
    standing, silent = visit.standing, standings.is_not_answering(visit.standing)
    figures, passed_over = standing.figures(), standings.is_overdue(standing) & ~silent
    groups = {"silent": silent, "overdue": passed_over}
    earlier = visit.weeks.latest(QUARTER)[:-1] if figures["assumed"] else []
    return visit.render(
        "promises.html",
        verdict=standings.verdict_of(visit.words, standing.summary, standing),
        promises=promises_in_words(standing.setup, visit.words),
        attention={
            name: (int(among.sum()), rows_for(visit, longest_waiting_first(standing, among)[:PEOPLE_SHOWN]))
            for name, among in groups.items()
        },
        unconfirmed=[one.row for one in earlier if not one.row.confirmed and len(one.row.allocation.activate)],
        warnings=[_WARNINGS[code] for code in standings.warnings_for(standing.summary) if code in _WARNINGS],
        n_earlier=int((standing.ever_violated & ~standings.is_overdue(standing)).sum()),
        has_groups=bool(standing.settings.rules.groups),
        n_weeks=visit.weeks.count,
        **_period_form(visit),
    )


def report_page(visit: Visit) -> Response:
    values, report = _period_form(visit), None
    form = values["form"]
    with visit.trying():
        report = visit.do(audit_report, Period(form["from"] or None, form["to"] or None), form.all("by"))
    return visit.render("report.html", report=report, rows_shown=ROWS_SHOWN, **values)
