"""What is known about one arm, and why it was or was not chosen."""

import numpy as np

from fairrmab.contract.answers import ArmReport, LastDecision, Reason, Rule
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.estimation.counts import COUNT, NOT_ENROLLED, SUM
from fairrmab.engine.estimation.wear import exposure
from fairrmab.engine.floors import allocation as why
from fairrmab.engine.holdout.sides import ROTA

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
    why.USELESS: ("held_back", "spend", "Acting was not expected to help, and spend is set to useful."),
}
_LEFT_DUE = {
    why.NO_PLACE: "Its turn had come, but the places were needed for others.",
    why.GIVEN_UP: "It was due, but its tries had failed, and it is now advised only as often as is guaranteed.",
}


def _ranking(deployment: Deployment, arm: int) -> tuple[Reason, Rule | None, str]:
    row, setup, index = deployment.record.latest, deployment.setup, deployment.learner.index()
    activate, forced, reasons, *_ = row.allocation
    where = "in its state" if row.sent[arm] >= 0 else "in its predicted state, as none was reported,"
    own, code = f"Its index {where} was {index[arm]:.3g}", reasons[arm]
    on_rota = reasons == why.BY_ROTA
    if holdout := setup.holdout_at(row.step):  # Older formats have no reason for it.
        on_rota |= holdout.sides[: len(reasons)] == ROTA
    on_merit = index[activate[(reasons[activate] == why.NO_RULE) & ~on_rota[activate]]]
    if len(on_merit):
        own += f", and the lowest among the arms chosen on merit was {on_merit.min():.3g}"
    if on_rota[arm]:
        own = "It was in the holdout, which is served by a plain rota"
        if code in (why.NO_RULE, why.USELESS, why.BY_ROTA):
            turn = arm in activate
            return (
                "chosen" if turn else "outranked",
                None,
                f"{own}, and {'its turn had come' if turn else 'others had waited longer'}.",
            )
    if code in _LEFT_DUE:
        return "outranked", None, f"{_LEFT_DUE[code]} {own}."
    if code != why.NO_RULE:
        reason, rule, text = BY_RULE[int(code)]
        return "chosen" if arm in activate and arm not in forced else reason, rule, f"{text} {own}."
    if arm in activate:
        return "chosen", None, f"It was among the best {row.budget}. {own}."
    text = f"The {row.budget} places went to other arms, {len(forced)} of them to keep rules. {own}."
    tied, published = len(on_merit) and index[arm] >= on_merit.min(), deployment.settings.is_published
    if tied:
        text += (
            " Ties fall at random." if published else " Ties go to whoever has waited longest, and then fall at random."
        )
    if tied and not published:
        text += " An arm that is ahead of its floor also gives way to one that is behind."
    plan = deployment.learner.plan
    if plan and (left := float(np.exp(-exposure(plan.wear, deployment.record.evidence.window[:, [arm]])[0]))) < 0.99:
        text += f" After its recent activations, another was expected to do {left:.0%} as much, which counts too."
    if (reach := deployment.record.reach) is not None and not published:
        text += f" Its chance of being reached, now {reach.mean[arm]:.0%}, counts too."
    return "outranked", None, text


def _last_decision(deployment: Deployment, arm: int) -> LastDecision:
    row, enrolled = deployment.record.latest, deployment.setup.enrolled[arm]
    reason: Reason
    if row.sent[arm] == NOT_ENROLLED:
        reason = "not_yet_considered" if enrolled else "retired"
        text = "No step has been decided since it joined." if enrolled else "It has retired."
        return {"step": None, "state": None, "activated": False, "reason": reason, "rule": None, "explanation": text}
    if row.unavailable is not None and arm in row.unavailable:
        reason, rule, text = "unavailable", None, "It was reported unavailable, and so accrued no entitlement."
    else:
        reason, rule, text = _ranking(deployment, arm)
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


def explain_arm(registry: Registry, deployment_id: str, arm_id: str) -> ArmReport:
    deployment = registry.copy_of(deployment_id)
    record = deployment.record.as_reported()
    setup = deployment.setup
    plan = deployment.learner.plan
    rules = deployment.settings.rules
    arm = deployment.roster.position_of(arm_id, setup.n_arms)
    estimates, sums = deployment.learner.policy.model.fit(record), record.evidence.reward_sums[arm]
    plan = plan if plan and arm < len(plan.index) and setup.planned[arm] else None
    origin, span, _ = rules.scaling
    rewards = estimates.rewards[arm] * estimates.unit + estimates.offsets
    if not deployment.settings.is_published:
        rewards[:, rules.earning_actions] = rewards[:, rules.earning_actions].clip(*rules.reward_range)
    return {
        **Standing(deployment).rows(np.array([arm]))[0],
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
        "last_decision": _last_decision(deployment, arm),
    }
