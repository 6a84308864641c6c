"""Routes that create, change and delete a deployment, keep its roster, and import its history."""

import posixpath
from datetime import date
from typing import Annotated, Literal
from urllib.parse import quote

from fastapi import Path, Query, Request, Response

from fairrmab.api.bodies import FILE_TYPES, media_type, read_json, read_upload
from fairrmab.api.routing import DeploymentId, DryRun, HowToRead, Paged, new_router, takes
from fairrmab.api.workers import json_answer, reading_queue, workers_of
from fairrmab.contract import answers
from fairrmab.contract.requests import DeploymentChange, DeploymentSpec, RosterChange
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.commands import change, create, delete, enrol, history, retire
from fairrmab.deployments.commands.erase import erase_arm
from fairrmab.deployments.reports import changes, explanations, listings
from fairrmab.errors import Conflict
from fairrmab.files.history import HistoryOptions
from fairrmab.files.rolling import RollUp
from fairrmab.wording.message import Message

router = new_router("Deployments")
ArmId = Annotated[str, Path(examples=["p3"])]
ArmInQuery = Annotated[str, Query(examples=["p3"])]
Erase = Annotated[bool, Query(description="Also remove its id, labels and features, for good.")]
_REPEATED = {"description": "The same body was sent before.", "model": answers.DeploymentDetails}


@router.post(
    "/deployments",
    status_code=201,
    response_model=answers.DeploymentDetails,
    responses={200: _REPEATED},
    openapi_extra=takes(DeploymentSpec),
)
async def create_deployment(request: Request) -> Response:
    spec = await read_json(request, DeploymentSpec)
    workers = workers_of(request)
    details, is_new = await workers.run(lambda: create.create(workers.registry, spec), queue=spec.id)
    answer = json_answer(details, 201 if is_new else 200)
    answer.headers["location"] = f"{request.app.state.root_path}/deployments/{quote(spec.id, safe='')}"
    return answer


@router.get("/deployments", response_model=answers.DeploymentPage)
async def list_deployments(request: Request, page: Paged) -> Response:
    return await workers_of(request).answer(listings.list_deployments, page)


@router.get("/deployments/{id}", response_model=answers.DeploymentDetails)
async def read_deployment(request: Request, deployment: DeploymentId, page: Paged) -> Response:
    """Its settings, and a page of its arms."""
    return await workers_of(request).answer(lambda registry: listings.details(registry.standing(deployment), page))


@router.patch("/deployments/{id}", response_model=answers.DeploymentDetails, openapi_extra=takes(DeploymentChange))
async def change_budget(request: Request, deployment: DeploymentId) -> Response:
    """Changes the budget, the grace, the contact rules and the other optional settings, all or none."""
    asked = await read_json(request, DeploymentChange)
    return await workers_of(request).answer(change.change_settings, deployment, asked, queue=deployment)


@router.get("/deployments/{id}/arms", response_model=answers.RosterPage)
async def list_arms(request: Request, deployment: DeploymentId, page: Paged) -> Response:
    return await workers_of(request).answer(lambda registry: listings.roster_page(registry.standing(deployment), page))


@router.post(
    "/deployments/{id}/arms",
    response_model=answers.RosterReceipt,
    openapi_extra=takes(RosterChange, csv="id,min_share,class\np5,10%,south\n"),
)
async def add_arms(
    request: Request,
    deployment: DeploymentId,
    reading: HowToRead,
    dry_run: DryRun = False,
    resume: Annotated[
        bool | None,
        Query(description="Whether retired arms that are listed come back. Default: if they were only absent."),
    ] = None,
    retire_up_to: Annotated[
        int, Query(ge=0, description="Lets `absent=retire` retire a large part of the roster.")
    ] = 0,
    absent: Annotated[enrol.Absent, Query(description="For the arms that are not listed.")] = "keep",
    features: Annotated[
        str | None, Query(description="The columns of a file that hold features, as in age,language.")
    ] = None,
    contact: Annotated[
        str | None, Query(description="The columns of a file to store for call lists, as in Name,Phone.")
    ] = None,
) -> Response:
    """Adds or updates arms, all or none. Arms that are not listed stay as they are, unless `absent=retire`."""
    workers = workers_of(request)
    if media_type(request) in FILE_TYPES:
        upload = await read_upload(request, reading)
        options = enrol.RosterOptions(
            dry_run=dry_run, resume=resume, features=features, contact=contact, absent=absent, retire_up_to=retire_up_to
        )
        return await workers.answer(enrol.import_roster, deployment, upload, options, queue=deployment)
    asked = await read_json(request, RosterChange, accepted="application/json or text/csv")
    return await workers.answer(
        enrol.upsert_arms, deployment, asked.arms, dry_run, resume, absent, retire_up_to, queue=deployment
    )


@router.get("/deployments/{id}/arms/{arm:text}", response_model=answers.ArmReport)
async def explain_arm(request: Request, deployment: DeploymentId, arm: ArmId) -> Response:
    """Counts, estimates, index, standing, and why the arm was or was not chosen last."""
    return await workers_of(request).answer(explanations.explain_arm, deployment, arm, queue=reading_queue(deployment))


@router.post(
    "/deployments/{id}/history",
    response_model=answers.HistoryReceipt,
    openapi_extra=takes(csv="step,arm,state,action,reward\n2026-01-05,p1,low,yes,0.5\n2026-01-12,p1,mid,no,\n"),
)
async def import_history(
    request: Request,
    deployment: DeploymentId,
    reading: HowToRead,
    dry_run: DryRun = False,
    step_days: Annotated[float | None, Query(gt=0, le=3660, description="Default: the usual gap.")] = None,
    series: Annotated[str, Query(max_length=200, description="Sets apart a file that reuses step numbers.")] = "",
    skip_unknown_arms: bool = False,
    layout: Annotated[Literal["long", "wide"], Query(description="`wide` has a column per step.")] = "long",
    default_action: Annotated[int | None, Query(ge=0, le=1, description="Where the file gives none.")] = None,
    roll_up: Annotated[RollUp | None, Query(description="Makes one row of an arm's rows within a step.")] = None,
    start: Annotated[date | None, Query(description="The first day of a step, for `roll_up`.")] = None,
) -> Response:
    """A warm start, all or nothing. It feeds learning and not compliance, and a row sent twice counts once."""
    upload = await read_upload(request, reading)
    options = HistoryOptions(
        date_order=reading.date_order,
        step_days=step_days,
        series=series,
        skip_unknown_arms=skip_unknown_arms,
        layout=layout,
        default_action=default_action,
        roll_up=roll_up,
        start=start,
    )
    workers = workers_of(request)
    return await workers.answer(history.import_history, deployment, upload, options, dry_run, queue=deployment)


@router.get("/deployments/{id}/history", response_model=answers.ImportPage)
async def list_imports(request: Request, deployment: DeploymentId, page: Paged) -> Response:
    """The history files that stand, oldest first."""
    return await workers_of(request).answer(changes.list_imports, deployment, page)


@router.delete("/deployments/{id}/history/{import}", status_code=204)
async def withdraw_import(
    request: Request, deployment: DeploymentId, number: Annotated[int, Path(alias="import", examples=[2])]
) -> None:
    """What is learned is then as if the file had never been sent."""
    await workers_of(request).answer(history.withdraw_import, deployment, number, queue=deployment)


def _check_not_rewritten(registry: Registry, deployment: str, arm: str) -> None:
    """A proxy decodes and tidies a path, and so turns the id a//b into a/b."""
    path = f"/arms/{arm.rstrip('/')}"
    for other in registry.standing(deployment).roster.ids:
        if "/" in other and other != arm and posixpath.normpath(f"/arms/{other}") == path:
            raise Conflict(Message("id_rewritten_by_proxy", arm=arm, other=other))


@router.delete("/deployments/{id}/arms/{arm:text}", status_code=204)
async def retire_arm(request: Request, deployment: DeploymentId, arm: ArmId, erase: Erase = False) -> None:
    """Its counts stay."""
    behind_a_proxy = request.app.state.root_path or "x-forwarded-for" in request.headers
    if behind_a_proxy:
        await workers_of(request).answer(_check_not_rewritten, deployment, arm)
    await retire_arm_by_query(request, deployment, arm, erase)


@router.get("/deployments/{id}/arm", response_model=answers.ArmReport)
async def explain_arm_by_query(request: Request, deployment: DeploymentId, arm: ArmInQuery) -> Response:
    """The same, for an id that a proxy would rewrite in a path."""
    return await explain_arm(request, deployment, arm)


@router.delete("/deployments/{id}/arm", status_code=204)
async def retire_arm_by_query(
    request: Request, deployment: DeploymentId, arm: ArmInQuery, erase: Erase = False
) -> None:
    """The same, for an id that a proxy would rewrite in a path."""
    command = erase_arm if erase else retire.retire_arm
    await workers_of(request).answer(command, deployment, arm, queue=deployment)


@router.delete("/deployments/{id}", status_code=204)
async def delete_deployment(request: Request, deployment: DeploymentId) -> None:
    """Removes it for good, with its whole log."""
    await workers_of(request).answer(delete.delete, deployment, queue=deployment)
