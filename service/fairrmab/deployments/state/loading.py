"""Builds a deployment from what is stored: its snapshot, and the events and plans after it."""

from collections.abc import Iterator

import numpy as np

from fairrmab.deployments.scope import check_in_scope, no_such_deployment
from fairrmab.deployments.state import codec
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.events import Decided
from fairrmab.deployments.state.steplog import steps_per_read
from fairrmab.deployments.state.upgrades import RECOUNTED, upgraded
from fairrmab.engine.floors.ledger import COLUMNS
from fairrmab.engine.memory import Memory
from fairrmab.store.journal import Entry, Head, Journal


def entries_between(journal: Journal, key: int, after: int, up_to: int, n_arms: int) -> Iterator[Entry]:
    """Read a few at a time."""
    for revision in range(after, up_to, batch := steps_per_read(n_arms)):
        yield from journal.between(key, revision, min(revision + batch, up_to))


def _recount(journal: Journal, deployment: Deployment, revision: int) -> None:
    """Complete a snapshot of format 1, which lacks some counts, by playing the log up to it."""
    memory = deployment.memory
    replayed = Deployment.empty(deployment.settings, memory.budget)
    for entry in entries_between(journal, deployment.head.deployment, 0, revision, memory.n_arms):
        codec.read_event(entry).apply(replayed)
    memory.ledger = np.hstack([memory.ledger, replayed.memory.ledger[:, memory.ledger.shape[1] :]])
    for name in RECOUNTED:
        setattr(memory, name, getattr(replayed.memory, name))


def from_snapshot(journal: Journal, head: Head, revision: int) -> Deployment:
    settings = codec.read_settings(journal.creation(head.deployment))
    deployment = codec.read_snapshot(journal.checkpoints.read(head.deployment, revision), settings, head)
    if deployment.memory.ledger.shape[1] < COLUMNS:
        _recount(journal, deployment, revision)
    return deployment


def apply_with_plan(journal: Journal, deployment: Deployment, decided: Decided, revision: int) -> None:
    """Apply a step, and the plan that it made."""

    def install(memory: Memory) -> bool:
        codec.load_plan(upgraded("plan", journal.checkpoints.read(deployment.head.deployment, revision)), deployment)
        return decided.replanned

    decided.apply(deployment, install)
    deployment.plans_since_snapshot += 1


def head_of(journal: Journal, deployment_id: str) -> Head:
    check_in_scope(deployment_id)
    if head := journal.head(deployment_id):
        return head
    raise no_such_deployment(deployment_id)


def caught_up(journal: Journal, deployment_id: str, cached: Deployment | None) -> Deployment:
    with journal.session.reading():
        head = head_of(journal, deployment_id)
        key, tail = head.deployment, []
        if cached and cached.head.deployment == key and head.snapshot_revision <= cached.head.revision:
            tail = list(journal.between(key, cached.head.revision, head.revision))
        if not (cached and tail and tail[0].parent_stamp == cached.head.stamp):
            cached = from_snapshot(journal, head, head.snapshot_revision)
            tail = list(journal.between(key, head.snapshot_revision, head.revision))
        planned = journal.checkpoints.revisions(key, "plan")
        for entry in tail:
            if entry.revision in planned:
                apply_with_plan(journal, cached, codec.read_event(entry), entry.revision)
            else:
                codec.read_event(entry).apply(cached)
    cached.head = head
    return cached
