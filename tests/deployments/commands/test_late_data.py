"""Late data, undo and erasure together, case by case. `test_twin.py` mixes them at random."""

import threading
from contextlib import contextmanager

import numpy as np
import pytest

import fairrmab
from fairrmab.client import Refused
from fairrmab.contract.requests import Feedback
from fairrmab.deployments.commands.erase import erase_arm
from fairrmab.deployments.commands.feedback import credit_feedback
from fairrmab.deployments.commands.take_back import take_back_step
from fairrmab.deployments.reports.explanations import explain_arm
from fairrmab.deployments.reports.exports import history_csv
from fairrmab.deployments.reports.steps import read_step
from fairrmab.engine.learner import Learner
from fairrmab.store.journal import Journal
from tests.support.deployments import CLINIC, STATES, create, decide, open_registry, play


def exported(deployment):
    return b"".join(deployment.export("history"))


def test_a_correction_outlasts_the_undoing_of_the_step_after_it(client, name):
    slipped, twin, copy = (client.create(**CLINIC | {"id": name + end}) for end in "abc")
    for deployment in (slipped, twin):
        deployment.decide(STATES)
        deployment.decide(STATES)
    slipped.decide(STATES, {"p1": 1}, activated=["p1"])
    slipped.feedback(1, {"p2": 0.5}, activated=["p2"], correct=True)
    slipped.take_back(2)
    twin.feedback(1, {"p2": 0.5}, activated=["p2"])
    assert slipped.metrics() == twin.metrics() | {"deployment": slipped.id}
    assert slipped.metrics()["total_reward"] == 0.5
    assert slipped.decide(STATES) == twin.decide(STATES) | {"deployment": slipped.id}
    assert copy.import_history(exported(slipped))["rewards"] == 1


def test_who_was_reached_counts_when_it_is_told_late_and_nothing_else_is(clinic):
    advised = clinic.decide(STATES)["activate"]
    clinic.feedback(0, activated=advised[:1])
    clinic.decide(STATES, budget=0)
    assert [clinic.arm(arm)["activations"] for arm in advised] == [1, 0]
    assert np.sum(clinic.arm(advised[1])["counts"]["visits"], axis=0).tolist() == [1, 0]


def test_after_an_erasure_going_back_moves_neither_the_holdouts_result_nor_any_index(client, name, rng):
    arms = [{"id": f"p{n}", "class": str(n % 2)} for n in range(20)]
    deployment = client.create(name, budget=6, states=2, arms=arms, holdout=0.5, state_rewards=[0, 1], seed=0)
    sent = rng.integers(2, size=(6, 20))
    for states in sent:
        deployment.decide(states)
    for arm in [arm["id"] for arm in deployment.arms() if arm["holdout"] and arm["id"] != "p0"][:2]:
        deployment.retire_arm(arm, erase=True)

    def results():
        return deployment.impact()["difference"], [deployment.arm(arm["id"])["index"] for arm in deployment.arms()]

    before = results()
    deployment.feedback(1, states={"p0": 1 - sent[1, 0]}, correct=True)
    assert results()[0] != before[0]
    deployment.feedback(1, states={"p0": sent[1, 0]}, correct=True)
    assert results() == before
    deployment.decide()
    deployment.take_back(6)
    assert results() == before


def test_names_that_only_erased_arms_shared_leave_the_file(tmp_path):
    with fairrmab.local(f"sqlite:///{tmp_path}/a.db") as client:
        deployment = client.create(**CLINIC)
        for arm in ("first", "second"):
            deployment.add_arms([{"id": arm, "class": "hamlet-of-two", "features": {"language": "rare-tongue"}}])
            deployment.decide()
        deployment.retire_arm("first", erase=True)
        assert deployment.arm("second")["features"] == {"language": "rare-tongue"}
        deployment.retire_arm("second", erase=True)
    stored = b"".join(file.read_bytes() for file in tmp_path.iterdir())
    assert [word for word in (b"north", b"hamlet-of-two", b"rare-tongue") if word in stored] == [b"north"]


@pytest.mark.parametrize("history_first", [True, False])
def test_states_of_live_steps_that_come_as_history_and_as_feedback_are_learned_once(client, name, history_first):
    deployment = client.create(name, budget=1, states=2, arms=["a"])
    for _ in range(4):
        deployment.decide()
    file = "step,arm,state,action\n" + "".join(f"{step},a,{step % 2},1\n" for step in range(4))

    def as_history():
        deployment.import_history(file.encode())

    def as_feedback():
        for step in range(4):
            deployment.feedback(step, states={"a": step % 2})

    for tell in (as_history, as_feedback) if history_first else (as_feedback, as_history):
        tell()
        assert np.sum(deployment.arm("a")["counts"]["transitions"]) == 3


def test_a_repeat_means_its_measurements_as_they_were_cut_then(client, name):
    deployment = client.create(name, budget=1, states=2, arms=["a", "b"], state_cuts=[5])
    answer = deployment.decide(measurements={"a": 4, "b": 6})
    deployment.change(state_cuts=[7])
    assert deployment.decide(measurements={"a": 4, "b": 6}, step=0) == answer
    with pytest.raises(Refused, match="other states"):
        deployment.decide(measurements={"a": 6, "b": 6}, step=0)


def test_the_next_sheet_is_taken_after_an_arm_with_a_reward_is_erased(clinic):
    gone, other = clinic.decide(STATES)["activate"]
    clinic.feedback(0, {gone: 1})
    clinic.retire_arm(gone, erase=True)
    receipt = clinic.decide_sheet(f"id,state,activated,reward\n{other},low,yes,0.5\n".encode())
    assert len(receipt["call_list"]["rows"]) == 2
    assert receipt["warnings"] == []
    assert clinic.metrics()["total_reward"] == 1.5


def test_a_reader_gets_one_moments_answer_while_a_step_is_taken_back(database_url):
    with open_registry(database_url) as reader, open_registry(database_url) as writer:
        create(writer)
        play([writer], range(3))
        whole = "".join(history_csv(reader, reader.standing("clinic")))
        stream = history_csv(reader, reader.standing("clinic"))
        titles = next(stream)
        take_back_step(writer, "clinic", 2)
        decide(writer, states={"p1": "high"})
        assert titles + "".join(stream) == whole
        assert explain_arm(reader, "clinic", "p1")["last_decision"]["state"] == "high"


@pytest.fixture
def recounted(monkeypatch):
    """The steps that have been counted again."""
    steps = []
    retrace = Learner.retrace

    def noted(learner, row, planner):
        steps.append(row.step)
        retrace(learner, row, planner)

    monkeypatch.setattr(Learner, "retrace", noted)
    return steps


def correct(registry, step):
    credit_feedback(registry, "clinic", Feedback(step=step, states={"p1": None}, correct=True))


@pytest.mark.slow
@pytest.mark.parametrize("before", [lambda own: erase_arm(own, "clinic", "p3"), lambda own: correct(own, 1)])
def test_going_back_a_little_counts_little_again_whatever_came_before(registry, recounted, before):
    create(registry, policy="fair-ucrl")
    play([registry], range(400))
    before(registry)
    for go_back in (lambda: take_back_step(registry, "clinic", 399), lambda: correct(registry, 395)):
        recounted.clear()
        go_back()
        assert 0 < len(recounted) < 140


@pytest.mark.slow
def test_an_old_correction_that_loses_every_race_still_counts_little_under_the_lock(database_url, monkeypatch):
    with open_registry(database_url) as one, open_registry(database_url) as other:
        create(one, policy="fair-ucrl")
        play([one], range(200))
        other.standing("clinic")
        retrace = Learner.retrace
        holding = Journal.holding
        locked = threading.Event()
        under_the_lock = []
        outside_the_lock = []

        @contextmanager
        def noted(journal, name):
            with holding(journal, name):
                locked.set()
                try:
                    yield
                finally:
                    locked.clear()

        def overtaken(learner, row, planner):
            if locked.is_set():
                under_the_lock.append(row.step)
            else:
                outside_the_lock.append(row.step)
                if row.step % 5 == 4:
                    decide(other)
            retrace(learner, row, planner)

        monkeypatch.setattr(Journal, "holding", noted)
        monkeypatch.setattr(Learner, "retrace", overtaken)
        correct(one, 1)
        # The other writer adds a step for every five that are counted outside the lock, and those steps are what is
        # left to count under it. That is 21: two tries load 8 and 2 of them, and the second counts the last 11 again.
        assert len(under_the_lock) < 30
        assert len(outside_the_lock) > 190
        assert read_step(other, "clinic", 1)["states"].keys() == {"p2", "p3"}
