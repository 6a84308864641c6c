"""The procedures of operations.md against the tools that operators have, and the troubles that they meet."""

import io
import os
import resource
import subprocess
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

from fairrmab.client import Client
from fairrmab.store.database import Database
from tests.support import postgres
from tests.support.deployments import CLINIC, create, decide, open_registry, play, refusal
from tests.support.docs import follow
from tests.support.needs import need
from tests.support.released import copy_released
from tests.support.servers import Server, clean_environment, command

pytestmark = pytest.mark.slow

# As the database's container would run a command: with its own address, and without our files.
DOCKER = """#!/bin/sh
[ "$1 $2 $3 $4" = "compose exec -T postgres" ] || exit 9
shift 4
for word; do
    shift
    [ "$word" = postgresql://fairrmab@/fairrmab ] && word={url}
    set -- "$@" "$word"
done
cd {inside} && exec "$@"
"""


def back_up_go_on_and_restore(url, folder, **how):
    with open_registry(url) as registry:
        create(registry)
        answers = play([registry], range(3))
        for _ in range(2):
            follow("Back up", folder, url, **how)
        lost = play([registry], range(3, 6), last=answers[-1])
        registry.database.check_takes_writes()
    follow("Restore", folder, url, **how)
    with open_registry(url) as registry:
        assert registry.standing("clinic").summary.steps == 3
        assert play([registry], range(3, 6), last=answers[-1]) == lost


def test_backup_and_restore_through_pgbouncer_leave_the_service_going(tmp_path):
    need(postgres.program_folder(), "PostgreSQL's initdb was not found.")
    with postgres.Cluster() as cluster, postgres.pgbouncer(cluster) as url:
        back_up_go_on_and_restore(url, tmp_path)
        with Server(tmp_path, url) as server:
            follow("Back up", tmp_path, url)
            assert server.http.get("/readyz").is_success
            assert server.http.post("/decide", json={"deployment": "clinic"}).json()["step"] == 6


def test_a_newer_client_backs_up_and_restores(postgres_url, tmp_path, monkeypatch):
    folder = os.environ.get("TEST_NEWER_POSTGRES") or pytest.skip("TEST_NEWER_POSTGRES names no folder of programs.")
    monkeypatch.setenv("PATH", f"{Path(folder).resolve()}:{os.environ['PATH']}")
    assert " 17." in subprocess.check_output(["pg_dump", "--version"], text=True)
    back_up_go_on_and_restore(postgres_url, tmp_path)


def test_under_compose_no_file_or_address_is_shared_with_the_database(postgres_url, tmp_path, monkeypatch):
    for folder in ("bin", "inside"):
        (tmp_path / folder).mkdir()
    (tmp_path / "bin/docker").write_text(DOCKER.format(url=postgres_url, inside=tmp_path / "inside"))
    (tmp_path / "bin/docker").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}/bin:{os.environ['PATH']}")
    back_up_go_on_and_restore(postgres_url, tmp_path, after="Under Compose, reach")
    assert list((tmp_path / "inside").iterdir()) == []


def test_a_view_that_stops_a_migration_is_named_and_the_advice_works(database_url):
    def execute(statement):
        with closing(Database(database_url)) as database, database.session() as session:
            session.connection.exec_driver_sql(statement)

    copy_released("0001", database_url)
    execute("CREATE VIEW weekly_sizes AS SELECT length(payload) AS size FROM fairrmab_snapshots")
    failed = command("fairrmab", "migrate", env=clean_environment(FAIRRMAB_DATABASE_URL=database_url))
    assert "weekly_sizes" in failed.stderr
    assert "Drop that view" in failed.stderr
    execute("DROP VIEW weekly_sizes")
    with open_registry(database_url) as registry:
        assert decide(registry, "fair-plus")["step"] > 0


def test_on_a_full_disk_it_is_not_ready_and_a_workbook_leaves_no_file(tmp_path):
    """A cap on the size of files stands in for the disk."""
    need(hasattr(resource, "prlimit"), "File sizes can only be capped on Linux.")
    temporary = tmp_path / "temporary"
    temporary.mkdir()
    with Server(tmp_path, TMPDIR=str(temporary)) as server, Client(server.url) as client:

        def is_up():
            return "fairrmab_database_up 1.0" in server.http.get("/metrics", headers={"accept": "text/plain"}).text

        client.create(**CLINIC | {"arms": range(3000)}).decide()
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (50_000, resource.RLIM_INFINITY))
        refusal(server.http.post("/decide", json={"deployment": "clinic"}), 503)
        assert "full" in refusal(server.http.get("/readyz"), 503)
        assert not is_up()
        assert "no room" in refusal(server.http.get("/deployments/clinic/compliance.xlsx"), 503)
        assert list(temporary.iterdir()) == []

        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert server.http.get("/readyz").is_success
        assert is_up()
        history = zipfile.ZipFile(io.BytesIO(server.http.get("/deployments/clinic/history.xlsx").content))
        assert b'name="history"' not in history.read("xl/workbook.xml").lower()
        assert client.deployment("clinic").decide()["step"] == 1
