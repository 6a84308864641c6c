"""Decides a step: read the request, check it, let the learner choose, and commit before answering."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from fairrmab import telemetry
from fairrmab.contract.answers import CheckedDecision, Decision, Notice
from fairrmab.contract.requests import DecideRequest
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.commands.repeating import repeated_step, step_asked_for
from fairrmab.deployments.commands.step_request import (
    Asked,
    check_included,
    check_the_step_before,
    on_roster_in,
    read_request,
    row_of,
)
from fairrmab.deployments.log.events import Decided, Event
from fairrmab.deployments.reports.cuts import cut_warnings
from fairrmab.deployments.reports.understanding import answer_to, repeats, slip_warnings, understood
from fairrmab.deployments.scope import KEY_IN_USE
from fairrmab.deployments.standing.warnings import no_caller_warnings
from fairrmab.deployments.state.callers import capacities_from
from fairrmab.deployments.state.dates import day_text
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.progress import Slip
from fairrmab.deployments.state.timeline import either
from fairrmab.engine.arrays import padded
from fairrmab.engine.estimation.counts import NOT_ENROLLED
from fairrmab.engine.floors.ledger import REACHED
from fairrmab.engine.learner import Learner
from fairrmab.engine.record.row import CallReport, Observation, Outlook, Row
from fairrmab.store.journal import Change


def _decide_next(learner: Learner, observation: Observation) -> None:
    started = time.perf_counter()
    allocation = learner.decide(observation)
    if allocation.replanned and learner.plan:
        telemetry.record_solve(time.perf_counter() - started, learner.plan.fallback)


def _outlook(deployment: Deployment, step: int) -> Outlook:
    timeline, n_arms = deployment.timeline, deployment.setup.n_arms
    if timeline.calendar is None:
        return Outlook()
    closed = timeline.calendar.closed_steps
    capacities = capacities_from(deployment.settings.rules.callers, timeline.calendar, step)
    outlook = Outlook(closed=closed[closed > step] - step + 1, capacities=capacities)
    if timeline.facts["last_contact"].any():
        outlook = outlook._replace(last_contacts=timeline.column("last_contact", n_arms))
    if timeline.facts["call_back"].any():
        has_tries_left = padded(deployment.call_back_tries, n_arms) <= deployment.settings.rules.retries
        is_asked_for = has_tries_left & (timeline.column("call_back", n_arms) > 0)
        from_steps = padded(timeline.call_back_steps, n_arms).clip(min=0)
        outlook = outlook._replace(call_backs=np.where(is_asked_for, from_steps, -1))
    return outlook


def _with_dates(deployment: Deployment, step: int, observation: Observation) -> Observation:
    """As the engine is to have it."""
    timeline = deployment.timeline
    if timeline.calendar is None:
        return observation
    enrolled = timeline.enrolled(deployment.setup.on_roster, step)
    away = either(timeline.away(step, observation.day), timeline.waiting_to_be_called_back(step))
    return observation._replace(
        states=np.where(enrolled, observation.states, np.int8(NOT_ENROLLED)),
        unavailable=either(observation.unavailable, None if away is None else away[enrolled[away]]),
        outlook=_outlook(deployment, step),
    )


def _slip(deployment: Deployment, asked: Asked) -> Slip | None:
    """Without a rhythm, only a second list for a day that was named is worth a word."""
    progress, day = deployment.progress, asked.observation.day
    if deployment.calendar:
        return None
    is_a_second_list = asked.has_a_date and day == progress.last_day and 0 not in progress.gaps
    return progress.slip_at(asked.step, day) or (Slip(asked.step, day, day, usual_days=0) if is_a_second_list else None)


def _correction_of(row_before: Row, calls: CallReport) -> Change | None:
    """Where `activated` overrules what was known of the step before."""
    if calls.activated is None or row_before.outcomes is None:
        return None
    differs = row_before.with_calls(calls).actions != row_before.actions
    if not row_before.confirmed:
        differs &= row_before.outcomes == REACHED
    if not differs.any():
        return None
    facts = {"counts": {"activation": int(differs.sum())}, "by_next_step": True}
    return Change("feedback_corrected", facts, row_before.step)


def _report_on_an_earlier_step(edit: Edit, asked: Asked) -> None:
    """It is stored as feedback, which goes if the step is taken back."""
    as_decided = Decided.of(asked.observation, Row.blank(asked.step), usual_budget=0)
    report = replace(as_decided.report(), step=asked.reports_on, reporter=KEY_IN_USE.get().name)
    if not report.is_empty:
        edit.stage([report])


def _warnings(deployment: Deployment, decided: Decided) -> list[Notice]:
    left_out = no_caller_warnings(deployment.setup, deployment.roster.ids.__getitem__)
    return slip_warnings(decided) + [Notice(code=warning.code, detail=warning) for warning in left_out]


def decide_observed(
    edit: Edit, asked: Asked, dry_run: bool, also: Sequence[Event] = ()
) -> tuple[Decided, list[Notice]]:
    """The step, and warnings about it. `also` is committed together with a new step."""
    step, sent = asked.step, asked.observation.states
    on_roster = on_roster_in(edit, step)
    as_stored = asked.observation._replace(states=np.where(on_roster, sent, np.int8(NOT_ENROLLED)))
    if step < edit.deployment.record.step:
        decided = repeated_step(edit, step, as_stored)
        return decided, _warnings(edit.deployment, decided)

    observation = _with_dates(edit.deployment, step, as_stored)
    row_before = row_of(edit, asked.reports_on)
    check_the_step_before(edit.deployment, row_before, observation)
    check_included(edit.deployment, observation)
    change = _correction_of(row_before, observation.calls)
    if asked.reports_on != step - 1:
        _report_on_an_earlier_step(edit, asked)
        observation = observation.without_report()

    deployment = edit.deployment.copy() if dry_run else edit.deployment
    learner = deployment.learner
    old_plan = learner.plan
    deployment.follow_dates(step=step)
    _decide_next(learner, observation)
    decided = replace(
        Decided.of(as_stored, learner.record.latest, deployment.setup.budget),
        reporter=KEY_IN_USE.get().name,
        reports_on=None if asked.reports_on == step - 1 else asked.reports_on,
        held=deployment.timeline.waiting_to_be_called_back(step),
        passed_over=int(np.count_nonzero((sent >= 0) & (observation.states == NOT_ENROLLED))),
        slip=_slip(deployment, asked),
        team=[(caller.number, caller.id) for caller in deployment.settings.rules.callers],
    )
    if dry_run:
        return decided, _warnings(deployment, decided) + cut_warnings(learner.record, decided, deployment.roster)
    for event in also:
        event.apply(deployment)
    deployment.note_step(learner.record.latest)
    edit.commit(*also, decided, stored=None if learner.plan is old_plan else "plan", change=change)
    return decided, _warnings(deployment, decided)


def decide_step(registry: Registry, request: DecideRequest) -> Decision | CheckedDecision:
    def action(edit: Edit) -> Decision | CheckedDecision:
        when = step_asked_for(edit, request)
        decided, warnings = decide_observed(edit, read_request(edit, when, request), request.dry_run)
        deployment = edit.deployment
        answer = answer_to(decided, deployment.settings, deployment.roster)
        if request.date or request.dry_run or deployment.calendar:
            answer["date"] = day_text(decided.day)
        if not request.dry_run:
            return cast(Decision, {**answer, "warnings": warnings} if warnings else answer)
        return CheckedDecision(
            **answer,
            dry_run=True,
            understood=understood(decided, deployment),
            warnings=repeats(edit.log, decided) + warnings,
        )

    return registry.edit(request.deployment, action)
