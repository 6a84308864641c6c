"""Deciding a step, and crediting rewards that come late."""

import time
from collections.abc import Mapping

import numpy as np

from fairrmab import telemetry
from fairrmab.contract.answers import Decision, FeedbackReceipt
from fairrmab.contract.requests import DecideRequest, Feedback
from fairrmab.deployments.checks import check_distinct, reward_fault
from fairrmab.deployments.events import Credited, Decided, mask_of
from fairrmab.deployments.registry import Registry, Turn
from fairrmab.deployments.state import Deployment
from fairrmab.deployments.steplog import answer_to, settled_steps, stored_decision
from fairrmab.engine.arrays import AnyArray, Codes, Floats, Ints, padded
from fairrmab.engine.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.learner import Observation
from fairrmab.errors import Conflict, Invalid, quoted


def _read_states(deployment: Deployment, given: Mapping[str, str | int | None]) -> Codes:
    arms, settings = deployment.roster.locate(given, "states"), deployment.settings
    try:
        codes = bytes(map(settings.state_bytes.__getitem__, given.values()))
    except KeyError:
        name = next(name for name, label in given.items() if label not in settings.state_bytes)
        raise Invalid(
            f"states: {quoted(given[name])} for arm {quoted(name)} is not a state. "
            f"The states are {', '.join(map(quoted, settings.states))}."
        ) from None
    states = np.where(deployment.memory.enrolled, np.int8(UNOBSERVED), np.int8(NOT_ENROLLED))
    states[arms] = np.frombuffer(codes, np.int8)
    return states


def _read_rewards(deployment: Deployment, given: Mapping[str, float | None]) -> Floats:
    rewards = np.full(deployment.memory.n_arms, np.nan)
    rewards[deployment.roster.locate(given, "rewards")] = np.array(list(given.values()), np.float64)
    return rewards


def _read_arms(deployment: Deployment, names: list[str] | None, field: str) -> Ints | None:
    if names is None:
        return None
    check_distinct(names, field)
    return np.sort(deployment.roster.locate(names, field))


def _read(deployment: Deployment, request: DecideRequest) -> Observation:
    """Names become positions. Whether they fit this step is checked apart, since a retry needs no such check."""
    return Observation(
        _read_states(deployment, request.states),
        _read_rewards(deployment, request.rewards or {}),
        _read_arms(deployment, request.activated, "activated"),
        _read_arms(deployment, request.unavailable or None, "unavailable"),
        request.budget,
    )


def _check_rewards(deployment: Deployment, step: int, rewards: Floats, states: Codes, actions: Codes) -> None:
    rules, ids = deployment.settings.rules, deployment.roster.ids
    arms = (rewards == rewards).nonzero()[0]
    if not len(arms):
        return
    if rules.state_rewards is not None:
        raise Invalid("rewards: this deployment has state_rewards, so it takes no rewards. Leave them out.")
    if (outside := states[arms] == NOT_ENROLLED).any():
        raise Invalid(f"rewards: arm {quoted(ids[arms[outside][0]])} was not enrolled in step {step}. Leave it out.")
    if fault := reward_fault(rules, rewards[arms], actions[arms]):
        arm = arms[fault[0]]
        raise Invalid(f"rewards: {rewards[arm]:g} for arm {quoted(ids[arm])} in step {step} {fault[1]}")


def _check_agreement(deployment: Deployment, step: int, rewards: Floats, known: Floats) -> None:
    if (differs := np.abs(rewards - known) > 0).any():
        arm = int(differs.argmax())
        raise Conflict(
            f"rewards: arm {quoted(deployment.roster.ids[arm])} already has the reward {known[arm]:g} for step {step}, "
            f"not {rewards[arm]:g}. A reward cannot be changed; leave it out."
        )


def _check(deployment: Deployment, observation: Observation) -> None:
    memory, ids = deployment.memory, deployment.roster.ids
    rewards, activated, before = observation.rewards, observation.activated, memory.step - 1
    assert rewards is not None
    if (retired := (observation.states != NOT_ENROLLED) > memory.enrolled).any():
        raise Invalid(f"states: arm {quoted(ids[retired.argmax()])} has retired. Leave it out, or add it again.")
    if before < 0 and not (np.isnan(rewards).all() and (activated is None or not len(activated))):
        raise Invalid("rewards and activated describe the step before, and step 0 has none. Leave them out.")
    actions = memory.actions
    if activated is not None:
        if len(outside := activated[memory.states[activated] == NOT_ENROLLED]):
            raise Invalid(f"activated: arm {quoted(ids[outside[0]])} was not enrolled in step {before}. Leave it out.")
        actions = mask_of(activated, memory.n_arms).view(np.int8)
    if len(memory.early_rewards):
        _check_agreement(deployment, before, rewards, memory.early_rewards)
        rewards = np.fmax(rewards, memory.early_rewards)
    _check_rewards(deployment, before, rewards, memory.states, actions)


def _same(first: AnyArray | None, second: AnyArray | None) -> bool:
    if first is None or second is None:
        return first is second
    return np.array_equal(first, second, equal_nan=True)


def _repeat(turn: Turn, step: int, sent: Observation) -> Decided:
    """The stored step, if the request says what it said then. The roster may have changed since."""
    decided = stored_decision(turn.journal, turn.deployment.head.deployment, step)
    stored, n_arms = decided.observation(), len(sent.states)
    agreement = {
        "states": _same(sent.states.clip(UNOBSERVED), padded(stored.states, n_arms, UNOBSERVED).clip(UNOBSERVED)),
        "rewards": _same(sent.rewards, padded(decided.earlier_rewards(), n_arms, np.nan)),
        "activated": _same(sent.activated, stored.activated),
        "unavailable": _same(sent.unavailable, stored.unavailable),
        "budget": (decided.usual_budget if sent.budget is None else sent.budget) == decided.budget,
    }
    if differing := [field for field, same in agreement.items() if not same]:
        expected = turn.deployment.memory.step
        raise Conflict(
            f"step: {step} was already decided, with other {' and '.join(differing)}. The next step is {expected}.",
            expected_step=expected,
        )
    return decided


def _decide_next(turn: Turn, observation: Observation) -> Decided:
    memory, n_arms = turn.deployment.memory, len(observation.states)
    step, old_plan, started = memory.step, memory.plan, time.perf_counter()
    decision = turn.deployment.learner.decide(observation)
    if decision.replanned and memory.plan:
        telemetry.record_solve(time.perf_counter() - started, memory.plan.fallback)
    assert observation.rewards is not None
    rewarded = observation.rewards == observation.rewards
    decided = Decided(
        step,
        observation.states,
        rewarded,
        observation.rewards[rewarded],
        activated=None if observation.activated is None else mask_of(observation.activated, n_arms),
        unavailable=None if observation.unavailable is None else mask_of(observation.unavailable, n_arms),
        budget=memory.budget if observation.budget is None else observation.budget,
        usual_budget=memory.budget,
        activate=mask_of(decision.activate, n_arms),
        forced=mask_of(decision.forced, n_arms),
        replanned=decision.replanned,
    )
    turn.commit(decided, snapshot=memory.plan is not old_plan)
    return decided


def decide(registry: Registry, request: DecideRequest) -> Decision:
    def action(turn: Turn) -> Decision:
        deployment, expected = turn.deployment, turn.deployment.memory.step
        step = expected if request.step is None else request.step
        if step > expected:
            raise Conflict(f"step: {step} lies in the future. The next step is {expected}.", expected_step=expected)
        observation = _read(deployment, request)
        if step < expected:
            decided = _repeat(turn, step, observation)
        else:
            _check(deployment, observation)
            decided = _decide_next(turn, observation)
        return answer_to(decided, deployment.settings, deployment.roster)

    return registry.take_turn(request.deployment, action, request.step)


def credit_feedback(registry: Registry, deployment_id: str, feedback: Feedback) -> FeedbackReceipt:
    def action(turn: Turn) -> FeedbackReceipt:
        deployment, step = turn.deployment, feedback.step
        expected, n_arms = deployment.memory.step, deployment.memory.n_arms
        if step >= expected:
            raise Conflict(f"step: {step} has not been decided. The next step is {expected}.", expected_step=expected)
        rewards = _read_rewards(deployment, feedback.rewards)
        [settled] = settled_steps(turn.journal, deployment.head.deployment, range(step, step + 1))
        states = padded(settled.decided.states, n_arms, NOT_ENROLLED)
        actions, known = padded(settled.activated.view(np.int8), n_arms), padded(settled.rewards, n_arms, np.nan)
        _check_rewards(deployment, step, rewards, states, actions)
        _check_agreement(deployment, step, rewards, known)
        given = ~np.isnan(rewards)
        arms = np.flatnonzero(given & np.isnan(known))
        if len(arms):
            turn.carry_out(Credited(step, arms, states[arms], actions[arms], rewards[arms]))
        return {"step": step, "credited": len(arms), "already_known": int(given.sum()) - len(arms)}

    return registry.take_turn(deployment_id, action)
