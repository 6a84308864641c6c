"""Builds a deployment from what is stored: its snapshot, and the events after it."""

import numpy as np

from fairrmab.deployments.state import codec
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.steplog import steps_per_read
from fairrmab.deployments.state.upgrades import RECOUNTED
from fairrmab.engine.floors.ledger import COLUMNS
from fairrmab.errors import NotFound, quoted
from fairrmab.store.journal import Head, Journal


def _recount(journal: Journal, deployment: Deployment) -> None:
    """Complete a snapshot of format 1, which lacks some counts, by playing the log up to it."""
    memory, head = deployment.memory, deployment.head
    replayed, batch = Deployment.empty(deployment.settings, memory.budget), steps_per_read(memory.n_arms)
    for revision in range(0, head.snapshot_revision, batch):
        for entry in journal.after(head.deployment, revision, min(revision + batch, head.snapshot_revision)):
            codec.read_event(entry).apply(replayed)
    memory.ledger = np.hstack([memory.ledger, replayed.memory.ledger[:, memory.ledger.shape[1] :]])
    for name in RECOUNTED:
        setattr(memory, name, getattr(replayed.memory, name))


def head_of(journal: Journal, deployment_id: str) -> Head:
    if head := journal.head(deployment_id):
        return head
    raise NotFound(f"There is no deployment {quoted(deployment_id)}. Create it with POST /deployments.")


def caught_up(journal: Journal, deployment_id: str, cached: Deployment | None) -> Deployment:
    with journal.session.reading():
        head = head_of(journal, deployment_id)
        key, tail = head.deployment, []
        if cached and cached.head.deployment == key and head.snapshot_revision <= cached.head.revision:
            tail = list(journal.after(key, cached.head.revision))
        if not (cached and tail and tail[0].parent_stamp == cached.head.stamp):
            cached = codec.read_snapshot(journal.snapshot(key), codec.read_settings(journal.creation(key)), head)
            if cached.memory.ledger.shape[1] < COLUMNS:
                _recount(journal, cached)
            tail = list(journal.after(key, head.snapshot_revision))
    for entry in tail:
        codec.read_event(entry).apply(cached)
    cached.head = head
    return cached
