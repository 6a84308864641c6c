"""PostgreSQL for tests: a scratch database on a running server, or a cluster of one's own to stop and start."""

import os
import secrets
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import psycopg
from sqlalchemy import make_url

from tests.support.needs import program
from tests.support.servers import free_port, running

ADMIN_URL = os.environ.get("TEST_POSTGRES_URL", "postgresql://postgres@127.0.0.1:5432/postgres")
NOT_FOUND = "No PostgreSQL was found. Start one on 127.0.0.1:5432, or set TEST_POSTGRES_URL."


@cache
def is_running():
    try:
        psycopg.connect(ADMIN_URL, connect_timeout=3).close()
    except psycopg.OperationalError:
        return False
    return True


@contextmanager
def scratch_database(encoding="UTF8"):
    name = f"fairrmab_test_{secrets.token_hex(6)}"
    locale = "" if encoding == "UTF8" else "LOCALE 'C'"
    with psycopg.connect(ADMIN_URL, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name} ENCODING '{encoding}' {locale} TEMPLATE template0")
        try:
            yield make_url(ADMIN_URL).set(database=name).render_as_string(hide_password=False)
        finally:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


def program_folder():
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return found and Path(found).parent


class Cluster:
    def __init__(self):
        # PostgreSQL refuses to run as root.
        self.user = "postgres" if os.geteuid() == 0 else None
        self.folder, self.port = Path(tempfile.mkdtemp(prefix="fairrmab-cluster-")), free_port()
        self.url = f"postgresql://postgres@127.0.0.1:{self.port}/postgres"
        if self.user:
            shutil.chown(self.folder, self.user)

    def _run(self, program, *arguments, check=True):
        line = [program_folder() / program, "-D", self.folder / "data", *arguments]
        subprocess.run(line, user=self.user, cwd=self.folder, check=check, capture_output=True)

    def start(self, *settings):
        options = f"-p {self.port} -c listen_addresses=127.0.0.1 -k {self.folder}" + "".join(
            f" -c {s}" for s in settings
        )
        self._run("pg_ctl", "-w", "-l", self.folder / "log", "-o", options, "start")

    def crash(self):
        self._run("pg_ctl", "-w", "-m", "immediate", "stop", check=False)

    def __enter__(self):
        self._run("initdb", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-sync")
        self.start()
        return self

    def __exit__(self, *exception):
        self.crash()
        shutil.rmtree(self.folder)


@contextmanager
def pgbouncer(cluster):
    """In transaction mode. Gives its URL."""
    port, config = free_port(), cluster.folder / "pgbouncer.ini"
    config.write_text(
        f"[databases]\npostgres = host=127.0.0.1 port={cluster.port} user=postgres\n[pgbouncer]\nlisten_addr = "
        f"127.0.0.1\n"
        f"listen_port = {port}\nunix_socket_dir =\nauth_type = any\npool_mode = transaction\nserver_login_retry = 1\n"
    )
    with running([program("pgbouncer"), "--quiet", config], port, user=cluster.user):
        yield f"postgresql://postgres@127.0.0.1:{port}/postgres"
