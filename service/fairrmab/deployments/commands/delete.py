"""Removing a deployment with its whole log."""

from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.commands.keys import revoke_callers_keys
from fairrmab.deployments.log.replaying import head_of


def delete(registry: Registry, deployment_id: str) -> None:
    with registry.journal() as journal:
        head = head_of(journal, deployment_id)
        with journal.session.writing():
            journal.delete(head.deployment)
            revoke_callers_keys(journal.session, deployment_id)
    registry.forget(deployment_id)
    registry.database.empty_the_wal()
