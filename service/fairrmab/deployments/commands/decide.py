"""Decides a step: read the request, check it, let the learner choose, and commit before answering."""

import time
from collections.abc import Sequence

from fairrmab import telemetry
from fairrmab.contract.answers import CheckedDecision, Decision, Notice
from fairrmab.contract.requests import DecideRequest
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.commands.repeating import repeated_step
from fairrmab.deployments.commands.step_request import checked, read_request, step_asked
from fairrmab.deployments.log.events import Decided, Event
from fairrmab.deployments.reports.cuts import cut_warnings
from fairrmab.deployments.reports.understanding import answer_to, repeats, understood
from fairrmab.deployments.scope import KEY_IN_USE
from fairrmab.deployments.state.dates import day_text
from fairrmab.engine.floors.ledger import REACHED
from fairrmab.engine.learner import Learner
from fairrmab.engine.record.row import CallReport, Observation, Row
from fairrmab.store.journal import Change


def _decide_next(learner: Learner, observation: Observation) -> Decided:
    started = time.perf_counter()
    allocation = learner.decide(observation)
    if allocation.replanned and learner.plan:
        telemetry.record_solve(time.perf_counter() - started, learner.plan.fallback)
    return Decided.of(observation, learner.record.latest, learner.record.setup.budget)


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


def decide_observed(
    edit: Edit, step: int, observation: Observation, dry_run: bool, also: Sequence[Event] = ()
) -> tuple[Decided, list[Notice]]:
    """The step, and a dry run's warnings about it. `also` is committed together with a new step."""
    deployment = edit.deployment
    if step < deployment.record.step:
        return repeated_step(edit, step, observation), []
    observation = checked(edit, observation)
    if dry_run:
        learner = deployment.learner.copy()
        decided = _decide_next(learner, observation)
        return decided, cut_warnings(learner.record, decided, deployment.roster)
    for event in also:
        event.apply(deployment)
    change = _correction_of(deployment.record.latest, observation.calls)
    old_plan = deployment.learner.plan
    decided = _decide_next(deployment.learner, observation)
    decided.reporter = KEY_IN_USE.get().name
    edit.commit(*also, decided, stored=None if deployment.learner.plan is old_plan else "plan", change=change)
    return decided, []


def decide_step(registry: Registry, request: DecideRequest) -> Decision:
    def action(edit: Edit) -> Decision:
        deployment = edit.deployment
        step = step_asked(deployment, request)
        decided, warnings = decide_observed(edit, step, read_request(edit, step, request), request.dry_run)
        answer = answer_to(decided, deployment.settings, deployment.roster)
        if request.date or request.dry_run:
            answer["date"] = day_text(decided.day)
        if not request.dry_run:
            return answer
        return CheckedDecision(
            **answer,
            dry_run=True,
            understood=understood(decided, deployment.settings),
            warnings=repeats(edit.log, decided) + warnings,
        )

    return registry.edit(request.deployment, action)
