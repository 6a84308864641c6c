"""A database of each released format must open, whole, in today's code.

`python -m tests.store.test_formats NAME` adds one of the current format. Never rewrite one that is there.
"""

import json
import sqlite3
import sys
import tempfile
from contextlib import closing, contextmanager

import pytest
import sqlalchemy as sa

from fairrmab.contract.requests import Feedback
from fairrmab.deployments.commands.change import prefer
from fairrmab.deployments.commands.enrol import upsert_arms
from fairrmab.deployments.commands.erase import erase_arm
from fairrmab.deployments.commands.feedback import credit_feedback
from fairrmab.deployments.commands.history import import_history, withdraw_import
from fairrmab.deployments.commands.retire import retire_arm
from fairrmab.deployments.commands.take_back import take_back_step
from fairrmab.deployments.commands.ticking import Tick, tick_off
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports import compliance
from fairrmab.deployments.reports.changes import list_changes, list_imports
from fairrmab.deployments.reports.explanations import explain_arm
from fairrmab.deployments.reports.exports import history_csv
from fairrmab.deployments.reports.listings import details
from fairrmab.deployments.reports.steps import list_steps
from fairrmab.engine.policies import POLICIES
from fairrmab.files.history import HistoryOptions
from fairrmab.files.upload import Upload
from fairrmab.store import tables
from fairrmab.store.encoding import FORMAT, format_of
from fairrmab.wording.message import Message
from fairrmab_migrations.changes import facts_in
from tests.support.deployments import CLINIC, change, create, decide, observation, open_registry, play
from tests.support.released import FORMATS, copy_released

HISTORY = b"step,arm,state,action,reward\n2026-01-05,p1,low,1,0.5\n2026-01-12,p1,mid,0,\n"
COUNTED_ANEW = ("reach", "failed_in_a_row")


def fill(registry, policy):
    """Every kind of event, both before the last snapshot and after it."""
    model = {"transitions": [[[0.5, 0.25, 0.25]] * 2] * 3, "rewards": [[0, 0.1], [0, 0.5], [0, 1]]}
    model = model if policy == "fair-index" else {}
    create(registry, id=policy, policy=policy, episode_length=5, arms=[arm | model for arm in CLINIC["arms"]])
    import_history(registry, policy, Upload(HISTORY), HistoryOptions(), dry_run=False)
    mapped = Upload(
        HISTORY.replace(b"p1", b"p2", 1).replace(b"arm", b"Who").replace(b"01-05", b"01-19"), column=["arm=Who"]
    )
    import_history(registry, policy, mapped, HistoryOptions(), dry_run=False)
    wrong = import_history(registry, policy, Upload(HISTORY.replace(b"p1", b"p3")), HistoryOptions(), dry_run=False)
    upsert_arms(registry, policy, [{"id": "forgotten", **model}], dry_run=False)
    erase_arm(registry, policy, "forgotten")
    play([registry], range(13), policy)
    tick_off(registry, policy, 10, [Tick(0, "reached", -1, 1)])
    take_back_step(registry, policy, 12)
    withdraw_import(registry, policy, wrong["import"])
    credit_feedback(registry, policy, Feedback(step=3, states={"p1": None}, correct=True))
    for step, newcomer in ((12, "007"), (13, "Zoë")):
        decide(
            registry, policy, activated=["p1"], unavailable=["p2"], budget=1, include=["p1"], ranked=True, reserves=1
        )
        credit_feedback(
            registry, policy, Feedback(step=11 if step == 12 else step, rewards={"p1": 0.25 * (step == 12)})
        )
        upsert_arms(registry, policy, [{"id": newcomer, "min_share": 0.2, **model}], dry_run=False)
        change(registry, policy, budget=15 - step)
    retire_arm(registry, policy, "007")
    prefer(registry, policy, {"nouns": {"call": "visit"}})
    if policy == "fair-plus":
        change(registry, policy, grace=7, min_gap=2, max_share=0.9, groups=[{"id": "east", "max_per_step": 1}])
        change(registry, policy, half_life=30)
        upsert_arms(registry, policy, [{"id": f"more {n}"} for n in range(4)], dry_run=False)
        change(registry, policy, holdout=0.5, state_cuts=[1, 2.5])
        features = {"age": 31, "language": "mr", "smartphone": True}
        upsert_arms(registry, policy, [{"id": "p3", "group": "east", "max_gap": 9, "features": features}], False)
        upsert_arms(registry, policy, [{"id": "p2", "reset_reach": True}, {"id": "more 3", "retired": True}], False)
        credit_feedback(registry, policy, Feedback(step=13, states={"p1": "mid"}))
        import_history(registry, policy, Upload(HISTORY.replace(b"p1", b"007")), HistoryOptions(), dry_run=False)


def fill_a_calendar(registry):
    """It has ended, so that it reads the same on any day."""
    calendar = {"every": "week", "start": "2026-01-05", "closed": ["2026-01-28"], "end": "2026-03-29"}
    create(registry, id="dated", calendar=calendar, max_gap=4)
    lives = [
        {"id": "p2", "away": [{"from": "2026-01-12", "to": "2026-01-25"}], "call_back": "2026-03-02"},
        {"id": "p3", "until": "2026-02-20", "retired_because": "moved"},
        {"id": "p4", "joined": "2026-02-02", "last_contact": "2025-12-01"},
        {"id": "old p1", "same_as": "p1"},
    ]
    upsert_arms(registry, "dated", lives, dry_run=False)
    for step in (0, 1, 2, 4, 7, 8):
        decide(registry, "dated", step=step)


def record(registry, name):
    standing = registry.standing(name)
    return {
        "details": details(standing, Page()),
        "metrics": compliance.of_deployment(registry, name, Page()),
        "steps": list_steps(registry, name, Page()),
        "counts": explain_arm(registry, name, "p1")["counts"],
        "changes": [change["kind"] for change in list_changes(registry, name, Page())["changes"]],
        "history": "".join(history_csv(registry, standing)),
    }


def as_far_as(expected, found):
    """Later versions may add fields, and add up a sum in another order. The changelog has what else they count anew."""
    if isinstance(expected, float):
        return pytest.approx(found, rel=1e-12)
    if isinstance(expected, dict):
        return {key: value if key in COUNTED_ANEW else as_far_as(value, found[key]) for key, value in expected.items()}
    return [as_far_as(*pair) for pair in zip(expected, found, strict=True)] if isinstance(expected, list) else found


@contextmanager
def opened_copy(fixture, url):
    copy_released(fixture, url)
    with open_registry(url) as registry:
        yield registry


def count_the_tick(metrics, step):
    """That release left p1's call assumed, since the rest of its list had no tick."""
    assert "p1" in step["activated"]
    [ticked] = [arm for arm in metrics["arms"] if arm["id"] == "p1"]
    groups = [group for group in metrics["groups"] if group["id"] == ticked[group["kind"]]]
    for figures in (metrics, ticked, *groups):
        figures["assumed"] -= 1


def leave_calls_in_their_group(metrics):
    """Those releases counted p3's past for the group that it joined after the last step."""
    groups = {group["id"]: group for group in metrics.get("groups", ()) if group["kind"] == "group"}
    if "east" in groups:
        others, east = groups[None], groups["east"]
        for name in others.keys() & {"activations", "assumed"}:
            others[name] += east[name]
            east[name] = 0
        east.update(share=0, mean_reward=None)
        del others["share"], others["mean_reward"]


@pytest.mark.parametrize("fixture", sorted(FORMATS.glob("????.sqlite")), ids=lambda path: path.stem)
def test_a_released_database_opens_whole_and_carries_on(fixture, database_url):
    expected = json.loads(fixture.with_suffix(".json").read_text())
    with opened_copy(fixture.stem, database_url) as registry:
        if dated := expected.pop("dated", None):
            assert as_far_as(dated, record(registry, "dated")) == dated
        for name, recorded in expected.items():
            if fixture.stem == "0004":
                count_the_tick(recorded["metrics"], recorded["steps"]["steps"][10])
            if fixture.stem <= "0004":
                leave_calls_in_their_group(recorded["metrics"])
            assert as_far_as(recorded, record(registry, name)) == recorded
            first = recorded["steps"]["steps"][0]
            assert decide(registry, name, **observation(0, None))["activate"] == first["activate"]
            assert decide(registry, name)["step"] == recorded["metrics"]["steps"]
            assert import_history(registry, name, Upload(HISTORY), HistoryOptions(), dry_run=True)["new_rows"] == 0
        assert create(registry, id="fair-plus", episode_length=5)["steps"] == 15


def sentences_stored_in(fixture):
    query = (
        "SELECT id, detail FROM fairrmab_changes JOIN fairrmab_deployments ON key = deployment ORDER BY id, revision"
    )
    with closing(sqlite3.connect(f"file:{FORMATS / fixture}.sqlite?immutable=1", uri=True)) as connection:
        return connection.execute(query).fetchall()


@pytest.mark.parametrize("fixture", ["0002", "0002-continued", "0004"])
def test_a_released_change_reads_as_it_did(fixture, tmp_path):
    stored = sentences_stored_in(fixture)
    with opened_copy(fixture, f"sqlite:///{tmp_path}/old.db") as registry:
        names = sorted({name for name, _ in stored})
        found = [(name, entry["detail"]) for name in names for entry in list_changes(registry, name, Page())["changes"]]
    assert found == stored


@pytest.mark.parametrize(
    ("kind", "sentence"),
    [
        (
            "settings_changed",
            "spend went from all to useful. max_gap went from 8 to none.",
        ),
        (
            "settings_changed",
            "min_share went from 0.0 to 1e-05.",
        ),
        ("settings_changed", "The groups were changed. Fields of 1,200 arms were taken back."),
        ("settings_changed", "holdout went from 0.0 to 0.2. The one before ended thus: 12 arms went from 1 to 2."),
        ("settings_changed", "The budget was changed."),
        (
            "arms_changed",
            "Arms: 12,000 added, 1 updated, 2 resumed, 3 retired. The failed tries of 4 arms were forgotten.",
        ),
        ("arms_changed", "Arms were added or updated."),
        ("feedback_corrected", "Step 7 was corrected by the next: 2 activations."),
        ("feedback_corrected", "Step 7 was corrected: 1 reward, 2 states, 3 activations."),
        ("step_confirmed", "Step 7 was confirmed late."),
        ("step_confirmed", "Step 7 was confirmed late, which changed 1 activation."),
        ("history_imported", "History was imported: 1,001 rows, 0 of them new."),
        ("history_imported", "History was imported."),
        ("history_withdrawn", "Import 1234, of 1 row, was withdrawn."),
        ("created", "The deployment was created."),
    ],
)
def test_every_sentence_that_a_release_could_store_comes_back_from_its_facts(kind, sentence):
    facts = json.loads(json.dumps(facts_in(kind, sentence)))
    assert Message(kind, **facts, step=7, arm=None, before=None, after=None) == sentence


@pytest.mark.parametrize("fixture", ["0001", "0002", "0004"])
def test_the_migration_leaves_no_record_of_an_older_format(fixture, database_url):
    with opened_copy(fixture, database_url) as registry, registry.database.session() as session:
        first_parts = sa.select(tables.checkpoints.c.payload).where(tables.checkpoints.c.part == 0)
        for query in (sa.select(tables.events.c.payload), first_parts):
            assert {format_of(payload) for payload in session.connection.scalars(query)} == {FORMAT}


# What each release stored after 26 untidy steps, and what it answered next.
CONTINUED = {path.stem: json.loads(path.read_text()) for path in sorted(FORMATS.glob("*-continued.json"))}
EACH_CONTINUED = pytest.mark.parametrize(
    ("fixture", "name"), [(one, name) for one in CONTINUED for name in CONTINUED[one]]
)


@EACH_CONTINUED
def test_a_released_deployment_gives_the_next_fifty_answers_that_the_release_gave(fixture, name, database_url):
    recorded = CONTINUED[fixture][name]
    with opened_copy(fixture, database_url) as registry:
        assert as_far_as(recorded["reports"], record(registry, name)) == recorded["reports"]
        assert create(registry, **{"seed": None} | recorded["creation"])["steps"] == 26
        for request, answer in recorded["next"]:
            if request["step"] % 7 == 0:
                registry.forget(name)
            now = decide(registry, name, **request)
            if name.startswith("fair-plus"):  # Its decisions may improve.
                assert now["step"] == answer["step"]
                assert len(now["activate"]) == len(answer["activate"])
                break
            assert set(now["forced"]) <= set(answer["forced"])  # The releases also named arms that ranked high enough.
            assert now | {"forced": answer["forced"]} == answer


def outcomes_of_advice(step):
    return [arm in step["activated"] for arm in step["activate"]] if step["confirmed"] else []


def test_the_ticks_of_a_release_keep_their_meaning(database_url):
    """Each list had a, b and c. The last was taken back once, with a tick on it."""
    with opened_copy("0004-ticked", database_url) as registry:
        steps = list_steps(registry, "ticked", Page())["steps"]
        assert [step["outcomes"] for step in steps] == [
            {"a": True, "b": False, "e": True},
            {"a": True, "b": False, "c": True},
            {"a": True, "b": False, "c": True},  # as the next step's `activated` said
            {"c": False},
        ]
        assert [step["rewards"] for step in steps] == [{"a": 0.9}, {"a": 0.5}, {"a": 0.25}, {}]
        assert steps[0]["states"] == {"a": "high"}
        verdicts = {row["deployment"]: row["verdict"] for row in compliance.of_all(registry, Page())["deployments"]}
        assert verdicts == {"ticked": "broken", "unticked": "unconfirmed", "by-api": "kept"}


@pytest.mark.parametrize("name", ["fair-plus-tail", "fair-plus-snapshot"])
def test_a_released_deployment_has_its_tries_counted_and_takes_up_the_contact_rules(name, database_url):
    steps = CONTINUED["0001-continued"][name]["reports"]["steps"]["steps"]
    with opened_copy("0001-continued", database_url) as registry:
        listed = {row["deployment"]: row for row in compliance.of_all(registry, Page())["deployments"]}
        tries = [
            reached for step in list_steps(registry, name, Page())["steps"] for reached in outcomes_of_advice(step)
        ]
        assert listed[name]["reach"] == sum(tries) / len(tries) < 1
        change(registry, name, min_gap=2)
        last = set(steps[-1]["activate"])
        for _ in range(6):
            registry.forget(name)
            advice = set(decide(registry, name)["activate"])
            assert not advice & last
            last = advice
        assert compliance.of_deployment(registry, name, Page())["steps"] == len(steps) + 6


@pytest.mark.slow
@EACH_CONTINUED
def test_a_released_deployment_can_take_back_withdraw_and_erase(fixture, name, tmp_path):
    steps = CONTINUED[fixture][name]["reports"]["steps"]["steps"]
    with opened_copy(fixture, f"sqlite:///{tmp_path}/old.db") as registry:
        assert list_changes(registry, name, Page())["changes"][0]["kind"] == "created"
        take_back_step(registry, name, len(steps) - 1)
        withdraw_import(registry, name, list_imports(registry, name, Page())["imports"][0]["import"])
        erase_arm(registry, name, gone := steps[0]["activate"][0])
        registry.forget(name)
        after = list_steps(registry, name, Page())["steps"]
        assert [len(step["activate"]) for step in after] == [len(step["activate"]) for step in steps[:-1]]
        assert gone not in after[0]["activate"]
        assert decide(registry, name)["step"] == len(steps) - 1


if __name__ == "__main__":
    target = FORMATS / f"{sys.argv[1]}.sqlite"
    with tempfile.TemporaryDirectory() as folder, open_registry(f"sqlite:///{folder}/new.db") as new:
        for policy in POLICIES:
            fill(new, policy)
        fill_a_calendar(new)
        with closing(sqlite3.connect(f"{folder}/new.db")) as connection:
            connection.execute("VACUUM INTO ?", [str(target)])
        target.with_suffix(".json").write_text(
            json.dumps({name: record(new, name) for name in (*POLICIES, "dated")}) + "\n"
        )
