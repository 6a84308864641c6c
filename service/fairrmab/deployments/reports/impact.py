"""Does learning do better than a plain rota?

Under a holdout, a random part of the arms is served by a rota, and the rest by the learner. This compares the two
sides' rewards, and warns where the comparison may mislead. It reads totals per arm, and never the history.
"""

import math
from collections.abc import Iterator

import numpy as np

from fairrmab.contract.answers import Impact, Notice, Side
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.standing.standing import Standing
from fairrmab.engine.arrays import Mask
from fairrmab.engine.estimation.counts import NOT_ENROLLED
from fairrmab.engine.estimation.reporting import ACTIVE_ARMS
from fairrmab.engine.holdout.comparison import LEAST_ARMS, Comparison
from fairrmab.engine.holdout.sides import ADVISED, NO_SIDE, ROTA, SEEN, STEPS, Holdout
from fairrmab.engine.record.row import Row
from fairrmab.engine.rules import Rules
from fairrmab.errors import Conflict
from fairrmab.wording.message import Message

EARLY_STEPS = 5
WITHHOLD_THE_VERDICT = ("outcomes_on_contact", "outcomes_missing_unevenly")
_LEARNED, _ROTA = 0, 1  # the places of the sides in a `Comparison`'s sums


def _holdout_of(standing: Standing) -> Holdout:
    if standing.setup.holdout is None:
        raise Conflict(Message("impact_without_holdout"))
    return standing.setup.holdout


def _steps_of(standing: Standing) -> range:
    holdout = _holdout_of(standing)
    stop = standing.summary.steps if holdout.end_step is None else holdout.end_step
    return range(holdout.first_step, stop)


def _warnings(comparison: Comparison) -> Iterator[Notice]:
    if comparison.is_seen_on_contact():
        yield Notice(code="outcomes_on_contact", detail=Message("outcomes_on_contact"))
    if seen := comparison.uneven_reporting():
        detail = Message("outcomes_missing_unevenly", learned=seen.learned, rota=seen.rota)
        yield Notice(code="outcomes_missing_unevenly", detail=detail)
    if left := comparison.uneven_leaving():
        yield Notice(code="leaving_unevenly", detail=Message("leaving_unevenly", learned=left.learned, rota=left.rota))
    if comparison.uneven_advice():
        yield Notice(code="advice_uneven", detail=Message("advice_uneven"))


def _is_unfair(warnings: list[Notice]) -> bool:
    return any(warning["code"] in WITHHOLD_THE_VERDICT for warning in warnings)


def _sentence(impact: Impact) -> str:
    difference = impact["difference"]
    low, high = impact["low"], impact["high"]
    if difference is None:
        return f"It is too early to compare: each side needs outcomes for at least {LEAST_ARMS} arms."
    if low is None or high is None:
        return "It is too early to compare: the outcomes have not varied, so nothing says how large chance is."
    if _is_unfair(impact["warnings"]):
        return "The sides cannot be compared fairly, because their outcomes are not reported alike."
    if impact["verdict"] == "unclear":
        so_far = "too early to tell" if impact["steps"] <= EARLY_STEPS else "not yet clear"
        if not impact["running"]:
            so_far = "not clear"
        return (
            f"It is {so_far} whether learning beats the rota: the difference is {difference:+.2g} per arm and "
            f"step, and this much data would show a true one of {impact['detectable']:.2g} or more."
        )
    return (
        f"Learning does {impact['verdict']} than the rota, by {abs(difference):.2g} per arm and step "
        f"(95% interval {min(abs(low), abs(high)):.2g} to {max(abs(low), abs(high)):.2g})."
    )


def _side(comparison: Comparison, side: int) -> Side:
    steps = float(comparison.by_side(comparison.totals[STEPS])[side])
    advised = float(comparison.by_side(comparison.totals[ADVISED])[side])
    outcomes_seen = float(comparison.by_side(comparison.totals[SEEN])[side])
    outcomes_due = float(comparison.by_side(comparison.due)[side])
    return Side(
        arms=int(np.bincount(comparison.on_rota, minlength=2)[side]),
        mean_reward=None if comparison.rewards is None else comparison.rewards[side],
        advised_share=advised / steps if steps else None,
        reported=min(1.0, outcomes_seen / outcomes_due) if outcomes_due else None,
    )


def impact_of(standing: Standing) -> Impact:
    holdout = _holdout_of(standing)
    rules = standing.settings.rules
    comparison = Comparison(holdout, standing.holdout_totals, standing.enrolled, rules.earners, rules.spend == "all")
    warnings = list(_warnings(comparison))
    difference = None if comparison.rewards is None else comparison.rewards.difference
    margin = comparison.interval()
    low = high = None
    if difference is not None and margin is not None:
        low, high = difference - margin, difference + margin
    impact: Impact = {
        "deployment": standing.settings.id,
        "holdout": holdout.share,
        "first_step": holdout.first_step,
        "running": holdout.end_step is None,
        "steps": len(_steps_of(standing)),
        "learned": _side(comparison, _LEARNED),
        "rota": _side(comparison, _ROTA),
        "difference": difference,
        "low": low,
        "high": high,
        "verdict": "unclear" if _is_unfair(warnings) else comparison.verdict(),
        "detectable": comparison.detectable(),
        "warnings": warnings,
        "sentence": "",
    }
    impact["sentence"] = _sentence(impact)
    return impact


def impact(registry: Registry, deployment_id: str) -> Impact:
    return impact_of(registry.standing(deployment_id))


def _mean_reward(row: Row, rules: Rules, side: Mask) -> float:
    """For each arm of a side in one step, or NaN where it has no outcome."""
    enrolled = side & (row.sent != NOT_ENROLLED)
    rewards = row.all_rewards
    if rules.state_rewards is not None:
        rewards = np.where(row.states >= 0, rules.state_reward_array.take(row.states, mode="clip"), np.nan)
    earners = enrolled & (row.actions > 0) if rules.earners == ACTIVE_ARMS else enrolled
    known = rewards[earners & ~np.isnan(rewards)]
    return float(known.mean() * earners.sum() / enrolled.sum()) if len(known) else math.nan


def course(registry: Registry, standing: Standing, points: int) -> list[list[float]]:
    """For a chart: evenly spaced steps, and the learned side's and the rota's mean reward in each.

    A step is left out where a side has no outcome for it.
    """
    steps = _steps_of(standing)
    sides = _holdout_of(standing).sides
    on_each_side = ((sides != NO_SIDE) & (sides != ROTA), sides == ROTA)
    chosen = np.unique(np.linspace(steps.start, steps.stop - 1, min(points, len(steps))).round()).astype(int)
    with registry.log_of(standing) as log:
        rows = (log.row_of(step, len(sides)) for step in chosen.tolist())
        means = np.array([[_mean_reward(row, standing.settings.rules, side) for side in on_each_side] for row in rows])
    means = means.reshape(-1, 2)
    known = ~np.isnan(means).any(axis=1)
    return [chosen[known].tolist(), means[known, _LEARNED].tolist(), means[known, _ROTA].tolist()]
