"""What is known about one arm, and why it was or was not chosen."""

from collections.abc import Iterator

import numpy as np

from fairrmab.contract.answers import ArmReport, LastDecision, Reason, Rule
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log.reading import Log
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.arrays import Floats, Mask
from fairrmab.engine.estimation.counts import COUNT, NOT_ENROLLED, SUM
from fairrmab.engine.estimation.wear import exposure
from fairrmab.engine.floors import allocation as why
from fairrmab.engine.floors.allocation import Allocation
from fairrmab.engine.holdout.sides import ROTA
from fairrmab.wording.words import exact

BY_RULE: dict[int, tuple[Reason, Rule, str]] = {
    why.FOR_FLOOR: ("forced", "min_share", "It was chosen to keep its floor."),
    why.FOR_MAX_GAP: ("forced", "max_gap", "It was chosen so that it waits no longer than max_gap."),
    why.FOR_FIRST_GAP: ("forced", "first_gap", "It was chosen so that it is first reached within first_gap."),
    why.FOR_GROUP: ("forced", "min_per_step", "It was chosen to keep its group's min_per_step."),
    why.FOR_RETRY: (
        "forced",
        "retries",
        "It was tried again, since earlier advice was not carried out.",
    ),
    why.FOR_ARREARS: ("forced", "min_share", "It was chosen because it was behind its floor, and a try was due."),
    why.INCLUDED: ("forced", "include", "It was asked for, in `include`."),
    why.FOR_CALL_BACK: ("forced", "call_back", "The day of its `call_back` had come."),
    why.GROUP_CUT: ("held_back", "group_budgets", "Its group had had all that it was allowed in this step."),
    why.SPREAD_OUT: (
        "held_back",
        "min_gap",
        "Any more like it would have ended their pauses together, too late for each to be served in time.",
    ),
    why.RESTING: ("held_back", "min_gap", "It was resting after an activation, as min_gap requires."),
    why.CAPPED: ("held_back", "max_share", "Another activation would have taken it past its max_share."),
    why.GROUP_FULL: ("held_back", "max_per_step", "Its group had reached its max_per_step."),
    why.GROUP_RESERVE: ("held_back", "min_per_step", "It was saved for its group's min_per_step in later steps."),
    why.NO_CALLER: ("held_back", "callers", "No caller who serves it was at work."),
    why.CALLERS_FULL: ("held_back", "callers", "The callers who serve it had no place left."),
    why.BY_SCORE: ("chosen", "scores", "Your `scores` decided."),
    why.USELESS: ("held_back", "spend", "Acting was not expected to help, and spend is set to useful."),
}
_LEFT_DUE = {
    why.NO_PLACE: "Its turn had come, but the places were needed for others.",
    why.GIVEN_UP: "It was due, but its tries had failed, and it is now advised only as often as is guaranteed.",
}
NOTICEABLE_WEAR = 0.99  # of what a fresh activation would do


def _on_the_rota(deployment: Deployment) -> Mask:
    """In the latest step [arm]. One that a rule chose or held back has that rule as its reason."""
    row = deployment.record.latest
    reasons = row.allocation.reasons
    on_rota: Mask = reasons == why.BY_ROTA
    if holdout := deployment.setup.holdout_at(row.step):
        on_rota |= holdout.sides[: len(reasons)] == ROTA
    return on_rota


def _what_else_counted(deployment: Deployment, arm: int, was_tied: bool) -> Iterator[str]:
    """Beside its index, for an arm that was outranked."""
    record, plan = deployment.record, deployment.learner.plan
    if deployment.settings.is_published:
        if was_tied:
            yield "Ties fall at random."
        return
    if plan and plan.notes.get("in_fixed_order"):
        yield "Here the index is its chance of drawing a call. Of those who draw one, the first enrolled go first."
        return
    if was_tied:
        yield "Ties go to whoever has waited longest, and then fall at random."
        yield "An arm that is ahead of its floor also gives way to one that is behind."
    if plan:
        effect = float(np.exp(-exposure(plan.wear, record.evidence.window[:, [arm]])[0]))
        if effect < NOTICEABLE_WEAR:
            yield f"After its recent activations, another was expected to do {effect:.0%} as much, which counts too."
    if record.reach is not None:
        yield f"Its chance of being reached, now {record.reach.mean[arm]:.0%}, counts too."


def _standing_by_score(allocation: Allocation, scores: Floats, arm: int) -> str:
    if np.isnan(scores[arm]):
        return "You gave it no score, so it came after all that had one"
    standing = f"Its score was {exact(scores[arm])}"
    by_score = scores[allocation.activate[allocation.reasons[allocation.activate] == why.BY_SCORE]]
    if len(by_score) and not np.isnan(by_score).any():
        standing += f", and the lowest among the arms chosen by score was {exact(by_score.min())}"
    return standing


def _ranking(deployment: Deployment, arm: int, scores: Floats | None) -> tuple[Reason, Rule | None, str]:
    row = deployment.record.latest
    allocation = row.allocation
    activate, code = allocation.activate, int(allocation.reasons[arm])
    index = deployment.learner.index(row.step)
    on_rota = _on_the_rota(deployment)
    on_merit = index[activate[(allocation.reasons[activate] == why.NO_RULE) & ~on_rota[activate]]]
    if on_rota[arm]:
        standing = "It was in the holdout, which is served by a plain rota"
    elif scores is not None:
        standing = _standing_by_score(allocation, scores, arm)
    else:
        where = "in its state" if row.sent[arm] >= 0 else "in its predicted state, as none was reported,"
        standing = f"Its index {where} was {index[arm]:.3g}"
        if len(on_merit):
            standing += f", and the lowest among the arms chosen on merit was {on_merit.min():.3g}"

    if code == why.BY_ROTA and arm in activate:
        return "chosen", None, f"{standing}, and its turn had come."
    if code == why.BY_ROTA:
        return "outranked", None, f"{standing}, and others had waited longer."
    if code == why.BY_SCORE and arm not in activate:
        return "outranked", "scores", f"The places that no rule needed went by your `scores`. {standing}."
    if code in _LEFT_DUE:
        return "outranked", None, f"{_LEFT_DUE[code]} {standing}."
    if code != why.NO_RULE:
        reason, rule, text = BY_RULE[code]
        on_merit_too = arm in activate and arm not in allocation.forced
        return "chosen" if on_merit_too else reason, rule, f"{text} {standing}."
    if arm in activate:
        return "chosen", None, f"It was among the best {row.budget}. {standing}."
    text = f"The {row.budget} places went to other arms, {len(allocation.forced)} of them to keep rules. {standing}."
    was_tied = len(on_merit) > 0 and index[arm] >= on_merit.min()
    return "outranked", None, " ".join([text, *_what_else_counted(deployment, arm, was_tied)])


def _last_decision(deployment: Deployment, arm: int, has_left: bool, scores: Floats | None) -> LastDecision:
    row = deployment.record.latest
    reason: Reason
    if row.sent[arm] == NOT_ENROLLED or row.allocation.reasons[arm] == why.TOLD_LATER:
        if not has_left:
            reason, text = "not_yet_considered", "No step has been decided since it joined."
        else:
            reason, text = "retired", "It has retired."
        return {"step": None, "state": None, "activated": False, "reason": reason, "rule": None, "explanation": text}
    if row.unavailable is not None and arm in row.unavailable:
        reason, rule, text = "unavailable", None, "It was unavailable, and so accrued no entitlement."
    elif row.listless:
        reason, rule, text = "outranked", None, "The step had no list."
    else:
        reason, rule, text = _ranking(deployment, arm, scores)
    if row.allocation.reserves is not None and arm in row.allocation.reserves:
        text += " It was a reserve."
    return {
        "step": row.step,
        "state": deployment.settings.states[row.sent[arm]] if row.sent[arm] >= 0 else None,
        "activated": arm in row.allocation.activate,
        "reason": reason,
        "rule": rule,
        "explanation": text,
    }


def _latest_scores(registry: Registry, deployment: Deployment) -> Floats | None:
    step = deployment.record.latest.step
    if step < 0:
        return None
    with registry.journal() as journal:
        log = Log(journal, deployment.head, deployment.settings, deployment.timeline)
        return log.step(step).decided.options.scores


def explain_arm(registry: Registry, deployment_id: str, arm_id: str) -> ArmReport:
    deployment = registry.copy_of(deployment_id)
    standing = registry.standing(deployment_id)
    record = deployment.record.as_reported()
    setup = deployment.setup
    plan = deployment.learner.plan
    rules = deployment.settings.rules
    arm = deployment.roster.position_of(arm_id, setup.n_arms)
    estimates = deployment.learner.policy.model.fit(record)
    sums = record.evidence.reward_sums[arm]
    plan = plan if plan and arm < len(plan.index) and setup.planned[arm] else None
    origin, span, _ = rules.scaling
    rewards = estimates.rewards[arm] * estimates.unit + estimates.offsets
    if not deployment.settings.is_published:
        rewards[:, rules.earning_actions] = rewards[:, rules.earning_actions].clip(*rules.reward_range)
    return {
        **standing.rows(np.array([arm]))[0],
        **standing.entries(np.array([arm]))[0],
        "features": deployment.roster.features.of_arm(setup.features[arm]),
        "states": deployment.settings.states,
        "counts": {
            "visits": record.evidence.tallies[arm].sum(axis=2).tolist(),
            "transitions": record.evidence.tallies[arm].tolist(),
            "rewards": sums[..., COUNT].round().astype(int).tolist(),
            "reward_sums": (sums[..., SUM] * span + sums[..., COUNT] * origin).round(9).tolist(),
        },
        "estimates": {
            "transitions": estimates.transitions[arm].tolist(),
            "transition_error": estimates.transition_error[arm].tolist(),
            "rewards": rewards.tolist(),
            "reward_error": (estimates.reward_error[arm] * estimates.unit).tolist(),
        },
        "index": plan.index[arm].tolist() if plan else None,
        "planned_share": float(plan.share[arm]) if plan else None,
        "expected_reach": 1.0 if record.reach is None else float(record.reach.mean[arm]),
        "last_decision": _last_decision(deployment, arm, standing.has_left[arm], _latest_scores(registry, deployment)),
    }
