"""Routes that decide and plan."""

from fastapi import Request, Response

from fairrmab.api.bodies import read_json
from fairrmab.api.routing import DeploymentId, new_router, takes
from fairrmab.api.workers import json_answer, workers_of
from fairrmab.contract import answers
from fairrmab.contract.requests import DecideRequest, Feedback, PlanRequest
from fairrmab.deployments.commands.decide import decide_step
from fairrmab.deployments.commands.feedback import credit_feedback
from fairrmab.deployments.commands.plan import solve_model

router = new_router("Deciding")


@router.post("/decide", response_model=answers.Decision, openapi_extra=takes(DecideRequest))
async def decide(request: Request) -> Response:
    """The arms to activate now. Repeating a `step` with the same content returns the stored answer."""
    asked = await read_json(request, DecideRequest)
    request.scope["fairrmab.deployment"] = asked.deployment
    return await workers_of(request).answer(decide_step, asked, queue=asked.deployment)


@router.post("/deployments/{id}/feedback", response_model=answers.FeedbackReceipt, openapi_extra=takes(Feedback))
async def send_feedback(request: Request, deployment: DeploymentId) -> Response:
    """Rewards and states that arrive late. Each counts for its own step."""
    feedback = await read_json(request, Feedback)
    return await workers_of(request).answer(credit_feedback, deployment, feedback, queue=deployment)


@router.post("/plan", response_model=answers.PlanAnswer, openapi_extra=takes(PlanRequest))
async def plan(request: Request) -> Response:
    """Solves the LP for a given model, or the extended LP where `radius` is given. Nothing is stored."""
    asked = await read_json(request, PlanRequest)
    return await workers_of(request).run(lambda: json_answer(solve_model(asked)), queue=solve_model)
