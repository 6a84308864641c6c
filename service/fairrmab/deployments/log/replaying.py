"""Builds a deployment from a snapshot, and the rows and changes after it. The advice is always that which was given."""

from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import replace

from fairrmab.deployments.log import codec
from fairrmab.deployments.log.events import Dated, RewardsAdded, Scheduled
from fairrmab.deployments.log.reading import Entry, Log, with_changes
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


def walk(
    entries: Iterable[Entry], deployment: Deployment, planner_at: Callable[[int], Planner | None] = lambda _: None
) -> Iterator[Row]:
    """Takes it through rows and changes, and pauses after each step. Every way through the past goes through here."""
    for revision, found in entries:
        if isinstance(found, Row):
            deployment.retrace(found, None if found.listless else planner_at(revision))
            yield deployment.record.latest
        else:
            found.apply(deployment)


def read_latest_row(log: Log, deployment: Deployment) -> None:
    """As it is now. No snapshot has it, and reports may have come since."""
    record = deployment.record
    if record.step:
        record.latest = log.row_of(record.step - 1, record.setup.n_arms)


def replay(
    log: Log, deployment: Deployment, span: range, stored_plans: Container[int] = (), planner: Planner | None = None
) -> None:
    """Take it through these revisions. A step without a stored plan asks the `planner`, if there is one."""

    def planner_at(revision: int) -> Planner | None:
        if revision not in stored_plans:
            return planner
        deployment.plans_since_snapshot += 1
        return _stored_plan(log, revision)

    add_late_rewards(log, deployment)
    read_latest_row(log, deployment)
    first_step = deployment.record.step
    entries = log.within(span, range(first_step, first_step + len(span)), deployment.setup.n_arms)
    for _ in walk(entries, deployment, planner_at):
        pass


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
        tail = range(start + 1, head.revision + 1)
        told_since = (event for _, event in log.between(tail, Scheduled, Dated))
        log = replace(log, timeline=with_changes(cached.timeline, told_since))
        replay(log, cached, tail, journal.checkpoints.revisions(head.deployment, "plan"))
    cached.head = head
    return cached
