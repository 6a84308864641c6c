"""Run by `fairrmab.store.schema`, which holds the lock and the transaction. The tables come first, then their rows."""

from alembic import context

from fairrmab_migrations.deployments import bring_forward

session = context.config.attributes["session"]
context.configure(connection=session.connection, version_table=context.config.attributes["version_table"])
context.run_migrations()
if context.get_context().get_current_revision() == context.get_head_revision():
    bring_forward(session)
