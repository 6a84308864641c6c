"""A deployment's own page: this step's list and what to do next, then the verdict and its evidence."""

from functools import lru_cache

import numpy as np
from starlette.responses import Response

from fairrmab.contract.answers import Tradeoff
from fairrmab.dashboard.charts import Chart, Line, chart
from fairrmab.dashboard.visit import Visit
from fairrmab.dashboard.week import latest_decision
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports import tradeoff
from fairrmab.deployments.reports.associations import associations
from fairrmab.deployments.reports.steps import timeline
from fairrmab.deployments.standing.standing import Standing
from fairrmab.engine.planner import PlanningError
from fairrmab.store.journal import Head

ROWS_PER_PAGE = 10
GROUPS_SHOWN = 20
UNREACHABLE_SHOWN = 50
CALLS_SHOWN = 24
POINTS = 120


def _share_chart(standing: Standing) -> Chart | None:
    arms = np.flatnonzero(standing.enrolled)
    if not len(arms) or not standing.summary.steps:
        return None
    arms = arms[np.lexsort((standing.shares[arms], standing.setup.min_share[arms]))]
    # Each point stands for a run of arms and shows its worst, so that thinning hides no arm below its floor.
    runs = np.array_split(arms, min(len(arms), POINTS))
    shown = [run[(standing.shares[run] - standing.setup.min_share[run]).argmin()] for run in runs]
    ranks = np.cumsum([len(run) for run in runs]).tolist()
    lines = [
        Line("Share", ranks, standing.shares[shown].tolist(), joined=False),
        Line("Floor", ranks, standing.setup.min_share[shown].tolist()),
    ]
    return chart(lines, "Arms, by floor and then by share", "y")


def _time_charts(registry: Registry, standing: Standing) -> dict[str, Chart | None]:
    past = timeline(registry, standing, POINTS)
    steps = [point.steps - 1 for point in past]
    rates = (np.diff([0, *(point.total_reward for point in past)]) / np.diff([-1, *steps])).tolist()
    # Rewards that are sent come with the step after their own.
    late = 0 if standing.settings.rules.state_rewards else 1
    return {
        "reward": chart([Line("Reward per step", [step - late for step in steps[late:]], rates[late:])], "Step"),
        "shortfall": chart([Line("Worst shortfall", steps, [point.worst_shortfall for point in past])], "Step"),
    }


@lru_cache(maxsize=64)
def _tradeoff_at(registry: Registry, deployment_id: str, head: Head) -> Tradeoff:
    """Kept by revision, so that searching and paging do not solve it again."""
    return tradeoff.tradeoff(registry, deployment_id)


@lru_cache(maxsize=64)
def _associations_at(registry: Registry, deployment_id: str, head: Head) -> list[str]:
    return associations(registry, deployment_id)


def _tradeoff_charts(curves: Tradeoff, budget: int) -> dict[str, Chart | None]:
    floors = {point["floor_scale"]: point["value"] for point in curves["floors"] if point["value"] is not None}
    budgets = {point["budget"]: point["value"] for point in curves["budgets"] if point["value"] is not None}
    by_floor, by_budget = ([Line("Expected reward", list(curve), list(curve.values()))] for curve in (floors, budgets))
    return {
        "floors": chart(by_floor, "Floors, against today's", "x", marker=(1, curves["value"])),
        "budgets": chart(by_budget, "Budget", marker=(budget, curves["value"])),
    }


def deployment_page(visit: Visit) -> Response:
    registry, deployment_id, standing = visit.registry, visit.deployment, visit.standing
    search, cursor, decided = visit.query.get("search", ""), visit.query.get("cursor"), latest_decision(visit)
    calls = decided.in_order() if decided else np.arange(0)
    matching = standing.search(search.strip()) if search.strip() else standing.worst_first
    span, next_cursor = Page(ROWS_PER_PAGE, cursor).span(len(matching))
    unreachable = np.flatnonzero(standing.unreachable & standing.enrolled)
    drawn = {"shares": _share_chart(standing)} | _time_charts(registry, standing)
    try:
        drawn |= _tradeoff_charts(_tradeoff_at(registry, deployment_id, standing.head), standing.summary.budget)
    except PlanningError:  # The verdict must not depend on the planner.
        drawn |= {"floors": None, "budgets": None}
    return visit.render(
        "deployment.html",
        calls=standing.roster.names(calls[:CALLS_SHOWN]),
        n_calls=len(calls),
        settings=standing.settings,
        budget=standing.summary.budget,
        summary=standing.verdict(),
        n_unreachable=len(unreachable),
        unreachable=standing.rows(unreachable[:UNREACHABLE_SHOWN]),
        charts=drawn,
        associations=_associations_at(registry, deployment_id, standing.head) if standing.setup.features.size else None,
        groups=standing.groups(GROUPS_SHOWN + 1),
        groups_shown=GROUPS_SHOWN,
        arms=standing.rows(matching[span.start : span.stop]),
        search=search,
        n_found=len(matching),
        span=span,
        previous_cursor=str(max(0, span.start - ROWS_PER_PAGE)) if span.start else None,
        next_cursor=next_cursor,
    )
