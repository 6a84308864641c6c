"""Ticking off a step's list, a few rows at a time and by several callers. The last tick confirms the step."""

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
from fairrmab.deployments.log.reading import Step
from fairrmab.deployments.log.ticks import NOT_REACHED, NOT_TICKED, REACHED, Ticks, ticks_of
from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.record.row import Observation
from fairrmab.errors import Conflict, Said


class Tick(NamedTuple):
    """One cell that a caller changed."""

    arm: int
    field: str  # of `Ticks`
    shown: float
    chosen: float


def _alike(first: float, second: float) -> bool:
    return bool(first == second or (np.isnan(first) and np.isnan(second)))


def _enter(edit: Edit, ticks: Ticks, changed: Sequence[Tick]) -> None:
    """A cell that someone else has changed since it was shown is not written over."""
    roster, overtaken = edit.deployment.roster, []
    for arm, field, shown, chosen in changed:
        cells = getattr(ticks, field)
        if arm in roster.erased or not (_alike(cells[arm], shown) or _alike(cells[arm], chosen)):
            overtaken.append(roster.ids[arm])
        cells[arm] = chosen
    if overtaken:
        raise Conflict(Said("Some of these were changed meanwhile.", "ticks_overtaken", names=overtaken))
    typed = [tick.arm for tick in changed if tick.field == "rewards"]
    if not edit.deployment.settings.rules.passive_rewards:
        ticks.rewards[np.setdiff1d(np.flatnonzero(ticks.reached == NOT_REACHED), typed).astype(np.int64)] = np.nan


def _outcomes(edit: Edit, step: Step, ticks: Ticks, unticked: int) -> tuple[Ints, Floats]:
    """Who was reached and what they earned, where the `unticked` on the list are taken so."""
    reached = ticks.reached.copy()
    reached[ticks.missing(step.row.allocation.activate, edit.deployment.roster.erased)] = unticked
    return np.flatnonzero(reached == REACHED), ticks.rewards


def with_ticks(edit: Edit, step: int, observation: Observation, unticked: int) -> Observation:
    """The request for this step, confirming the one before from its ticks. What it says itself goes first."""
    before = edit.log.step(step - 1)
    activated, rewards = _outcomes(edit, before, ticks_of(edit.log, before, len(observation.states)), unticked)
    if (sent := observation.rewards) is not None:
        rewards = np.where(np.isnan(sent), rewards, sent)
    return observation._replace(activated=activated, rewards=rewards)


def tick_off(registry: Registry, deployment_id: str, step: int, changed: Sequence[Tick]) -> bool:
    """Tells whether the step is now confirmed. Until then, whoever has no tick is assumed to be reached."""

    def action(edit: Edit) -> bool:
        check_decided(deployment := edit.deployment, step)
        found, n_arms, ids = edit.log.step(step), deployment.setup.n_arms, deployment.roster.ids
        row, ticks, labels = found.row.grown(n_arms), ticks_of(edit.log, found, n_arms), deployment.settings.states
        _enter(edit, ticks, changed)
        activated, rewards = _outcomes(edit, found, ticks, NOT_TICKED)
        check_activated(deployment, step, activated, row.states)
        still_open = np.flatnonzero((ticks.reached == NOT_TICKED) & (row.actions > 0) & ~np.isnan(row.all_rewards))
        check_rewards(deployment, row._replace(rewards=None).told(rewards, None, np.union1d(activated, still_open)))
        seen = np.flatnonzero(ticks.states != row.states).tolist()
        states = {ids[arm]: labels[ticks.states[arm]] if ticks.states[arm] >= 0 else None for arm in seen}
        feedback = Feedback.model_construct(step=step, states=states, correct=bool((row.states[seen] >= 0).any()))
        if len(ticks.missing(row.allocation.activate, deployment.roster.erased)):
            if len(arms := np.unique([tick.arm for tick in changed]).astype(np.int64)):
                feedback.activated = deployment.roster.names(_outcomes(edit, found, ticks, REACHED)[0])
                if not deployment.settings.rules.passive_rewards:
                    lost = np.flatnonzero((ticks.reached == NOT_REACHED) & ~np.isnan(row.all_rewards))
                    feedback.rewards = dict.fromkeys(deployment.roster.names(lost)) or None
                    feedback.correct |= bool(len(lost))
                event = Ticked(step, arms, ticks.reached[arms], ticks.rewards[arms])
                take_feedback(edit, feedback, also=[event], confirms=False)
            return False
        earned = np.flatnonzero(~np.isclose(rewards, row.all_rewards, 0, 0, equal_nan=True)).tolist()
        feedback.rewards = {ids[arm]: None if np.isnan(rewards[arm]) else float(rewards[arm]) for arm in earned}
        feedback.activated = deployment.roster.names(activated)
        feedback.correct |= row.confirmed or not np.isnan(row.all_rewards[earned]).all()
        take_feedback(edit, feedback)
        return True

    return registry.edit(deployment_id, action)
