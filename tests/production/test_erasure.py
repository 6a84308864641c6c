"""What the database itself keeps of someone who was erased."""

import sqlite3
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import psycopg
import pytest

from fairrmab.deployments.commands.delete import delete
from fairrmab.deployments.commands.enrol import upsert_arms
from fairrmab.deployments.commands.erase import erase_arm
from fairrmab.engine.policies import POLICIES
from fairrmab.store import database
from tests.support.deployments import create, decide, open_registry
from tests.support.docs import follow
from tests.support.released import copy_released
from tests.support.servers import wait_until

PERSON = {"id": "Wilhelmina-0042", "class": "hamlet-of-one", "features": {"language": "rare-tongue"}}
PERSON["contact"] = {"Phone": "+447700900123"}
SECRETS = {PERSON["id"], PERSON["class"], PERSON["features"]["language"], PERSON["contact"]["Phone"]}


def enrol(registry):
    create(registry)
    upsert_arms(registry, "clinic", [PERSON], dry_run=False)
    decide(registry)


def in_files(folder):
    """Read by another process, since closing a handle in this one would drop SQLite's locks."""
    line = ["grep", "-aohF", *(f"-e{secret}" for secret in SECRETS), *folder.glob("test.db*")]
    return set(subprocess.run(line, capture_output=True, text=True).stdout.split())


@contextmanager
def backup_reading(folder):
    with closing(sqlite3.connect(f"file:{folder}/test.db?mode=ro", uri=True)) as reader:
        reader.executescript("BEGIN; SELECT count(*) FROM fairrmab_events")
        yield


@pytest.mark.parametrize(
    "remove",
    [lambda registry: erase_arm(registry, "clinic", PERSON["id"]), lambda registry: delete(registry, "clinic")],
)
def test_nobody_waits_for_a_backup_and_the_files_are_cleared_after_it(registry, tmp_path, monkeypatch, remove):
    monkeypatch.setattr(database, "RETRY_SECONDS", 0.02)
    enrol(registry)
    create(registry, id="other")
    with ThreadPoolExecutor(1) as pool, backup_reading(tmp_path):
        pool.submit(remove, registry).result(timeout=30)
        assert decide(registry, "other")["step"] == 0
        assert in_files(tmp_path) == SECRETS
    wait_until(lambda: not in_files(tmp_path), "the checkpoint", seconds=10)


def test_a_stop_during_a_backup_says_so_and_leaves_the_vacuum_to_the_next(registry, tmp_path, caplog):
    def is_asked():
        with registry.database.session() as session:
            return session.connection.exec_driver_sql("PRAGMA user_version").scalar()

    enrol(registry)
    with backup_reading(tmp_path):
        erase_arm(registry, "clinic", PERSON["id"])
        registry.database.vacuum_if_asked()
    assert "until the next stop" in caplog.text
    assert is_asked() == 1
    registry.database.vacuum_if_asked()
    assert in_files(tmp_path) == set()
    assert is_asked() == 0


@pytest.mark.slow
def test_postgres_keeps_no_samples_of_people_and_drops_those_of_a_release(postgres_url, tmp_path):
    def sampled():
        query = "SELECT attname FROM pg_stats WHERE starts_with(tablename, 'fairrmab_')"
        return {name for [name] in admin.execute(query)} & {"payload", "details"}

    def in_statistics():
        text = str(admin.execute("SELECT s::text FROM pg_stats s WHERE schemaname = current_schema").fetchall())
        return {secret for secret in SECRETS if secret in text or secret.encode().hex() in text}

    copy_released("0002", postgres_url)
    with psycopg.connect(postgres_url, autocommit=True) as admin:
        analyse = "ANALYZE fairrmab_deployments, fairrmab_events, fairrmab_checkpoints, fairrmab_changes"
        admin.execute(analyse)
        assert sampled() == {"payload", "details"}
        with open_registry(postgres_url) as registry:
            assert sampled() == set()
            for name in POLICIES:
                delete(registry, name)  # so that the sample is of the person
            enrol(registry)
            admin.execute(f"{analyse}, fairrmab_contacts")
            assert admin.execute("SELECT count(*) FROM fairrmab_contacts").fetchone() == (1,)
            erase_arm(registry, "clinic", PERSON["id"])
            assert admin.execute("SELECT count(*) FROM fairrmab_contacts").fetchone() == (0,)
        follow("After erasing on", tmp_path, postgres_url)
        assert in_statistics() == set()
        assert sampled() == set()
        storage = (
            "SELECT attstorage FROM pg_attribute WHERE attrelid = 'fairrmab_checkpoints'::regclass AND attname = %s"
        )
        assert admin.execute(storage, ["payload"]).fetchone() == ("e",)
