"""Stores snapshots and plans, so that a deployment loads without going through its whole log.

A checkpoint is written in parts. Outside a transaction each part is a write of its own, so that no other writer waits
long. It counts only while an event has its revision and its stamp.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import sqlalchemy as sa

from fairrmab.store import postgres
from fairrmab.store.database import Session
from fairrmab.store.encoding import Fields, unpack
from fairrmab.store.tables import checkpoints, events

_PLACE = [checkpoints.c[name] for name in ("deployment", "revision", "stamp", "part")]
_AT_PLACE = [column == sa.bindparam(column.name) for column in _PLACE]
_ADD_ON_SQLITE = checkpoints.insert().values(kind=sa.bindparam("its_kind"))
# The subquery sets a short lock timeout for this one statement.
_ADD_ON_POSTGRES = checkpoints.insert().values(
    kind=sa.select(sa.bindparam("its_kind", type_=sa.Text))
    .where(sa.text(f"{postgres.WAIT_BRIEFLY} IS NOT NULL"))
    .scalar_subquery()
)
_DROP = checkpoints.delete().where(*_AT_PLACE)
_READ = sa.select(checkpoints.c.payload).where(*_AT_PLACE)
_OF_ITS_EVENT = sa.and_(*(column == events.c[column.name] for column in _PLACE[:3]))


KEPT_PLANS = 24
SPACING = 3  # Going back from the newest snapshot, a gap is at most so many times the distance so far.
Place = dict[str, int]


class Checkpoint(NamedTuple):
    """The whole deployment after an event, or only the plan that the event's step made."""

    kind: Literal["snapshot", "plan"]
    parts: Iterable[bytes]


def thinned(snapshots: Sequence[int]) -> list[int]:
    """The revisions worth keeping, in order: the last two, and enough that a recount costs in step with its age."""
    kept = list(snapshots[-2:])
    for older, own in reversed(list(pairwise([0, *snapshots[:-2]]))):
        if kept[0] - older > SPACING * (kept[-1] - kept[0]):
            kept.insert(0, own)
    return kept


class Checkpoints:
    def __init__(self, session: Session) -> None:
        self._session = session

    def write(self, key: int, revision: int, stamp: int, checkpoint: Checkpoint) -> None:
        database = self._session.database
        statement = _ADD_ON_SQLITE if database.is_sqlite else _ADD_ON_POSTGRES
        place = {"deployment": key, "revision": revision, "stamp": stamp, "its_kind": checkpoint.kind}
        for part, payload in enumerate(checkpoint.parts):
            with database.write_turn:
                self._session.connection.execute(statement, place | {"part": part, "payload": payload})

    def places(self, key: int, *conditions: sa.ColumnElement[bool]) -> list[Place]:
        rows = self._session.connection.execute(sa.select(*_PLACE).where(checkpoints.c.deployment == key, *conditions))
        return sorted((row._asdict() for row in rows), key=lambda place: (place["revision"], place["part"]))

    def revisions(self, key: int, kind: str) -> list[int]:
        places = self.places(key, _OF_ITS_EVENT, checkpoints.c.kind == kind, checkpoints.c.part == 0)
        return [place["revision"] for place in places]

    def read(self, key: int, revision: int) -> Fields:
        """Call it inside a transaction, so that the parts belong together."""
        return unpack(self.part_at(place) for place in self.places_of(key, revision))

    def places_of(self, key: int, revision: int) -> list[Place]:
        return self.places(key, _OF_ITS_EVENT, checkpoints.c.revision == revision)

    def part_at(self, place: Place) -> bytes:
        return bytes(self._session.connection.execute(_READ, place).scalar_one())

    def drop(self, places: Iterable[Place]) -> None:
        """A checkpoint's first part goes first, and it is then no longer found."""
        for place in places:
            with self._session.database.write_turn:
                self._session.connection.execute(_DROP, place)

    def drop_stamped(self, key: int, stamps: Iterable[int]) -> None:
        self.drop(self.places(key, checkpoints.c.stamp.in_(stamps)))

    def prune(self, key: int, earlier: Iterable[Place]) -> None:
        """`earlier` were listed before the last commit, so none can belong to a commit that is still to come."""
        kept = [*thinned(self.revisions(key, "snapshot")), *self.revisions(key, "plan")[-KEPT_PLANS:]]
        in_use = self.places(key, _OF_ITS_EVENT, checkpoints.c.revision.in_(kept))
        stamps = {place["stamp"] for place in in_use}
        self.drop(place for place in earlier if place["stamp"] not in stamps)
