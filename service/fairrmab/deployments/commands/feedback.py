"""Taking in what is reported late about a step, and replacing what was reported wrongly."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fairrmab.contract.answers import FeedbackReceipt
from fairrmab.contract.requests import Feedback
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.commands import states as state_checks
from fairrmab.deployments.commands.rewards import check_agreement, check_rewards, read_rewards
from fairrmab.deployments.log.events import Event, Reported, TakenBack
from fairrmab.deployments.log.reading import Log
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.arrays import mask_of, spread
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.engine.record.row import Row
from fairrmab.errors import Conflict, Invalid
from fairrmab.store.journal import Change
from fairrmab.wording.message import Message


def _read(edit: Edit, feedback: Feedback, known: Row) -> Reported:
    """A null says nothing, unless it is a correction."""
    deployment, step = edit.deployment, feedback.step
    given = state_checks.with_measurements(edit, step, feedback.states or {}, feedback.measurements)
    arms, states = state_checks.read_states(deployment, given, "states")
    seen = (states >= 0) | feedback.correct
    activated = state_checks.read_arms(deployment, feedback.activated, "activated")
    if activated is not None:
        state_checks.check_activated(deployment, step, activated, known.states)
    activated = state_checks.with_erased(deployment, known, activated)
    was_activated = None if activated is None else mask_of(activated, len(known.sent))
    rewards = read_rewards(deployment, feedback.rewards or {})
    rewarded = ~np.isnan(rewards)
    if feedback.correct and feedback.rewards is not None:
        rewarded[deployment.roster.locate(feedback.rewards, "rewards")] = True
        if was_activated is not None and not deployment.settings.rules.passive_rewards:
            rewarded |= ~was_activated  # An arm that both leave out has earned nothing.
    return Reported(
        step=step,
        rewarded_arms=np.flatnonzero(rewarded),
        rewards=rewards[rewarded],
        seen_arms=arms[seen],
        states=states[seen],
        activated=was_activated,
    )


def _check(deployment: Deployment, report: Reported, known: Row, told: Row, correct: bool) -> None:
    """A step's activations are open until they are confirmed, and the latest's while they are as advised."""
    step = report.step
    as_advised = np.array_equal(known.actions.nonzero()[0], known.allocation.activate)
    is_open = not known.confirmed or (step == deployment.record.latest.step and as_advised)
    if not (correct or is_open or np.array_equal(known.actions, told.actions)):
        raise Conflict(Message("activations_confirmed_otherwise", step=step))
    check_rewards(deployment, told._replace(states=known.states))
    if correct:
        known = known.without(report.rewarded_arms, report.seen_arms)
    check_agreement(deployment, step, told.all_rewards, known.all_rewards)
    states = spread(report.seen_arms, report.states, len(known.sent), UNOBSERVED)
    state_checks.check_late_states(deployment, step, states, known.states, "states")


def _is_news(log: Log, report: Reported) -> bool:
    """Also where only the next step's request has said it before, since that step may be taken back."""
    for view in (log, replace(log, pending=[TakenBack(report.step + 1)])):
        row = view.step(report.step).row
        if not report.written_into(row).says_the_same_as(row):
            return True
    return False


def _change_for(edit: Edit, feedback: Feedback, known: Row, replaced: dict[str, int]) -> Change | None:
    """Confirming the latest step is routine, and so are late rewards and states."""
    step = feedback.step
    if any(replaced.values()) and (feedback.correct or known.confirmed):
        return Change("feedback_corrected", {"counts": replaced}, step)
    if feedback.activated is None or known.confirmed or step == edit.deployment.record.latest.step:
        return None
    return Change("step_confirmed", {"counts": replaced}, step)


def check_decided(deployment: Deployment, step: int) -> None:
    expected = deployment.record.step
    if step >= expected:
        raise Conflict(Message("feedback_on_undecided_step", step=step, expected=expected), expected_step=expected)


def take_feedback(
    edit: Edit, feedback: Feedback, dry_run: bool = False, also: Sequence[Event] = (), confirms: bool = True
) -> FeedbackReceipt:
    """`also` is committed together with any news. Without `confirms`, the rest of the list stays assumed."""
    check_decided(edit.deployment, feedback.step)
    step = feedback.step
    known = edit.log.row_of(step, edit.deployment.setup.n_arms)
    report = replace(_read(edit, feedback, known), confirms=confirms)
    told = report.written_into(known)
    _check(edit.deployment, report, known, told, feedback.correct)
    had_reward = ~np.isnan(known.all_rewards)
    replaced = {
        "reward": int((had_reward & (told.all_rewards != known.all_rewards)).sum()),
        "state": int(((known.states >= 0) & (told.states != known.states)).sum()),
        "activation": int((told.actions != known.actions).sum()),
    }
    if not dry_run and _is_news(edit.log, report):
        change = _change_for(edit, feedback, known, replaced) if confirms or feedback.correct else None
        edit.amend([*also, report], change)
    elif not confirms:
        edit.carry_out(*also)
    return {
        "step": step,
        "credited": int((~had_reward & ~np.isnan(told.all_rewards)).sum()),
        "already_known": int((report.rewards == known.all_rewards[report.rewarded_arms]).sum()),
        "states_added": int(((known.states < 0) & (told.states >= 0)).sum()),
        "corrected": sum(replaced.values()),
    }


def credit_feedback(registry: Registry, deployment_id: str, feedback: Feedback) -> FeedbackReceipt:
    if all(part is None for part in (feedback.rewards, feedback.states, feedback.measurements, feedback.activated)):
        raise Invalid(Message("feedback_empty"))
    return registry.edit(deployment_id, lambda edit: take_feedback(edit, feedback))
