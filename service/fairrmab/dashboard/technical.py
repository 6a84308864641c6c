"""The "Technical details" pages, for an engineer: the figures of `/metrics`, what was learned, and the trade-offs.

Unlike the other pages, they use the API's names.
"""

from functools import lru_cache

import numpy as np
from starlette.responses import Response

from fairrmab.contract.answers import Tradeoff
from fairrmab.dashboard.charts import Chart, Line, chart
from fairrmab.dashboard.visit import Visit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.reports import explanations, tradeoff
from fairrmab.deployments.reports.steps import timeline
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.settings import shown_rules
from fairrmab.engine.planner import PlanningError
from fairrmab.store.journal import Head

ARMS_SHOWN = 10
GROUPS_SHOWN = 20
POINTS = 120


def _share_chart(standing: Standing) -> Chart | None:
    arms = np.flatnonzero(standing.enrolled)
    if not len(arms) or not standing.summary.steps:
        return None
    arms = arms[np.lexsort((standing.shares[arms], standing.setup.min_share[arms]))]
    above_floor = standing.shares - standing.setup.min_share
    # Each point stands for a run of arms and shows its worst, so that thinning hides no arm below its floor.
    runs = np.array_split(arms, min(len(arms), POINTS))
    shown = [run[above_floor[run].argmin()] for run in runs]
    ranks = np.cumsum([len(run) for run in runs]).tolist()
    lines = [
        Line("Share", ranks, standing.shares[shown].tolist(), joined=False),
        Line("Floor", ranks, standing.setup.min_share[shown].tolist()),
    ]
    return chart(lines, "Arms, by floor and then by share", y_in_percent=True)


def _time_charts(registry: Registry, standing: Standing) -> dict[str, Chart | None]:
    past = timeline(registry, standing, POINTS)
    steps = [point.steps - 1 for point in past]
    total_rewards = [point.total_reward for point in past]
    rates = (np.diff([0, *total_rewards]) / np.diff([-1, *steps])).tolist()
    # Rewards that are sent come with the step after their own.
    delay = 0 if standing.settings.rules.state_rewards else 1
    reward = Line("Reward per step", [step - delay for step in steps[delay:]], rates[delay:])
    shortfall = Line("Worst shortfall", steps, [point.worst_shortfall for point in past])
    return {"reward": chart([reward], "Step"), "shortfall": chart([shortfall], "Step")}


@lru_cache(maxsize=64)
def _tradeoff_at(registry: Registry, deployment_id: str, head: Head) -> Tradeoff:
    """`head` is only part of the cache's key, so that a second look at the same revision does not solve it again."""
    return tradeoff.tradeoff(registry, deployment_id)


def _tradeoff_charts(curves: Tradeoff, budget: int) -> dict[str, Chart | None]:
    floors = {point["floor_scale"]: point["value"] for point in curves["floors"] if point["value"] is not None}
    budgets = {point["budget"]: point["value"] for point in curves["budgets"] if point["value"] is not None}
    by_floor = Line("Expected reward", list(floors), list(floors.values()))
    by_budget = Line("Expected reward", list(budgets), list(budgets.values()))
    return {
        "floors": chart([by_floor], "Floors, against today's", x_in_percent=True, marker=(1, curves["value"])),
        "budgets": chart([by_budget], "Budget", marker=(budget, curves["value"])),
    }


def technical_page(visit: Visit) -> Response:
    standing = visit.standing
    rules = {"policy": standing.settings.policy, "budget": standing.summary.budget} | shown_rules(standing.setup.rules)
    return visit.render(
        "technical.html",
        settings=standing.settings,
        rules=rules,
        summary=standing.figures(),
        charts={"shares": _share_chart(standing)} | _time_charts(visit.registry, standing),
        groups=standing.groups(GROUPS_SHOWN),
        arms=standing.rows(standing.worst_first[:ARMS_SHOWN]),
    )


def tradeoffs_page(visit: Visit) -> Response:
    try:
        curves = _tradeoff_at(visit.registry, visit.deployment, visit.standing.head)
    except PlanningError:
        return visit.render("tradeoffs.html", charts={"floors": None, "budgets": None})
    return visit.render("tradeoffs.html", charts=_tradeoff_charts(curves, visit.standing.summary.budget))


def arm_page(visit: Visit) -> Response:
    return visit.render("technical_arm.html", arm=visit.do(explanations.explain_arm, visit.query["arm"]))
