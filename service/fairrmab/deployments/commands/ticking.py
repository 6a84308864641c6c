"""Saves the ticks that callers make on a step's list: who was reached, their state and their reward.

Ticks are feedback like any other. Several callers may tick off one list, so each tick comes with what its cell showed,
and is refused if someone else has changed that cell since.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from fairrmab.contract.requests import Feedback
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.commands.calendars import step_to_report_on
from fairrmab.deployments.commands.calls import open_calls
from fairrmab.deployments.commands.feedback import take_feedback
from fairrmab.deployments.commands.step_request import row_of
from fairrmab.deployments.reports.weeks import Ticks
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.floors.ledger import FAILED, REACHED, UNKNOWN
from fairrmab.errors import Conflict
from fairrmab.wording.message import Message


class Tick(NamedTuple):
    """One cell that a caller changed."""

    arm: int
    field: Literal["reached", "states", "rewards"]  # of `Ticks`
    shown: float  # what the cell held when the caller saw it
    chosen: float


def _same(first: float, second: float) -> bool:
    return bool(first == second or (np.isnan(first) and np.isnan(second)))


def _check_not_overtaken(deployment: Deployment, stored: Ticks, changed: Sequence[Tick]) -> None:
    overtaken = []
    for tick in changed:
        cell = getattr(stored, tick.field)[tick.arm]
        is_free = _same(cell, tick.shown) or _same(cell, tick.chosen)
        if tick.arm in deployment.roster.erased or not is_free:
            overtaken.append(deployment.roster.ids[tick.arm])
    if overtaken:
        raise Conflict(Message("ticks_overtaken", names=overtaken))


def _replaces_something(tick: Tick, is_latest: bool) -> bool:
    """While its list is the latest, reaching someone who had not answered is a further try."""
    if tick.field == "rewards":
        return not np.isnan(tick.shown)
    if tick.field == "reached" and is_latest and tick.shown == FAILED and tick.chosen == REACHED:
        return False
    return tick.shown >= 0


def _as_feedback(deployment: Deployment, step: int, changed: Sequence[Tick]) -> Feedback:
    outcomes: dict[str, bool | None] = {}
    states: dict[str, str | None] = {}
    rewards: dict[str, float | None] = {}
    for tick in changed:
        name = deployment.roster.ids[tick.arm]
        if tick.field == "reached":
            outcomes[name] = None if tick.chosen == UNKNOWN else tick.chosen == REACHED
        elif tick.field == "states":
            states[name] = deployment.settings.state_label(int(tick.chosen))
        else:
            rewards[name] = None if np.isnan(tick.chosen) else tick.chosen
    is_latest = step == deployment.record.latest.step
    correct = any(_replaces_something(tick, is_latest) for tick in changed)
    return Feedback.model_construct(step=step, outcomes=outcomes, states=states, rewards=rewards, correct=correct)


def tick_off(registry: Registry, deployment_id: str, step: int, changed: Sequence[Tick]) -> bool:
    """Tells whether everyone on the list has a tick after these."""

    def action(edit: Edit) -> bool:
        step_to_report_on(edit, step, date=None)
        _check_not_overtaken(edit.deployment, Ticks.of(row_of(edit, step), edit.deployment.timeline), changed)
        take_feedback(edit, _as_feedback(edit.deployment, step, changed))
        return not len(open_calls(edit.deployment, row_of(edit, step)))

    return registry.edit(deployment_id, action)
