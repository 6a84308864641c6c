"""A retry key that needs no step."""

from pathlib import Path

import pytest

import fairrmab
from fairrmab.client import Refused
from tests.support.deployments import CLINIC, STATES


def test_the_same_id_gets_its_answer_from_any_replica_and_another_id_a_new_step(database_url):
    with fairrmab.local(database_url) as one, fairrmab.local(database_url) as other:
        own = one.create(**CLINIC)
        answers = [own.decide(STATES, request_id=f"task {n}") for n in range(70)]
        assert [answer["step"] for answer in answers] == list(range(70))
        for n in (0, 33, 69):
            assert other.deployment("clinic").decide(STATES, request_id=f"task {n}") == answers[n]
        assert own.metrics()["steps"] == 70
        assert one.create(**CLINIC | {"id": "other"}).decide(request_id="task 5")["step"] == 0


@pytest.mark.parametrize(
    ("again", "message"),
    [
        ({"states": {"p1": "high"}}, "step 0, and came with other states"),
        ({"scores": {"p1": 1}}, "other scores"),
        ({"budget": 1}, "other budget"),
        ({"step": 1}, "other step"),
        ({"request_id": "another", "step": 0}, "decided for another request"),
    ],
)
def test_other_content_is_a_conflict(local, again, message):
    own = local.create(**CLINIC)
    first = {"states": STATES, "request_id": "task"}
    answer = own.decide(**first)
    with pytest.raises(Refused, match=message) as refused:
        own.decide(**first | again)
    assert refused.value.status == 409
    assert own.metrics()["steps"] == 1
    assert own.decide(STATES, step=0) == answer


def test_an_id_is_free_after_a_dry_run_a_refusal_or_its_step_being_taken_back(local):
    own = local.create(**CLINIC)
    own.decide(request_id="task", dry_run=True)
    with pytest.raises(Refused):
        own.decide({"nobody": "low"}, request_id="task")
    own.decide(STATES, request_id="task")
    own.take_back(0)
    assert own.decide(request_id="next")["step"] == 0
    assert own.decide(request_id="task")["step"] == 1
    assert own.decide(request_id="task")["step"] == 1


def test_under_a_calendar_a_late_retry_gets_its_own_period(local, clock):
    own = local.create(**CLINIC, calendar={"every": "week", "start": "2027-01-04"})
    first = own.decide(request_id="monday")
    assert own.decide() == first
    with pytest.raises(Refused, match="another request"):
        own.decide(request_id="tuesday")
    clock.set("2027-01-12")
    assert own.decide(request_id="monday") == first
    with pytest.raises(Refused, match="other date"):
        own.decide(request_id="monday", date="2027-01-12")


def test_a_sheet_takes_one_too_and_the_id_is_not_stored(tmp_path):
    with fairrmab.local(f"sqlite:///{tmp_path}/a.db") as client:
        own = client.create(**CLINIC)
        steps = [own.decide_sheet(b"id,state\np1,low\n", request_id=f"secret {n}")["step"] for n in (0, 1, 0)]
    assert steps == [0, 1, 0]
    assert b"secret" not in Path(tmp_path, "a.db").read_bytes()


def test_two_clients_that_name_no_step_get_a_step_for_each_call(client, name):
    client.create(name, budget=1, states=1, arms=list("abcdef"), min_gap=6)
    handles = [client.deployment(name), client.deployment(name)]
    answers = [handles[task % 2].decide() for task in range(6)]
    assert [answer["step"] for answer in answers] == list(range(6))
    assert sorted(answer["activate"][0] for answer in answers) == list("abcdef")
