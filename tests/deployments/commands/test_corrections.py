"""A deployment that slips and takes it back must be its twin that never did."""

import itertools
import signal
import subprocess

import numpy as np
import pytest
import sqlalchemy as sa

from fairrmab.client import Client, Refused
from fairrmab.contract.requests import Feedback
from fairrmab.deployments.cache import editing
from fairrmab.deployments.commands.enrol import upsert_arms
from fairrmab.deployments.commands.erase import erase_arm
from fairrmab.deployments.commands.feedback import credit_feedback
from fairrmab.deployments.commands.history import import_history, withdraw_import
from fairrmab.deployments.commands.retire import retire_arm
from fairrmab.deployments.commands.take_back import take_back_step
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports import compliance
from fairrmab.deployments.reports.explanations import explain_arm
from fairrmab.deployments.reports.exports import history_csv
from fairrmab.errors import Conflict, Unavailable
from fairrmab.files.history import HistoryOptions
from fairrmab.files.upload import Upload
from fairrmab.store import postgres
from fairrmab.store.journal import Journal
from fairrmab.wording.message import Message
from tests.support.deployments import CLINIC, STATES, change, create, decide, open_registry, play
from tests.support.needs import program
from tests.support.servers import Server

IDS = [f"p{n}" for n in range(12)]
ARMS = [{"id": name, "min_share": 0.1, "class": str(n % 2)} for n, name in enumerate(IDS)]
LABELS = CLINIC["states"]


def everything(registry, name):
    metrics = compliance.of_deployment(registry, name, Page()) | {"deployment": None}
    arms = [explain_arm(registry, name, arm) for arm in IDS]
    for arm in arms:
        del arm["last_decision"]["explanation"]
    return metrics, arms, "".join(history_csv(registry, registry.standing(name)))


def history(rng, weeks):
    rows = (f"{week},{arm},{rng.choice(LABELS)},{rng.integers(2)}" for week in weeks for arm in IDS[:6])
    return "\n".join(["step,arm,state,action", *rows])


def request(rng, step, last):
    """Some states come a step late and some never, and some calls fail."""
    reached = [arm for arm in last if rng.random() < 0.8]
    states = {arm: str(rng.choice(LABELS)) for arm in IDS[:9] if rng.random() < 0.8}
    observed = {arm: str(rng.choice(LABELS)) for arm in reached if arm in IDS[9:]}
    outcome = {"activated": reached, "rewards": {arm: rng.random() for arm in reached}, "observed": observed}
    return {"step": step, "states": states} | (outcome if step else {})


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "settings"), [(0, {"half_life": 9, "min_gap": 2}), (1, {"policy": "g-fair-ucrl"})])
def test_slips_that_are_taken_back_leave_no_trace_on_two_replicas_and_across_restarts(
    database_url, seed, settings, monkeypatch
):
    monkeypatch.setattr(editing, "MAX_PLANS", 3)
    rng = np.random.default_rng(seed)
    with open_registry(database_url) as one, open_registry(database_url) as other:
        replicas, last = itertools.cycle([one, other, one]), []

        def both(command, *arguments, **fields):
            twin, slipped = (command(next(replicas), name, *arguments, **fields) for name in ("twin", "slipped"))
            return twin, slipped

        def slip(command, *arguments, **fields):
            return command(next(replicas), "slipped", *arguments, **fields)

        for name in ("twin", "slipped"):
            create(one, id=name, arms=ARMS, budget=4, episode_length=4, **settings)
        for step in range(24):
            right = request(rng, step, last)
            if step % 3 == 0:
                for extra in range(1 + step % 2):
                    wrong = slip(decide, **request(rng, step + extra, last if not extra else []))
                slip(credit_feedback, Feedback(step=wrong["step"], states={IDS[-1]: "low"}))
                if step == 6:
                    both(upsert_arms, [{"id": "late", "min_share": 0.1}], False)
                    both(change, budget=5)
                for undone in range(wrong["step"], step - 1, -1):
                    slip(take_back_step, undone)
                    slip(take_back_step, undone)
            if step % 8 == 1:
                text = history(rng, range(-10 * step - 5, -10 * step))
                receipt = slip(
                    import_history, Upload((text + f"\n{-10 * step},p0,low,1").encode()), HistoryOptions(), False
                )
                both(import_history, Upload(text.encode()), HistoryOptions(), False)
                slip(withdraw_import, receipt["import"])
                slip(withdraw_import, receipt["import"])
            twin, slipped = both(decide, **right)
            assert twin | {"deployment": "slipped"} == slipped
            if step % 4 == 2 and (arm := next((arm for arm in IDS[:9] if arm not in right["states"]), None)):
                credit_feedback(one, "twin", Feedback(step=step, states={arm: "low"}))
                slip(credit_feedback, Feedback(step=step, states={arm: "high"}))
                for _ in range(2):
                    slip(credit_feedback, Feedback(step=step, states={arm: "low"}, correct=True))
            if step % 5 == 0:
                one.forget("slipped")
            last = [arm for arm in twin["activate"] if arm in IDS]
        assert everything(other, "slipped") == everything(one, "twin")


@pytest.mark.slow
def test_a_correction_of_an_old_step_reaches_learning_and_compliance(registry):
    """Every arm is advised in every step, so that the advice cannot differ."""
    rng = np.random.default_rng(0)
    requests = [request(rng, step, IDS) for step in range(10)]
    wrong = [dict(one) for one in requests]
    wrong[3]["states"] = dict.fromkeys(IDS[:9], "low")
    wrong[4] |= {"activated": IDS, "rewards": dict.fromkeys(IDS, 1.0)}
    for name, sent in (("twin", requests), ("slipped", wrong)):
        create(registry, id=name, arms=ARMS, budget=len(IDS))
        answers = [decide(registry, name, **one) for one in sent]
    right = {"rewards": requests[4]["rewards"], "activated": requests[4]["activated"]}
    right["states"] = dict.fromkeys(IDS[:9]) | requests[3]["states"]
    with pytest.raises(Conflict, match="correct"):
        credit_feedback(registry, "slipped", Feedback(step=3, **right))
    receipts = [credit_feedback(registry, "slipped", Feedback(step=3, correct=True, **right)) for _ in range(2)]
    assert receipts[0]["corrected"] > len(IDS)
    assert receipts[1]["corrected"] == 0
    registry.forget("slipped")
    for name in ("slipped", "twin"):  # The plans of the past stay as they were made.
        change(registry, name, grace=10)
        decide(registry, name)
    assert everything(registry, "slipped") == everything(registry, "twin")
    assert decide(registry, "slipped", **wrong[4]) == answers[4], "a retry still finds its answer"


def test_the_latest_steps_activations_count_at_once_and_the_next_step_may_still_say_otherwise(client, name):
    early, usual = (client.create(**CLINIC | {"id": name + end}) for end in "ab")
    for deployment in (early, usual):
        assert deployment.decide(STATES)["activate"] == ["p1", "p2"]
    early.feedback(0, {"p3": 1}, activated=["p3"])
    assert {arm["id"]: arm["activations"] for arm in early.metrics()["arms"]} == {"p1": 0, "p3": 1, "p2": 0}
    assert early.metrics()["reach"] == 0
    with pytest.raises(Refused, match="correct"):
        early.feedback(0, activated=["p1", "p3"])
    with pytest.raises(Refused, match=r"'p3'.*not activated"):
        early.feedback(0, activated=["p1"], correct=True)
    early.feedback(0, activated=["p3", "p2"], correct=True)
    early.decide(STATES)
    usual.decide(STATES, {"p3": 1}, activated=["p3", "p2"])
    assert early.metrics() == usual.metrics() | {"deployment": early.id}


def test_a_dry_run_gives_the_answer_and_stores_nothing(clinic):
    clinic.decide(STATES)
    before = clinic.metrics()
    dry = clinic.decide({"p1": "low"}, {"p1": 1}, activated=["p1"], dry_run=True)
    assert clinic.metrics() == before
    assert clinic.next_step == 1
    assert dry["understood"].items() >= {"without_state": 2, "rewards": 1, "activated": 1}.items()
    assert clinic.decide({"p1": "low"}, {"p1": 1}, activated=["p1"]).items() < dry.items()


def test_only_the_latest_step_can_be_taken_back_and_the_changes_are_listed(clinic):
    with pytest.raises(Refused, match="None has been decided"):
        clinic.take_back(0)
    for _ in range(3):
        clinic.decide(STATES)
    for step in (1, 3, -1):
        with pytest.raises(Refused, match="latest is step 2") as refused:
            clinic.take_back(step)
        assert refused.value.status == 409
    clinic.take_back(2)
    clinic.set_budget(3)
    clinic.retire_arm("p2")
    receipts = [clinic.import_history(b"step,arm,state,action\n-9,p1,low,1\n") for _ in range(2)]
    assert [entry["import"] for entry in clinic.imports()] == [receipts[0]["import"]] == [receipts[1]["import"]]
    with pytest.raises(Refused, match="no import 1"):
        clinic.withdraw_import(1)
    clinic.withdraw_import(receipts[0]["import"])
    assert list(clinic.imports()) == []
    assert clinic.decide()["step"] == 2
    assert [(change["kind"], change["step"], change["arm"]) for change in clinic.changes()] == [
        ("created", 0, None),
        ("step_taken_back", 2, None),
        ("settings_changed", 2, None),
        ("arm_retired", 2, "p2"),
        ("history_imported", 2, None),
        ("history_withdrawn", 2, None),
    ]
    assert list(clinic.changes())[2]["detail"] == "budget went from 2 to 3."


def test_a_replica_that_missed_a_step_and_its_undoing_cannot_write_into_the_gap(database_url):
    with open_registry(database_url) as one, open_registry(database_url) as other:
        create(one)
        play([one], range(2))
        decide(other, step=2)
        retire_arm(other, "clinic", "p1")
        take_back_step(other, "clinic", 2)
        assert decide(one, step=2)["activate"] == ["p2", "p3"]


def fail_at_the_commit_of_a_write(registry):
    begun = []

    @sa.event.listens_for(registry.database.engine, "before_cursor_execute")
    def fail(connection, cursor, statement, *rest):
        if statement.startswith("BEGIN"):
            begun.append(statement)
        if statement == "COMMIT" and begun[-1].startswith(("BEGIN IMMEDIATE", postgres.BEGIN_WRITING)):
            raise Unavailable(Message("database_unreachable"))


@pytest.mark.parametrize("command", [take_back_step, erase_arm])
def test_a_correction_that_fails_at_its_last_write_changes_nothing(database_url, command):
    with open_registry(database_url) as registry:
        create(registry, arms=ARMS)
        play([registry], range(5))
        before = everything(registry, "clinic")
        fail_at_the_commit_of_a_write(registry)
        with pytest.raises(Unavailable):
            command(registry, "clinic", 4 if command is take_back_step else "p1")
        assert everything(registry, "clinic") == before
        registry.forget("clinic")
        assert everything(registry, "clinic") == before


@pytest.mark.slow
def test_after_an_erasure_and_a_clean_stop_the_person_is_nowhere(database_url, tmp_path):
    secrets = ["Wilhelmina-0042", "hamlet-of-one", "rare-tongue", "earlier-tongue"]
    person = {"id": secrets[0], "class": secrets[1], "min_share": 0.5, "features": {"language": secrets[3], "age": 97}}
    others = [{"id": f"other-{n}", "class": "town", "features": {"language": "mr"}} for n in range(300)]
    with Server(tmp_path, database_url, FAIRRMAB_API_KEY="k") as server, Client(server.url, api_key="k") as client:
        deployment = client.create(
            "d", budget=301, states=2, arms=[*others[:150], person, *others[150:]], reward_range=[0, 1e6]
        )
        deployment.add_arms([{"id": secrets[0], "features": {"language": secrets[2]}}])
        deployment.import_history(f"step,arm,state,action\n-9,{secrets[0]},1,1\n".encode())
        for step in range(16):
            rewards = {arm["id"]: n % 2 for n, arm in enumerate(others)} | {secrets[0]: 9e5 if step == 9 else 0}
            deployment.decide({arm["id"]: step % 2 for arm in [person, *others]}, rewards if step else None)
        before = deployment.metrics()
        assert secrets[0] in str(before["warnings"])
        deployment.retire_arm(secrets[0], erase=True)
        with pytest.raises(Refused, match="no arm"):
            deployment.retire_arm(secrets[0], erase=True)
        [erased] = [arm for arm in deployment.arms() if arm["retired"]]
        assert erased["class"] is None
        assert erased["features"] == {}
        assert deployment.arm(erased["id"])["activations"] == 16
        assert deployment.metrics()["total_reward"] == before["total_reward"]
        assert deployment.add_arms([{"id": erased["id"]}])["left_retired"] == 1
        deployment.take_back(15)
        assert [change["key"] for change in deployment.changes()][-1] == "FAIRRMAB_API_KEY"
        answers = [
            deployment.metrics(),
            deployment.details(),
            *deployment.steps(),
            *deployment.changes(),
            deployment.decide(),
        ]
        found = str(answers).encode() + b"".join(deployment.export("history"))
        server.process.send_signal(signal.SIGTERM)
        assert server.process.wait(60) == 0
    found += b"".join(file.read_bytes() for file in tmp_path.iterdir())
    if database_url.startswith("postgres"):
        found += subprocess.check_output([program("pg_dump"), database_url])
    assert b"other-7".hex().encode() in found or database_url.startswith("sqlite")
    assert not [secret for secret in secrets if secret.encode() in found or secret.encode().hex().encode() in found]


def test_a_command_whose_log_another_replica_rewrites_meanwhile_starts_again(database_url, monkeypatch):
    with open_registry(database_url) as one, open_registry(database_url) as other:
        create(one)
        play([one], range(3))
        read = Journal.of_kinds

        def overtaken(*arguments):
            monkeypatch.setattr(Journal, "of_kinds", read)
            take_back_step(other, "clinic", 2)
            return read(*arguments)

        monkeypatch.setattr(Journal, "of_kinds", overtaken)
        take_back_step(one, "clinic", 2)
        assert decide(one)["step"] == 2
