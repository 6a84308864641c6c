"""Solves the paper's LP by pricing its one coupling row, and hands what it cannot certify to HiGHS.

The extended LP has 2NS² variables, but only the budget couples the arms. Charge λ per activation, and it falls apart
into N small average-reward problems with interval transitions.

1. Policy iteration solves one arm at one price.
2. An arm's reward is concave and piecewise linear in its share. Crossing the lines of two bracketing policies finds its
   point at the floor or the cap, and its own price there.
3. The same search on λ meets the budget, with each arm held between those points. Mixing the last two brackets gives an
   optimal occupancy measure, and the duality gap certifies it.

That can fail for a given model with no radius whose chain falls into parts.
"""

from fairrmab.engine.planner.highs import solve_by_highs
from fairrmab.engine.planner.prices import solve_by_prices
from fairrmab.engine.planner.problem import INDEX_DECIMALS, PlanningError, Problem, Solution

__all__ = ["INDEX_DECIMALS", "PlanningError", "Problem", "Solution", "solve"]

FALLBACK_MAX_ENTRIES = 4_000_000
FALLBACK_SECONDS = 120.0


def solve(problem: Problem, price_hint: float | None = None) -> Solution:
    """The optimum. A hint, such as the last plan's price, only saves work."""
    if solution := solve_by_prices(problem, price_hint):
        return solution
    if problem.transitions.size > FALLBACK_MAX_ENTRIES:
        raise PlanningError(
            "The model is too ill-conditioned for the fast planner and too large for HiGHS. "
            "Give transitions that are nearly 0 a value of 0 or at least 0.000001."
        )
    try:
        strict = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        return solve_by_highs(problem, time_limit=FALLBACK_SECONDS, **strict)
    except PlanningError:
        return solve_by_highs(problem, "highs-ipm", time_limit=FALLBACK_SECONDS, presolve=False)
