"""Summaries gain details, a deployment keeps more than one snapshot, changes are listed, and keys have names."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def _move_snapshots() -> None:
    op.create_table(
        "fairrmab_checkpoints",
        sa.Column(
            "deployment", sa.Integer, sa.ForeignKey("fairrmab_deployments.key", ondelete="CASCADE"), primary_key=True
        ),
        sa.Column("revision", sa.BigInteger, primary_key=True),
        sa.Column("stamp", sa.BigInteger, primary_key=True),
        sa.Column("part", sa.Integer, primary_key=True),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("payload", sa.LargeBinary, nullable=False),
    )
    if op.get_bind().dialect.name == "postgresql":
        # They are soon replaced, and compressing them would take longer than writing them.
        op.execute("ALTER TABLE fairrmab_checkpoints ALTER COLUMN payload SET STORAGE EXTERNAL")
    op.execute(
        """INSERT INTO fairrmab_checkpoints (deployment, revision, stamp, part, kind, payload)
        SELECT s.deployment, e.revision, e.stamp, s.part, 'snapshot', s.payload
        FROM fairrmab_snapshots s JOIN fairrmab_events e ON e.deployment = s.deployment AND e.revision = (
            SELECT snapshot_revision FROM fairrmab_events WHERE deployment = s.deployment ORDER BY revision DESC LIMIT 1
        )"""
    )
    op.drop_table("fairrmab_snapshots")


def _list_changes() -> None:
    op.create_table(
        "fairrmab_changes",
        sa.Column("deployment", sa.Integer, primary_key=True),
        sa.Column("revision", sa.BigInteger, primary_key=True),
        sa.Column("recorded_at", sa.Double, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("detail", sa.Text, nullable=False),
        sa.Column("step", sa.BigInteger),
        sa.Column("arm", sa.Integer),
        sa.Column("key_name", sa.Text),
        sa.ForeignKeyConstraint(
            ["deployment", "revision"], ["fairrmab_events.deployment", "fairrmab_events.revision"], ondelete="CASCADE"
        ),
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


def _compress_quickly() -> None:
    """PostgreSQL's own method takes a quarter of a large step. LZ4 came with version 14, and not every build has it."""
    offered = "SELECT 'lz4' = ANY(enumvals) FROM pg_settings WHERE name = 'default_toast_compression'"
    if op.get_bind().dialect.name == "postgresql" and op.get_bind().scalar(sa.text(offered)):
        op.execute("ALTER TABLE fairrmab_events ALTER payload SET COMPRESSION lz4, ALTER details SET COMPRESSION lz4")


def upgrade() -> None:
    op.add_column("fairrmab_events", sa.Column("details", sa.Text))
    _compress_quickly()
    _move_snapshots()
    _list_changes()
    op.create_table(
        "fairrmab_keys",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("expires_at", sa.Double),
        sa.Column("terms", sa.Text, nullable=False),
    )
