"""The schema as the code reads it. The migrations create it, and a test checks that the two agree."""

import sqlalchemy as sa

metadata = sa.MetaData()
_HAS_A_REQUEST = sa.text("request IS NOT NULL")

deployments = sa.Table(
    "fairrmab_deployments",
    metadata,
    sa.Column("key", sa.Integer, primary_key=True),  # never reused, unlike the id
    sa.Column("id", sa.Text, nullable=False, unique=True),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("digest", sa.Text, nullable=False),  # of the request that created it
    sa.Column("settings", sa.Text, nullable=False),  # JSON
    sqlite_autoincrement=True,
)

# The primary key lets just one writer follow any revision, and the last row is the deployment's summary.
events = sa.Table(
    "fairrmab_events",
    metadata,
    sa.Column("deployment", sa.ForeignKey(deployments.c.key, ondelete="CASCADE"), primary_key=True),
    sa.Column("revision", sa.BigInteger, primary_key=True),
    # Random, so that a cache can tell this history from another with the same revisions, as after a restore.
    sa.Column("stamp", sa.BigInteger, nullable=False),
    sa.Column("parent_stamp", sa.BigInteger, nullable=False),
    sa.Column("snapshot_revision", sa.BigInteger, nullable=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("step", sa.BigInteger),  # the one that a decision or feedback is about
    sa.Column("recorded_at", sa.Double, nullable=False),
    sa.Column("steps", sa.BigInteger, nullable=False),
    sa.Column("budget", sa.Integer, nullable=False),
    sa.Column("n_arms", sa.Integer, nullable=False),
    sa.Column("n_within_grace", sa.Integer, nullable=False),
    sa.Column("n_violated", sa.Integer, nullable=False),
    sa.Column("worst_shortfall", sa.Double, nullable=False),
    sa.Column("total_shortfall", sa.Double, nullable=False),
    sa.Column("total_reward", sa.Double, nullable=False),
    sa.Column("payload", sa.LargeBinary, nullable=False),  # after the counts, so that SQLite need not read past it
    sa.Column("details", sa.Text),  # of the summary, as JSON. Only the latest are read, and an erasure drops the rest.
    sa.Column("recounted_from", sa.BigInteger),  # the first revision that this event made count otherwise
    sa.Column("request", sa.Text),  # a digest of the `request_id` that a step came with
    sa.Index("fairrmab_events_by_step", "deployment", "kind", "step"),
    sa.Index(
        "fairrmab_events_by_request",
        "deployment",
        "request",
        sqlite_where=_HAS_A_REQUEST,
        postgresql_where=_HAS_A_REQUEST,
    ),
)


# Snapshots and plans. One is written ahead of its event, a part at a time so that it holds up no other writer, and
# counts while an event has its revision and stamp.
checkpoints = sa.Table(
    "fairrmab_checkpoints",
    metadata,
    sa.Column("deployment", sa.ForeignKey(deployments.c.key, ondelete="CASCADE"), primary_key=True),
    sa.Column("revision", sa.BigInteger, primary_key=True),
    sa.Column("stamp", sa.BigInteger, primary_key=True),
    sa.Column("part", sa.Integer, primary_key=True),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("payload", sa.LargeBinary, nullable=False),
)

# What people did. An arm is held by its position, so that erasing it leaves nothing to remove here.
changes = sa.Table(
    "fairrmab_changes",
    metadata,
    sa.Column("deployment", sa.Integer, primary_key=True),
    sa.Column("revision", sa.BigInteger, primary_key=True),
    sa.Column("recorded_at", sa.Double, nullable=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("facts", sa.Text, nullable=False),  # JSON
    sa.Column("step", sa.BigInteger),
    sa.Column("arm", sa.Integer),
    sa.Column("key_name", sa.Text),
    sa.ForeignKeyConstraint(["deployment", "revision"], [events.c.deployment, events.c.revision], ondelete="CASCADE"),
)

contacts = sa.Table(
    "fairrmab_contacts",
    metadata,
    sa.Column("deployment", sa.ForeignKey(deployments.c.key, ondelete="CASCADE"), primary_key=True),
    sa.Column("arm", sa.Integer, primary_key=True),
    sa.Column("details", sa.Text, nullable=False),  # JSON
)

keys = sa.Table(
    "fairrmab_keys",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("digest", sa.Text, nullable=False),  # SHA-256 of the key, which is random and long
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("expires_at", sa.Double),
    sa.Column("terms", sa.Text, nullable=False),  # its name, role, deployments and caller, as JSON
)

sign_ins = sa.Table(
    "fairrmab_sign_ins",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),  # the cookie's signature, from which no cookie can be made
    sa.Column("expires_at", sa.Double, nullable=False),
)
