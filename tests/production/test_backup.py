import shutil
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from fairrmab.errors import Invalid
from fairrmab.store.sqlite import back_up
from tests.support.deployments import create, decide, observation, open_registry, play
from tests.support.servers import command, wait_until


@pytest.mark.slow
def test_a_backup_under_steady_writes_restores_and_gives_the_same_answers(tmp_path):
    url, answers, stop = f"sqlite:///{tmp_path}/live.db", [], threading.Event()
    with open_registry(url) as live, ThreadPoolExecutor(1) as pool:
        create(live)
        create(live, id="bulk", arms=[{"id": n} for n in range(30_000)])

        def write():
            while not stop.is_set():
                answers.append(decide(live, **observation(len(answers), answers[-1] if answers else None)))

        writer = pool.submit(write)
        try:
            run = command("fairrmab", "backup", tmp_path / "copy.db", "--database-url", url)
            reached = len(answers)
            wait_until(lambda: len(answers) > reached + 5, "further steps")
        finally:
            stop.set()
            writer.result()
    assert run.returncode == 0, run.stderr
    with closing(sqlite3.connect(tmp_path / "copy.db")) as copy:
        assert copy.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    shutil.copy(tmp_path / "copy.db", tmp_path / "restored.db")
    with open_registry(f"sqlite:///{tmp_path}/restored.db") as restored:
        steps = restored.standing("clinic").summary.steps
        assert 0 < steps < len(answers)
        assert play([restored], range(steps, steps + 5), last=answers[steps - 1]) == answers[steps : steps + 5]


def test_a_backup_that_would_lose_something_is_refused(registry, tmp_path):
    url, taken = f"sqlite:///{tmp_path}/test.db", tmp_path / "taken"
    taken.write_text("precious")
    for source, target, message in (
        (url, taken, "exists"),
        (url, tmp_path / "test.db", "itself"),
        (f"sqlite:///{tmp_path}/typo.db", tmp_path / "copy", "no database"),
        (f"sqlite:///{taken}", tmp_path / "copy", "not a database"),
        ("postgresql://host/db", tmp_path / "copy", "pg_dump"),
    ):
        with pytest.raises(Invalid, match=message):
            back_up(source, target, overwrite=target.name == "test.db")
    assert [path.name for path in tmp_path.iterdir() if not path.name.startswith("test.db")] == ["taken"]
    back_up(url, taken, overwrite=True)
    assert taken.read_bytes().startswith(b"SQLite")
