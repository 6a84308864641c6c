"""Routes that set up deployments: their lives, rosters and history."""

from typing import Annotated, Literal
from urllib.parse import quote

from fastapi import Path, Query, Request, Response

from fairrmab.api.bodies import CSV_TYPES, media_type, read_csv, read_json
from fairrmab.api.routing import Cursor, DeploymentId, DryRun, Encoding, Limit, new_router, takes
from fairrmab.api.workers import json_answer, workers_of
from fairrmab.contract import answers
from fairrmab.contract.requests import DeploymentChange, DeploymentSpec, RosterChange
from fairrmab.deployments.commands import change, create, delete, enrol, history, retire
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports import explanations, listings
from fairrmab.files.history import HistoryOptions

router = new_router("Deployments")
ArmId = Annotated[str, Path(examples=["p3"])]
_REPEATED = {"description": "The same body was sent before.", "model": answers.DeploymentDetails}


@router.post(
    "/deployments",
    status_code=201,
    response_model=answers.DeploymentDetails,
    responses={200: _REPEATED},
    openapi_extra=takes(DeploymentSpec),
)
async def create_deployment(request: Request) -> Response:
    spec, workers = await read_json(request, DeploymentSpec), workers_of(request)
    details, is_new = await workers.run(lambda: create.create(workers.registry, spec), spec.id)
    answer = json_answer(details, 201 if is_new else 200)
    answer.headers["location"] = f"/deployments/{quote(spec.id, safe='')}"
    return answer


@router.get("/deployments", response_model=answers.DeploymentPage)
async def list_deployments(request: Request, limit: Limit = 1000, cursor: Cursor = None) -> Response:
    return await workers_of(request).answer(listings.list_deployments, Page(limit, cursor))


@router.get("/deployments/{id}", response_model=answers.DeploymentDetails)
async def read_deployment(
    request: Request, deployment: DeploymentId, limit: Limit = 1000, cursor: Cursor = None
) -> Response:
    """Its settings, and a page of its arms."""
    page = Page(limit, cursor)
    return await workers_of(request).answer(lambda registry: listings.details(registry.standing(deployment), page))


@router.patch("/deployments/{id}", response_model=answers.DeploymentDetails, openapi_extra=takes(DeploymentChange))
async def change_budget(request: Request, deployment: DeploymentId) -> Response:
    """Changes the budget, the grace, the contact rules and the half-life, all or none."""
    asked = await read_json(request, DeploymentChange)
    return await workers_of(request).answer(change.change_settings, deployment, asked, queue=deployment)


@router.get("/deployments/{id}/arms", response_model=answers.RosterPage)
async def list_arms(request: Request, deployment: DeploymentId, limit: Limit = 1000, cursor: Cursor = None) -> Response:
    page = Page(limit, cursor)
    return await workers_of(request).answer(lambda registry: listings.roster_page(registry.standing(deployment), page))


@router.post(
    "/deployments/{id}/arms",
    response_model=answers.RosterReceipt,
    openapi_extra=takes(RosterChange, csv="id,min_share,class\np5,10%,south\n"),
)
async def add_arms(
    request: Request,
    deployment: DeploymentId,
    dry_run: DryRun = False,
    encoding: Encoding = None,
    features: Annotated[
        str | None, Query(description="The columns of a file that hold features, as in age,language.")
    ] = None,
) -> Response:
    """Adds or updates arms, all or none. Arms that are not listed stay as they are."""
    workers = workers_of(request)
    if media_type(request) in CSV_TYPES:
        data, encoding = await read_csv(request, encoding)
        return await workers.answer(
            enrol.import_roster, deployment, data, encoding, dry_run, features, queue=deployment
        )
    asked = await read_json(request, RosterChange, accepted="application/json or text/csv")
    return await workers.answer(enrol.upsert_arms, deployment, asked.arms, dry_run, queue=deployment)


@router.get("/deployments/{id}/arms/{arm:text}", response_model=answers.ArmReport)
async def explain_arm(request: Request, deployment: DeploymentId, arm: ArmId) -> Response:
    """Counts, estimates, index, standing, and why the arm was or was not chosen last."""
    return await workers_of(request).answer(explanations.explain_arm, deployment, arm, queue=(deployment, "reading"))


@router.post(
    "/deployments/{id}/history",
    response_model=answers.HistoryReceipt,
    openapi_extra=takes(csv="step,arm,state,action,reward\n2026-01-05,p1,low,yes,0.5\n2026-01-12,p1,mid,no,\n"),
)
async def import_history(
    request: Request,
    deployment: DeploymentId,
    dry_run: DryRun = False,
    encoding: Encoding = None,
    date_order: Literal["day-first", "month-first"] | None = None,
    step_days: Annotated[float | None, Query(gt=0, le=3660, description="Default: the usual gap.")] = None,
    series: Annotated[str, Query(max_length=200, description="Sets apart a file that reuses step numbers.")] = "",
    skip_unknown_arms: bool = False,
) -> Response:
    """A warm start, all or nothing. It feeds learning and not compliance, and a row sent twice counts once."""
    data, encoding = await read_csv(request, encoding)
    options = HistoryOptions(encoding, date_order, step_days, series, skip_unknown_arms)
    workers = workers_of(request)
    return await workers.answer(history.import_history, deployment, data, options, dry_run, queue=deployment)


@router.delete("/deployments/{id}/arms/{arm:text}", status_code=204)
async def retire_arm(request: Request, deployment: DeploymentId, arm: ArmId) -> None:
    """Its record stays."""
    await workers_of(request).answer(retire.retire_arm, deployment, arm, queue=deployment)


@router.delete("/deployments/{id}", status_code=204)
async def delete_deployment(request: Request, deployment: DeploymentId) -> None:
    """Removes it for good, with its whole log."""
    await workers_of(request).answer(delete.delete, deployment, queue=deployment)
