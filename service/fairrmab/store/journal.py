"""Every query: the deployments, the log of their events, their checkpoints and their changes."""

import json
import secrets
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import AbstractContextManager
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa
from sqlalchemy.exc import IntegrityError

from fairrmab.store.database import Session
from fairrmab.store.encoding import Record, pack, pack_in_parts, unpack
from fairrmab.store.tables import changes, checkpoints, deployments, events

Fields = Mapping[str, Any]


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
    parent_stamp: int
    recorded_at: float
    budget: int  # after it
    record: Record


class Draft(NamedTuple):
    """An event as it is to be stored."""

    kind: str
    step: int | None
    fields: Fields


class Checkpoint(NamedTuple):
    """The whole deployment after an event, or only the plan that the event's step made."""

    kind: Literal["snapshot", "plan"]
    fields: Fields


class Change(NamedTuple):
    kind: str
    detail: str  # It names no arm.
    step: int | None = None
    arm: int | None = None
    key_name: str | None = None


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
_APPEND = (
    events.insert().inline().values(deployment=_PARENT.with_for_update(read=True, key_share=True).scalar_subquery())
)
_ADD_PART = checkpoints.insert()


def _creation(row: Any) -> Creation:
    return Creation(row.id, row.created_at, row.digest, json.loads(row.settings))


class Journal:
    def __init__(self, session: Session) -> None:
        self.session = session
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

    def append(self, parent: Head, draft: Draft, summary: Summary, checkpoint: Checkpoint | None = None) -> Head:
        """Commit the event that follows `parent`."""
        revision = parent.revision + 1
        snapshot_revision = revision if checkpoint and checkpoint.kind == "snapshot" else parent.snapshot_revision
        head = Head(parent.deployment, revision, secrets.randbits(63), snapshot_revision)
        row = head._asdict() | summary._asdict()
        row.update(parent=row.pop("deployment"), parent_revision=parent.revision, known_stamp=parent.stamp)
        row.update(parent_stamp=parent.stamp, kind=draft.kind, step=draft.step)
        row.update(recorded_at=time.time(), payload=pack(draft.fields))
        try:
            if checkpoint is None:
                with self.session.database.write_turn:
                    self.session.run(_APPEND, row)
                return head
            with self.session.writing():
                self.session.run(_APPEND, row)
                place = {"deployment": head.deployment, "revision": revision, "kind": checkpoint.kind}
                for part, payload in enumerate(pack_in_parts(checkpoint.fields)):
                    self.session.run(_ADD_PART, place | {"part": part, "payload": payload})
        except IntegrityError as error:
            raise Superseded from error
        return head

    def rewrite(self, key: int, revision: int, draft: Draft) -> None:
        """The row keeps its revision and stamps, so that no writer with an old cache can take its place."""
        row = events.update().where(events.c.deployment == key, events.c.revision == revision)
        self._execute(row.values(kind=draft.kind, step=draft.step, payload=pack(draft.fields)))

    def replace_in_details(self, key: int, old: str, new: str) -> None:
        replaced = sa.func.replace(events.c.details, old, new)
        self._execute(
            events.update().where(events.c.deployment == key, events.c.details != replaced).values(details=replaced)
        )

    def drop_checkpoints(self, key: int, revisions: range) -> None:
        during = (checkpoints.c.revision >= revisions.start, checkpoints.c.revision < revisions.stop)
        self._execute(checkpoints.delete().where(checkpoints.c.deployment == key, *during))

    def checkpoint_revisions(self, key: int, kind: str) -> list[int]:
        own = (checkpoints.c.deployment == key, checkpoints.c.kind == kind, checkpoints.c.part == 0)
        return sorted(self._execute(sa.select(checkpoints.c.revision).where(*own)).scalars())

    def checkpoint(self, key: int, revision: int) -> Record:
        """Call it inside a transaction, so that the parts belong together."""
        own, part = (checkpoints.c.deployment == key, checkpoints.c.revision == revision), checkpoints.c.part
        parts = sorted(self._execute(sa.select(part).where(*own)).scalars())
        payload = sa.select(checkpoints.c.payload).where(*own)
        return unpack(self._execute(payload.where(part == number)).scalar_one() for number in parts)

    def note_change(self, head: Head, change: Change) -> None:
        place = {"deployment": head.deployment, "revision": head.revision, "recorded_at": time.time()}
        self._execute(changes.insert(), place | change._asdict())

    def count_changes(self, head: Head) -> int:
        own = (changes.c.deployment == head.deployment, changes.c.revision <= head.revision)
        return self._execute(sa.select(sa.func.count()).where(*own)).scalar_one()

    def changes(self, key: int, positions: range) -> list[tuple[float, Change]]:
        query = sa.select(changes.c.recorded_at, *(changes.c[name] for name in Change._fields))
        query = query.where(changes.c.deployment == key).order_by(changes.c.revision)
        return [(row[0], Change(*row[1:])) for row in self._execute(query.slice(positions.start, positions.stop))]

    def _entries(self, key: int, *conditions: sa.ColumnElement[bool]) -> Iterator[Entry]:
        # Sorted here, because ORDER BY would tempt the database to walk the whole log by its primary key.
        rows = sorted(self._execute(_ENTRIES.where(events.c.deployment == key, *conditions)), key=lambda row: row[0])
        return (Entry._make((*row[:-1], unpack([row.payload]))) for row in rows)

    def between(self, key: int, after: int, up_to: int) -> Iterator[Entry]:
        return self._entries(key, events.c.revision > after, events.c.revision <= up_to)

    def of_kinds(self, key: int, kinds: Collection[str], steps: range | None = None) -> Iterator[Entry]:
        during = [] if steps is None else [events.c.step >= steps.start, events.c.step < steps.stop]
        return self._entries(key, events.c.kind.in_(kinds), *during)

    def summaries_at(self, key: int, kind: str, steps: Collection[int], in_full: bool = False) -> list[Summary]:
        """Their details only if `in_full`, since SQLite reaches those by reading past each payload."""
        chosen = (events.c.deployment == key, events.c.kind == kind, events.c.step.in_(steps))
        query = sa.select(*_SUMMARY[:-1], _SUMMARY[-1] if in_full else sa.null()).where(*chosen).order_by(events.c.step)
        return [Summary._make(row) for row in self._execute(query)]

    def overview(self, after_id: str = "", limit: int | None = None) -> list[tuple[Creation, Summary]]:
        """Deployments in order of id, each with its latest summary. It loads no learner."""
        log = events.alias()
        latest = sa.select(sa.func.max(log.c.revision)).where(log.c.deployment == deployments.c.key).scalar_subquery()
        page = (
            sa.select(deployments.c.key, *_CREATION, latest.label("latest"))
            .where(deployments.c.id > after_id)
            .order_by(deployments.c.id)
            .limit(limit or 2**31 - 1)  # The limit also keeps the planner from turning the join inside out.
            .subquery()
        )
        last_event = sa.and_(events.c.deployment == page.c.key, events.c.revision == page.c.latest)
        rows = self._execute(sa.select(page, *_SUMMARY).join_from(page, events, last_event).order_by(page.c.id))
        return [(_creation(row), Summary(*row[-len(_SUMMARY) :])) for row in rows]
