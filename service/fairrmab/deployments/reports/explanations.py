"""What is known about one arm, and why it was or was not chosen."""

import numpy as np

from fairrmab.contract.answers import ArmReport, LastDecision, Reason, Rule
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.events import Decided
from fairrmab.deployments.state.registry import Registry
from fairrmab.deployments.state.standing import Standing
from fairrmab.deployments.state.steplog import StepLog
from fairrmab.deployments.state.summary import summary_of
from fairrmab.engine.estimation.counts import COUNT, NOT_ENROLLED, SUM
from fairrmab.engine.floors import selection

_BY_RULE: dict[int, tuple[Reason, Rule, str]] = {
    selection.FOR_FLOOR: ("forced", "min_share", "It was chosen to keep its floor."),
    selection.FOR_MAX_GAP: ("forced", "max_gap", "It was chosen so that it waits no longer than max_gap."),
    selection.FOR_GROUP: ("forced", "min_per_step", "It was chosen to keep its group's min_per_step."),
    selection.FOR_RETRY: (
        "forced",
        "retries",
        "It was chosen as one of its retries: earlier advice was not carried out.",
    ),
    selection.RESTING: ("held_back", "min_gap", "It was resting after an activation, as min_gap requires."),
    selection.CAPPED: ("held_back", "max_share", "Another activation would have taken it past its max_share."),
    selection.GROUP_FULL: ("held_back", "max_per_step", "Its group had reached its max_per_step."),
    selection.GROUP_RESERVE: ("held_back", "min_per_step", "It was saved for its group's min_per_step in later steps."),
    selection.USELESS: ("held_back", "spend", "Acting was not expected to help, and spend is set to useful."),
}


def _ranking(deployment: Deployment, decided: Decided, arm: int) -> tuple[Reason, Rule | None, str]:
    memory, known = deployment.memory, len(decided.states)
    index = deployment.policy.index_in(memory, decided.states)
    where = "in its state" if decided.states[arm] >= 0 else "in its predicted state, as none was reported,"
    own = f"Its index {where} was {index[arm]:.3g}"
    on_merit = index[decided.activate & ~decided.forced & ~memory.on_rota[:known]]
    if len(on_merit):
        own += f", and the lowest among the arms chosen on merit was {on_merit.min():.3g}"
    code = selection.FOR_FLOOR * decided.forced[arm] if decided.rules is None else decided.rules[arm]
    if memory.on_rota[arm]:
        own = "It is in the holdout, which is served by a plain rota"
        if code in (selection.NO_RULE, selection.USELESS):
            turn = decided.activate[arm]
            return (
                "chosen" if turn else "outranked",
                None,
                f"{own}, and {'its turn had come' if turn else 'others had waited longer'}.",
            )
    if code != selection.NO_RULE:
        reason, rule, text = _BY_RULE[int(code)]
        return reason, rule, f"{text} {own}."
    if decided.activate[arm]:
        return "chosen", None, f"It was among the best {decided.budget}. {own}."
    text = f"The {decided.budget} places went to other arms, {int(decided.forced.sum())} of them to keep rules. {own}."
    if len(on_merit) and index[arm] >= on_merit.min():
        text += " Ties fall at random."
        if deployment.policy.favours_late_arms:
            text += " An arm that is ahead of its floor also gives way to one that is behind."
    if (reach := deployment.policy.reach(memory)) is not None and deployment.policy.keeps_contact_rules:
        text += f" Its chance of being reached, now {reach[arm]:.0%}, counts too."
    return "outranked", None, text


def _last_decision(registry: Registry, deployment: Deployment, arm: int) -> LastDecision:
    memory = deployment.memory
    reason: Reason
    if memory.states[arm] == NOT_ENROLLED:
        reason = "not_yet_considered" if memory.enrolled[arm] else "retired"
        text = "No step has been decided since it joined." if memory.enrolled[arm] else "It has retired."
        return {"step": None, "state": None, "activated": False, "reason": reason, "rule": None, "explanation": text}
    with registry.journal() as journal:
        decided = StepLog(journal, deployment.head.deployment).decided(memory.step - 1)
    if decided.unavailable is not None and decided.unavailable[arm]:
        reason, rule, text = "unavailable", None, "It was reported unavailable, and so accrued no entitlement."
    else:
        reason, rule, text = _ranking(deployment, decided, arm)
    return {
        "step": decided.step,
        "state": deployment.settings.states[decided.states[arm]] if decided.states[arm] >= 0 else None,
        "activated": bool(decided.activate[arm]),
        "reason": reason,
        "rule": rule,
        "explanation": text,
    }


def explain_arm(registry: Registry, deployment_id: str, arm_id: str) -> ArmReport:
    deployment = registry.copy_of(deployment_id)
    memory, rules = deployment.memory, deployment.settings.rules
    arm = deployment.roster.position_of(arm_id, memory.n_arms)
    estimates, sums = deployment.policy.estimate(memory), memory.reward_sums[arm]
    plan = memory.plan if memory.plan and arm < len(memory.plan.index) and memory.planned[arm] else None
    origin, span, _ = rules.scaling
    standing, rewards = (
        Standing(deployment, summary_of(deployment)),
        estimates.rewards[arm] * estimates.unit + estimates.offsets,
    )
    if deployment.policy.learns_across_gaps:
        rewards[:, rules.earning_actions] = rewards[:, rules.earning_actions].clip(*rules.reward_range)
    return {
        **standing.rows(np.array([arm]))[0],
        "features": deployment.roster.features.of_arm(memory.features[arm]),
        "states": deployment.settings.states,
        "counts": {
            "visits": memory.tallies[arm].sum(axis=2).tolist(),
            "transitions": memory.tallies[arm].tolist(),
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
        "expected_reach": 1.0 if memory.reach is None else float(memory.reach.mean[arm]),
        "last_decision": _last_decision(registry, deployment, arm),
    }
