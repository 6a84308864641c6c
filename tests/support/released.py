"""Databases as the releases left them."""

from contextlib import closing

import alembic.command
import sqlalchemy as sa

from fairrmab.store import schema
from fairrmab.store.database import Database
from tests.support.needs import ROOT

FORMATS = ROOT / "tests/store/formats"


def copy_released(fixture, url):
    """Its rows go into a database of its own schema."""
    source = sa.create_engine(f"sqlite:///file:{FORMATS / fixture}.sqlite?immutable=1&uri=true", poolclass=sa.NullPool)
    with source.connect() as old, closing(Database(url)) as target, target.session() as new, new.migrating():
        config, stored = schema._config(), sa.MetaData()
        config.attributes.update(session=new, version_table=schema.VERSION_TABLE)
        alembic.command.upgrade(config, fixture[:4])
        stored.reflect(new.connection, only=lambda name, _: name != schema.VERSION_TABLE)
        for table in stored.sorted_tables:
            if rows := old.execute(sa.text(f"SELECT * FROM {table.name}")).mappings().all():
                new.connection.execute(table.insert(), rows)
        if not target.is_sqlite:
            new.connection.exec_driver_sql("SELECT setval('fairrmab_deployments_key_seq', 100)")
