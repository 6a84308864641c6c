import json
import re
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import distributed
import numpy as np
import pytest

import fairrmab_sim
from fairrmab_sim.reproduce import workers
from fairrmab_sim.reproduce.experiments import Experiment
from fairrmab_sim.reproduce.trials import Trials
from fairrmab_sim.reproduce.workers import dask_workers, local_workers
from fairrmab_sim.worlds.world import SimulationError
from tests.support.servers import free_port, running, wait_until

pytestmark = pytest.mark.slow

TINY = Experiment("rte", "rte", ("fair-plus", "fair-index", "softfair"), side=6)
QUICK_STUDY = [sys.executable, "-m", "fairrmab_sim", "reproduce", "--quick"]
DASK = [sys.executable, "-m", "dask"]
LOOPBACK_ONLY = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def averages(folder, executor, trials=4, url=None, experiment=TINY):
    return Trials(folder, executor, 2, url).averages("test", {experiment: trials}, seed=0)[experiment.name].mean


@pytest.fixture
def in_process():
    with ThreadPoolExecutor(1) as executor:
        yield executor


@pytest.mark.long
def test_a_study_resumes_after_a_kill(tmp_path):
    line = [*QUICK_STUDY, "--out", tmp_path]
    with subprocess.Popen(line) as first:
        try:
            wait_until(lambda: len(list(tmp_path.glob("trials/*/*.npz"))) > 8, "some trials", seconds=240)
        finally:
            first.kill()
    run = subprocess.run([*line, "--synthetic-trials", "3"], capture_output=True, text=True, timeout=400)
    assert "trials are already done" in run.stderr, run.stderr
    assert json.loads((tmp_path / "results.json").read_text())["experiments"]["synthetic"]["trials"] == 3


def test_a_quick_study_writes_everything(tmp_path):
    more = ["--synthetic-trials", "3", "--fair-ucrl-trials", "4", "--jobs", "1"]
    run = subprocess.run([*QUICK_STUDY, "--out", tmp_path, *more], capture_output=True, text=True, timeout=400)
    assert run.returncode == 0, run.stderr
    results = json.loads((tmp_path / "results.json").read_text())
    page = (tmp_path / "index.html").read_text()
    assert {"synthetic", "cpap", "rte", "lmss", "cohort", "gap-600", "attractor"} <= set(results["experiments"])
    trials = [results["experiments"][name]["trials"] for name in ("synthetic", "cpap", "synthetic-fair-ucrl")]
    assert trials == [3, 2, 4]
    assert "index_regret" not in results["experiments"]["synthetic-fair-ucrl"]["policies"]["fair-ucrl"]
    assert results["seed"] == 0
    assert "numba" in results["versions"]
    assert {claim["verdict"] for claim in results["claims"]} == {"holds", "does not hold"}
    assert page.count('src="data:image/png') == len(list(tmp_path.glob("*.png"))) == 14
    assert not re.search(r'(src|href)="(?!data:|#)', page)


def test_a_damaged_trial_is_run_again_and_another_size_is_not_mixed_in(tmp_path, in_process):
    whole = averages(tmp_path, in_process)
    damaged, *others = sorted(tmp_path.glob("*/*.npz"))
    damaged.write_bytes(damaged.read_bytes()[:100])
    written = [path.stat().st_mtime_ns for path in others]
    np.testing.assert_equal(averages(tmp_path, in_process), whole)
    assert [path.stat().st_mtime_ns for path in others] == written
    assert averages(tmp_path, in_process, experiment=Experiment("rte", "rte", TINY.policies, side=3))["steps"][-1] == 9


def test_local_processes_and_a_live_service_give_the_same_results(tmp_path, in_process, server):
    expected = averages(tmp_path / "here", in_process)
    with local_workers(2) as (executor, _):
        np.testing.assert_equal(averages(tmp_path / "processes", executor), expected)
    np.testing.assert_equal(averages(tmp_path / "service", in_process, url=server.url), expected)


def test_a_dask_cluster_gives_the_same_results(tmp_path, in_process):
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    worker = ["worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", str(tmp_path)]
    with ExitStack() as cluster:
        for role in (["scheduler", "--port", str(port)], worker, worker):
            process = subprocess.Popen([*DASK, *role, *LOOPBACK_ONLY], stderr=subprocess.DEVNULL)
            cluster.enter_context(process)
            cluster.callback(process.kill)
        executor, _ = cluster.enter_context(dask_workers(address))
        executor._client.wait_for_workers(2, timeout=60)
        np.testing.assert_equal(averages(tmp_path / "dask", executor), averages(tmp_path / "here", in_process))


@pytest.mark.long
def test_a_dask_cluster_without_workers_or_with_a_cancelled_trial_says_so(monkeypatch, capsys):
    monkeypatch.setattr(workers, "WORKER_SECONDS", 1)
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"

    def sleep_until(interrupt):
        with dask_workers(address) as (executor, _):
            trial = executor.submit(time.sleep, 60)
            interrupt(executor)
            trial.result()

    with running([*DASK, "scheduler", "--port", str(port), *LOOPBACK_ONLY], port, stderr=subprocess.DEVNULL):
        with pytest.raises(SimulationError, match="no workers"):
            sleep_until(print)
        assert "Waiting" in capsys.readouterr().err
        with running(
            [*DASK, "worker", address, "--no-nanny", *LOOPBACK_ONLY], port, stderr=subprocess.DEVNULL
        ) as worker:
            with distributed.Client(address, set_as_default=False) as client:
                client.wait_for_workers(1, timeout=60)
            with pytest.raises(SimulationError, match=r"cancelled a trial.*resume"):
                sleep_until(lambda executor: executor._client.cancel(list(executor._futures)))
            with pytest.raises(SimulationError, match=r"no workers.*resume"):
                sleep_until(lambda executor: worker.kill())


class Bulky(Experiment):
    def measure(self, seeds, url):
        return {"curve": np.full(100_000, float(seeds.trial))}


def test_memory_does_not_grow_with_the_number_of_trials(tmp_path, in_process):
    def peak(trials):
        tracemalloc.start()
        try:
            mean = averages(tmp_path / str(trials), in_process, trials, experiment=Bulky("bulky", "rte", ("random",)))
            assert mean["curve"][0] == pytest.approx((trials - 1) / 2)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(200) < 1.5 * peak(10)


def test_trials_of_other_code_are_run_again(tmp_path, in_process, monkeypatch):
    package = tmp_path / "package"
    package.mkdir()
    monkeypatch.setattr(fairrmab_sim, "__path__", [str(package), *fairrmab_sim.__path__])
    kept = []
    for source in ("x = 1", "x = 1", "x = 2"):
        (package / "module.py").write_text(source)
        averages(tmp_path, in_process, trials=1)
        kept.append(len(list(tmp_path.glob("*/*.npz"))))
    assert kept == [1, 1, 2]
