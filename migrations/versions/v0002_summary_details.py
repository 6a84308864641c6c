"""An event's summary gains reach, warnings and totals per group. Older rows have none."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("fairrmab_events", sa.Column("details", sa.Text))
