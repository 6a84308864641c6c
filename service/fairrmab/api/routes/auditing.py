"""Routes that tell what happened: compliance, the step log, exports and the trade-off."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import Annotated, Any

from fastapi import Path, Query, Request, Response
from fastapi.responses import StreamingResponse

from fairrmab.api.downloads import named
from fairrmab.api.routing import BINARY, Cursor, DeploymentId, Limit, Paged, new_router
from fairrmab.api.scrape import is_scrape, scrape
from fairrmab.api.workers import workers_of
from fairrmab.contract import answers
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports import changes, compliance, exports, impact, steps, tradeoff
from fairrmab.deployments.standing.standing import Standing
from fairrmab.files.workbook import MEDIA_TYPE as WORKBOOK
from fairrmab.files.writing import Row, workbook

router = new_router("Compliance and audit")
Bom = Annotated[bool, Query(description="Begin with a byte-order mark, which Excel needs to see that it is UTF-8.")]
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
    request: Request, page: Paged, deployment: Annotated[str | None, Query(examples=["clinic"])] = None
) -> Response:
    """One deployment's arms, worst first, or a summary of each deployment. A Prometheus scrape gets its text format."""
    workers, accept = workers_of(request), request.headers.get("accept", "")
    if is_scrape(accept):
        return await workers.run(lambda: scrape(workers.registry, accept, deployment))
    if deployment is None:
        return await workers.answer(compliance.of_all, page)
    return await workers.answer(compliance.of_deployment, deployment, page)


@router.get("/deployments/{id}/steps", response_model=answers.StepPage)
async def list_steps(request: Request, deployment: DeploymentId, limit: Limit = 100, cursor: Cursor = None) -> Response:
    """Oldest first. A page of a large roster holds fewer steps than `limit`."""
    return await workers_of(request).answer(steps.list_steps, deployment, Page(limit, cursor))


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
    request: Request, deployment: str, name: str, bom: bool, pieces: Callable[[Standing], Iterator[str]]
) -> Response:
    workers = workers_of(request)
    standing = await workers.run(lambda: workers.registry.standing(deployment))
    content = chain(["\ufeff"] if bom else [], pieces(standing))
    return StreamingResponse(content, media_type="text/csv", headers=named(deployment, name))


@router.get("/deployments/{id}/compliance.csv", **_CSV)
async def export_compliance(request: Request, deployment: DeploymentId, bom: Bom = False) -> Response:
    """A row per arm, worst first."""
    return await _download(request, deployment, "compliance.csv", bom, exports.compliance_csv)


@router.get("/deployments/{id}/history.csv", **_CSV)
async def export_history(request: Request, deployment: DeploymentId, bom: Bom = False) -> Response:
    """A row per arm and step, which another deployment's `/history` can read."""
    registry = workers_of(request).registry
    return await _download(
        request, deployment, "history.csv", bom, lambda standing: exports.history_csv(registry, standing)
    )


async def _workbook(
    request: Request, deployment: str, name: str, rows: Callable[[Standing], Iterator[Row]]
) -> Response:
    workers = workers_of(request)
    content = await workers.run(lambda: workbook(rows(workers.registry.standing(deployment)), name), queue=workbook)
    return Response(content, 200, named(deployment, f"{name}.xlsx"), WORKBOOK)


@router.get("/deployments/{id}/compliance.xlsx", **_WORKBOOK)
async def export_compliance_workbook(request: Request, deployment: DeploymentId) -> Response:
    return await _workbook(request, deployment, "compliance", exports.compliance_rows)


@router.get("/deployments/{id}/history.xlsx", **_WORKBOOK)
async def export_history_workbook(request: Request, deployment: DeploymentId) -> Response:
    return await _workbook(request, deployment, "history", partial(exports.history_rows, workers_of(request).registry))


@router.get("/deployments/{id}/sheet.xlsx", **_WORKBOOK)
async def export_blank_sheet(request: Request, deployment: DeploymentId) -> Response:
    """The next step's sheet, with a row for each arm, to be filled in."""
    return await _workbook(request, deployment, "sheet", exports.blank_sheet_rows)
