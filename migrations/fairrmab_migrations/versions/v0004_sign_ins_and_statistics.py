"""Sign-ins are stored, so that they can be ended. PostgreSQL keeps no samples of the columns that name people."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_STORAGE = {"p": "PLAIN", "e": "EXTERNAL", "m": "MAIN", "x": "EXTENDED"}


def _keep_no_samples(table: str, column: str, kind: str) -> None:
    """Setting a column's type, even to the one it has, drops its samples. That also resets how it is stored."""
    query = "SELECT to_json(a) FROM pg_attribute a WHERE attrelid = to_regclass(:table) AND attname = :column"
    before = op.get_bind().execute(sa.text(query), {"table": table, "column": column}).scalar_one()
    changes = [f"TYPE {kind}", "SET STATISTICS 0", f"SET STORAGE {_STORAGE[before['attstorage']]}"]
    if before.get("attcompression") == "l":
        changes.append("SET COMPRESSION lz4")
    for change in changes:
        op.execute(f"ALTER TABLE {table} ALTER {column} {change}")


def upgrade() -> None:
    op.create_table(
        "fairrmab_sign_ins",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("expires_at", sa.Double, nullable=False),
    )
    if op.get_bind().dialect.name == "postgresql":
        _keep_no_samples("fairrmab_events", "payload", "bytea")
        _keep_no_samples("fairrmab_events", "details", "text")
        _keep_no_samples("fairrmab_checkpoints", "payload", "bytea")
