"""Whether the learned side does better than the rota. It reads totals per arm, and never the history."""

from collections.abc import Iterator

import numpy as np

from fairrmab.contract.answers import Impact, Notice, Side
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log.codec import KIND_OF
from fairrmab.deployments.log.events import Decided
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.standing.summary import stored_sides
from fairrmab.engine.holdout.comparison import LEAST_ARMS, Comparison
from fairrmab.engine.holdout.sides import ADVISED, SEEN, STEPS, Holdout
from fairrmab.errors import Conflict, Said

EARLY_STEPS = 5
WITHHOLD_THE_VERDICT = ("outcomes_on_contact", "outcomes_missing_unevenly")


def _holdout_of(standing: Standing) -> Holdout:
    if standing.setup.holdout is None:
        raise Conflict(
            "The deployment has no holdout, so there is nothing to compare with. Start one with "
            'PATCH {"holdout": 0.2}, or `fairrmab change --holdout 0.2`.'
        )
    return standing.setup.holdout


def _steps_of(standing: Standing) -> range:
    holdout = _holdout_of(standing)
    return range(holdout.first_step, standing.summary.steps if holdout.end_step is None else holdout.end_step)


def _warnings(comparison: Comparison) -> Iterator[Notice]:
    if comparison.is_seen_on_contact():
        yield Notice(
            code="outcomes_on_contact",
            detail=Said(
                "Outcomes are seen mostly by reaching an arm, and the sides reach different kinds of arm. "
                "Report outcomes for everyone, or for a random sample.",
                "outcomes_on_contact",
            ),
        )
    if seen := comparison.uneven_reporting():
        yield Notice(
            code="outcomes_missing_unevenly",
            detail=Said(
                f"{seen.learned:.0%} of outcomes came on the learned side, and {seen.rota:.0%} on the rota.",
                "outcomes_missing_unevenly",
                learned=seen.learned,
                rota=seen.rota,
            ),
        )
    if left := comparison.uneven_leaving():
        yield Notice(
            code="leaving_unevenly",
            detail=Said(
                f"{left.learned:.0%} of the learned side have retired, and {left.rota:.0%} of the rota. "
                "Those who stay may differ, and staying is itself not counted as a reward.",
                "leaving_unevenly",
                learned=left.learned,
                rota=left.rota,
            ),
        )
    if comparison.uneven_advice():
        yield Notice(
            code="advice_uneven",
            detail=Said(
                "Floors, rules or absences have kept a side from its part of the budget, which bears on the result.",
                "advice_uneven",
            ),
        )


def _sentence(impact: Impact) -> str:
    difference, low, high, detectable = impact["difference"], impact["low"], impact["high"], impact["detectable"]
    if difference is None:
        return f"It is too early to compare: each side needs outcomes for at least {LEAST_ARMS} arms."
    if low is None or high is None:
        return "It is too early to compare: the outcomes have not varied, so nothing says how large chance is."
    if any(warning["code"] in WITHHOLD_THE_VERDICT for warning in impact["warnings"]):
        return "The sides cannot be compared fairly, because their outcomes are not reported alike."
    if impact["verdict"] == "unclear":
        so_far = "too early to tell" if impact["steps"] <= EARLY_STEPS else "not yet clear"
        return (
            f"It is {so_far} whether learning beats the rota: the difference is {difference:+.2g} per arm and "
            f"step, and this much data would show a true one of {detectable:.2g} or more."
        )
    return (
        f"Learning does {impact['verdict']} than the rota, by {abs(difference):.2g} per arm and step "
        f"(95% interval {min(abs(low), abs(high)):.2g} to {max(abs(low), abs(high)):.2g})."
    )


def impact_of(standing: Standing) -> Impact:
    holdout, rules = _holdout_of(standing), standing.settings.rules
    comparison = Comparison(holdout, standing.outcomes, standing.enrolled, rules.earners, rules.spend == "all")
    found, margin, warnings = comparison.rewards, comparison.interval(), list(_warnings(comparison))
    steps, advised, seen = (comparison.by_side(comparison.totals[column]).tolist() for column in (STEPS, ADVISED, SEEN))
    due, arms = comparison.by_side(comparison.due).tolist(), np.bincount(comparison.on_rota, minlength=2).tolist()
    learned, rota = (
        Side(
            arms=arms[side],
            mean_reward=found[side] if found else None,
            advised_share=advised[side] / steps[side] if steps[side] else None,
            reported=min(1.0, seen[side] / due[side]) if due[side] else None,
        )
        for side in (0, 1)
    )
    sound = not any(warning["code"] in WITHHOLD_THE_VERDICT for warning in warnings)
    impact: Impact = {
        "deployment": standing.settings.id,
        "holdout": holdout.share,
        "first_step": holdout.first_step,
        "running": holdout.end_step is None,
        "steps": len(_steps_of(standing)),
        "learned": learned,
        "rota": rota,
        "difference": found.difference if found else None,
        "low": found.difference - margin if found and margin is not None else None,
        "high": found.difference + margin if found and margin is not None else None,
        "verdict": comparison.verdict() if sound else "unclear",
        "detectable": comparison.detectable(),
        "warnings": warnings,
        "sentence": "",
    }
    impact["sentence"] = _sentence(impact)
    return impact


def impact(registry: Registry, deployment_id: str) -> Impact:
    return impact_of(registry.standing(deployment_id))


def course(registry: Registry, standing: Standing, points: int) -> list[list[float]]:
    """The steps, and each side's mean reward between evenly spaced steps, as it was reported by then."""
    steps = _steps_of(standing)
    chosen = np.unique(np.linspace(steps.start, steps.stop - 1, points).round().astype(int)).tolist() if steps else []
    with registry.journal() as journal:
        summaries = journal.summaries_at(standing.head.deployment, KIND_OF[Decided], chosen, in_full=True)
    rewards, counts = np.diff([np.zeros((2, 2)), *(stored_sides(s) for s in summaries)], axis=0).transpose(1, 2, 0)
    known, late = (counts > 0).all(axis=0), standing.settings.rules.state_rewards is None
    at = np.array([summary.steps - 1 - late for summary in summaries], np.int64)
    return [at[known].tolist(), *(rewards[:, known] / counts[:, known]).tolist()]
