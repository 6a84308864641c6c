"""A change is stored as facts in place of a sentence, contact details get a table, and a step is found by its request.

`deployments.py` then converts the rows of each deployment.
"""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.execute("ALTER TABLE fairrmab_changes RENAME COLUMN detail TO facts")
    op.add_column("fairrmab_events", sa.Column("request", sa.Text))
    op.execute(
        "CREATE INDEX fairrmab_events_by_request ON fairrmab_events (deployment, request) WHERE request IS NOT NULL"
    )
    op.create_table(
        "fairrmab_contacts",
        sa.Column(
            "deployment", sa.Integer, sa.ForeignKey("fairrmab_deployments.key", ondelete="CASCADE"), primary_key=True
        ),
        sa.Column("arm", sa.Integer, primary_key=True),
        sa.Column("details", sa.Text, nullable=False),
    )
    if op.get_bind().dialect.name == "postgresql":  # Its samples of a column's values would outlast an erasure.
        op.execute("ALTER TABLE fairrmab_contacts ALTER COLUMN details SET STATISTICS 0")
