"""A change is stored as facts in place of a sentence, and contact details get a table.

`deployments.py` then converts the rows of each deployment.
"""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.execute("ALTER TABLE fairrmab_changes RENAME COLUMN detail TO facts")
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
