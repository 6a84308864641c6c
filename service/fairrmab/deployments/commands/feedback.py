"""Taking in what is reported late about a step, and replacing what was reported wrongly."""

from dataclasses import replace

import numpy as np

from fairrmab.contract.answers import FeedbackReceipt
from fairrmab.contract.requests import Feedback
from fairrmab.deployments.commands import states as state_checks
from fairrmab.deployments.commands.rewards import check_agreement, check_rewards, read_rewards
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.editing import Edit
from fairrmab.deployments.state.events import Corrected, Credited, Decided, mask_of
from fairrmab.deployments.state.late import Report, late_event
from fairrmab.deployments.state.rebuilding import rebuilt
from fairrmab.deployments.state.registry import Registry
from fairrmab.engine.arrays import Mask
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.errors import Conflict, Invalid, counted
from fairrmab.store.journal import Change


def _read(deployment: Deployment, feedback: Feedback, known: Report) -> tuple[Report, Mask, Mask]:
    """What is sent, and the arms that are listed under its rewards and its states, null ones included."""
    n_arms = deployment.memory.n_arms
    given = state_checks.with_measurements(deployment, feedback.states or {}, feedback.measurements)
    states, (arms, codes) = np.full(n_arms, UNOBSERVED, np.int8), state_checks.read_states(deployment, given, "states")
    states[arms] = codes
    if (activated := state_checks.read_arms(deployment, feedback.activated, "activated")) is not None:
        state_checks.check_activated(deployment, feedback.step, activated, known.states)
    done = None if activated is None else mask_of(activated, n_arms)
    rewarded = mask_of(deployment.roster.locate(feedback.rewards or {}, "rewards"), n_arms)
    if done is not None and feedback.rewards is not None and not deployment.settings.rules.passive_rewards:
        rewarded |= ~done  # An arm that both leave out has earned nothing.
    sent = Report(read_rewards(deployment, feedback.rewards or {}), states, done)
    return sent, rewarded, mask_of(arms, n_arms)


def _correction(step: int, known: Report, sent: Report, listed: list[Mask], is_latest: bool) -> Corrected | None:
    """The latest step's activations need none: they stay open until the next step."""
    rewarded = np.flatnonzero(listed[0] & ~np.isnan(known.rewards) & (sent.rewards != known.rewards))
    seen = np.flatnonzero(listed[1] & (known.states >= 0) & (sent.states != known.states))
    activated = None if is_latest else sent.activated
    if not (len(rewarded) or len(seen) or activated is not None):
        return None
    return Corrected(step, rewarded, sent.rewards[rewarded], seen, sent.states[seen], activated)


def _check(deployment: Deployment, step: int, known: Report, sent: Report) -> None:
    done = known.activated if sent.activated is None else sent.activated
    assert done is not None
    check_rewards(deployment, step, sent.rewards, known.states, done.view(np.int8))
    check_agreement(deployment, step, sent.rewards, known.rewards)
    check_rewards(deployment, step, known.rewards, known.states, done.view(np.int8))
    state_checks.check_late_states(deployment, step, sent.states, known.states, "states")


def _in_words(step: int, correction: Corrected | None, n_activations: int) -> Change:
    rewards, states = (len(correction.rewards), len(correction.states)) if correction else (0, 0)
    counts = {"reward": rewards, "state": states, "activation": n_activations}
    parts = ", ".join(counted(count, noun) for noun, count in counts.items() if count)
    return Change("feedback_corrected", f"Step {step} was corrected: {parts}.", step)


def _take(edit: Edit, feedback: Feedback) -> FeedbackReceipt:
    deployment, step, log = edit.deployment, feedback.step, edit.log
    n_arms, is_latest = deployment.memory.n_arms, step == deployment.memory.step - 1
    known = Report.stored(log, step, n_arms)
    sent, *listed = _read(deployment, feedback, known)
    moved = 0 if sent.activated is None else int(np.count_nonzero(sent.activated != known.activated))
    if moved and not feedback.correct and not (is_latest and not len(deployment.memory.unsettled)):
        raise Conflict(f"activated: step {step} already has other activations. To replace them, set `correct`.")
    sent = sent if moved else sent._replace(activated=None)
    correction = _correction(step, known, sent, listed, is_latest) if feedback.correct else None
    if correction:
        log = replace(log, correction=correction)
        known, sent = Report.stored(log, step, n_arms), sent._replace(activated=sent.activated if is_latest else None)
    _check(deployment, step, known, sent)
    late = late_event(log, deployment.memory, step, known, sent)
    news: list[Credited] = [late] if len(late.arms) or late.seen or late.activated is not None else []
    if correction:
        [first] = log.entries_about(range(step, step + 1), Decided)
        corrected = rebuilt(log, deployment, first.revision)
        for event in news:
            event.apply(corrected.deployment)
        edit.rewrite(corrected, correction, *news, change=_in_words(step, correction, moved))
    elif news:
        edit.carry_out(late, change=_in_words(step, None, moved) if moved and feedback.correct else None)
    replaced = correction.rewards if correction else np.empty(0)
    return {
        "step": step,
        "credited": len(late.arms),
        "already_known": int((~np.isnan(sent.rewards)).sum() - (~np.isnan(replaced)).sum()) - len(late.arms),
        "states_added": len(late.seen.get("arms", ())),
        "corrected": len(replaced) + (len(correction.states) if correction else 0) + moved,
    }


def credit_feedback(registry: Registry, deployment_id: str, feedback: Feedback) -> FeedbackReceipt:
    if all(part is None for part in (feedback.rewards, feedback.states, feedback.measurements, feedback.activated)):
        raise Invalid("rewards: give that step's rewards, its states, or who was activated.")

    def action(edit: Edit) -> FeedbackReceipt:
        if feedback.step >= (expected := edit.deployment.memory.step):
            raise Conflict(
                f"step: {feedback.step} has not been decided. The next step is {expected}.", expected_step=expected
            )
        return _take(edit, feedback)

    return registry.edit(deployment_id, action)
