"""Retiring an arm. Its record stays, and being listed again does not bring it back."""

import numpy as np

from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.commands.calendars import pass_ended_periods
from fairrmab.deployments.log.events import Retired
from fairrmab.engine.arrays import Ints
from fairrmab.store.journal import Change


def retire(edit: Edit, arms: Ints) -> None:
    """By name, so that no roster brings them back."""
    arms = np.setdiff1d(arms, [*edit.deployment.retired_by_name, *edit.deployment.roster.erased]).astype(np.int64)
    if not len(arms):
        return
    pass_ended_periods(edit)
    change = Change("arm_retired", arm=int(arms[0]))
    if len(arms) > 1:
        counts = {"added": 0, "updated": 0, "resumed": 0, "retired": len(arms)}
        change = Change("arms_changed", {"counts": counts, "reach_reset": 0})
    edit.carry_out(Retired(arms), change=change)


def retire_arm(registry: Registry, deployment_id: str, arm_id: str) -> None:
    def action(edit: Edit) -> None:
        retire(edit, np.array([edit.deployment.roster.position_of(arm_id, edit.deployment.setup.n_arms)]))

    registry.edit(deployment_id, action)
