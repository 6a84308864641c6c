"""Deciding a step."""

import time
from collections.abc import Sequence, Sized
from dataclasses import replace

import numpy as np

from fairrmab import telemetry
from fairrmab.contract.answers import CheckedDecision, Decision, Notice
from fairrmab.contract.requests import DecideRequest
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.commands.rewards import check_agreement, check_rewards, read_rewards
from fairrmab.deployments.commands.states import (
    check_activated,
    check_late_states,
    read_arms,
    read_late_states,
    read_states,
    with_erased,
    with_measurements,
)
from fairrmab.deployments.commands.wishes import check_included, read_group_budgets
from fairrmab.deployments.log.events import Decided, Event
from fairrmab.deployments.reports.cuts import cut_warnings
from fairrmab.deployments.reports.periods import dates_in_words
from fairrmab.deployments.reports.understanding import answer_to, repeats, understood
from fairrmab.deployments.state.dates import day_at, day_in, day_text
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.arrays import AnyArray, Ints, Mask, mask_of, padded
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.floors.allocation import INCLUDED, StepOptions
from fairrmab.engine.learner import Learner
from fairrmab.engine.record.row import Observation, Row
from fairrmab.errors import Conflict, Invalid, Said
from fairrmab.store.journal import Change
from fairrmab.wording.words import counted, quoted


def _row_of(edit: Edit, step: int) -> Row:
    """With a cell for every arm that there is now."""
    record = edit.deployment.record
    if step == record.latest.step:
        return record.latest
    return (edit.log.step(step).row if step >= 0 else Row.blank(step)).grown(record.setup.n_arms)


def enrolled_in(edit: Edit, step: int) -> Mask:
    record = edit.deployment.record
    return record.setup.enrolled if step == record.step else np.asarray(_row_of(edit, step).sent != NOT_ENROLLED)


def _check_length(edit: Edit, given: Sized | None, field: str, steps: range) -> None:
    """A list may end where the roster did in one of those steps."""
    n_arms = edit.deployment.setup.n_arms
    if not isinstance(given, list) or len(given) == n_arms:
        return
    if all(len(given) != len(step.row.sent) for step in edit.log.steps(range(max(0, steps.start), steps.stop))):
        raise Invalid(
            f"{field}: the list has {counted(len(given), 'value')}, and the roster {counted(n_arms, 'arm')}. "
            "Give one for each, in the order in which the arms are listed, the retired ones too."
        )


def _read(edit: Edit, step: int, request: DecideRequest) -> Observation:
    """Names become positions. Whether they fit this step is checked apart, since a retry needs no such check."""
    deployment = edit.deployment
    _check_length(edit, request.states, "states", range(step, step + 1))
    _check_length(edit, request.rewards, "rewards", range(step - 1, step + 1))
    states = deployment.setup.unseen.copy()
    arms, codes = read_states(deployment, with_measurements(edit, step, request.states, request.measurements), "states")
    states[arms], rewards = codes, read_rewards(deployment, request.rewards or {})
    # A list cannot leave an arm out.
    if isinstance(request.states, list):
        states[~enrolled_in(edit, step)] = NOT_ENROLLED
    if isinstance(request.rewards, list):
        rewards[(rewards == 0) > enrolled_in(edit, step - 1)] = np.nan
    return Observation(
        states,
        rewards,
        read_arms(deployment, request.activated, "activated"),
        read_arms(deployment, request.unavailable or None, "unavailable"),
        request.budget,
        read_late_states(deployment, request.observed, "observed"),
        StepOptions(
            read_arms(deployment, request.include or None, "include"),
            read_group_budgets(deployment, step, request.group_budgets),
            request.reserves,
            request.ranked,
        ),
        0 if request.date is None else day_in(request.date, "date"),
    )


def _check(deployment: Deployment, observation: Observation) -> None:
    rewards, activated, row = observation.rewards, observation.activated, deployment.record.latest
    assert rewards is not None
    setup = deployment.setup
    if setup.n_enrolled < setup.n_arms and (retired := (observation.states != NOT_ENROLLED) > setup.enrolled).any():
        name = deployment.roster.ids[retired.argmax()]
        raise Invalid(f"states: arm {quoted(name)} has retired. Leave it out, or add it again.")
    if row.step < 0 and not (np.isnan(rewards).all() and (activated is None or not len(activated))):
        raise Invalid("rewards and activated describe the step before, and step 0 has none. Leave them out.")
    if observation.observed is not None:
        if row.step < 0:
            raise Invalid("observed describes the step before, and step 0 has none. Leave it out.")
        check_late_states(deployment, row.step, observation.observed, row.states, "observed")
    if activated is not None:
        check_activated(deployment, row.step, activated, row.states)
    if row.rewards is not None:
        check_agreement(deployment, row.step, rewards, row.rewards)
    check_rewards(deployment, row.told(rewards, None, activated))
    check_included(deployment, observation)


def _said(decided: Decided, included: Ints | None, deployment: Deployment) -> dict[str, AnyArray | None]:
    """What its request said of each arm that there is now. An erased arm can no longer be named."""
    n_arms, observed = deployment.setup.n_arms, decided.observed
    said = {
        "states": padded(decided.states, n_arms, UNOBSERVED).clip(UNOBSERVED),
        "rewards": padded(decided.earlier_rewards(), n_arms, np.nan),
        "observed": np.full(n_arms, UNOBSERVED) if observed is None else padded(observed, n_arms, UNOBSERVED),
        "activated": None if decided.activated is None else padded(decided.activated, n_arms),
        "unavailable": np.zeros(n_arms) if decided.unavailable is None else padded(decided.unavailable, n_arms),
        "include": np.zeros(n_arms) if included is None else mask_of(included, n_arms),
    }
    return {
        field: None if cells is None else np.delete(cells, deployment.roster.erased) for field, cells in said.items()
    }


def _same(first: AnyArray | None, second: AnyArray | None) -> bool:
    return first is second if first is None or second is None else np.array_equal(first, second, equal_nan=True)


def _repeat(edit: Edit, step: int, sent: Observation) -> Decided:
    """The stored step, if the request says what it said then. The roster may have changed since."""
    _, _, decided, row = edit.log.step(step)
    again = Decided.of(sent, row, decided.usual_budget)
    then = _said(decided, np.flatnonzero(row.allocation.reasons == INCLUDED), edit.deployment)
    now = _said(again, sent.options.include, edit.deployment)
    differing = [field for field in then if not _same(then[field], now[field])]
    differing += ["budget"] * ((decided.usual_budget if sent.budget is None else sent.budget) != decided.budget)
    differing += ["group_budgets"] * (list(again.group_budgets) != list(decided.group_budgets))
    differing += ["reserves"] * ((again.asked_reserves or 0) != (decided.asked_reserves or 0))
    differing += ["date"] * (sent.day not in (0, decided.day))
    if differing:
        expected = edit.deployment.record.step
        text = f"step: {step} was already decided, with other {' and '.join(differing)}. The next step is {expected}."
        raise Conflict(
            Said(text + " To decide this one anew, take it back first." * (step == expected - 1), "list_exists"),
            expected_step=expected,
        )
    return replace(decided, ranked=again.ranked)


def _decide_next(learner: Learner, observation: Observation) -> Decided:
    started = time.perf_counter()
    if learner.decide(observation).replanned and learner.plan:
        telemetry.record_solve(time.perf_counter() - started, learner.plan.fallback)
    return Decided.of(observation, learner.record.latest, learner.record.setup.budget)


def _day_of(edit: Edit, asked: int) -> int:
    latest = edit.deployment.record.latest
    if 0 < asked < latest.day:
        raise Invalid(
            Said(
                f"date: {day_text(asked)} lies before the last step's. {dates_in_words(edit.log, latest.step + 1)} "
                "Give that day or a later one.",
                "date_too_early",
                day=latest.day,
            )
        )
    return asked or max(latest.day, day_at(time.time()))


def _overruling(row: Row, activated: Ints | None) -> Change | None:
    if activated is None or not row.confirmed or not (count := len(np.setxor1d(activated, row.actions.nonzero()[0]))):
        return None
    detail = f"Step {row.step} was corrected by the next: {counted(count, 'activation')}."
    return Change("feedback_corrected", detail, row.step)


def step_asked(deployment: Deployment, step: int | None) -> int:
    expected = deployment.record.step
    if step is not None and step > expected:
        raise Conflict(
            Said(f"step: {step} lies in the future. The next step is {expected}.", "changed_since"),
            expected_step=expected,
        )
    return expected if step is None else step


def decide_observed(
    edit: Edit, step: int, observation: Observation, dry_run: bool, also: Sequence[Event] = ()
) -> tuple[Decided, list[Notice]]:
    """The step, and a dry run's warnings about it. `also` is committed together with a new step."""
    deployment, old_plan = edit.deployment, edit.deployment.learner.plan
    if step < deployment.record.step:
        return _repeat(edit, step, observation), []
    observation = observation._replace(
        activated=with_erased(deployment, deployment.record.latest, observation.activated),
        day=_day_of(edit, observation.day),
    )
    _check(deployment, observation)
    if dry_run:
        learner = deployment.learner.copy()
        decided = _decide_next(learner, observation)
        return decided, cut_warnings(learner.record, decided, deployment.roster)
    for event in also:
        event.apply(deployment)
    change = _overruling(deployment.record.latest, observation.activated)
    decided = _decide_next(deployment.learner, observation)
    edit.commit(*also, decided, stored=None if deployment.learner.plan is old_plan else "plan", change=change)
    return decided, []


def decide_step(registry: Registry, request: DecideRequest) -> Decision:
    def action(edit: Edit) -> Decision:
        deployment, step = edit.deployment, step_asked(edit.deployment, request.step)
        decided, warnings = decide_observed(edit, step, _read(edit, step, request), request.dry_run)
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

    return registry.edit(request.deployment, action, None if request.dry_run else request.step)
