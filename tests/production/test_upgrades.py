"""Backup, upgrade and rollback from each release, by the commands in operations.md."""

import json
import re
import signal
import sqlite3
import subprocess
from contextlib import closing

import pytest

from fairrmab.client import Client
from tests.support.docs import follow
from tests.support.needs import program
from tests.support.released import FORMATS, copy_released
from tests.support.servers import Server, clean_environment, command

pytestmark = pytest.mark.slow


def contents(url):
    """The schema and every row, in no order."""
    if url.startswith("sqlite"):
        with closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as connection:
            return sorted(connection.iterdump())
    dump = subprocess.check_output([program("pg_dump"), url], text=True)
    return sorted(re.sub(r"(?m)^\\(un)?restrict .*", "", dump).splitlines())  # Those lines hold a random key.


@pytest.fixture
def url(database_url):
    return database_url.replace("test.db", "fairrmab.db")


@pytest.mark.parametrize("release", ["0001", "0002", "0004"])
def test_an_upgrade_survives_being_killed_and_can_be_rolled_back(release, url, tmp_path):
    copy_released(release, url)
    before, steps = contents(url), json.loads((FORMATS / f"{release}.json").read_text())["fair-plus"]["steps"]["steps"]
    follow("Back up", tmp_path, url)
    statements = ["UPDATE fairrmab_schema_version", "DELETE FROM fairrmab_checkpoints"]
    if release < "0004":
        statements.append("CREATE TABLE fairrmab_sign_ins")
    for statement in statements:
        environment = clean_environment(FAIRRMAB_DATABASE_URL=url, KILL_AFTER=statement)
        assert command("tests.support.dying", "migrate", env=environment).returncode == -signal.SIGKILL
        assert contents(url) == before
    with Server(tmp_path, url) as server, Client(server.url) as client:
        deployment = client.deployment("fair-plus")
        assert [step["activate"] for step in deployment.steps()] == [step["activate"] for step in steps]
        assert deployment.decide()["step"] == len(steps)
    follow("Restore", tmp_path, url)
    assert contents(url) == before


def test_a_restore_from_a_missing_or_damaged_backup_changes_nothing(url, tmp_path):
    with Server(tmp_path, url) as server, Client(server.url) as client:
        client.create("kept", budget=1, states=2, arms=["a", "b"]).decide()
        if not url.startswith("sqlite"):
            follow("Back up", tmp_path, url)
            (dump := tmp_path / "backup.dump").write_bytes(dump.read_bytes()[:-300])
    follow("Restore", tmp_path, url, succeeds=False)
    with Server(tmp_path, url) as server, Client(server.url) as client:
        assert client.deployment("kept").next_step == 1
