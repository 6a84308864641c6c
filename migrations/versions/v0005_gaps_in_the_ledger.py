"""No table changes. Records of format 5 may follow, so an older release must refuse the database as it starts."""

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    pass
