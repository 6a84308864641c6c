"""Removing a deployment with its whole log."""

from fairrmab.deployments.state.loading import head_of
from fairrmab.deployments.state.registry import Registry


def delete(registry: Registry, deployment_id: str) -> None:
    with registry.journal() as journal:
        journal.delete(head_of(journal, deployment_id).deployment)
    registry.forget(deployment_id)
