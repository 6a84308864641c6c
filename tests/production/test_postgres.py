"""PostgreSQL as it is found in the field, each case on a cluster of its own."""

import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import psycopg
import pytest

from fairrmab.deployments.commands.take_back import take_back_step
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports import compliance
from fairrmab.errors import Invalid, Unavailable
from fairrmab.store import postgres as dialect
from fairrmab.store import schema
from tests.support import postgres
from tests.support.deployments import CLINIC, change, create, decide, open_registry, play, refusal
from tests.support.needs import need
from tests.support.servers import Server, free_port, wait_until

pytestmark = pytest.mark.slow

# The real server, except that it freezes between a write and its commit, and that the wait for such is short.
FREEZES = """
import signal, threading
from fairrmab.store import postgres
postgres.BEGIN_WRITING = postgres.BEGIN_WRITING.replace(f"'{postgres.FROZEN_SECONDS}s'", "'8s'")
from fairrmab import cli
from fairrmab.store.journal import Journal
insert = Journal._insert
def frozen(self, parent, head, draft, *rest):
    insert(self, parent, head, draft, *rest)
    if draft.kind == "budget":
        open("frozen", "w").close()
        signal.pthread_kill(threading.get_ident(), signal.SIGSTOP)
Journal._insert = frozen
cli.main()
"""


@pytest.fixture
def cluster():
    need(postgres.program_folder(), "PostgreSQL's initdb was not found.")
    with postgres.Cluster() as running:
        yield running


def test_an_answer_survives_a_crash_of_a_server_that_commits_lazily(cluster):
    for last in (lambda: play([registry], range(30)), lambda: change(registry, budget=3)):
        cluster.crash()
        cluster.start("synchronous_commit=off", "wal_writer_delay=10s")
        with open_registry(cluster.url) as registry:
            create(registry)
            last()
            cluster.crash()
        cluster.start()
    with open_registry(cluster.url) as registry:
        assert registry.standing("clinic").summary[:2] == (30, 3)


def test_a_replica_that_freezes_inside_a_write_holds_the_others_up_only_until_the_server_ends_it(
    postgres_url, tmp_path
):
    assert dialect.FROZEN_SECONDS < dialect.LOCK_SECONDS <= 30 - 2 * dialect.LONE_LOCK_SECONDS
    with (
        Server(tmp_path, postgres_url, program=(sys.executable, "-c", FREEZES)) as frozen,
        open_registry(postgres_url) as other,
        ThreadPoolExecutor(1) as pool,
    ):
        create(other)
        stuck = pool.submit(frozen.http.patch, "/deployments/clinic", json={"budget": 3})
        try:
            wait_until((tmp_path / "frozen").exists, "the freeze")
            assert len(decide(other, step=0)["activate"]) == 2
        finally:
            frozen.process.send_signal(signal.SIGCONT)
        assert stuck.result().status_code == 503
        assert frozen.http.get("/deployments/clinic").json()["budget"] == 2


def test_a_writer_that_the_server_cannot_time_out_is_ended_by_those_who_wait(postgres_url, monkeypatch):
    monkeypatch.setattr(dialect, "BEGIN_WRITING", "BEGIN; SET LOCAL lock_timeout = '1s'")
    monkeypatch.setattr(dialect, "END_FROZEN_WRITERS", dialect.END_FROZEN_WRITERS.replace("20 seconds", "1 second"))
    with open_registry(postgres_url) as registry:
        create(registry)
        stuck = psycopg.connect(postgres_url, application_name="fairrmab")
        stuck.execute("SELECT * FROM fairrmab_deployments FOR UPDATE")
        with pytest.raises(Unavailable):
            decide(registry)
        assert decide(registry)["step"] == 0
        stuck.close()


def test_a_database_that_takes_no_writes_is_named_and_fails_readiness(cluster, tmp_path):
    def run(*statements):
        with psycopg.connect(cluster.url, autocommit=True, options="-c default_transaction_read_only=off") as admin:
            for statement in statements:
                admin.execute(statement)

    def causes():
        wait_until(lambda: "shortly" not in server.http.get("/readyz").text, "a new connection")
        answers = (server.http.get("/readyz"), server.http.post("/decide", json={"deployment": "clinic"}))
        return {refusal(answer, 503) for answer in answers}

    with open_registry(cluster.url) as registry:
        create(registry)
    grant = "GRANT ALL ON ALL TABLES IN SCHEMA public TO app; GRANT ALL ON ALL SEQUENCES IN SCHEMA public TO app"
    run("CREATE ROLE app LOGIN", grant)
    with Server(tmp_path, cluster.url.replace("postgres@", "app@")) as server:
        assert server.http.get("/readyz").is_success
        run("REVOKE INSERT ON fairrmab_events FROM app")
        assert ["lacks a grant" in cause for cause in causes()] == [True]
        run(grant, "ALTER DATABASE postgres SET default_transaction_read_only = on")
        run("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'app'")
        assert ["read only" in cause for cause in causes()] == [True]
        run("ALTER DATABASE postgres RESET default_transaction_read_only")
        cluster.crash()
        (cluster.folder / "data/standby.signal").touch()
        cluster.start()
        assert ["standby" in cause for cause in causes()] == [True]
        run("SELECT pg_promote()")
        wait_until(lambda: server.http.get("/readyz").is_success, "the promotion")
        assert server.http.post("/decide", json={"deployment": "clinic"}).json()["step"] == 0


def test_behind_pgbouncer_it_works_and_does_not_wait_for_a_server_that_is_down(cluster, monkeypatch):
    monkeypatch.setattr(dialect, "SILENCE_SECONDS", 1)
    with postgres.pgbouncer(cluster) as url, open_registry(url) as one, open_registry(url) as other:
        create(one)
        play([one, other], range(10))
        take_back_step(other, "clinic", 9)
        cluster.crash()
        causes = []
        for _ in range(3):
            with pytest.raises(Unavailable) as failure:
                decide(one, step=9)
            causes.append(failure.value.cause)
        assert not [cause for cause in causes if "query_wait_timeout" in cause]
        cluster.start()

        def decided():
            try:
                return decide(one, step=9)
            except Unavailable:
                return None

        assert wait_until(decided, "recovery")["step"] == 9


def test_urls_with_several_hosts_or_a_socket(cluster):
    hosts = f"127.0.0.1:{free_port()},127.0.0.1:{cluster.port}"
    for url in (
        f"postgresql://postgres@{hosts}/postgres",
        f"postgresql://postgres@/postgres?host={hosts.replace(',', '&host=')}",
        f"postgres://postgres@{quote(str(cluster.folder), safe='')}:{cluster.port}/postgres",
        f"postgresql+psycopg://postgres@/postgres?host={cluster.folder}&port={cluster.port}",
    ):
        with open_registry(url) as registry:
            assert create(registry)["id"] == CLINIC["id"]


def test_other_encodings_work_or_are_refused_at_the_start(postgres_url, monkeypatch):
    arms = [{"id": "Иван", "class": "東京"}]
    with postgres.scratch_database("SQL_ASCII") as url, open_registry(url) as registry:
        create(registry, id="Москва", arms=arms)
        assert [row["deployment"] for row in compliance.of_all(registry, Page())["deployments"]] == ["Москва"]
    with postgres.scratch_database("LATIN1") as url:
        with pytest.raises(Invalid, match="encoding is LATIN1"):
            open_registry(url).__enter__()
        with monkeypatch.context() as patch, open_registry(patch.setattr(schema, "check_encoding", id) or url):
            pass
        with open_registry(url) as in_use:
            create(in_use, id="Zürich", arms=arms)
            assert decide(in_use, "Zürich")["activate"] == ["Иван"]
            with pytest.raises(Invalid, match="encoding"):
                create(in_use, id="Москва")
