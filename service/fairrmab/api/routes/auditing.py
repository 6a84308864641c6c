"""Routes that tell what happened: compliance, the step log, exports and the trade-off."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Annotated, Any

from fastapi import Path, Query, Request, Response
from fastapi.responses import HTMLResponse, StreamingResponse

from fairrmab.api.routing import BINARY, Cursor, DeploymentId, InPeriod, Limit, Paged, new_router
from fairrmab.api.scrape import is_scrape, scrape
from fairrmab.api.workers import json_answer, workers_of
from fairrmab.contract import answers
from fairrmab.dashboard.promises import filed_report
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports import changes, compliance, exports, impact, steps, tradeoff
from fairrmab.deployments.reports.audit import audit_csv
from fairrmab.deployments.reports.periods import WHOLE, Past, Period, standing_in, steps_in
from fairrmab.deployments.reports.report import audit_report
from fairrmab.deployments.standing.standing import Standing
from fairrmab.errors import Invalid
from fairrmab.files.report_workbook import report_workbook
from fairrmab.files.workbook import MEDIA_TYPE as WORKBOOK
from fairrmab.files.writing import Row, attachment, workbook

router = new_router("Compliance and audit")
Bom = Annotated[bool, Query(description="Begin with a byte-order mark, which Excel needs to see that it is UTF-8.")]
By = Annotated[tuple[str, ...], Query(description="A feature to give totals by, beside groups and classes.")]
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
    workers, accept = workers_of(request), request.headers.get("accept", "")
    if period != WHOLE or by:
        if deployment is None:
            raise Invalid("from, to and by are of one deployment. Name it, as in deployment=clinic.")
        return await workers.answer(
            compliance.of_deployment, deployment, page, period, by, queue=(deployment, "reading")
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
    return await workers_of(request).answer(tradeoff.tradeoff, deployment, queue=(deployment, "reading"))


@router.get("/deployments/{id}/impact", response_model=answers.Impact)
async def read_impact(request: Request, deployment: DeploymentId) -> Response:
    """The learned side against the holdout's plain rota. Without a holdout it is a 409."""
    return await workers_of(request).answer(impact.impact, deployment)


@router.get("/deployments/{id}/changes", response_model=answers.ChangePage)
async def list_changes(request: Request, deployment: DeploymentId, page: Paged) -> Response:
    """What was changed, taken back or erased, when, and with which key. Oldest first."""
    return await workers_of(request).answer(changes.list_changes, deployment, page)


async def _download(
    request: Request, deployment: str, name: str, bom: bool, pieces: Callable[[Registry], Iterator[str]]
) -> Response:
    """`pieces` refuses before it returns, so that a refusal is no stream that is cut short."""
    workers = workers_of(request)
    content = await workers.run(lambda: pieces(workers.registry), (deployment, "reading"))
    return StreamingResponse(
        chain(["\ufeff"] * bom, content), media_type="text/csv", headers=attachment(deployment, name)
    )


def _history(registry: Registry, deployment: str, period: Period) -> tuple[Registry, Standing, range | None]:
    standing = registry.standing(deployment)
    return registry, standing, None if period == WHOLE else steps_in(registry, standing, period)


@router.get("/deployments/{id}/compliance.csv", **_CSV)
async def export_compliance(request: Request, deployment: DeploymentId, period: InPeriod, bom: Bom = False) -> Response:
    """A row per arm, worst first."""
    return await _download(
        request,
        deployment,
        "compliance.csv",
        bom,
        lambda registry: exports.compliance_csv(standing_in(registry, deployment, period)),
    )


@router.get("/deployments/{id}/history.csv", **_CSV)
async def export_history(request: Request, deployment: DeploymentId, period: InPeriod, bom: Bom = False) -> Response:
    """A row per arm and step, which another deployment's `/history` can read."""
    return await _download(
        request,
        deployment,
        "history.csv",
        bom,
        lambda registry: exports.history_csv(*_history(registry, deployment, period)),
    )


@router.get("/deployments/{id}/audit.csv", **_CSV)
async def export_audit(request: Request, deployment: DeploymentId, period: InPeriod, bom: Bom = False) -> Response:
    """A row per step and enrolled arm: what was promised, advised and done."""
    return await _download(
        request, deployment, "audit.csv", bom, lambda registry: audit_csv(Past(registry, deployment, period))
    )


async def _workbook(
    request: Request, deployment: str, name: str, rows: Callable[[Registry], Iterator[Row]]
) -> Response:
    workers = workers_of(request)
    content = await workers.run(lambda: workbook(rows(workers.registry), name), queue=workbook)
    return Response(content, 200, attachment(deployment, f"{name}.xlsx"), WORKBOOK)


@router.get("/deployments/{id}/compliance.xlsx", **_WORKBOOK)
async def export_compliance_workbook(request: Request, deployment: DeploymentId, period: InPeriod) -> Response:
    return await _workbook(
        request,
        deployment,
        "compliance",
        lambda registry: exports.compliance_rows(standing_in(registry, deployment, period)),
    )


@router.get("/deployments/{id}/history.xlsx", **_WORKBOOK)
async def export_history_workbook(request: Request, deployment: DeploymentId, period: InPeriod) -> Response:
    return await _workbook(
        request, deployment, "history", lambda registry: exports.history_rows(*_history(registry, deployment, period))
    )


@router.get("/deployments/{id}/sheet.xlsx", **_WORKBOOK)
async def export_blank_sheet(request: Request, deployment: DeploymentId) -> Response:
    """The next step's sheet, with a row for each arm, to be filled in."""
    return await _workbook(
        request, deployment, "sheet", lambda registry: exports.blank_sheet_rows(registry.standing(deployment))
    )


async def _report(
    request: Request, deployment: str, period: Period, by: By, shown: Callable[[answers.AuditReport], Response]
) -> Response:
    workers = workers_of(request)
    return await workers.run(
        lambda: shown(audit_report(workers.registry, deployment, period, by)), (deployment, "reading")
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
    headers = attachment(deployment, "report.xlsx")
    return await _report(
        request, deployment, period, by, lambda report: Response(report_workbook(report), 200, headers, WORKBOOK)
    )
