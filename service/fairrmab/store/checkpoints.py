"""Snapshots and plans. Outside a transaction each part is a write of its own, so that no other writer waits long."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa

from fairrmab.store import postgres
from fairrmab.store.database import Session
from fairrmab.store.encoding import Record, pack_in_parts, unpack
from fairrmab.store.tables import checkpoints, events

_PLACE = [checkpoints.c[name] for name in ("deployment", "revision", "stamp", "part")]
_AT_PLACE = [column == sa.bindparam(column.name) for column in _PLACE]
_ADD = {
    True: checkpoints.insert().values(kind=sa.bindparam("its_kind")),
    False: checkpoints.insert().values(
        kind=sa.select(sa.bindparam("its_kind", type_=sa.Text))
        .where(sa.text(f"{postgres.WAIT_BRIEFLY} IS NOT NULL"))
        .scalar_subquery()
    ),
}  # by whether it is SQLite
_DROP = checkpoints.delete().where(*_AT_PLACE)
_READ = sa.select(checkpoints.c.payload).where(*_AT_PLACE)
_OF_ITS_EVENT = sa.and_(*(column == events.c[column.name] for column in _PLACE[:3]))


class Checkpoint(NamedTuple):
    """The whole deployment after an event, or only the plan that the event's step made."""

    kind: Literal["snapshot", "plan"]
    fields: Mapping[str, Any]


class Checkpoints:
    def __init__(self, session: Session) -> None:
        self._session = session

    def write(self, key: int, revision: int, stamp: int, checkpoint: Checkpoint) -> None:
        place = {"deployment": key, "revision": revision, "stamp": stamp, "its_kind": checkpoint.kind}
        for part, payload in enumerate(pack_in_parts(checkpoint.fields)):
            with self._session.database.write_turn:
                self._session.run(_ADD[self._session.database.is_sqlite], place | {"part": part, "payload": payload})

    def _places(self, key: int, *conditions: sa.ColumnElement[bool]) -> list[dict[str, int]]:
        rows = self._session.connection.execute(sa.select(*_PLACE).where(checkpoints.c.deployment == key, *conditions))
        return sorted((row._asdict() for row in rows), key=lambda place: (place["revision"], place["part"]))

    def revisions(self, key: int, kind: str) -> list[int]:
        places = self._places(key, _OF_ITS_EVENT, checkpoints.c.kind == kind, checkpoints.c.part == 0)
        return [place["revision"] for place in places]

    def read(self, key: int, revision: int) -> Record:
        """Call it inside a transaction, so that the parts belong together."""
        places = self._places(key, _OF_ITS_EVENT, checkpoints.c.revision == revision)
        return unpack(self._session.run(_READ, place).fetchall()[0][0] for place in places)

    def _drop(self, key: int, *conditions: sa.ColumnElement[bool]) -> None:
        """A checkpoint's first part goes first, and it is then no longer found."""
        for place in self._places(key, *conditions):
            with self._session.database.write_turn:
                self._session.run(_DROP, place)

    def drop_before(self, key: int, revision: int) -> None:
        self._drop(key, checkpoints.c.revision < revision)

    def drop_unused(self, key: int, stamp: int) -> None:
        self._drop(key, checkpoints.c.stamp == stamp)

    def drop_from(self, key: int, revision: int, but_for_stamp: int) -> None:
        self._drop(key, checkpoints.c.revision >= revision, checkpoints.c.stamp != but_for_stamp)
