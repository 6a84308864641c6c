"""Retiring an arm. Its record stays, and being listed again does not bring it back."""

import numpy as np

from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.commands.calendars import pass_ended_periods
from fairrmab.deployments.log.events import Retired
from fairrmab.store.journal import Change


def retire_arm(registry: Registry, deployment_id: str, arm_id: str) -> None:
    def action(edit: Edit) -> None:
        arm = edit.deployment.roster.position_of(arm_id, edit.deployment.setup.n_arms)
        if arm not in edit.deployment.retired_by_name and arm not in edit.deployment.roster.erased:
            pass_ended_periods(edit)
            edit.carry_out(Retired(np.array([arm])), change=Change("arm_retired", arm=arm))

    registry.edit(deployment_id, action)
