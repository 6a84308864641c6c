"""Changing a running deployment's settings."""

from fairrmab.contract.answers import DeploymentDetails
from fairrmab.deployments.checks import check_floors_fit
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports.listings import details
from fairrmab.deployments.state.events import Rebudgeted
from fairrmab.deployments.state.registry import Edit, Registry


def set_budget(registry: Registry, deployment_id: str, budget: int) -> DeploymentDetails:
    def action(edit: Edit) -> None:
        memory = edit.deployment.memory
        check_floors_fit(memory.min_share[memory.enrolled], budget)
        if budget != memory.budget:
            edit.carry_out(Rebudgeted(budget))

    registry.edit(deployment_id, action)
    return details(registry.standing(deployment_id), Page())
