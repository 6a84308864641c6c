"""A change is stored as facts in place of a sentence, and a holdout's totals stand apart from the summary's details.

`deployments.py` then converts the rows of each deployment.
"""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.execute("ALTER TABLE fairrmab_changes RENAME COLUMN detail TO facts")
    op.add_column("fairrmab_events", sa.Column("holdout_totals", sa.Text))
