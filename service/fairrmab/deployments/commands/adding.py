"""Adds people to the latest list once it is made. They stand on it as reserves do, so no call is assumed."""

from collections.abc import Sequence

import numpy as np

from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log.events import Reported
from fairrmab.deployments.log.reading import Step
from fairrmab.deployments.state.callers import capacities_from
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.arrays import Ints, padded
from fairrmab.engine.estimation.counts import NOT_ENROLLED
from fairrmab.engine.floors.team.shifts import Shifts
from fairrmab.errors import Conflict, Invalid
from fairrmab.store.journal import Change
from fairrmab.wording.message import Message


def _callers_for(deployment: Deployment, step: Step, arms: Ints) -> list[str] | None:
    setup = deployment.setup
    if setup.team is None or step.decided.callers is None:
        return None
    with_leave = capacities_from(setup.rules.callers, deployment.calendar, step.row.step)
    shifts = Shifts.of(setup.team, with_leave, step.decided.options.capacities, setup.budget)
    if names := deployment.roster.names(arms[~shifts.served[arms]]):
        raise Invalid(Message("included_have_no_caller", names=names))
    ids = {caller.number: caller.id for caller in setup.rules.callers}
    numbers = shifts.beyond_capacity(arms, padded(deployment.record.last_callers, setup.n_arms))
    return [ids[number] for number in numbers.tolist()]


def add_to_list(registry: Registry, deployment_id: str, step: int, names: Sequence[str]) -> None:
    def action(edit: Edit) -> None:
        deployment, roster = edit.deployment, edit.deployment.roster
        row = deployment.record.latest
        if step != row.step or row.listless:
            raise Conflict(Message("changed_since_shown"))
        arms = np.unique(deployment.with_other_ids().roster.locate(names, "include"))
        arms = arms[~row.listed[arms]]
        if not len(arms):
            return
        if gone := roster.names(arms[~deployment.setup.enrolled[arms]]):
            raise Invalid(Message("included_has_retired", name=gone[0]))
        if newcomers := roster.names(arms[row.sent[arms] == NOT_ENROLLED]):
            raise Invalid(Message("added_joined_since", name=newcomers[0]))
        if away := roster.names(arms[~deployment.setup.available(row.unavailable)[arms]]):
            raise Invalid(Message("included_is_unavailable", name=away[0]))
        added = Reported(step, added_arms=arms, added_callers=_callers_for(deployment, edit.log.step(step), arms))
        edit.amend([added], Change("added_to_list", {"count": len(arms)}, step))

    registry.edit(deployment_id, action)
