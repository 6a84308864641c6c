"""The queries on who is signed in to the dashboard."""

import time

import sqlalchemy as sa

from fairrmab.store.database import Session
from fairrmab.store.tables import sign_ins


def add(session: Session, sign_in_id: str, seconds: float) -> None:
    """It also clears away those that have expired."""
    with session.writing():
        session.connection.execute(sign_ins.delete().where(sign_ins.c.expires_at <= time.time()))
        session.connection.execute(sign_ins.insert(), {"id": sign_in_id, "expires_at": time.time() + seconds})


def is_open(session: Session, sign_in_id: str) -> bool:
    query = sa.select(sign_ins.c.id).where(sign_ins.c.id == sign_in_id, sign_ins.c.expires_at > time.time())
    return bool(session.connection.execute(query).all())


def remove(session: Session, sign_in_id: str) -> None:
    with session.writing():
        session.connection.execute(sign_ins.delete().where(sign_ins.c.id == sign_in_id))
