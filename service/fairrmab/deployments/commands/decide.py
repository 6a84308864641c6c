"""Deciding a step."""

import time
from collections.abc import Sequence

import numpy as np

from fairrmab import telemetry
from fairrmab.contract.answers import CheckedDecision, Decision
from fairrmab.contract.requests import DecideRequest
from fairrmab.deployments.commands.rewards import check_agreement, check_rewards, read_rewards
from fairrmab.deployments.commands.states import (
    check_activated,
    check_late_states,
    read_arms,
    read_late_states,
    read_states,
    with_measurements,
)
from fairrmab.deployments.reports.understanding import repeats, understood
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.editing import Edit
from fairrmab.deployments.state.events import Decided, Event, mask_of
from fairrmab.deployments.state.registry import Registry
from fairrmab.deployments.state.steplog import answer_to
from fairrmab.engine.arrays import AnyArray, Codes, padded
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.floors.selection import FOR_FLOOR
from fairrmab.engine.learner import Observation
from fairrmab.errors import Conflict, Invalid, quoted


def _states_now(deployment: Deployment, request: DecideRequest) -> Codes:
    states = np.where(deployment.memory.enrolled, np.int8(UNOBSERVED), np.int8(NOT_ENROLLED))
    given = with_measurements(deployment, request.states, request.measurements)
    arms, codes = read_states(deployment, given, "states")
    states[arms] = codes
    return states


def _read(deployment: Deployment, request: DecideRequest) -> Observation:
    """Names become positions. Whether they fit this step is checked apart, since a retry needs no such check."""
    return Observation(
        _states_now(deployment, request),
        read_rewards(deployment, request.rewards or {}),
        read_arms(deployment, request.activated, "activated"),
        read_arms(deployment, request.unavailable or None, "unavailable"),
        request.budget,
        read_late_states(deployment, request.observed, "observed"),
    )


def _check(deployment: Deployment, observation: Observation) -> None:
    memory, ids = deployment.memory, deployment.roster.ids
    rewards, activated, before = observation.rewards, observation.activated, memory.step - 1
    assert rewards is not None
    if (retired := (observation.states != NOT_ENROLLED) > memory.enrolled).any():
        raise Invalid(f"states: arm {quoted(ids[retired.argmax()])} has retired. Leave it out, or add it again.")
    if before < 0 and not (np.isnan(rewards).all() and (activated is None or not len(activated))):
        raise Invalid("rewards and activated describe the step before, and step 0 has none. Leave them out.")
    if observation.observed is not None:
        if before < 0:
            raise Invalid("observed describes the step before, and step 0 has none. Leave it out.")
        check_late_states(deployment, before, observation.observed, memory.states, "observed")
    actions = memory.actions
    if activated is not None:
        check_activated(deployment, before, activated, memory.states)
        actions = mask_of(activated, memory.n_arms).view(np.int8)
    if len(memory.early_rewards):
        check_agreement(deployment, before, rewards, memory.early_rewards)
        rewards = np.fmax(rewards, memory.early_rewards)
    check_rewards(deployment, before, rewards, memory.states, actions)


def _same(first: AnyArray | None, second: AnyArray | None) -> bool:
    if first is None or second is None:
        return first is second
    return np.array_equal(first, second, equal_nan=True)


def _repeat(edit: Edit, step: int, sent: Observation) -> Decided:
    """The stored step, if the request says what it said then. The roster may have changed since."""
    decided = edit.log.decided(step)
    stored, n_arms = decided.observation(), len(sent.states)
    agreement = {
        "states": _same(sent.states.clip(UNOBSERVED), padded(stored.states, n_arms, UNOBSERVED).clip(UNOBSERVED)),
        "rewards": _same(sent.rewards, padded(decided.earlier_rewards(), n_arms, np.nan)),
        "observed": _same(
            sent.observed, None if stored.observed is None else padded(stored.observed, n_arms, UNOBSERVED)
        ),
        "activated": _same(sent.activated, stored.activated),
        "unavailable": _same(sent.unavailable, stored.unavailable),
        "budget": (decided.usual_budget if sent.budget is None else sent.budget) == decided.budget,
    }
    if differing := [field for field, same in agreement.items() if not same]:
        expected = edit.deployment.memory.step
        raise Conflict(
            f"step: {step} was already decided, with other {' and '.join(differing)}. The next step is {expected}."
            + " To decide this one anew, take it back first." * (step == expected - 1),
            expected_step=expected,
        )
    return decided


def _decide_next(deployment: Deployment, observation: Observation) -> Decided:
    memory, n_arms = deployment.memory, len(observation.states)
    step, started = memory.step, time.perf_counter()
    decision = deployment.learner.decide(observation)
    if decision.replanned and memory.plan:
        telemetry.record_solve(time.perf_counter() - started, memory.plan.fallback)
    assert observation.rewards is not None
    rewarded = ~np.isnan(observation.rewards)
    return Decided(
        step,
        observation.states,
        observation.observed,
        rewarded,
        observation.rewards[rewarded],
        activated=None if observation.activated is None else mask_of(observation.activated, n_arms),
        unavailable=None if observation.unavailable is None else mask_of(observation.unavailable, n_arms),
        budget=memory.budget if observation.budget is None else observation.budget,
        usual_budget=memory.budget,
        activate=mask_of(decision.activate, n_arms),
        forced=mask_of(decision.forced, n_arms),
        rules=decision.rules if decision.rules.max(initial=0) > FOR_FLOOR else None,
        replanned=decision.replanned,
    )


def step_asked(deployment: Deployment, step: int | None) -> int:
    expected = deployment.memory.step
    if step is not None and step > expected:
        raise Conflict(f"step: {step} lies in the future. The next step is {expected}.", expected_step=expected)
    return expected if step is None else step


def decide_observed(
    edit: Edit, step: int, observation: Observation, dry_run: bool, also: Sequence[Event] = ()
) -> Decided:
    """`also` is committed together with a new step."""
    deployment, old_plan = edit.deployment, edit.deployment.memory.plan
    if step < deployment.memory.step:
        return _repeat(edit, step, observation)
    _check(deployment, observation)
    if dry_run:
        return _decide_next(deployment.copy(), observation)
    for event in also:
        event.apply(deployment)
    decided = _decide_next(deployment, observation)
    edit.commit(*also, decided, stored=None if deployment.memory.plan is old_plan else "plan")
    return decided


def decide_step(registry: Registry, request: DecideRequest) -> Decision:
    def action(edit: Edit) -> Decision:
        deployment, step = edit.deployment, step_asked(edit.deployment, request.step)
        decided = decide_observed(edit, step, _read(deployment, request), request.dry_run)
        answer = answer_to(decided, deployment.settings, deployment.roster)
        if not request.dry_run:
            return answer
        return CheckedDecision(
            **answer,
            dry_run=True,
            understood=understood(decided, deployment.settings),
            warnings=repeats(edit.log, decided),
        )

    return registry.edit(request.deployment, action, None if request.dry_run else request.step)
