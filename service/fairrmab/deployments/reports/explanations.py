"""What is known about one arm, and why it was or was not chosen."""

import numpy as np

from fairrmab.contract.answers import ArmReport, LastDecision, Reason
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.events import Decided
from fairrmab.deployments.state.registry import Registry
from fairrmab.deployments.state.standing import Standing, summary_of
from fairrmab.deployments.state.steplog import stored_decision
from fairrmab.engine.estimation.beliefs import index_now
from fairrmab.engine.estimation.counts import COUNT, NOT_ENROLLED, SUM


def _ranking(deployment: Deployment, decided: Decided, arm: int) -> tuple[Reason, str]:
    memory, plan, known = deployment.memory, deployment.memory.plan, len(decided.states)
    assert plan is not None
    index = index_now(plan.index[:known], decided.states, memory.belief[:known])
    where = "in its state" if decided.states[arm] >= 0 else "in its predicted state, as none was reported,"
    own = f"Its index {where} was {index[arm]:.3g}"
    on_merit = index[decided.activate & ~decided.forced]
    if len(on_merit):
        own += f", and the lowest among the arms chosen on merit was {on_merit.min():.3g}"
    if decided.forced[arm]:
        return "forced", f"It was chosen to keep its floor. {own}."
    if decided.activate[arm]:
        return "chosen", f"It was among the best {decided.budget}. {own}."
    text = f"The {decided.budget} places went to other arms, {int(decided.forced.sum())} of them to keep floors. {own}."
    if len(on_merit) and index[arm] >= on_merit.min():
        text += " Ties fall at random."
        if deployment.policy.favours_late_arms:
            text += " An arm that is ahead of its floor also gives way to one that is behind."
    return "outranked", text


def _last_decision(registry: Registry, deployment: Deployment, arm: int) -> LastDecision:
    memory = deployment.memory
    reason: Reason
    if memory.states[arm] == NOT_ENROLLED:
        reason = "not_yet_considered" if memory.enrolled[arm] else "retired"
        text = "No step has been decided since it joined." if memory.enrolled[arm] else "It has retired."
        return {"step": None, "state": None, "activated": False, "reason": reason, "explanation": text}
    with registry.journal() as journal:
        decided = stored_decision(journal, deployment.head.deployment, memory.step - 1)
    if decided.unavailable is not None and decided.unavailable[arm]:
        reason, text = "unavailable", "It was reported unavailable, and so accrued no entitlement."
    else:
        reason, text = _ranking(deployment, decided, arm)
    return {
        "step": decided.step,
        "state": deployment.settings.states[decided.states[arm]] if decided.states[arm] >= 0 else None,
        "activated": bool(decided.activate[arm]),
        "reason": reason,
        "explanation": text,
    }


def explain_arm(registry: Registry, deployment_id: str, arm_id: str) -> ArmReport:
    deployment = registry.copy_of(deployment_id)
    memory, rules = deployment.memory, deployment.settings.rules
    arm = deployment.roster.position_of(arm_id, memory.n_arms)
    estimates, sums = deployment.policy.estimate(memory), memory.reward_sums[arm]
    plan = memory.plan if memory.plan and arm < len(memory.plan.index) and memory.enrolled[arm] else None
    low, span, _ = rules.scaling
    return {
        **Standing(deployment, summary_of(memory)).rows(np.array([arm]))[0],
        "states": deployment.settings.states,
        "counts": {
            "visits": memory.tallies[arm].sum(axis=2).tolist(),
            "transitions": memory.tallies[arm].tolist(),
            "rewards": sums[..., COUNT].round().astype(int).tolist(),
            "reward_sums": (sums[..., SUM] * span + sums[..., COUNT] * low).round(9).tolist(),
        },
        "estimates": {
            "transitions": estimates.transitions[arm].tolist(),
            "transition_error": estimates.transition_error[arm].tolist(),
            "rewards": rules.unscaled(estimates.rewards[arm]).tolist(),
            "reward_error": (estimates.reward_error[arm] * span).tolist(),
        },
        "index": plan.index[arm].tolist() if plan else None,
        "planned_share": float(plan.share[arm]) if plan else None,
        "last_decision": _last_decision(registry, deployment, arm),
    }
