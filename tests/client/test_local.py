"""Without a server: the same answers and errors. Also arrays and the short forms, with and without one."""

import asyncio
import gc
import math
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import fairrmab
from fairrmab.client import FairrmabError, Refused
from fairrmab.store.journal import Journal
from tests.support.deployments import CLINIC, STATES
from tests.support.servers import clean_environment


def whole_programme(client, name):
    rng = np.random.default_rng(0)
    ids = [f"p{n}" for n in range(20)]
    deployment = client.create(name, budget=5, states=2, arms=ids, min_share=0.1, holdout=0.4, seed=3)
    yield deployment.import_history(b"step,arm,state,action\n-3,p1,0,1\n-2,p1,1,0\n")
    rewards = None
    for _ in range(12):
        decision = deployment.decide(rng.integers(2, size=20), rewards)
        yield decision
        rewards = np.where(np.isin(ids, decision["activate"]), rng.random(20), np.nan)
    yield deployment.decide(dry_run=True)
    yield deployment.feedback(2, states={"p0": None}, correct=True)
    deployment.take_back(11)
    yield deployment.decide_sheet(b"id,state\np1,1\n")
    yield deployment.metrics()
    yield deployment.impact()
    yield deployment.arm("p3")
    yield b"".join(deployment.export("history"))


def test_a_whole_programme_gets_the_servers_answers(local, client, name):
    assert list(whole_programme(local, name)) == list(whole_programme(client, name))


@pytest.mark.parametrize(
    ("mistake", "hint"),
    [
        (lambda own: own.decide({"p9": "low"}), "no arm 'p9'"),
        (lambda own: own.decide(["low", "mid"]), "2 values, and the roster 3 arms"),
        (lambda own: own.decide([0, 1, 0]), "0 for arm 'p1' is not a state"),
        (lambda own: own.decide(np.zeros((3, 2))), "states[0]: Input should be a state label"),
        (lambda own: own.decide("low"), "states: Input should be an object, or a valid array"),
        (lambda own: own.decide({"low", "mid"}), "a set has no order"),
        (lambda own: own.decide(STATES, [np.inf, 0, 0]), "rewards[0]: Input should be a finite number"),
        (lambda own: own.decide(STATES, {"p1": object()}), "no number, text, list or mapping"),
        (lambda own: own.decide(STATES, {"p1": True}), "rewards.p1: Input should be a valid number"),
        (lambda own: own.decide(STATES, {"p1": np.complex64(1)}), "rewards.p1: Input should be a valid number"),
        (lambda own: own.decide({1: "low", "1": "mid"}), "'1' appears twice"),
        (lambda own: own.decide(STATES, step=4), "lies in the future"),
        (lambda own: own.decide(STATES, budget=-1), "budget: "),
        (lambda own: own.add_arms([1.5]), "arms[0]"),
        (lambda own: own.change(min_share=1), "more than the budget"),
        (lambda own: own.import_roster(b"\0\0\0"), "file"),
        (lambda own: own.arm("nobody"), "no arm"),
    ],
)
def test_a_mistake_gets_the_servers_error_and_changes_nothing(local, clinic, mistake, hint):
    errors = []
    for deployment in (clinic, local.create(**CLINIC | {"id": clinic.id})):
        deployment.change(budget=1)
        with pytest.raises(FairrmabError) as raised:
            mistake(deployment)
        errors.append(raised.value)
        assert deployment.details()["steps"] == 0
    from_server, from_local = errors
    assert type(from_local) is type(from_server)
    assert from_local.args == from_server.args
    assert hint in from_server.args[0]


def test_numbers_as_ids_and_rewards_of_any_real_type_are_read_as_a_server_reads_them(local, client, name):
    totals = []
    for service in (local, client):
        deployment = service.create(name, budget=4, states=2, arms=range(4), seed=0)
        deployment.decide(dict.fromkeys(range(4), 0))
        deployment.decide(rewards={0: Fraction(1, 4), 1: Decimal("0.5"), 2: np.float32(1), 3: math.nan})
        deployment.decide(rewards={"0": Fraction(1, 4), "1": 1})
        deployment.decide(rewards={"0": 0.5, "1": math.nan})
        totals.append(deployment.metrics()["total_reward"])
    assert totals == [3.5, 3.5]


def test_arrays_mean_what_mappings_do_and_are_not_kept(local):
    by_id, in_order = (local.create(end, budget=1, states=2, arms=["a", "b", "c"], seed=0) for end in "ab")
    states = np.zeros(3, np.int8)
    rewards = np.full(3, np.nan)
    earned = {}
    for step in range(8):
        states[:] = [step % 2, 1, step // 2 % 2]
        expected = by_id.decide(dict(zip("abc", states.tolist(), strict=True)), earned)
        assert in_order.decide(states, rewards)["activate"] == expected["activate"]
        earned = {expected["activate"][0]: step / 8}
        rewards[:] = [earned.get(arm, np.nan) for arm in "abc"]
    assert [in_order.arm(arm) for arm in "abc"] == [by_id.arm(arm) for arm in "abc"]


def test_an_array_has_a_place_for_every_arm_that_is_listed_and_a_gap_is_unknown(local):
    deployment = local.create("d", budget=1, states=2, arms=["a", "b", "c"])
    deployment.retire_arm("a")
    deployment.decide(np.array([1.0, np.nan, 0.0]))
    assert [arm["id"] for arm in deployment.arms()] == ["a", "b", "c"]
    assert next(deployment.steps())["states"] == {"c": "0"}


def test_the_deployments_floor_is_that_of_every_arm_without_its_own_now_and_later(local):
    deployment = local.create("d", budget=2, states=1, arms=["a", {"id": "b", "min_share": 0}, "c"], min_share=0.25)
    deployment.add_arms(["d"])
    assert deployment.add_arms([{"id": "c", "min_share": 0.25}])["unchanged"] == 1
    for _ in range(4):
        deployment.decide()
    assert deployment.change(min_share=0.5)["min_share"] == 0.5
    for _ in range(4):
        deployment.decide()
    assert [deployment.arm(arm)["entitled"] for arm in "abcd"] == [3, 0, 2, 3]


def test_state_rewards_may_be_listed_in_the_order_of_the_states(local):
    deployment = local.create("d", budget=1, states=["off", "on"], arms=["a", "b"], state_rewards=[0, 1])
    deployment.decide(["on", "off"])
    assert deployment.details()["state_rewards"] == {"off": 0, "on": 1}
    assert deployment.metrics()["total_reward"] == 1
    with pytest.raises(Refused, match="state_rewards"):
        local.create("e", budget=1, states=3, state_rewards=[0, 1])


@pytest.mark.parametrize("policy", ["fair-plus", "fair-ucrl"])
def test_with_one_state_it_learns_from_rewards_alone(local, policy):
    deployment = local.create("d", budget=1, states=1, arms=list("abc"), policy=policy, seed=0)
    rewards = {}
    picks = []
    for _ in range(200):
        [arm] = deployment.decide(rewards=rewards)["activate"]
        rewards = {arm: float(arm == "b")}
        picks.append(arm)
    assert picks[100:].count("b") > 70
    assert deployment.metrics()["warnings"] == []


def test_it_works_inside_a_running_loop_and_from_many_threads(local):
    async def in_a_notebook():
        return local.create(**CLINIC).decide(STATES)["step"]

    def run(name):
        deployment = local.create(**CLINIC | {"id": name})
        for step in range(10):
            assert deployment.decide(STATES)["step"] == step
            assert deployment.metrics()["steps"] == step + 1

    assert asyncio.run(in_a_notebook()) == 0
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(run, "abcd"))  # Reading the results raises what a thread has raised.


def test_an_interrupt_in_the_middle_of_a_query_loses_nothing(local, monkeypatch):
    deployment = local.create(**CLINIC)
    deployment.decide(STATES)

    def interrupted(journal, *_):
        journal.session.connection.invalidate()  # as SQLAlchemy does then
        raise KeyboardInterrupt

    monkeypatch.setattr(Journal, "_insert", interrupted)
    with pytest.raises(KeyboardInterrupt):
        deployment.decide(STATES)
    monkeypatch.undo()
    assert deployment.decide(STATES)["step"] == 1
    assert deployment.metrics()["steps"] == 2


def test_a_step_that_was_interrupted_by_ctrl_c_can_be_repeated(local, monkeypatch):
    deployment = local.create(**CLINIC)
    insert = Journal._insert
    noticed = threading.Event()

    def interrupted(*arguments):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        noticed.wait(30)
        return insert(*arguments)

    monkeypatch.setattr(Journal, "_insert", interrupted)
    usual_handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    try:
        with pytest.raises(KeyboardInterrupt):
            deployment.decide(STATES)
    finally:
        signal.signal(signal.SIGINT, usual_handler)
        monkeypatch.undo()
        noticed.set()
    assert deployment.decide(STATES)["step"] == 0
    assert deployment.metrics()["steps"] == 1


def test_each_has_its_own_deployments_and_its_threads_end_with_it(local):
    local.create(**CLINIC)
    before = threading.active_count()
    forgotten = fairrmab.local().create(**CLINIC | {"budget": 3})
    assert len(forgotten.decide()["activate"]) == 3
    assert local.deployment("clinic").next_step == 0
    del forgotten
    gc.collect()
    assert threading.active_count() <= before


@pytest.mark.parametrize("url", ["nonsense", "sqlite://", "sqlite:////no/such/folder/a.db", 7])
def test_a_database_that_cannot_be_used_is_the_clients_error(url):
    with pytest.raises(FairrmabError, match=r"sqlite:///|database_url"):
        fairrmab.local(url)


@pytest.mark.slow
def test_it_writes_nothing_ignores_a_servers_variables_and_need_not_be_closed(tmp_path):
    script = "import fairrmab; print(fairrmab.local().create('d', budget=1, states=1, arms=['a']).decide()['activate'])"
    variables = {"FAIRRMAB_API_KEY": "ü", "FAIRRMAB_DATABASE_URL": "sqlite:///x.db", "FAIRRMAB_PORT": "none"}
    environment = clean_environment(TMPDIR=str(tmp_path), **variables)
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.stdout == "['a']\n"
    assert done.stderr == ""
    assert list(tmp_path.iterdir()) == []


def test_a_server_shares_its_database(server, client, name):
    with fairrmab.local(server.database_url) as local:
        own = local.create(**CLINIC | {"id": name})
        for step in range(6):
            assert (client if step % 2 else local).deployment(name).decide(STATES)["step"] == step
        assert own.metrics() == client.deployment(name).metrics()
