"""Builds a deployment from a snapshot, and the rows and changes after it. The advice is always that which was given."""

from collections.abc import Container
from dataclasses import replace

from fairrmab.deployments.log import codec
from fairrmab.deployments.log.events import RewardsAdded
from fairrmab.deployments.log.reading import Log
from fairrmab.deployments.scope import check_in_scope, no_such_deployment
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.learner import Planner
from fairrmab.engine.record.row import Row
from fairrmab.store.journal import Head, Journal


def _stored_plan(log: Log, revision: int) -> Planner:
    plan = codec.read_plan(log.journal.checkpoints.read(log.head.deployment, revision))
    return lambda *_: plan


def add_late_rewards(log: Log, deployment: Deployment) -> None:
    """Those of its closed steps that it has not had. The rows that it is yet to count have theirs in them."""
    record = deployment.record
    for _, event in log.between(range(deployment.rewards_up_to + 1, log.head.revision + 1), RewardsAdded):
        if event.step < record.latest.step:
            record.add_late_rewards(log.step(event.step).row, event.rewarded_arms)
    deployment.rewards_up_to = log.head.revision


def replay(
    log: Log, deployment: Deployment, span: range, stored_plans: Container[int] = (), planner: Planner | None = None
) -> None:
    """Take it through these revisions. A step without a stored plan asks the `planner`, if there is one."""
    learner, record = deployment.learner, deployment.record
    add_late_rewards(log, deployment)
    if record.step:
        record.latest = log.row_of(record.step - 1, record.setup.n_arms)
    for revision, found in log.within(span, record.step, record.setup.n_arms):
        if not isinstance(found, Row):
            found.apply(deployment)
        elif revision in stored_plans:
            learner.retrace(found, _stored_plan(log, revision))
            deployment.plans_since_snapshot += 1
        else:
            learner.retrace(found, planner)


def restored(log: Log, revision: int) -> Deployment:
    """From the snapshot at that revision, or from nothing at 0. Its latest row is yet to be read, by `replay`."""
    journal, key = log.journal, log.head.deployment
    settings = codec.read_settings(journal.creation(key))
    if revision:
        return codec.read_snapshot(journal.checkpoints.read(key, revision), settings, log.head)
    return replace(Deployment.empty(settings, journal.first_budget(key)), head=log.head)


def head_of(journal: Journal, deployment_id: str) -> Head:
    check_in_scope(deployment_id)
    if head := journal.head(deployment_id):
        return head
    raise no_such_deployment(deployment_id)


def caught_up(journal: Journal, deployment_id: str, cached: Deployment | None) -> Deployment:
    """At its head. It goes on from the cached one, unless a snapshot is nearer or the past has changed."""
    with journal.session.reading():
        head = head_of(journal, deployment_id)
        start = cached.head.revision if cached else 0
        if cached and head.snapshot_revision <= start and journal.unchanged_up_to(cached.head, head) >= start:
            log = Log(journal, head, cached.settings)
        else:
            log = Log(journal, head, codec.read_settings(journal.creation(head.deployment)))
            start = head.snapshot_revision
            cached = restored(log, start)
        replay(log, cached, range(start + 1, head.revision + 1), journal.checkpoints.revisions(head.deployment, "plan"))
    cached.head = head
    return cached
