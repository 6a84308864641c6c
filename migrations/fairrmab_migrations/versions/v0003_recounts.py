"""An event that changes the past says from which revision on. Records of format 3 may follow."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("fairrmab_events", sa.Column("recounted_from", sa.BigInteger))
