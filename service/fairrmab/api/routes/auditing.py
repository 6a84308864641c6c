"""Routes that tell what happened: compliance, the step log, exports and the trade-off."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Annotated, Any

from fastapi import Path, Query, Request, Response
from fastapi.responses import HTMLResponse, StreamingResponse

from fairrmab.api.routing import BINARY, Cursor, DeploymentId, InPeriod, Limit, Paged, new_router
from fairrmab.api.scrape import is_scrape, scrape
from fairrmab.api.workers import json_answer, reading_queue, workers_of
from fairrmab.contract import answers
from fairrmab.dashboard.promises import filed_report
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports import changes, compliance, exports, impact, steps, tradeoff
from fairrmab.deployments.reports.audit import audit_csv
from fairrmab.deployments.reports.periods import WHOLE, Past, Period, standing_in, steps_in
from fairrmab.deployments.reports.report import audit_report
from fairrmab.errors import Invalid
from fairrmab.files.report_workbook import report_workbook
from fairrmab.files.workbook import MEDIA_TYPE as WORKBOOK
from fairrmab.files.writing import TableRow, attachment, workbook
from fairrmab.wording.message import Message

router = new_router("Compliance and audit")
Bom = Annotated[bool, Query(description="Begin with a byte-order mark, which Excel needs to see that it is UTF-8.")]
By = Annotated[tuple[str, ...], Query(description="A feature to give totals by, beside groups and classes.")]
_BYTE_ORDER_MARK = "\ufeff"
_WORKBOOK: dict[str, Any] = {
    "response_class": Response,
    "responses": {200: {"content": {WORKBOOK: {"schema": BINARY}}}},
}
_CSV: dict[str, Any] = {
    "response_class": Response,
    "responses": {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
}


@router.get("/metrics", response_model=answers.Compliance | answers.CompliancePage)
async def metrics(
    request: Request,
    page: Paged,
    period: InPeriod,
    deployment: Annotated[str | None, Query(examples=["clinic"])] = None,
    by: By = (),
) -> Response:
    """One deployment's arms, worst first, or a summary of each deployment. A Prometheus scrape gets its text format."""
    workers = workers_of(request)
    accept = request.headers.get("accept", "")
    if period != WHOLE or by:
        if deployment is None:
            raise Invalid(Message("period_needs_deployment"))
        return await workers.answer(
            compliance.of_deployment, deployment, page, period, by, queue=reading_queue(deployment)
        )
    if is_scrape(accept):
        return await workers.run(lambda: scrape(workers.registry, accept, deployment))
    if deployment is None:
        return await workers.answer(compliance.of_all, page)
    return await workers.answer(compliance.of_deployment, deployment, page)


@router.get("/deployments/{id}/steps", response_model=answers.StepPage)
async def list_steps(
    request: Request, deployment: DeploymentId, period: InPeriod, limit: Limit = 100, cursor: Cursor = None
) -> Response:
    """Oldest first. A page of a large roster holds fewer steps than `limit`."""
    return await workers_of(request).answer(steps.list_steps, deployment, Page(limit, cursor), period)


@router.get("/deployments/{id}/steps/{step}", response_model=answers.StepReport)
async def read_step(request: Request, deployment: DeploymentId, step: Annotated[int, Path(examples=[0])]) -> Response:
    """What was observed, advised and done."""
    return await workers_of(request).answer(steps.read_step, deployment, step)


@router.get("/deployments/{id}/tradeoff", response_model=answers.Tradeoff)
async def read_tradeoff(request: Request, deployment: DeploymentId) -> Response:
    """Expected reward per step under today's estimates, as the floors and the budget are scaled."""
    return await workers_of(request).answer(tradeoff.tradeoff, deployment, queue=reading_queue(deployment))


@router.get("/deployments/{id}/impact", response_model=answers.Impact)
async def read_impact(request: Request, deployment: DeploymentId) -> Response:
    """The learned side against the holdout's plain rota. Without a holdout it is a 409."""
    return await workers_of(request).answer(impact.impact, deployment)


@router.get("/deployments/{id}/changes", response_model=answers.ChangePage)
async def list_changes(request: Request, deployment: DeploymentId, page: Paged) -> Response:
    """What was changed, taken back or erased, when, and with which key. Oldest first."""
    return await workers_of(request).answer(changes.list_changes, deployment, page)


async def _csv_download(
    request: Request, deployment: str, name: str, bom: bool, lines_of: Callable[[Registry], Iterator[str]]
) -> Response:
    """`lines_of` must raise any refusal when it is called. Once the lines are streaming, the status has been sent."""
    workers = workers_of(request)
    lines = await workers.run(lambda: lines_of(workers.registry), queue=reading_queue(deployment))
    if bom:
        lines = chain([_BYTE_ORDER_MARK], lines)
    return StreamingResponse(lines, media_type="text/csv", headers=attachment(deployment, name))


@router.get("/deployments/{id}/compliance.csv", **_CSV)
async def export_compliance(request: Request, deployment: DeploymentId, period: InPeriod, bom: Bom = False) -> Response:
    """A row per arm, worst first."""

    def lines(registry: Registry) -> Iterator[str]:
        return exports.compliance_csv(standing_in(registry, deployment, period))

    return await _csv_download(request, deployment, "compliance.csv", bom, lines)


@router.get("/deployments/{id}/history.csv", **_CSV)
async def export_history(request: Request, deployment: DeploymentId, period: InPeriod, bom: Bom = False) -> Response:
    """A row per arm and step, which another deployment's `/history` can read."""

    def lines(registry: Registry) -> Iterator[str]:
        standing = registry.standing(deployment)
        its_steps = None if period == WHOLE else steps_in(registry, standing, period)
        return exports.history_csv(registry, standing, its_steps)

    return await _csv_download(request, deployment, "history.csv", bom, lines)


@router.get("/deployments/{id}/audit.csv", **_CSV)
async def export_audit(request: Request, deployment: DeploymentId, period: InPeriod, bom: Bom = False) -> Response:
    """A row per step and enrolled arm: what was promised, advised and done."""

    def lines(registry: Registry) -> Iterator[str]:
        return audit_csv(Past(registry, deployment, period))

    return await _csv_download(request, deployment, "audit.csv", bom, lines)


async def _workbook_download(
    request: Request, deployment: str, name: str, rows_of: Callable[[Registry], Iterator[TableRow]]
) -> Response:
    workers = workers_of(request)
    content = await workers.run(lambda: workbook(rows_of(workers.registry), name), queue=workbook)
    return Response(content, headers=attachment(deployment, f"{name}.xlsx"), media_type=WORKBOOK)


@router.get("/deployments/{id}/compliance.xlsx", **_WORKBOOK)
async def export_compliance_workbook(request: Request, deployment: DeploymentId, period: InPeriod) -> Response:
    def rows(registry: Registry) -> Iterator[TableRow]:
        return exports.compliance_rows(standing_in(registry, deployment, period))

    return await _workbook_download(request, deployment, "compliance", rows)


@router.get("/deployments/{id}/history.xlsx", **_WORKBOOK)
async def export_history_workbook(request: Request, deployment: DeploymentId, period: InPeriod) -> Response:
    def rows(registry: Registry) -> Iterator[TableRow]:
        standing = registry.standing(deployment)
        its_steps = None if period == WHOLE else steps_in(registry, standing, period)
        return exports.history_rows(registry, standing, its_steps)

    return await _workbook_download(request, deployment, "history", rows)


@router.get("/deployments/{id}/sheet.xlsx", **_WORKBOOK)
async def export_blank_sheet(request: Request, deployment: DeploymentId) -> Response:
    """The next step's sheet, with a row for each arm, to be filled in."""

    def rows(registry: Registry) -> Iterator[TableRow]:
        return exports.blank_sheet_rows(registry.standing(deployment))

    return await _workbook_download(request, deployment, "sheet", rows)


async def _report(
    request: Request, deployment: str, period: Period, by: By, render: Callable[[answers.AuditReport], Response]
) -> Response:
    workers = workers_of(request)
    return await workers.run(
        lambda: render(audit_report(workers.registry, deployment, period, by)), queue=reading_queue(deployment)
    )


@router.get("/deployments/{id}/report", response_model=answers.AuditReport)
async def read_report(request: Request, deployment: DeploymentId, period: InPeriod, by: By = ()) -> Response:
    """What was promised, who waited too long and why, and what was changed, as sentences and tables."""
    return await _report(request, deployment, period, by, json_answer)


@router.get("/deployments/{id}/report.html", response_class=HTMLResponse)
async def export_report_page(request: Request, deployment: DeploymentId, period: InPeriod, by: By = ()) -> Response:
    """The same, as one file to print or keep."""
    return await _report(request, deployment, period, by, filed_report)


@router.get("/deployments/{id}/report.xlsx", **_WORKBOOK)
async def export_report_workbook(request: Request, deployment: DeploymentId, period: InPeriod, by: By = ()) -> Response:
    def as_workbook(report: answers.AuditReport) -> Response:
        return Response(report_workbook(report), headers=attachment(deployment, "report.xlsx"), media_type=WORKBOOK)

    return await _report(request, deployment, period, by, as_workbook)
