"""Solves the LP for a model that the caller gives, without a deployment. Nothing is stored."""

import time

import numpy as np

from fairrmab import telemetry
from fairrmab.contract.answers import PlanAnswer
from fairrmab.contract.requests import PlanRequest
from fairrmab.deployments.checks import check_distinct, check_floors_fit, model_array
from fairrmab.deployments.sizes import check_size
from fairrmab.engine.planner import Problem, solve


def _problem_in(request: PlanRequest) -> Problem:
    arms = request.arms
    ids = [arm["id"] for arm in arms]
    n_states = len(arms[0]["transitions"])
    check_size(len(arms), n_states)
    check_distinct(ids, "arms")
    floors = np.array([arm.get("min_share", 0.0) for arm in arms], np.float64)
    check_floors_fit(floors, request.budget)
    no_radius = [[0.0, 0.0]] * n_states
    return Problem(
        transitions=model_array(ids, [arm["transitions"] for arm in arms], "transitions", n_states),
        rewards=model_array(ids, [arm["rewards"] for arm in arms], "rewards", n_states),
        radius=model_array(ids, [arm.get("radius") or no_radius for arm in arms], "radius", n_states).clip(max=1),
        min_share=floors,
        budget=request.budget,
    )


def solve_model(request: PlanRequest) -> PlanAnswer:
    problem = _problem_in(request)
    started = time.perf_counter()
    solution = solve(problem)
    seconds = time.perf_counter() - started
    telemetry.record_solve(seconds, solution.fallback)
    shares = solution.share.tolist()
    indices = solution.fair_index.tolist()
    occupancies = solution.occupancy.tolist()
    return {
        "value": solution.value,
        "budget_price": solution.budget_price,
        "solve_seconds": seconds,
        "arms": [
            {"id": arm["id"], "share": shares[n], "index": indices[n], "occupancy": occupancies[n]}
            for n, arm in enumerate(request.arms)
        ],
    }
