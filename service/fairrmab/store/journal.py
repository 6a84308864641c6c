"""The queries on the deployments, the log of their events, and their changes.

A deployment's events are numbered by *revision*. A writer appends after the head that it knows, and fails with
`Superseded` if another has written meanwhile. So working out a change needs no lock.
"""

import json
import secrets
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import pairwise
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError, IntegrityError

from fairrmab.store import postgres
from fairrmab.store.checkpoints import Checkpoint, Checkpoints
from fairrmab.store.database import Session, error_code
from fairrmab.store.encoding import Fields, pack, unpack
from fairrmab.store.tables import changes, deployments, events

PLAN_IN_ONE_COMMIT = 2000  # arms; a larger one is written ahead, so that it holds up no other writer
_NO_LIMIT = 2**31 - 1


class Superseded(Exception):
    """Another writer got there first."""


class Head(NamedTuple):
    """A point in a deployment's log."""

    deployment: int
    revision: int
    stamp: int
    snapshot_revision: int


class Summary(NamedTuple):
    """How a deployment stood after an event."""

    steps: int
    budget: int
    n_arms: int
    n_within_grace: int
    n_violated: int
    worst_shortfall: float
    total_shortfall: float
    total_reward: float
    details: str | None = None  # JSON; read only with the latest


class Creation(NamedTuple):
    """What is fixed when a deployment is created."""

    id: str
    created_at: float
    digest: str
    settings: dict[str, Any]


class StoredEvent(NamedTuple):
    revision: int
    kind: str
    recorded_at: float
    fields: Fields


class Draft(NamedTuple):
    """An event as it is to be stored."""

    kind: str
    step: int | None
    fields: Mapping[str, Any]
    request: str | None = None  # a digest to find it by


class Retaken(NamedTuple):
    """Snapshots in place of all checkpoints from a revision on. The last is at the head that the events follow."""

    since: int
    snapshots: Mapping[int, list[bytes]]  # by revision
    plans_stand: bool = False


class Change(NamedTuple):
    """What someone did. `wording/changes.py` has each kind's facts."""

    kind: str
    facts: Mapping[str, Any] = {}  # They name no arm.
    step: int | None = None
    arm: int | None = None
    key_name: str | None = None


class StoredChange(NamedTuple):
    revision: int
    recorded_at: float
    next_step: int  # at the time
    change: Change


class Heading(NamedTuple):
    revision: int
    step: int
    recorded_at: float
    kind: str


_CREATION = [deployments.c[name] for name in Creation._fields]
_SUMMARY = [events.c[name] for name in Summary._fields]
_COUNTS = [column for column in _SUMMARY if column.name != "details"]
_OF_KINDS = sa.select(events.c.revision, events.c.kind, events.c.recorded_at, events.c.payload).where(
    events.c.deployment == sa.bindparam("key"), events.c.kind.in_(sa.bindparam("kinds", expanding=True))
)
_OF_STEPS = _OF_KINDS.where(events.c.step >= sa.bindparam("start"), events.c.step < sa.bindparam("stop"))
_OF_REVISIONS = _OF_KINDS.where(events.c.revision > sa.bindparam("after"), events.c.revision <= sa.bindparam("up_to"))
_KEY = sa.select(deployments.c.key).where(deployments.c.id == sa.bindparam("id"))
_HEAD = (
    sa.select(*(events.c[name] for name in Head._fields))
    .where(events.c.deployment == _KEY.scalar_subquery())
    .order_by(events.c.revision.desc())
    .limit(sa.literal_column("1"))
)
_OF_REQUEST = sa.select(*(events.c[name] for name in Heading._fields)).where(
    events.c.deployment == sa.bindparam("key"), events.c.request == sa.bindparam("digest")
)
# Gives NULL, and so fails the insert, unless the event before is the one that the writer knows. It also locks the
# deployment's row before the revision is taken. The foreign key would lock it after, and deadlock with `holding`.
_BEFORE = events.alias("before")
_STAMP_BEFORE = sa.select(_BEFORE.c.stamp).where(
    _BEFORE.c.deployment == sa.bindparam("parent"), _BEFORE.c.revision == sa.bindparam("parent_revision")
)
_PARENT = sa.select(deployments.c.key).where(
    deployments.c.key == sa.bindparam("parent"),
    sa.func.coalesce(_STAMP_BEFORE.scalar_subquery(), 0) == sa.bindparam("known_stamp", type_=sa.BigInteger),
)
_LOCKED_PARENT = _PARENT.with_for_update(read=True, key_share=True)
_APPEND_ON_SQLITE = events.insert().inline().values(deployment=_LOCKED_PARENT.scalar_subquery())
_APPEND_ON_POSTGRES = (
    events.insert().inline().values(deployment=_LOCKED_PARENT.where(sa.text(postgres.LONE_SETTINGS)).scalar_subquery())
)


def _new_stamp() -> int:
    return secrets.randbits(63)


def _heads_after(parent: Head, count: int, after_a_recount: bool, ends_in_a_snapshot: bool) -> list[Head]:
    snapshot_revision = parent.revision if after_a_recount else parent.snapshot_revision
    revisions = range(parent.revision + 1, parent.revision + 1 + count)
    heads = [Head(parent.deployment, revision, _new_stamp(), snapshot_revision) for revision in revisions]
    if ends_in_a_snapshot:
        heads[-1] = heads[-1]._replace(snapshot_revision=heads[-1].revision)
    return heads


def _creation(row: Any) -> Creation:
    return Creation(row.id, row.created_at, row.digest, json.loads(row.settings))


def _event_at(key: int, revision: int) -> sa.Update:
    return events.update().where(events.c.deployment == key, events.c.revision == revision)


class Journal:
    def __init__(self, session: Session) -> None:
        self.session = session
        self.checkpoints = Checkpoints(session)
        self._execute = session.connection.execute

    def head(self, deployment_id: str) -> Head | None:
        if "\0" in deployment_id:  # No id holds a NUL, and PostgreSQL would refuse the query.
            return None
        found = self._execute(_HEAD, {"id": deployment_id}).one_or_none()
        return Head(*found) if found else None

    def holding(self, deployment_id: str) -> AbstractContextManager[None]:
        """A transaction in which no one else can append to this deployment."""
        return self.session.holding(sa.select(deployments.c.key).where(deployments.c.id == deployment_id))

    def creation(self, key: int) -> Creation:
        return _creation(self._execute(sa.select(*_CREATION).where(deployments.c.key == key)).one())

    def add_deployment(self, creation: Creation) -> Head:
        """Its first event must follow in the same transaction."""
        row = creation._asdict() | {"settings": json.dumps(creation.settings)}
        try:
            key = self._execute(deployments.insert().returning(deployments.c.key), row).scalar_one()
        except IntegrityError as error:
            raise Superseded from error
        return Head(key, revision=0, stamp=0, snapshot_revision=0)

    def delete(self, key: int) -> None:
        with self.session.writing():
            self._execute(deployments.delete().where(deployments.c.key == key))
            self.session.ask_for_a_vacuum()

    def _insert(self, parent: Head, head: Head, draft: Draft, summary: Summary, recounted_from: int | None) -> None:
        values = summary._asdict() | {
            "parent": parent.deployment,
            "parent_revision": parent.revision,
            "known_stamp": parent.stamp,
            "parent_stamp": parent.stamp,
            "revision": head.revision,
            "stamp": head.stamp,
            "snapshot_revision": head.snapshot_revision,
            "kind": draft.kind,
            "step": draft.step,
            "request": draft.request,
            "recounted_from": recounted_from,
            "recorded_at": time.time(),
            "payload": pack(draft.fields),
        }
        database = self.session.database
        with database.write_turn:
            self._execute(_APPEND_ON_SQLITE if database.is_sqlite else _APPEND_ON_POSTGRES, values)

    def _add_change(self, head: Head, change: Change) -> None:
        place = {"deployment": head.deployment, "revision": head.revision, "recorded_at": time.time()}
        self._execute(changes.insert(), place | change._asdict() | {"facts": json.dumps(change.facts)})

    def _new_stamps(self, key: int, retaken: Retaken) -> dict[int, int]:
        """By revision. An event's new stamp disowns the checkpoint that it had, and takes in any that was written."""
        kinds = ["snapshot"] if retaken.plans_stand else ["snapshot", "plan"]
        outdated = [at for kind in kinds for at in self.checkpoints.revisions(key, kind) if at >= retaken.since]
        return {revision: _new_stamp() for revision in sorted({*outdated, *retaken.snapshots})}

    def append(
        self,
        parent: Head,
        drafts: Sequence[Draft],
        summary: Summary,
        checkpoint: Checkpoint | None,
        change: Change | None,
        retaken: Retaken | None = None,
    ) -> Head:
        """Commit the events that follow `parent`, all or none. The checkpoint and the change go with the last."""
        key = parent.deployment
        is_snapshot = checkpoint is not None and checkpoint.kind == "snapshot"
        is_small_plan = checkpoint is not None and not is_snapshot and summary.n_arms <= PLAN_IN_ONE_COMMIT
        heads = _heads_after(parent, len(drafts), after_a_recount=bool(retaken), ends_in_a_snapshot=is_snapshot)
        head = heads[-1]
        stamps = self._new_stamps(key, retaken) if retaken else {}
        to_prune = self.checkpoints.places(key) if retaken or is_snapshot else []
        is_one_statement = len(drafts) == 1 and not (change or retaken or is_small_plan)
        try:
            if retaken:
                for revision, parts in retaken.snapshots.items():
                    self.checkpoints.write(key, revision, stamps[revision], Checkpoint("snapshot", parts))
            if checkpoint and not is_small_plan:
                self.checkpoints.write(key, head.revision, head.stamp, checkpoint)
            with nullcontext() if is_one_statement else self.session.writing():
                for (before, own), draft in zip(pairwise([parent, *heads]), drafts, strict=True):
                    self._insert(before, own, draft, summary, retaken.since if retaken else None)
                if checkpoint and is_small_plan:
                    self.checkpoints.write(key, head.revision, head.stamp, checkpoint)
                for revision, stamp in stamps.items():
                    self._execute(_event_at(key, revision).values(stamp=stamp))
                if change:
                    self._add_change(head, change)
        except DBAPIError as error:
            if not isinstance(error, IntegrityError) and error_code(error) != postgres.LOCK_TIMED_OUT:
                raise
            if (checkpoint or retaken) and not self.session.in_transaction:
                self.checkpoints.drop_stamped(key, [head.stamp, *stamps.values()])
            raise Superseded from error
        if to_prune:
            self.checkpoints.prune(key, to_prune)
        return head

    def unchanged_up_to(self, known: Head, head: Head) -> int:
        """The last revision that counts at `head` as it did at an earlier one. 0 where that was another history."""
        later = (events.c.deployment == head.deployment, events.c.revision > known.revision)
        query = sa.select(events.c.parent_stamp, events.c.recounted_from).where(*later).order_by(events.c.revision)
        rows = self._execute(query).all()
        if known != head and not (rows and rows[0].parent_stamp == known.stamp):
            return 0
        return min([known.revision, *(since - 1 for _, since in rows if since)])

    def first_budget(self, key: int) -> int:
        query = sa.select(events.c.budget).where(events.c.deployment == key, events.c.revision == 1)
        return int(self._execute(query).scalar_one())

    def rewrite(self, key: int, revision: int, draft: Draft) -> None:
        """For an erasure alone, since readers count on an event's numbers staying as they are."""
        self._execute(_event_at(key, revision).values(payload=pack(draft.fields)))

    def drop_earlier_details(self, head: Head) -> None:
        """They may name arms and classes, and nothing reads them."""
        earlier = (events.c.deployment == head.deployment, events.c.revision < head.revision)
        self._execute(events.update().where(*earlier, events.c.details.is_not(None)).values(details=None))

    def count_changes(self, head: Head) -> int:
        own = (changes.c.deployment == head.deployment, changes.c.revision <= head.revision)
        return self._execute(sa.select(sa.func.count()).where(*own)).scalar_one()

    def changes(self, key: int, positions: range) -> list[StoredChange]:
        place = (changes.c.revision, changes.c.recorded_at, events.c.steps)
        query = sa.select(*place, *(changes.c[name] for name in Change._fields)).join_from(changes, events)
        query = query.where(changes.c.deployment == key).order_by(changes.c.revision)
        return [
            StoredChange(
                revision=row.revision,
                recorded_at=row.recorded_at,
                next_step=row.steps,
                change=Change(row.kind, json.loads(row.facts), step=row.step, arm=row.arm, key_name=row.key_name),
            )
            for row in self._execute(query.slice(positions.start, positions.stop))
        ]

    def headings(self, key: int, kinds: Collection[str], revisions: range) -> list[Heading]:
        """Of events, in order, without their payloads."""
        query = sa.select(*(events.c[name] for name in Heading._fields))
        during = events.c.revision.between(revisions.start, revisions.stop - 1)
        rows = self._execute(query.where(events.c.deployment == key, events.c.kind.in_(kinds), during))
        return sorted(Heading(*row) for row in rows)

    def latest_of_request(self, head: Head, digest: str) -> Heading | None:
        rows = self._execute(_OF_REQUEST, {"key": head.deployment, "digest": digest})
        return max((Heading(*row) for row in rows if row.revision <= head.revision), default=None)

    def _entries(self, query: sa.Executable, key: int, kinds: Collection[str], **bounds: int) -> Iterator[StoredEvent]:
        # Sorted here, because ORDER BY would tempt the database to walk the whole log by its primary key.
        rows = self._execute(query, {"key": key, "kinds": list(kinds), **bounds})
        in_order = sorted(rows, key=lambda row: row.revision)
        return (StoredEvent(row.revision, row.kind, row.recorded_at, unpack([row.payload])) for row in in_order)

    def between(self, key: int, after: int, up_to: int, kinds: Collection[str]) -> Iterator[StoredEvent]:
        return self._entries(_OF_REVISIONS, key, kinds, after=after, up_to=up_to)

    def of_kinds(self, key: int, kinds: Collection[str], steps: range | None = None) -> Iterator[StoredEvent]:
        if steps is None:
            return self._entries(_OF_KINDS, key, kinds)
        return self._entries(_OF_STEPS, key, kinds, start=steps.start, stop=steps.stop)

    def summaries_at(self, key: int, kind: str, steps: Collection[int]) -> list[Summary]:
        """Without their details, since SQLite reaches those by reading past each payload."""
        chosen = (events.c.deployment == key, events.c.kind == kind, events.c.step.in_(steps))
        rows = self._execute(sa.select(*_COUNTS).where(*chosen).order_by(events.c.step, events.c.revision))
        latest = {row.steps: Summary(**row._asdict()) for row in rows}  # Earlier ones were taken back.
        return list(latest.values())

    def overview(
        self, after_id: str = "", limit: int | None = None, among: Collection[str] | None = None
    ) -> list[tuple[Creation, Summary]]:
        """Deployments in order of id, each with its latest summary. It loads no learner."""
        log = events.alias()
        latest = sa.select(sa.func.max(log.c.revision)).where(log.c.deployment == deployments.c.key).scalar_subquery()
        page = (
            sa.select(deployments.c.key, *_CREATION, latest.label("latest"))
            .where(deployments.c.id > after_id, sa.true() if among is None else deployments.c.id.in_(among))
            .order_by(deployments.c.id)
            .limit(limit or _NO_LIMIT)  # The limit also keeps the planner from turning the join inside out.
            .subquery()
        )
        last_event = sa.and_(events.c.deployment == page.c.key, events.c.revision == page.c.latest)
        rows = self._execute(sa.select(page, *_SUMMARY).join_from(page, events, last_event).order_by(page.c.id))
        return [(_creation(row), Summary(*row[-len(_SUMMARY) :])) for row in rows]
