"""Takes in what is reported about a step that has been decided: outcomes of calls, rewards and states.

It is the one command for that, whether the report is a request, a file or a tick. A report writes only the cells that
it names, so reports about different people add up in any order. Only a correction replaces what is known.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fairrmab.contract.answers import FeedbackReceipt
from fairrmab.contract.requests import Feedback
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.commands import states as state_checks
from fairrmab.deployments.commands.calendars import step_to_report_on
from fairrmab.deployments.commands.calls import check_calls, read_calls
from fairrmab.deployments.commands.rewards import check_agreement, check_rewards, read_rewards
from fairrmab.deployments.log.events import Changed, Event, Reported, RewardsAdded, TakenBack
from fairrmab.deployments.log.reading import Log, Step
from fairrmab.deployments.scope import KEY_IN_USE
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.arrays import Mask, mask_of, spread
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.floors.ledger import REACHED, UNKNOWN
from fairrmab.engine.record.row import Row
from fairrmab.errors import Conflict, Forbidden, Invalid
from fairrmab.store.journal import Change
from fairrmab.wording.message import Message


def _rewards_replaced(deployment: Deployment, feedback: Feedback, report: Reported, known: Row) -> Mask:
    """By a correction: those that it names, and those of arms that it says cannot have earned."""
    replaced = mask_of(deployment.roster.locate(feedback.rewards or {}, "rewards"), len(known.sent))
    if deployment.settings.rules.passive_rewards:
        return replaced
    if report.activated is not None and feedback.rewards is not None:
        replaced |= ~report.activated
    if report.called_arms is not None:
        idle = report.written_into(known).actions[report.called_arms] == 0
        replaced[report.called_arms[idle]] = True
    return replaced


def _read(edit: Edit, feedback: Feedback, known: Row) -> Reported:
    """A null says nothing, unless it is a correction."""
    edit = replace(edit, deployment=edit.deployment.with_other_ids())
    deployment = edit.deployment
    given = state_checks.with_measurements(edit, known.step, feedback.states or {}, feedback.measurements)
    arms, states = state_checks.read_states(deployment, given, "states")
    seen = (states >= 0) | feedback.correct
    calls = read_calls(deployment, known, feedback.activated, feedback.outcomes)
    check_calls(deployment, known, calls)
    report = Reported(
        step=known.step,
        seen_arms=arms[seen],
        states=states[seen],
        activated=None if calls.activated is None else mask_of(calls.activated, len(known.sent)),
        unnamed=calls.unnamed,
        replaces_outcomes=feedback.correct,
        reporter=KEY_IN_USE.get().name,
    )
    if calls.outcomes is not None:
        report.called_arms = deployment.roster.locate(feedback.outcomes or {}, "outcomes")
        report.outcomes = calls.outcomes[report.called_arms]
    rewards = read_rewards(deployment, feedback.rewards or {})
    rewarded = ~np.isnan(rewards)
    if feedback.correct:
        rewarded |= _rewards_replaced(deployment, feedback, report, known)
    return replace(report, rewarded_arms=np.flatnonzero(rewarded), rewards=rewards[rewarded])


def _check_activated(deployment: Deployment, stored: Step, known: Row, told: Row) -> None:
    """It may not leave out an arm that was reached, nor differ at all once an earlier `activated` has spoken."""
    differs = told.all_outcomes != known.all_outcomes
    if all(earlier.activated is None for earlier in stored.reports):
        differs &= known.all_outcomes == REACHED
    else:
        differs &= told.actions != known.actions
    if differs.any():
        names = deployment.roster.names(np.flatnonzero(differs))
        raise Conflict(Message("activations_confirmed_otherwise", step=known.step, names=names))


def _check_cells(deployment: Deployment, report: Reported, known: Row, told: Row, correct: bool) -> None:
    check_rewards(deployment, told._replace(states=known.states))
    if correct:
        known = known.without(report.rewarded_arms, report.seen_arms)
    check_agreement(deployment, report.step, told.all_rewards, known.all_rewards)
    states = spread(report.seen_arms, report.states, len(known.sent), UNOBSERVED)
    state_checks.check_late_states(deployment, report.step, states, known.states, "states")


def _is_news(log: Log, report: Reported) -> bool:
    """Also where only a later step's request has said it before, since that step may be taken back."""
    if report.is_empty:
        return False
    later_steps = {earlier.with_step for earlier in log.step(report.step).reports if earlier.with_step is not None}
    for view in (log, log.followed_by(*map(TakenBack, later_steps))):
        row = view.step(report.step).row
        if not report.written_into(row).says_the_same_as(row):
            return True
    return False


def _replaced_cells(known: Row, told: Row) -> dict[str, int]:
    """An assumed call that turns out to have failed is among them."""
    had_reward = ~np.isnan(known.all_rewards)
    other_outcome = (known.all_outcomes != UNKNOWN) & (told.all_outcomes != known.all_outcomes)
    return {
        "reward": int((had_reward & (told.all_rewards != known.all_rewards)).sum()),
        "state": int(((known.states >= 0) & (told.states != known.states)).sum()),
        "activation": int(((told.actions != known.actions) | other_outcome).sum()),
    }


def _can_be_added(edit: Edit, stored: Step, known: Row, told: Row) -> bool:
    """Whether the report only fills in rewards, and those count today as they would have then."""
    if not told.counts_the_same_as(known) or _replaced_cells(known, told)["reward"]:
        return False
    log = edit.log
    if (edit.deployment.record.books_after_moves().moved_in[~np.isnan(told.all_rewards)] > known.step).any():
        return False
    since = log.between(range(stored.revision, log.head.revision + 1), Changed)
    return not any("half_life" in change.rules for _, change in since)


def _add_rewards(edit: Edit, report: Reported, told: Row, is_new: Mask, also: Sequence[Event]) -> None:
    """To the totals, without counting any step again. `is_new` is by the report's rewards."""
    deployment = edit.deployment
    repeated = replace(report, rewarded_arms=report.rewarded_arms[~is_new], rewards=report.rewards[~is_new])
    events = [*also, repeated] if _is_news(edit.log, repeated) else [*also]
    arms = report.rewarded_arms[is_new]
    events.append(RewardsAdded(report.step, arms, report.rewards[is_new], late_rewards=len(arms)))
    deployment.record.add_late_rewards(told, arms)
    edit.carry_out(*events)


def _store(edit: Edit, stored: Step, report: Reported, known: Row, also: Sequence[Event]) -> None:
    """Reporting on the latest step is routine, and so are late rewards and states. The rest is listed as a change."""
    told = report.written_into(known)
    is_late = report.step < edit.deployment.record.latest.step
    is_new = np.isnan(known.all_rewards[report.rewarded_arms]) & ~np.isnan(report.rewards)
    if is_late and is_new.any() and _can_be_added(edit, stored, known, told):
        _add_rewards(edit, report, told, is_new, also)
        return
    if not _is_news(edit.log, report):
        if also:
            edit.carry_out(*also)
        return
    replaced = _replaced_cells(known, told)
    n_calls = int((told.all_outcomes != known.all_outcomes).sum())
    change = None
    if report.replaces_outcomes and any(replaced.values()):
        change = Change("feedback_corrected", {"counts": replaced}, report.step)
        report.is_a_correction = is_late
    elif is_late and n_calls:
        facts = {"counts": replaced} if told.confirmed else {"counts": replaced, "calls": n_calls}
        change = Change("step_confirmed", facts, report.step)
    if is_late:
        report.late_rewards = int(is_new.sum())
    edit.amend([*also, report], change)


def _check_callers_own(deployment: Deployment, stored: Step, feedback: Feedback) -> None:
    """By name and before anything is read, so that a caller's key cannot tell who else is on the roster."""
    caller = KEY_IN_USE.get().caller
    if caller is None:
        return
    if feedback.activated is not None:  # It speaks for everyone.
        raise Forbidden(Message("key_is_a_callers"))
    own = set(deployment.roster.names(stored.listed(caller)))
    for part in (feedback.outcomes, feedback.rewards, feedback.states, feedback.measurements):
        for name in part or ():
            if name not in own:
                raise Forbidden(Message("not_on_callers_list", name=name, step=stored.row.step))


def take_feedback(edit: Edit, feedback: Feedback, dry_run: bool = False, also: Sequence[Event] = ()) -> FeedbackReceipt:
    """`also` is committed together with any news."""
    step = step_to_report_on(edit, feedback.step, feedback.date)
    deployment = edit.deployment
    stored = edit.log.step(step)
    _check_callers_own(deployment, stored, feedback)
    known = stored.row.grown(deployment.setup.n_arms)
    report = _read(edit, feedback, known)
    told = report.written_into(known)
    if report.activated is not None and not feedback.correct:
        _check_activated(deployment, stored, known, told)
    _check_cells(deployment, report, known, told, feedback.correct)
    if not dry_run:
        _store(edit, stored, report, known, also)
    return {
        "step": step,
        "credited": int((np.isnan(known.all_rewards) & ~np.isnan(told.all_rewards)).sum()),
        "already_known": int((report.rewards == known.all_rewards[report.rewarded_arms]).sum()),
        "states_added": int(((known.states < 0) & (told.states >= 0)).sum()),
        "outcomes_added": int((told.all_outcomes > known.all_outcomes).sum()),
        "passed_over": int((known.states[report.seen_arms[report.states >= 0]] == NOT_ENROLLED).sum()),
        "corrected": sum(_replaced_cells(known, told).values()),
    }


def credit_feedback(registry: Registry, deployment_id: str, feedback: Feedback) -> FeedbackReceipt:
    parts = (feedback.outcomes, feedback.activated, feedback.rewards, feedback.states, feedback.measurements)
    if all(part is None for part in parts):
        raise Invalid(Message("feedback_empty"))
    return registry.edit(deployment_id, lambda edit: take_feedback(edit, feedback))
