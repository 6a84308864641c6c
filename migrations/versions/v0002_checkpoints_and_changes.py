"""Summaries gain details, a deployment keeps more than one snapshot, and changes are listed."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def _create_for_events(name: str, *columns: sa.Column[Any]) -> None:
    op.create_table(
        name,
        sa.Column("deployment", sa.Integer, primary_key=True),
        sa.Column("revision", sa.BigInteger, primary_key=True),
        *columns,
        sa.ForeignKeyConstraint(
            ["deployment", "revision"], ["fairrmab_events.deployment", "fairrmab_events.revision"], ondelete="CASCADE"
        ),
    )


def _move_snapshots() -> None:
    _create_for_events(
        "fairrmab_checkpoints",
        sa.Column("part", sa.Integer, primary_key=True),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("payload", sa.LargeBinary, nullable=False),
    )
    if op.get_bind().dialect.name == "postgresql":
        # They are soon replaced, and compressing them would take longer than writing them.
        op.execute("ALTER TABLE fairrmab_checkpoints ALTER COLUMN payload SET STORAGE EXTERNAL")
    op.execute(
        """INSERT INTO fairrmab_checkpoints (deployment, revision, part, kind, payload)
        SELECT deployment, (
            SELECT snapshot_revision FROM fairrmab_events e WHERE e.deployment = s.deployment
            ORDER BY revision DESC LIMIT 1
        ), part, 'snapshot', payload FROM fairrmab_snapshots s"""
    )
    op.drop_table("fairrmab_snapshots")


def _list_changes() -> None:
    _create_for_events(
        "fairrmab_changes",
        sa.Column("recorded_at", sa.Double, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("detail", sa.Text, nullable=False),
        sa.Column("step", sa.BigInteger),
        sa.Column("arm", sa.Integer),
        sa.Column("key_name", sa.Text),
    )
    for event, condition, kind, detail in (
        ("enrol", "revision = 1", "created", "The deployment was created."),
        ("enrol", "revision > 1", "arms_changed", "Arms were added or updated."),
        ("retire", "revision > 1", "arm_retired", "An arm was retired."),
        ("budget", "revision > 1", "settings_changed", "The budget was changed."),
        ("history", "revision > 1", "history_imported", "History was imported."),
    ):
        op.execute(
            f"""INSERT INTO fairrmab_changes (deployment, revision, recorded_at, kind, detail)
            SELECT deployment, revision, recorded_at, '{kind}', '{detail}' FROM fairrmab_events
            WHERE kind = '{event}' AND {condition}"""
        )


def upgrade() -> None:
    op.add_column("fairrmab_events", sa.Column("details", sa.Text))
    _move_snapshots()
    _list_changes()
