"""The LP as the paper writes it, solved by HiGHS. It is the planner's fallback, and what the tests compare it with."""

from typing import Any, NamedTuple, cast

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from fairrmab.engine.arrays import AnyArray, Floats
from fairrmab.engine.planner.problem import PlanningError, Problem, Solution


class _Variables(NamedTuple):
    """Sparse matrices with a column for each variable of the LP."""

    occupancy: Any  # gives it [arm, state, action]
    inflow: Any  # gives it [arm, next]
    intervals: list[Any]  # rows that are at most 0 where the transitions are within their radius


def _matrix(rows: AnyArray, columns: AnyArray, values: AnyArray | float, shape: tuple[int, int]) -> Any:
    """A sparse matrix with these entries, which are broadcast against each other."""
    row, column, value = (part.ravel() for part in np.broadcast_arrays(rows, columns, values))
    return sparse.csr_array((value, (row, column)), shape=shape)


def _variables(problem: Problem) -> _Variables:
    """They are z(s, a, s′), or ζ(s, a) where no radius is positive: HiGHS can fail on intervals of no width."""
    transitions = problem.transitions
    n_arms, n_states = transitions.shape[:2]
    pairs = np.arange(problem.rewards.size).reshape(n_arms, n_states, 2, 1)
    arrivals = np.arange(n_arms * n_states).reshape(n_arms, 1, 1, n_states)
    if not problem.radius.any():
        identity = _matrix(pairs, pairs, 1.0, (pairs.size, pairs.size))
        inflow = _matrix(arrivals, pairs, transitions, (arrivals.size, pairs.size))
        return _Variables(occupancy=identity, inflow=inflow, intervals=[])
    triples = np.arange(transitions.size).reshape(transitions.shape)
    occupancy = _matrix(pairs, triples, 1.0, (pairs.size, triples.size))
    identity = _matrix(triples, triples, 1.0, (triples.size, triples.size))
    upper = transitions + problem.radius[..., None]
    lower = transitions - problem.radius[..., None]
    shape = (triples.size, pairs.size)
    # Bounds outside [0, 1] cannot bind, and HiGHS is faster without their rows.
    intervals = [
        (identity - _matrix(triples, pairs, upper, shape) @ occupancy)[upper.ravel() < 1],
        (_matrix(triples, pairs, lower, shape) @ occupancy - identity)[lower.ravel() > 0],
    ]
    inflow = _matrix(arrivals, triples, 1.0, (arrivals.size, triples.size))
    return _Variables(occupancy=occupancy, inflow=inflow, intervals=intervals)


def _advantage(problem: Problem, bias: Floats, arm_price: Floats) -> Floats:
    """Q(s, active) − Q(s, passive) from the duals of the flow rows, under the best plausible transitions."""
    order = np.argsort(-bias, axis=1)
    transitions = np.take_along_axis(problem.transitions, order[:, None, None, :], axis=3)
    lower = np.maximum(transitions - problem.radius[..., None], 0)
    room = np.minimum(transitions + problem.radius[..., None], 1) - lower
    spare = 1 - lower.sum(axis=3, keepdims=True)
    rows = lower + np.clip(spare - (room.cumsum(axis=3) - room), 0, room)
    q = problem.rewards + np.einsum("nsaj,nj->nsa", rows, np.take_along_axis(bias, order, axis=1))
    return np.asarray(q[:, :, 1] - q[:, :, 0] - arm_price[:, None])


def solve_by_highs(problem: Problem, method: Any = "highs", **options: Any) -> Solution:
    n_arms, n_states = problem.rewards.shape[:2]
    occupancy, inflow, intervals = _variables(problem)
    pairs = np.arange(problem.rewards.size).reshape(n_arms, n_states, 2)
    arms = np.arange(n_arms)[:, None, None]
    share = _matrix(arms, pairs[:, :, 1:], 1.0, (n_arms, pairs.size)) @ occupancy
    mass = _matrix(arms, pairs, 1.0, (n_arms, pairs.size)) @ occupancy
    outflow = _matrix(pairs // 2, pairs, 1.0, (n_arms * n_states, pairs.size)) @ occupancy
    spent = sparse.csr_array(np.ones((1, n_arms))) @ share
    budget = min(problem.budget, problem.caps.sum())
    capped = np.flatnonzero(problem.caps < 1)

    limits = sparse.vstack([spent, -spent, -share, share[capped], *intervals])
    most_spent_row, least_spent_row = range(2)
    floor_rows = 2 + np.arange(n_arms)
    cap_rows = 2 + n_arms + np.arange(len(capped))
    ceilings = np.zeros(limits.shape[0])
    ceilings[most_spent_row] = budget
    ceilings[least_spent_row] = -budget if problem.spend_all else 1.0  # At 1 it cannot bind.
    ceilings[floor_rows] = -problem.min_share
    ceilings[cap_rows] = problem.caps[capped]

    scale = float(np.abs(problem.rewards).max()) or 1.0
    result: Any = linprog(
        -(occupancy.T @ problem.rewards.ravel()) / scale,
        A_ub=limits,
        b_ub=ceilings,
        A_eq=sparse.vstack([outflow - inflow, mass]),
        b_eq=np.concatenate([np.zeros(n_arms * n_states), np.ones(n_arms)]),
        method=method,
        options=cast(Any, options),
    )
    if not result.success:
        raise PlanningError(f"HiGHS could not solve the model: {result.message}")

    duals = -result.ineqlin.marginals * scale
    price = float(duals[most_spent_row] - duals[least_spent_row])
    arm_price = price - duals[floor_rows]
    arm_price[capped] += duals[cap_rows]
    bias = -result.eqlin.marginals[: n_arms * n_states].reshape(n_arms, n_states) * scale
    return Solution(
        value=float(-result.fun * scale),
        budget_price=price,
        share=np.maximum(share @ result.x, 0),
        occupancy=np.maximum(occupancy @ result.x, 0).reshape(pairs.shape),
        arm_price=arm_price,
        advantage=_advantage(problem, bias, arm_price),
        fallback=True,
    )
