"""Deployments, their events and their snapshots."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _owner() -> sa.Column[int]:
    return sa.Column(
        "deployment", sa.Integer, sa.ForeignKey("fairrmab_deployments.key", ondelete="CASCADE"), primary_key=True
    )


def upgrade() -> None:
    op.create_table(
        "fairrmab_deployments",
        sa.Column("key", sa.Integer, primary_key=True),
        sa.Column("id", sa.Text, nullable=False, unique=True),
        *_required(sa.Double, "created_at"),
        *_required(sa.Text, "digest", "settings"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "fairrmab_events",
        _owner(),
        sa.Column("revision", sa.BigInteger, primary_key=True),
        *_required(sa.BigInteger, "stamp", "parent_stamp", "snapshot_revision"),
        *_required(sa.Text, "kind"),
        sa.Column("step", sa.BigInteger),
        *_required(sa.Double, "recorded_at"),
        *_required(sa.BigInteger, "steps"),
        *_required(sa.Integer, "budget", "n_arms", "n_within_grace", "n_violated"),
        *_required(sa.Double, "worst_shortfall", "total_shortfall", "total_reward"),
        *_required(sa.LargeBinary, "payload"),
    )
    op.create_index("fairrmab_events_by_step", "fairrmab_events", ["deployment", "kind", "step"])
    op.create_table(
        "fairrmab_snapshots",
        _owner(),
        sa.Column("part", sa.Integer, primary_key=True),
        *_required(sa.LargeBinary, "payload"),
    )
    if op.get_bind().dialect.name == "postgresql":
        # A snapshot is soon replaced, and compressing it would take longer than writing it.
        op.execute("ALTER TABLE fairrmab_snapshots ALTER COLUMN payload SET STORAGE EXTERNAL")
