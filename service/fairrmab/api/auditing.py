"""Routes that tell what happened: compliance, the step log, exports and the trade-off."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import Path, Query, Request, Response
from fastapi.responses import StreamingResponse

from fairrmab.api.routing import Cursor, DeploymentId, Limit, new_router
from fairrmab.api.scrape import is_scrape, scrape
from fairrmab.api.workers import workers_of
from fairrmab.contract import answers
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports import compliance, exports, steps, tradeoff
from fairrmab.deployments.state.standing import Standing

router = new_router("Compliance and audit")
Bom = Annotated[bool, Query(description="Begin with a byte-order mark, which Excel needs to see that it is UTF-8.")]
_CSV: dict[str, Any] = {"response_class": Response, "responses": {200: {"content": {"text/csv": {}}}}}


@router.get("/metrics", response_model=answers.Compliance | answers.CompliancePage)
async def metrics(
    request: Request,
    deployment: Annotated[str | None, Query(examples=["clinic"])] = None,
    limit: Limit = 1000,
    cursor: Cursor = None,
) -> Response:
    """One deployment's arms, worst first, or a summary of each deployment. A Prometheus scrape gets its text format."""
    workers, accept = workers_of(request), request.headers.get("accept", "")
    if is_scrape(accept):
        return await workers.run(lambda: scrape(workers.registry, accept, deployment))
    if deployment is None:
        return await workers.answer(compliance.of_all, Page(limit, cursor))
    return await workers.answer(compliance.of_deployment, deployment, Page(limit, cursor))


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


async def _download(
    request: Request, deployment: str, name: str, bom: bool, pieces: Callable[[Standing], Iterator[str]]
) -> Response:
    workers = workers_of(request)
    standing = await workers.run(lambda: workers.registry.standing(deployment))
    disposition = f"attachment; filename=\"{name}\"; filename*=UTF-8''{quote(f'{deployment}-{name}', safe='')}"
    content = chain(["\ufeff"] if bom else [], pieces(standing))
    return StreamingResponse(content, media_type="text/csv", headers={"content-disposition": disposition})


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
