"""The planner on a model that the caller gives. Nothing is stored."""

import time

import numpy as np

from fairrmab import telemetry
from fairrmab.contract.answers import PlanAnswer
from fairrmab.contract.requests import PlanRequest
from fairrmab.deployments.checks import check_distinct, check_floors_fit, model_array
from fairrmab.engine.planner import Problem, solve
from fairrmab.limits import check_size


def solve_model(request: PlanRequest) -> PlanAnswer:
    arms, ids = request.arms, [arm["id"] for arm in request.arms]
    n_states = len(arms[0]["transitions"])
    check_size(len(arms), n_states)
    check_distinct(ids, "arms")
    floors = np.array([arm.get("min_share", 0.0) for arm in arms], np.float64)
    check_floors_fit(floors, request.budget)
    no_radius = [[0.0, 0.0]] * n_states
    problem = Problem(
        model_array(ids, [arm["transitions"] for arm in arms], "transitions", n_states),
        model_array(ids, [arm["rewards"] for arm in arms], "rewards", n_states),
        model_array(ids, [arm.get("radius") or no_radius for arm in arms], "radius", n_states).clip(max=1),
        floors,
        request.budget,
    )
    started = time.perf_counter()
    solution = solve(problem)
    seconds = time.perf_counter() - started
    telemetry.record_solve(seconds, solution.fallback)
    rows = zip(ids, solution.share.tolist(), solution.fair_index.tolist(), solution.occupancy.tolist(), strict=True)
    return {
        "value": solution.value,
        "budget_price": solution.budget_price,
        "solve_seconds": seconds,
        "arms": [
            {"id": name, "share": share, "index": index, "occupancy": occupancy}
            for name, share, index, occupancy in rows
        ],
    }
