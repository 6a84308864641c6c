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
from fairrmab.errors import Conflict, Invalid, Said
from fairrmab.store.journal import Change
from fairrmab.wording.words import counted


def _read(edit: Edit, feedback: Feedback, known: Row) -> Reported:
    """A null says nothing, unless it is a correction."""
    deployment, step, n_arms = edit.deployment, feedback.step, len(known.sent)
    given = state_checks.with_measurements(edit, step, feedback.states or {}, feedback.measurements)
    arms, states = state_checks.read_states(deployment, given, "states")
    if (activated := state_checks.read_arms(deployment, feedback.activated, "activated")) is not None:
        state_checks.check_activated(deployment, step, activated, known.states)
    activated = state_checks.with_erased(deployment, known, activated)
    done = None if activated is None else mask_of(activated, n_arms)
    rewards, seen = read_rewards(deployment, feedback.rewards or {}), (states >= 0) | feedback.correct
    rewarded = ~np.isnan(rewards)
    if feedback.correct and feedback.rewards is not None:
        rewarded[deployment.roster.locate(feedback.rewards, "rewards")] = True
        if done is not None and not deployment.settings.rules.passive_rewards:
            rewarded |= ~done  # An arm that both leave out has earned nothing.
    return Reported(step, np.flatnonzero(rewarded), rewards[rewarded], arms[seen], states[seen], done)


def _check(deployment: Deployment, report: Reported, known: Row, told: Row, correct: bool) -> None:
    """A step's activations are open until they are confirmed, and the latest's while they are as advised."""
    step, n_arms = report.step, len(known.sent)
    as_advised = np.array_equal(known.actions.nonzero()[0], known.allocation.activate)
    is_open = not known.confirmed or (step == deployment.record.latest.step and as_advised)
    if not (correct or is_open or np.array_equal(known.actions, told.actions)):
        raise Conflict(
            Said(
                f"activated: step {step} already has other activations. To replace them, set `correct`.",
                "changed_since",
            )
        )
    check_rewards(deployment, told._replace(states=known.states))
    if correct:
        known = known.without(report.rewarded_arms, report.seen_arms)
    check_agreement(deployment, step, told.all_rewards, known.all_rewards)
    states = spread(report.seen_arms, report.states, n_arms, UNOBSERVED)
    state_checks.check_late_states(deployment, step, states, known.states, "states")


def _is_news(log: Log, report: Reported) -> bool:
    """Also where only the next step's request has said it before, since that step may be taken back."""
    for view in (log, replace(log, pending=[TakenBack(report.step + 1)])):
        told = report.written_into(row := view.step(report.step).row)
        if told.confirmed != row.confirmed or not told.says_the_same_as(row):
            return True
    return False


def _change_for(edit: Edit, feedback: Feedback, known: Row, replaced: dict[str, int]) -> Change | None:
    """Confirming the latest step is routine, and so are late rewards and states."""
    step, parts = feedback.step, ", ".join(counted(count, noun) for noun, count in replaced.items() if count)
    if parts and (feedback.correct or known.confirmed):
        return Change("feedback_corrected", f"Step {step} was corrected: {parts}.", step)
    if feedback.activated is None or known.confirmed or step == edit.deployment.record.latest.step:
        return None
    return Change("step_confirmed", f"Step {step} was confirmed late{f', which changed {parts}' * bool(parts)}.", step)


def check_decided(deployment: Deployment, step: int) -> None:
    if step >= (expected := deployment.record.step):
        raise Conflict(
            Said(f"step: {step} has not been decided. The next step is {expected}.", "no_such_week"),
            expected_step=expected,
        )


def take_feedback(
    edit: Edit, feedback: Feedback, dry_run: bool = False, also: Sequence[Event] = (), confirms: bool = True
) -> FeedbackReceipt:
    """`also` is committed together with any news. What `confirms` nothing is of some on the list, and routine."""
    check_decided(edit.deployment, feedback.step)
    step = feedback.step
    known = edit.log.step(step).row.grown(edit.deployment.setup.n_arms)
    told = (report := replace(_read(edit, feedback, known), confirms=confirms)).written_into(known)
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
        raise Invalid("rewards: give that step's rewards, its states, or who was activated.")
    return registry.edit(deployment_id, lambda edit: take_feedback(edit, feedback))
