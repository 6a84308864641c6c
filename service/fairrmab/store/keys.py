"""The queries on named keys."""

import json
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa

from fairrmab.store.database import Session
from fairrmab.store.tables import keys

Role = Literal["read", "write", "caller"]


class StoredKey(NamedTuple):
    id: str
    digest: str
    created_at: float
    expires_at: float | None
    name: str
    role: Role
    deployments: list[str] | None
    caller: str | None = None


def _key(row: Any) -> StoredKey:
    return StoredKey(row.id, row.digest, row.created_at, row.expires_at, **json.loads(row.terms))


def add_key(session: Session, key: StoredKey) -> None:
    row = key._asdict()
    row["terms"] = json.dumps({name: row.pop(name) for name in ("name", "role", "deployments", "caller")})
    with session.writing():
        session.connection.execute(keys.insert(), row)


def find_key(session: Session, key_id: str) -> StoredKey | None:
    return next(map(_key, session.connection.execute(sa.select(keys).where(keys.c.id == key_id)).all()), None)


def all_keys(session: Session) -> list[StoredKey]:
    return list(map(_key, session.connection.execute(sa.select(keys).order_by(keys.c.created_at, keys.c.id))))


def remove_key(session: Session, key_id: str) -> bool:
    with session.writing():
        return bool(session.connection.execute(keys.delete().where(keys.c.id == key_id)).rowcount)
