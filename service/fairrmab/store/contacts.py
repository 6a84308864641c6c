"""The queries on contact details. They are kept apart from the log, so that nothing that reads it can show them."""

import json
from collections.abc import Mapping, Sequence

import sqlalchemy as sa

from fairrmab.store.database import Session
from fairrmab.store.tables import contacts

Details = dict[str, str]  # by title
_ARMS_PER_QUERY = 10_000


def _batches(deployment: int, arms: Sequence[int]) -> list[sa.ColumnElement[bool]]:
    return [
        sa.and_(contacts.c.deployment == deployment, contacts.c.arm.in_(arms[start : start + _ARMS_PER_QUERY]))
        for start in range(0, len(arms), _ARMS_PER_QUERY)
    ]


def contacts_of(session: Session, deployment: int, arms: Sequence[int]) -> dict[int, Details]:
    """By arm, for those that have any."""
    queries = (sa.select(contacts.c.arm, contacts.c.details).where(batch) for batch in _batches(deployment, arms))
    return {arm: json.loads(details) for query in queries for arm, details in session.connection.execute(query).all()}


def replace_contacts(session: Session, deployment: int, by_arm: Mapping[int, Details]) -> None:
    """Empty details remove an arm's row."""
    rows = [{"deployment": deployment, "arm": arm, "details": json.dumps(own)} for arm, own in by_arm.items() if own]
    with session.writing():
        for batch in _batches(deployment, list(by_arm)):
            session.connection.execute(contacts.delete().where(batch))
        if rows:
            session.connection.execute(contacts.insert(), rows)
