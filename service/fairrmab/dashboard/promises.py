"""Are the promises being kept, and who needs attention? This is the Promises tab, and the report on a period."""

from typing import NamedTuple

from starlette.responses import HTMLResponse, Response

from fairrmab.contract.answers import AuditReport
from fairrmab.dashboard import standings
from fairrmab.dashboard.boxes import Form
from fairrmab.dashboard.people import PersonInBrief, in_brief, longest_waiting_first
from fairrmab.dashboard.usual_promise import promises_in_words
from fairrmab.dashboard.visit import STYLE, Visit, render_alone
from fairrmab.deployments.reports.periods import Period
from fairrmab.deployments.reports.report import audit_report
from fairrmab.deployments.state.dates import day_text
from fairrmab.engine.arrays import Mask
from fairrmab.files.report_workbook import report_workbook
from fairrmab.files.workbook import MEDIA_TYPE as WORKBOOK
from fairrmab.files.writing import attachment
from fairrmab.wording.message import in_page_voice

PEOPLE_SHOWN = 10
REPORT_LINES_SHOWN = 300  # of each table
REPORT_LINES_FILED = 1000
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


class NeedAttention(NamedTuple):
    total: int
    longest_waiting: list[PersonInBrief]


def filed_report(report: AuditReport) -> HTMLResponse:
    """The report as one file that needs no other."""
    return render_alone("filed_report.html", report=report, style=STYLE.decode(), rows_shown=REPORT_LINES_FILED)


def _period_form(visit: Visit) -> Form:
    """As the link asks, or else the latest quarter."""
    weeks = visit.weeks
    asked = {name: text for name, text in visit.query.items() if name in ("from", "to", "by")}
    if asked or not weeks.count:
        return Form().with_defaults(asked)
    first, last = max(0, weeks.count - QUARTER), weeks.count - 1
    return Form().with_defaults({"from": day_text(weeks.day(first)), "to": day_text(weeks[last].row.day)})


def _need_attention(visit: Visit, among: Mask) -> NeedAttention:
    arms = longest_waiting_first(visit.standing, among)
    return NeedAttention(len(arms), in_brief(visit, arms[:PEOPLE_SHOWN]))


def _warnings(visit: Visit) -> list[str]:
    codes = standings.warning_codes(visit.standing.summary)
    warnings = [visit.words(_WARNINGS[code]) for code in codes if code in _WARNINGS]
    with_facts = [
        warning for warning in visit.standing.figures()["warnings"] if warning["code"] in ("off_rhythm", "no_caller")
    ]
    return [in_page_voice(visit.words, warning["detail"]) for warning in with_facts] + warnings


def promises_page(visit: Visit) -> Response:
    standing = visit.standing
    not_answering = standing.not_answering
    overdue = standings.is_overdue(standing)
    earlier_weeks = visit.weeks.latest(QUARTER)[:-1] if standing.figures()["assumed"] else []
    return visit.render(
        "promises.html",
        verdict=standings.verdict_of(visit.words, standing.summary, standing),
        promises=promises_in_words(standing.setup, visit.words),
        not_answering=_need_attention(visit, not_answering),
        overdue=_need_attention(visit, overdue & ~not_answering),
        unconfirmed=[week.row for week in earlier_weeks if visit.weeks.unticked(week.row.step)],
        warnings=_warnings(visit),
        n_overdue_earlier=int((standing.ever_violated & ~overdue).sum()),
        has_groups=bool(standing.settings.rules.groups),
        n_weeks=visit.weeks.count,
        form=_period_form(visit),
        features=list(standing.roster.features.table),
        report=None,
    )


def report_page(visit: Visit) -> Response:
    form = _period_form(visit)
    report = None
    with visit.showing_refusals():
        report = visit.do(audit_report, Period(form["from"] or None, form["to"] or None), form.all("by"))
    if report and visit.query.get("format"):
        name = f"report-{report['period']['from_date']}-to-{report['period']['to_date']}.xlsx"
        return Response(report_workbook(report), headers=attachment(visit.deployment, name), media_type=WORKBOOK)
    return visit.render(
        "report.html",
        report=report,
        rows_shown=REPORT_LINES_SHOWN,
        form=form,
        features=list(visit.standing.roster.features.table),
    )
