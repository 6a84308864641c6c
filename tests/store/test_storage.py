"""One suite, on SQLite and on PostgreSQL."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import numpy as np
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from fairrmab.deployments.cache.editing import MAX_TAIL
from fairrmab.deployments.commands.delete import delete
from fairrmab.deployments.commands.enrol import upsert_arms
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports import compliance
from fairrmab.deployments.reports.steps import read_step
from fairrmab.engine.learner import Learner
from fairrmab.errors import Conflict, Invalid, NotFound, Unavailable
from fairrmab.store import encoding, postgres, tables
from fairrmab.store.journal import Journal
from fairrmab.store.schema import VERSION_TABLE, migrated_database
from fairrmab.wording.message import Message
from tests.support.deployments import STATES, change, create, decide, open_registry, play


@pytest.fixture
def one(database_url):
    with open_registry(database_url) as registry:
        yield registry


@pytest.fixture
def other(database_url):
    with open_registry(database_url) as registry:
        yield registry


def execute(registry, statement):
    with registry.database.session() as session:
        session.connection.execute(statement)


def metrics(registry, deployment="clinic"):
    return compliance.of_deployment(registry, deployment, Page()) | {"deployment": None}


def test_the_migrations_make_the_schema_that_the_code_reads(one):
    with one.database.session() as session:
        context = MigrationContext.configure(session.connection, opts={"version_table": VERSION_TABLE})
        assert compare_metadata(context, tables.metadata) == []


def test_twelve_can_migrate_at_once(database_url):
    def start(number):
        with open_registry(database_url) as registry:
            return create(registry, id=str(number))["steps"]

    with ThreadPoolExecutor(12) as pool:
        assert list(pool.map(start, range(12))) == [0] * 12


def test_a_newer_database_is_refused(one, database_url):
    execute(one, sa.text(f"UPDATE {VERSION_TABLE} SET version_num = '9999'"))
    with pytest.raises(Unavailable, match=r"newer than this fairrmab.*Upgrade"), migrated_database(database_url):
        pass


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["fair-plus", "fair-ucrl", "g-fair-ucrl"])
def test_replicas_and_cold_loads_decide_as_one_warm_process_does(one, other, database_url, policy):
    for name in ("alone", "shared"):
        create(one, id=name, policy=policy, episode_length=7)
    alone = play([one], range(50), "alone")
    with open_registry(database_url, cache_bytes=0) as forgetful:
        create(forgetful, id="evictor")
        shared = []
        for step in range(50):
            shared += play([one, other, forgetful], [step], "shared", shared and shared[-1])
            forgetful.standing("evictor")
    assert [answer | {"deployment": "alone"} for answer in shared] == alone
    assert metrics(other, "shared") == metrics(one, "alone")


def test_a_cold_load_asks_no_more_of_the_database_as_the_log_grows(tmp_path):
    """The work is counted in SQLite's own instructions, at the same distance from a snapshot."""
    instructions = Mock(return_value=0)
    counts = []
    with open_registry(f"sqlite:///{tmp_path}/log.db") as registry:
        sa.event.listen(
            registry.database.engine, "checkout", lambda raw, *_: raw.set_progress_handler(instructions, 50)
        )
        for name, steps in (("young", 2 * MAX_TAIL), ("old", 12 * MAX_TAIL)):
            create(registry, id=name, policy="g-fair-ucrl", episode_length=MAX_TAIL)
            play([registry], range(steps), name)
            registry.forget(name)
            instructions.reset_mock()
            registry.standing(name)
            counts.append(instructions.call_count)
    young, old = counts
    assert 0 < old < 1.5 * young


@pytest.mark.slow
def test_no_step_is_lost_between_concurrent_writers(one, other):
    create(one)
    with ThreadPoolExecutor(4) as pool:
        steps = pool.map(lambda turn: decide([one, other][turn % 2], states=STATES)["step"], range(100))
        assert sorted(steps) == list(range(100))
    assert sum(arm["activations"] for arm in metrics(one)["arms"]) == 200


def test_of_two_rival_steps_one_wins_and_the_other_is_refused(one, other):
    create(one)

    def attempt(registry, step, state):
        try:
            return decide(registry, step=step, states={"p1": state}) and state
        except Conflict:
            return None

    with ThreadPoolExecutor(2) as pool:
        for step in range(15):
            [winner] = filter(None, pool.map(attempt, [one, other], [step] * 2, ["low", "high"]))
            assert read_step(one, "clinic", step)["states"] == {"p1": winner}


def test_a_failed_commit_leaves_no_trace(one, monkeypatch):
    create(one)
    create(one, id="undisturbed")
    last = play([one], range(5))[-1]
    with monkeypatch.context() as patch:
        patch.setattr(Journal, "append", Mock(side_effect=Unavailable(Message("database_unreachable"))))
        with pytest.raises(Unavailable):
            decide(one, states={"p1": "high"})
    play([one], range(5, 12), last=last)
    play([one], range(12), "undisturbed")
    assert metrics(one) == metrics(one, "undisturbed")


def test_loading_replays_a_bounded_tail_and_never_decides_again(one, other, monkeypatch):
    create(one, policy="fair-ucrl", episode_length=1000)
    play([one], range(3 * MAX_TAIL))
    replayed, replay = [], Learner.retrace
    monkeypatch.setattr(Learner, "decide", None)
    monkeypatch.setattr(Learner, "retrace", lambda *arguments: replayed.append(replay(*arguments)))
    assert metrics(other) == metrics(one)
    assert 0 < len(replayed) <= MAX_TAIL


def test_a_deployment_made_again_under_its_id_is_not_confused_with_the_old(one, other):
    create(one)
    play([one], range(3))
    delete(other, "clinic")
    with pytest.raises(NotFound):
        decide(one)
    create(other, budget=1)
    assert decide(one)["step"] == 0
    assert len(decide(one)["activate"]) == 1


def test_a_cache_follows_a_database_that_was_restored_and_then_diverged(one, other):
    create(one, policy="fair-ucrl")
    play([one], range(6))
    execute(one, tables.events.delete().where(tables.events.c.steps > 3))
    for _ in range(4):
        decide(other, unavailable=["p1"])
    assert metrics(one) == metrics(other)


def test_a_snapshot_in_several_parts_loads_whole(one, other, monkeypatch):
    monkeypatch.setattr(encoding, "PART_BYTES", 100)
    create(one)
    play([one], range(4))
    assert metrics(other) == metrics(one)


def test_the_cache_is_bounded(database_url):
    with open_registry(database_url, cache_bytes=100_000) as small:
        for number in range(20):
            create(small, id=str(number))
        assert len(small._slots) <= 5
        assert [decide(small, str(number))["step"] for number in range(20)] == [0] * 20


def test_arrays_come_back_as_they_went_and_a_newer_format_is_refused():
    fields = {
        "flags": np.arange(11) % 3 == 0,
        "table": np.arange(6.0).reshape(2, 3),
        "none": np.empty((0, 2)),
        "ü": [None],
    }
    packed = encoding.pack(fields)
    np.testing.assert_equal(encoding.unpack([packed[:9], packed[9:]]), fields)
    with pytest.raises(Unavailable, match="Upgrade"):
        encoding.unpack([b"\xff" + packed[1:]])


@pytest.mark.parametrize("order", ["C", "F"])
def test_large_arrays_are_stored_without_their_spare_bytes(rng, order):
    counts = np.array(rng.integers(200, size=(50_000, 3, 2)), order=order)
    counts[-1, 2] = -1, 2**40
    sums = rng.random((5000, 4)) * [0, 0, 1, 0]
    sums[7, 0] = -0.0
    fields = {"counts": counts, "zeros": np.zeros(5000), "sums": sums, "dense": rng.random(5000), "tail": np.arange(3)}
    parts = list(encoding.pack_in_parts(fields))
    assert sum(map(len, parts)) < counts.nbytes / 2
    for name, array in encoding.unpack(parts).items():
        assert array.dtype == fields[name].dtype
        assert array.shape == fields[name].shape
        assert array.tobytes() == fields[name].tobytes()


IN_MEMORY = [
    "",
    "/file::memory:?uri=true",
    "/file:a?mode=memory&uri=true",
    "/file:/a?vfs=memdb&uri=true",
    "/file:?uri=true",
]


@pytest.mark.parametrize("url", [*(f"sqlite://{rest}" for rest in IN_MEMORY), "mysql://127.0.0.1/x", "nonsense"])
def test_an_unusable_url_is_refused_with_advice(url):
    with pytest.raises(Invalid, match="Use sqlite:///"):
        open_registry(url).__enter__()


def test_a_connection_that_died_while_idle_is_replaced_unnoticed(postgres_url, monkeypatch):
    monkeypatch.setattr(postgres, "PING_AFTER_SECONDS", 0)
    others = "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = current_database()"
    with open_registry(postgres_url) as one, open_registry(postgres_url) as other:
        create(one)
        execute(other, sa.text(f"{others} AND pid <> pg_backend_pid()"))
        assert decide(one)["step"] == 0


def test_a_step_is_never_decided_on_a_cache_that_another_replica_has_outdated(one, other):
    create(one)
    upsert_arms(other, "clinic", [{"id": "p4"}], dry_run=False)
    assert decide(one, step=0, unavailable=["p1", "p2"], states={"p4": "low"})["activate"] == ["p3", "p4"]
    change(other, "clinic", budget=4)
    assert len(decide(one, step=1)["activate"]) == 4
    # As after a restore: the same revision and step, but another history.
    execute(other, tables.events.update().where(tables.events.c.steps == 2).values(stamp=1))
    decide(one, step=2)
    with one.journal() as journal:
        parents = journal.session.connection.execute(sa.select(tables.events.c.parent_stamp).order_by("revision"))
        assert parents.scalars().all()[-1] == 1


@pytest.mark.slow
def test_few_snapshots_and_plans_are_kept_and_a_lost_race_leaves_none(one, other):
    create(one, episode_length=1)
    play([one, other], range(60))
    with one.journal() as journal:
        key, _, _, latest = journal.head("clinic")
        snapshots, plans = (journal.checkpoints.revisions(key, kind) for kind in ("snapshot", "plan"))
        stored = journal.session.connection.execute(sa.select(sa.func.count()).select_from(tables.checkpoints)).scalar()
    assert snapshots[-1] == latest
    assert stored == len(snapshots) + len(plans)
    assert 2 <= len(snapshots) <= 4
    assert len(plans) < 40
    decide(one, step=60)
    assert decide(other, step=60)["step"] == 60
    with one.journal() as journal:
        assert len(journal.checkpoints.places(key, tables.checkpoints.c.revision == 62)) == 1


def test_writers_to_one_sqlite_file_take_turns_across_processes(tmp_path):
    probe = "import fcntl, sys; fcntl.flock(open(sys.argv[1]), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    with open_registry(f"sqlite:///{tmp_path}/a.db") as registry:

        def is_free():
            return not subprocess.run(
                [sys.executable, "-c", probe, tmp_path / "a.db-turn"], capture_output=True
            ).returncode

        with registry.journal() as journal, journal.session.writing():
            assert not is_free()
        assert is_free()


def test_postgres_compresses_the_log_by_the_quick_method_where_it_has_it(postgres_url):
    with open_registry(postgres_url) as registry, registry.database.session() as session:
        create(registry, arms=[{"id": f"person {n}"} for n in range(1000)])
        ask = session.connection.exec_driver_sql
        offered = ask("SELECT enumvals FROM pg_settings WHERE name = 'default_toast_compression'").scalar()
        if "lz4" not in (offered or []):
            pytest.skip("This PostgreSQL has no LZ4.")
        assert ask("SELECT pg_column_compression(payload) FROM fairrmab_events").scalar() == "lz4"
