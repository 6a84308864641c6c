"""The queries on the deployments, the log of their events, and their changes."""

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
from fairrmab.store.database import Session, code_of
from fairrmab.store.encoding import Unpacked, pack, unpack
from fairrmab.store.tables import changes, deployments, events

Fields = Mapping[str, Any]
PLAN_IN_ONE_COMMIT = 2000  # arms; a larger one is written ahead, so that it holds up no other writer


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
    details: str | None  # JSON; None in rows of schema 0001


class Creation(NamedTuple):
    """What is fixed when a deployment is created."""

    id: str
    created_at: float
    digest: str
    settings: dict[str, Any]


class Entry(NamedTuple):
    revision: int
    kind: str
    recorded_at: float
    record: Unpacked


class Draft(NamedTuple):
    """An event as it is to be stored."""

    kind: str
    step: int | None
    fields: Fields


class Retaken(NamedTuple):
    """Snapshots in place of all checkpoints from a revision on. The last is at the head that the events follow."""

    since: int
    snapshots: Mapping[int, list[bytes]]  # by revision
    plans_stand: bool = False


class Change(NamedTuple):
    kind: str
    detail: str  # It names no arm.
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


_CREATION = [deployments.c[name] for name in Creation._fields]
_SUMMARY = [events.c[name] for name in Summary._fields]
_ENTRIES = sa.select(*(events.c[name] for name in Entry._fields[:-1]), events.c.payload)
_KEY = sa.select(deployments.c.key).where(deployments.c.id == sa.bindparam("id"))
_HEAD = (
    sa.select(*(events.c[name] for name in Head._fields))
    .where(events.c.deployment == _KEY.scalar_subquery())
    .order_by(events.c.revision.desc())
    .limit(sa.literal_column("1"))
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
_INSERTED = (
    *("parent", *Head._fields[1:], *Summary._fields, "parent_revision", "known_stamp", "parent_stamp"),
    *("kind", "step", "recounted_from", "recorded_at", "payload"),
)
_APPEND = {
    is_sqlite: events.insert()
    .inline()
    .values(deployment=parent.with_for_update(read=True, key_share=True).scalar_subquery())
    for is_sqlite, parent in ((True, _PARENT), (False, _PARENT.where(sa.text(postgres.LONE_SETTINGS))))
}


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
        # No id holds a NUL, and PostgreSQL would refuse the query.
        rows = [] if "\0" in deployment_id else self.session.run(_HEAD, {"id": deployment_id}).fetchall()
        return Head(*rows[0]) if rows else None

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

    def _insert(self, parent: Head, head: Head, draft: Draft, summary: Summary, since: int | None) -> None:
        own = (draft.kind, draft.step, since, time.time(), pack(draft.fields))
        row = dict(zip(_INSERTED, (*head, *summary, parent.revision, parent.stamp, parent.stamp, *own), strict=True))
        with self.session.database.write_turn:
            self.session.run(_APPEND[self.session.database.is_sqlite], row)

    def _new_stamps(self, key: int, retaken: Retaken) -> dict[int, int]:
        """By revision. An event's new stamp disowns the checkpoint that it had, and takes in any that was written."""
        kinds = ["snapshot"] if retaken.plans_stand else ["snapshot", "plan"]
        outdated = [at for kind in kinds for at in self.checkpoints.revisions(key, kind) if at >= retaken.since]
        return {revision: secrets.randbits(63) for revision in sorted({*outdated, *retaken.snapshots})}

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
        heads, key = [parent], parent.deployment
        for revision in range(parent.revision + 1, parent.revision + 1 + len(drafts)):
            heads.append(
                Head(key, revision, secrets.randbits(63), parent.revision if retaken else parent.snapshot_revision)
            )
        if checkpoint and checkpoint.kind == "snapshot":
            heads[-1] = heads[-1]._replace(snapshot_revision=heads[-1].revision)
        head, stamps = heads[-1], self._new_stamps(key, retaken) if retaken else {}
        earlier = self.checkpoints.places(key) if retaken or head.snapshot_revision != parent.snapshot_revision else []
        is_small = checkpoint and checkpoint.kind == "plan" and summary.n_arms <= PLAN_IN_ONE_COMMIT
        try:
            for revision, parts in retaken.snapshots.items() if retaken else ():
                self.checkpoints.write(key, revision, stamps[revision], Checkpoint("snapshot", parts))
            if checkpoint and not is_small:
                self.checkpoints.write(key, head.revision, head.stamp, checkpoint)
            with self.session.writing() if change or retaken or is_small or len(drafts) > 1 else nullcontext():
                for pair, draft in zip(pairwise(heads), drafts, strict=True):
                    self._insert(*pair, draft, summary, retaken.since if retaken else None)
                if checkpoint and is_small:
                    self.checkpoints.write(key, head.revision, head.stamp, checkpoint)
                for revision, stamp in stamps.items():
                    self._execute(_event_at(key, revision).values(stamp=stamp))
                if change:
                    place = {"deployment": key, "revision": head.revision, "recorded_at": time.time()}
                    self._execute(changes.insert(), place | change._asdict())
        except DBAPIError as error:
            if not isinstance(error, IntegrityError) and code_of(error) != postgres.LOCK_TIMED_OUT:
                raise
            if (checkpoint or retaken) and not self.session.in_transaction:
                self.checkpoints.drop_stamped(key, [head.stamp, *stamps.values()])
            raise Superseded from error
        if earlier:
            self.checkpoints.prune(key, earlier)
        return head

    def standing_up_to(self, known: Head, head: Head) -> int:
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

    def replace_in_details(self, key: int, old: str, new: str) -> None:
        replaced = sa.func.replace(events.c.details, old, new)
        self._execute(
            events.update().where(events.c.deployment == key, events.c.details != replaced).values(details=replaced)
        )

    def count_changes(self, head: Head) -> int:
        own = (changes.c.deployment == head.deployment, changes.c.revision <= head.revision)
        return self._execute(sa.select(sa.func.count()).where(*own)).scalar_one()

    def changes(self, key: int, positions: range) -> list[StoredChange]:
        place = (changes.c.revision, changes.c.recorded_at, events.c.steps)
        query = sa.select(*place, *(changes.c[name] for name in Change._fields)).join_from(changes, events)
        query = query.where(changes.c.deployment == key).order_by(changes.c.revision)
        rows = self._execute(query.slice(positions.start, positions.stop))
        return [StoredChange._make((*row[:3], Change(*row[3:]))) for row in rows]

    def headings(self, key: int, kinds: Collection[str], revisions: range) -> list[Heading]:
        """Of events, in order, without their payloads."""
        query = sa.select(*(events.c[name] for name in Heading._fields))
        during = events.c.revision.between(revisions.start, revisions.stop - 1)
        rows = self._execute(query.where(events.c.deployment == key, events.c.kind.in_(kinds), during))
        return sorted(Heading(*row) for row in rows)

    def _entries(self, key: int, *conditions: sa.ColumnElement[bool]) -> Iterator[Entry]:
        # Sorted here, because ORDER BY would tempt the database to walk the whole log by its primary key.
        rows = sorted(self._execute(_ENTRIES.where(events.c.deployment == key, *conditions)), key=lambda row: row[0])
        return (Entry._make((*row[:-1], unpack([row.payload]))) for row in rows)

    def between(self, key: int, after: int, up_to: int, kinds: Collection[str]) -> Iterator[Entry]:
        return self._entries(key, events.c.revision > after, events.c.revision <= up_to, events.c.kind.in_(kinds))

    def of_kinds(self, key: int, kinds: Collection[str], steps: range | None = None) -> Iterator[Entry]:
        during = [] if steps is None else [events.c.step >= steps.start, events.c.step < steps.stop]
        return self._entries(key, events.c.kind.in_(kinds), *during)

    def summaries_at(self, key: int, kind: str, steps: Collection[int], in_full: bool = False) -> list[Summary]:
        """Their details only if `in_full`, since SQLite reaches those by reading past each payload."""
        chosen = (events.c.deployment == key, events.c.kind == kind, events.c.step.in_(steps))
        query = sa.select(*_SUMMARY[:-1], _SUMMARY[-1] if in_full else sa.null()).where(*chosen)
        rows = self._execute(query.order_by(events.c.step, events.c.revision))
        return list({row.steps: Summary._make(row) for row in rows}.values())  # Not those that were taken back.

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
            .limit(limit or 2**31 - 1)  # The limit also keeps the planner from turning the join inside out.
            .subquery()
        )
        last_event = sa.and_(events.c.deployment == page.c.key, events.c.revision == page.c.latest)
        rows = self._execute(sa.select(page, *_SUMMARY).join_from(page, events, last_event).order_by(page.c.id))
        return [(_creation(row), Summary(*row[-len(_SUMMARY) :])) for row in rows]
