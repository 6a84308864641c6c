"""Removing a deployment with its whole log."""

from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log.replaying import head_of


def delete(registry: Registry, deployment_id: str) -> None:
    with registry.journal() as journal:
        journal.delete(head_of(journal, deployment_id).deployment)
    registry.forget(deployment_id)
    registry.database.empty_the_wal()
