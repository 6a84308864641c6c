"""Saves the ticks that callers make on a step's list: who was reached, their state and their reward.

Several callers may tick off one list, each a few arms at a time. Until everyone on it has a tick, the others are
assumed to have been reached. The last tick confirms the step.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fairrmab.contract.requests import Feedback
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.commands.feedback import check_decided, take_feedback
from fairrmab.deployments.commands.rewards import check_rewards
from fairrmab.deployments.commands.states import check_activated
from fairrmab.deployments.log.events import Ticked
from fairrmab.deployments.log.ticks import NOT_REACHED, NOT_TICKED, REACHED, Ticks, ticks_of
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.arrays import Ints
from fairrmab.engine.record.row import Observation, Row
from fairrmab.errors import Conflict
from fairrmab.wording.message import Message


class Tick(NamedTuple):
    """One cell that a caller changed."""

    arm: int
    field: str  # of `Ticks`
    shown: float  # what the cell held when the caller saw it
    chosen: float


def _same(first: float, second: float) -> bool:
    return bool(first == second or (np.isnan(first) and np.isnan(second)))


def _enter(deployment: Deployment, ticks: Ticks, changed: Sequence[Tick]) -> None:
    """Writes into `ticks`. It refuses a cell that someone else has changed to another value since it was shown."""
    roster = deployment.roster
    overtaken = []
    for tick in changed:
        cells = getattr(ticks, tick.field)
        is_free = _same(cells[tick.arm], tick.shown) or _same(cells[tick.arm], tick.chosen)
        if tick.arm in roster.erased or not is_free:
            overtaken.append(roster.ids[tick.arm])
        cells[tick.arm] = tick.chosen
    if overtaken:
        raise Conflict(Message("ticks_overtaken", names=overtaken))
    if not deployment.settings.rules.passive_rewards:
        # An arm that was not reached loses its reward. One that was typed just now stays, so that it is refused.
        loses_reward = ticks.reached == NOT_REACHED
        loses_reward[[tick.arm for tick in changed if tick.field == "rewards"]] = False
        ticks.rewards[loses_reward] = np.nan


def _unticked(deployment: Deployment, row: Row, ticks: Ticks) -> Ints:
    return ticks.missing(row.allocation.activate, deployment.roster.erased)


def _reached(deployment: Deployment, row: Row, ticks: Ticks, unticked: int) -> Ints:
    """Who was reached, if those on the list who have no tick get the tick `unticked`."""
    reached = ticks.reached.copy()
    reached[_unticked(deployment, row, ticks)] = unticked
    return np.flatnonzero(reached == REACHED)


def with_ticks(edit: Edit, step: int, observation: Observation, unticked: int) -> Observation:
    """The request for this step, confirming the one before from its ticks. The request's own rewards go first."""
    before = edit.log.step(step - 1)
    ticks = ticks_of(edit.log, before, len(observation.states))
    rewards = ticks.rewards
    if observation.rewards is not None:
        rewards = np.where(np.isnan(observation.rewards), rewards, observation.rewards)
    return observation._replace(activated=_reached(edit.deployment, before.row, ticks, unticked), rewards=rewards)


def _check(deployment: Deployment, row: Row, ticks: Ticks) -> None:
    """A reward that was reported in another way is not refused for lack of a tick."""
    reached = np.flatnonzero(ticks.reached == REACHED)
    check_activated(deployment, row.step, reached, row.states)
    rewarded_without_tick = (ticks.reached == NOT_TICKED) & (row.actions > 0) & ~np.isnan(row.all_rewards)
    may_earn = np.union1d(reached, np.flatnonzero(rewarded_without_tick))
    check_rewards(deployment, row._replace(rewards=None).with_report(ticks.rewards, None, may_earn))


def _feedback_on_states(deployment: Deployment, row: Row, ticks: Ticks) -> Feedback:
    """With the states that the ticks change. It is a correction where one of them was known."""
    arms = np.flatnonzero(ticks.states != row.states)
    labels = [deployment.settings.state_label(code) for code in ticks.states[arms].tolist()]
    states = dict(zip(deployment.roster.names(arms), labels, strict=True))
    return Feedback.model_construct(step=row.step, states=states, correct=bool((row.states[arms] >= 0).any()))


def _save_unfinished(edit: Edit, row: Row, ticks: Ticks, changed: Sequence[Tick]) -> None:
    """States and failed calls count at once. Rewards wait with the ticks until the step is confirmed."""
    deployment = edit.deployment
    feedback = _feedback_on_states(deployment, row, ticks)
    feedback.activated = deployment.roster.names(_reached(deployment, row, ticks, unticked=REACHED))
    if not deployment.settings.rules.passive_rewards:
        losing_reward = np.flatnonzero((ticks.reached == NOT_REACHED) & ~np.isnan(row.all_rewards))
        if len(losing_reward):
            feedback.rewards = dict.fromkeys(deployment.roster.names(losing_reward), None)
            feedback.correct = True
    arms = np.unique([tick.arm for tick in changed]).astype(np.int64)
    event = Ticked(step=row.step, arms=arms, reached=ticks.reached[arms], rewards=ticks.rewards[arms])
    take_feedback(edit, feedback, also=[event], confirms=False)


def _confirm(edit: Edit, row: Row, ticks: Ticks) -> None:
    roster = edit.deployment.roster
    known = row.all_rewards
    arms = np.flatnonzero(~np.isclose(ticks.rewards, known, rtol=0, atol=0, equal_nan=True))
    rewards = [None if np.isnan(reward) else reward for reward in ticks.rewards[arms].tolist()]
    feedback = _feedback_on_states(edit.deployment, row, ticks)
    feedback.rewards = dict(zip(roster.names(arms), rewards, strict=True))
    feedback.activated = roster.names(np.flatnonzero(ticks.reached == REACHED))
    replaces_a_reward = not np.isnan(known[arms]).all()
    if row.confirmed or replaces_a_reward:
        feedback.correct = True
    take_feedback(edit, feedback)


def tick_off(registry: Registry, deployment_id: str, step: int, changed: Sequence[Tick]) -> bool:
    """Tells whether the step is confirmed after these ticks."""

    def action(edit: Edit) -> bool:
        deployment = edit.deployment
        check_decided(deployment, step)
        stored = edit.log.step(step)
        row = stored.row.grown(deployment.setup.n_arms)
        ticks = ticks_of(edit.log, stored, deployment.setup.n_arms)
        _enter(deployment, ticks, changed)
        _check(deployment, row, ticks)
        is_complete = not len(_unticked(deployment, row, ticks))
        if is_complete:
            _confirm(edit, row, ticks)
        elif changed:
            _save_unfinished(edit, row, ticks, changed)
        return is_complete

    return registry.edit(deployment_id, action)
