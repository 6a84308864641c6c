"""Each call has its own outcome, whoever reports it and in whatever way."""

import itertools

import pytest

from fairrmab.client import Client, Refused
from tests.support.servers import Server

IDS = [str(n) for n in range(101, 109)]
CALLED = IDS[:4]
KEY = "main"


def listed(client, name="calls", **more):
    """A deployment whose step 0 has 101 to 104 on its list."""
    deployment = client.create(name, budget=4, states=["lapsed", "engaged"], arms=IDS, **more)
    deployment.decide(include=CALLED, reserves=1)
    return deployment


def outcomes(deployment, step=0):
    return list(deployment.steps())[step]["outcomes"]


def refused(status, words, call, *arguments, **options):
    with pytest.raises(Refused, match=words) as caught:
        call(*arguments, **options)
    assert caught.value.status == status


def test_callers_files_add_up_in_every_order_and_a_repeat_changes_nothing(local):
    files = [b"id,reached\n101,yes\n102,no\n", b"id,reached\n103,yes\n101,no\n", b"id,reached\n103,no\n"]
    for number, order in enumerate(itertools.permutations(files)):
        deployment = listed(local, str(number))
        for file in order * 2:
            receipt = deployment.feedback_file(0, file, unlisted="advised")
        assert receipt["outcomes_added"] == 0
        assert outcomes(deployment) == {"101": True, "102": False, "103": True}
        assert deployment.metrics()["assumed"] == 1
        assert deployment.metrics()["reach"] == pytest.approx(2 / 3)


def test_a_file_names_the_calls_that_it_leaves_open_unless_they_are_said_to_have_failed(local):
    deployment = listed(local)
    deployment.feedback(0, outcomes={"102": True})
    [warning] = deployment.feedback_file(0, b"id,reached\n101,yes\n")["warnings"]
    assert warning["code"] == "unlisted_assumed"
    assert "2 arms" in warning["detail"]
    assert deployment.feedback_file(0, b"id,reached\n101,yes\n", unlisted="failed")["warnings"] == []
    assert outcomes(deployment) == {"101": True, "102": True, "103": False, "104": False}


def test_a_failed_try_after_a_reached_one_counts_only_as_a_correction(local):
    deployment = listed(local)
    deployment.feedback(0, {"101": 0.9}, outcomes={"101": True, "102": True})
    [_, warning] = deployment.feedback_file(0, b"id,reached\n101,no\n")["warnings"]
    assert warning["code"] == "already_reached"
    assert deployment.metrics()["total_reward"] == 0.9
    deployment.feedback(0, outcomes={"101": False, "102": None}, correct=True)
    assert outcomes(deployment) == {"101": False}
    assert deployment.metrics()["total_reward"] == 0
    assert list(deployment.changes())[-1]["before"] == {
        "activated": {"101": True},
        "outcomes": {"102": True},
        "rewards": {"101": 0.9},
    }


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["yes", "", "", "yes"], {"101": True, "102": False, "103": False, "104": True}),
        (["yes", "no", "", ""], {"101": True, "102": False}),
        (["yes", "Not known", "?", "no"], {"101": True, "104": False}),
        (["yes", "weiß nicht", "", "yes"], {"101": True, "103": False, "104": True}),
    ],
)
@pytest.mark.parametrize("as_a_sheet", [False, True])
def test_an_empty_cell_is_a_no_only_without_another_and_not_known_never_is(local, cells, expected, as_a_sheet):
    deployment = listed(local)
    rows = [f"{arm},{cell},engaged" for arm, cell in zip(CALLED, cells, strict=True)]
    file = "\n".join(["id,reached,state", *rows]).encode()
    if as_a_sheet:
        deployment.decide_sheet(file, value=["activated:weiß nicht="])
    else:
        deployment.feedback_file(0, file, value=["activated:weiß nicht="])
    assert outcomes(deployment) == expected


def test_a_log_with_a_row_for_each_try_is_read_by_person(local):
    deployment = listed(local)
    log = b"id,time,reached,reward,state\n101,09:00,no,0,\n102,09:10,no,,\n101,15:00,yes,0.5,engaged\n101,16:00,no,,\n"
    receipt = deployment.feedback_file(0, log)
    assert receipt["activated"] == 1
    assert receipt["failed"] == 1
    [step] = deployment.steps()
    assert step["outcomes"] == {"101": True, "102": False}
    assert step["rewards"] == {"101": 0.5}
    assert step["states"] == {"101": "engaged"}
    twice = b"id,reached,reward\n103,yes,0.5\n103,yes,0.7\n"
    refused(422, "another row says of the same id", deployment.feedback_file, 0, twice)


def test_one_row_of_a_sheet_is_enough_to_make_someone_unavailable(local):
    deployment = listed(local)
    sheet = b"id,state,reached,available\n101,lapsed,no,no\n101,,yes,yes\n"
    deployment.decide_sheet(sheet)
    assert outcomes(deployment) == {"101": True}
    assert list(deployment.steps())[1]["unavailable"] == ["101"]


def test_what_cannot_be_true_is_refused_by_name_and_stores_nothing(local):
    deployment = listed(local)
    deployment.feedback(0, {"101": 0.9}, outcomes={"102": True})
    deployment.add_arms(["late"])
    before = list(deployment.steps())
    refused(422, "nobody", deployment.feedback, 0, outcomes={"103": True, "nobody": True})
    refused(422, "late", deployment.feedback, 0, outcomes={"103": True, "late": True})
    refused(409, "step: 1", deployment.feedback, 1, outcomes={"103": True})
    refused(409, "101", deployment.feedback, 0, {"101": 0.8}, outcomes={"103": True})
    refused(422, "101", deployment.feedback, 0, outcomes={"101": False, "103": True})
    refused(409, "102", deployment.feedback, 0, activated=["101"])
    refused(422, "103", deployment.decide, outcomes={"103": True}, activated=["101", "102"])
    assert list(deployment.steps()) == before


def test_outcomes_that_came_with_a_step_are_compared_on_a_retry_and_go_with_it(local):
    deployment = listed(local)
    first = deployment.decide(step=1, outcomes={"101": True, "102": False})
    assert deployment.decide(step=1, outcomes={"102": False, "101": True}) == first
    refused(409, "other outcomes", deployment.decide, step=1, outcomes={"101": True})
    deployment.feedback(0, outcomes={"101": True, "103": False})
    deployment.take_back(1)
    assert outcomes(deployment) == {"101": True, "103": False}


@pytest.mark.parametrize("way", ["left out", "activated", "outcomes", "file", "sheet"])
def test_the_call_of_someone_who_was_erased_since_stands(local, way):
    deployment = listed(local)
    deployment.retire_arm("101", erase=True)
    file = b"id,reached,state\n101,yes,engaged\n102,yes,engaged\n"
    match way:
        case "left out":
            deployment.decide(activated=["102"])
        case "activated":
            deployment.decide(activated=["101", "102"], rewards={"101": 1})
        case "outcomes":
            deployment.feedback(0, outcomes={"101": True})
        case "file":
            deployment.feedback_file(0, file)
        case "sheet":
            deployment.decide_sheet(file)
    [erased] = [arm for arm in deployment.metrics(end=0)["arms"] if arm["retired"] or arm["id"] not in IDS]
    assert erased["activations"] == 1
    assert erased["assumed"] == (way == "left out")
    assert "101" not in next(deployment.steps())["activated"]


def test_an_erased_id_is_unknown_in_steps_whose_list_did_not_have_it(local):
    deployment = listed(local)
    deployment.retire_arm("101", erase=True)
    deployment.decide()
    refused(422, "was erased before step 1", deployment.feedback, 1, outcomes={"101": True})


def test_each_outcome_names_the_key_that_reported_it(tmp_path):
    with Server(tmp_path, FAIRRMAB_API_KEY=KEY) as server, Client(server.url, api_key=KEY) as owner:
        deployment = listed(owner)
        for caller, said in (("east", {"101": False, "102": True}), ("west", {"101": True, "102": False})):
            with Client(server.url, api_key=owner.create_key(caller, role="write")["key"]) as client:
                client.deployment("calls").feedback(0, outcomes=said)
        assert next(deployment.steps())["reported_by"] == {"101": "west", "102": "east"}


def test_a_promise_that_rests_on_assumed_calls_is_unconfirmed_once_people_report(local):
    deployment = local.create("calls", budget=2, states=1, arms=IDS, max_gap=4)
    answers = [deployment.decide() for _ in range(6)]
    assert deployment.metrics()["verdict"] == "kept"  # The advice is the action.
    deployment.feedback(0, outcomes={answers[0]["activate"][0]: True})
    for metrics in (deployment.metrics(), deployment.metrics(start=0)):
        assert metrics["verdict"] == "unconfirmed"
        assert metrics["n_unconfirmed"] == len(IDS)
    report = deployment.report()
    assert report["kept"] is None
    assert "kept" not in report["verdict"]
    for step, answer in enumerate(answers):
        deployment.feedback(step, outcomes=dict.fromkeys(answer["activate"], True))
    assert deployment.metrics(start=0)["verdict"] == "kept"
    assert deployment.report()["kept"] is True
    deployment.feedback(5, activated=[], correct=True)
    assert deployment.metrics()["verdict"] == "broken"


def test_a_call_without_an_outcome_is_no_evidence_of_reach(local):
    deployment = local.create("calls", budget=1, states=1, arms=["a"], max_gap=4)
    deployment.decide()
    for reached in (False, None, False, None, None):
        deployment.decide(outcomes={"a": reached})
    [arm] = deployment.metrics()["arms"]
    assert arm["reach"] == 0
    assert arm["failed_in_a_row"] == 2
    assert arm["assumed"] == 4


def test_rewards_that_always_come_late_are_not_missing_and_count_no_step_again(local, monkeypatch):
    monkeypatch.delattr("fairrmab.deployments.log.recounting.Recount.run")
    deployment = local.create("calls", budget=2, states=1, arms=IDS)
    answers = []
    for step in range(40):
        answers.append(deployment.decide())
        if step >= 12:
            deployment.feedback(step - 12, dict.fromkeys(answers[step - 12]["activate"], 0.5))
    metrics = deployment.metrics()
    assert metrics["warnings"] == []
    assert metrics["total_reward"] == 28
    assert deployment.metrics(start=10, end=19)["total_reward"] == 10


def test_a_correction_solves_nothing_and_the_next_step_plans_anew(local, monkeypatch):
    deployment = local.create("calls", budget=2, states=1, arms=IDS)
    for _ in range(70):
        deployment.decide()
    assert not deployment.decide(dry_run=True)["replanned"]
    with monkeypatch.context() as patched:
        patched.delattr("fairrmab.engine.policies.fair_plus.FairPlus.plan")
        deployment.feedback(3, activated=[], correct=True)
    assert deployment.decide()["replanned"]
