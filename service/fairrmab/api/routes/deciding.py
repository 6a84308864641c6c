"""The routes that decide a step, report on one, take one back, and solve a given model."""

import json
from typing import Annotated, Literal

from fastapi import Path, Query, Request, Response

from fairrmab.api.bodies import FILE_TYPES, media_type, read_json, read_upload
from fairrmab.api.downloads import call_list_file
from fairrmab.api.queries import parameters_of, read_query
from fairrmab.api.routing import BINARY, DeploymentId, DryRun, HowToRead, new_router, takes
from fairrmab.api.workers import json_answer, reading_queue, workers_of
from fairrmab.contract import answers
from fairrmab.contract.requests import DecideRequest, Feedback, PlanRequest, SheetRequest, Unlisted
from fairrmab.deployments.commands import sheet, take_back
from fairrmab.deployments.commands.decide import decide_step
from fairrmab.deployments.commands.feedback import credit_feedback
from fairrmab.deployments.commands.feedback_file import FeedbackOptions, credit_file
from fairrmab.deployments.commands.plan import solve_model
from fairrmab.deployments.reports.call_lists import read_call_list
from fairrmab.deployments.scope import KEY_IN_USE
from fairrmab.errors import Forbidden, Invalid
from fairrmab.files.workbook import MEDIA_TYPE as WORKBOOK
from fairrmab.wording.message import Message

router = new_router("Deciding")

UnlistedOption = Annotated[Unlisted | None, Query(description="`failed` for advised arms that the file does not list.")]
SkipUnknown = Annotated[bool, Query(description="Pass over the rows of a file that name nobody on the roster.")]
MOST_IN_A_HEADER = 1500
_LIST_FORMATS = {"csv": "text/csv", "xlsx": WORKBOOK, "json": "application/json"}


@router.post("/decide", response_model=answers.Decision | answers.CheckedDecision, openapi_extra=takes(DecideRequest))
async def decide(request: Request) -> Response:
    """The arms to activate now. Repeating a `step` with the same content returns the stored answer."""
    asked = await read_json(request, DecideRequest)
    request.scope["fairrmab.deployment"] = asked.deployment
    return await workers_of(request).answer(decide_step, asked, queue=asked.deployment)


@router.post(
    "/deployments/{id}/feedback",
    response_model=answers.FeedbackReceipt | answers.FeedbackFileReceipt,
    openapi_extra=takes(Feedback, csv=""),
)
async def send_feedback(
    request: Request,
    deployment: DeploymentId,
    reading: HowToRead,
    step: Annotated[
        int | None, Query(ge=0, le=2**53, description="The step that a file of id,activated is about.")
    ] = None,
    date: Annotated[str | None, Query(max_length=50, description="Under a calendar, any day of that step.")] = None,
    correct: Annotated[bool, Query(description="Whether a file replaces what the step has.")] = False,
    unlisted: UnlistedOption = None,
    skip_unknown_arms: SkipUnknown = False,
    dry_run: DryRun = False,
) -> Response:
    """What arrives late about a step, or with `correct` replaces what was wrong. Each counts for its own step."""
    workers = workers_of(request)
    if media_type(request) in FILE_TYPES:
        if KEY_IN_USE.get().caller:  # A file can also retire people, and change how later files are read.
            raise Forbidden(Message("key_is_a_callers"))
        upload = await read_upload(request, reading)
        options = FeedbackOptions(
            step=step,
            date=date,
            correct=correct,
            unlisted=unlisted,
            dry_run=dry_run,
            skip_unknown_arms=skip_unknown_arms,
        )
        return await workers.answer(credit_file, deployment, upload, options, queue=deployment)
    feedback = await read_json(request, Feedback, accepted="application/json or text/csv")
    if request.query_params:
        raise Invalid(Message("parameter_beside_json", name=next(iter(request.query_params))))
    return await workers.answer(credit_feedback, deployment, feedback, queue=deployment)


def _in_a_header(value: object) -> str:
    """As JSON in ASCII, and short enough for any proxy."""
    text = json.dumps(value)
    return text if len(text) <= MOST_IN_A_HEADER else '"This is too long for a header. Ask for format=json."'


@router.post(
    "/deployments/{id}/sheet",
    # A generated client parses the first form listed. The default class would put JSON before the CSV that is sent.
    response_class=Response,
    responses={
        200: {
            "content": {"text/csv": {"schema": {"type": "string"}}, WORKBOOK: {"schema": BINARY}},
            "model": answers.SheetReceipt,
        }
    },
    openapi_extra=takes(csv="id,state,Name\np1,low,A. Name\np2,high,B. Name\n")
    | {"parameters": parameters_of(SheetRequest)},
)
async def decide_sheet(request: Request, deployment: DeploymentId, reading: HowToRead) -> Response:
    """Decides a step from its sheet. The call list is CSV, a workbook, or part of a JSON receipt."""
    asked = read_query(request, SheetRequest)
    upload = await read_upload(request, reading)
    workers = workers_of(request)
    accepted = (name for name, media in _LIST_FORMATS.items() if media in request.headers.get("accept", ""))
    list_format: str = asked.format or next(accepted, "csv")

    def answer() -> Response:
        receipt = sheet.decide_sheet(workers.registry, deployment, upload, asked)
        if list_format == "json":
            return json_answer(receipt)
        file = call_list_file(deployment, receipt["step"], receipt["call_list"], as_workbook=list_format == "xlsx")
        file.headers["fairrmab-warnings"] = _in_a_header(receipt["warnings"])
        file.headers["fairrmab-understood"] = _in_a_header(
            {**receipt["understood"], "file": {**receipt["file"], "summary": []}}
        )
        return file

    return await workers.run(answer, queue=deployment)


@router.get(
    "/deployments/{id}/list",
    response_model=answers.CallList,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}, WORKBOOK: {"schema": BINARY}}}},
)
async def read_list(
    request: Request,
    deployment: DeploymentId,
    step: Annotated[int | None, Query(ge=0, le=2**53, description="Default: the latest.")] = None,
    caller: Annotated[str | None, Query(max_length=200, description="Only this caller's part.")] = None,
    list_format: Annotated[Literal["json", "csv", "xlsx"], Query(alias="format")] = "json",
) -> Response:
    """A step's call list, without those who have left since. A key that only reads gets no contact details."""
    workers = workers_of(request)

    def answer() -> Response:
        number, calls = read_call_list(workers.registry, deployment, step, caller)
        if list_format == "json":
            return json_answer(calls)
        return call_list_file(deployment, number, calls, as_workbook=list_format == "xlsx", caller=caller)

    return await workers.run(answer, queue=reading_queue(deployment))


@router.delete("/deployments/{id}/steps/{step}", status_code=204)
async def take_back_step(request: Request, deployment: DeploymentId, step: Annotated[int, Path(examples=[1])]) -> None:
    """Takes back the latest step. What follows is as if it had never been sent."""
    await workers_of(request).answer(take_back.take_back_step, deployment, step, queue=deployment)


@router.post("/plan", response_model=answers.PlanAnswer, openapi_extra=takes(PlanRequest))
async def plan(request: Request) -> Response:
    """Solves the LP for a given model, or the extended LP where `radius` is given. Nothing is stored."""
    asked = await read_json(request, PlanRequest)
    return await workers_of(request).run(lambda: json_answer(solve_model(asked)), queue=solve_model)
