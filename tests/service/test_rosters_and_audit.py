import csv
import io
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from fairrmab.client import Refused
from tests.support.deployments import CLINIC, CSV, STATES, observation
from tests.support.needs import data_file

AWKWARD = ["=1+1", "+x", "-2", "@a", "\t=b", "a;=c", "'=d", 'say "hi", then\nleave', "..", "a/b?c#d%2F", " é ", "007"]


def rows_of(deployment, table, **dialect):
    return list(csv.reader(io.StringIO(b"".join(deployment.export(table)).decode(), newline=""), **dialect))


def test_a_newcomer_is_owed_nothing_for_the_past_and_the_plan_is_refreshed(client, name):
    deployment = client.create(**CLINIC | {"id": name, "policy": "fair-ucrl"})
    assert [deployment.decide(STATES)["replanned"] for _ in range(3)] == [True, False, False]
    assert deployment.add_arms([{"id": "p4", "min_share": 0.5}, {"id": "p1", "min_share": 0.2}])["added"] == 1
    assert deployment.decide(STATES)["replanned"]
    assert (deployment.arm("p4")["entitled"], deployment.arm("p1")["entitled"]) == (0.5, 0.5)
    assert deployment.arm("p1")["class"] == "north"


def test_a_retired_arm_keeps_its_record_and_is_never_chosen(clinic):
    clinic.decide(STATES, unavailable=["p3"])
    clinic.retire_arm("p1")
    assert clinic.decide({}, {"p1": 1})["activate"] == ["p2", "p3"]
    arm = clinic.arm("p1")
    assert (arm["retired"], arm["activations"], arm["entitled"]) == (True, 1, 0.1)


def test_a_change_that_breaks_the_floors_is_refused_whole(clinic):
    with pytest.raises(Refused, match="at least 3"):
        clinic.add_arms([{"id": "p4", "min_share": 1}, {"id": "p3", "min_share": 1}])
    clinic.add_arms([{"id": "p3", "min_share": 1}])
    with pytest.raises(Refused, match=r"sum to 1\.35"):
        clinic.set_budget(1)
    clinic.set_budget(3)
    assert clinic.decide({})["activate"] == ["p1", "p2", "p3"]


def test_a_dry_run_reports_what_it_read_and_changes_nothing(clinic):
    receipt = clinic.import_roster(b"Phone;ID;Min share\n1;p9;12,5 %\n2;p1;10%\n", dry_run=True)
    assert (receipt["added"], receipt["unchanged"], receipt["min_share_sum"]) == (1, 1, 0.475)
    assert (receipt["file"]["delimiter"], receipt["file"]["ignored_columns"]) == (";", ["Phone"])
    assert clinic.import_history(b"step,arm,state,action\n0,p1,low,1\n1,p1,mid,0\n", dry_run=True)["transitions"] == 1
    assert (clinic.details()["n_arms"], np.sum(clinic.arm("p1")["counts"]["visits"])) == (3, 0)


def test_the_charset_of_the_content_type_is_honoured(http, clinic):
    headers = {"content-type": "text/csv; charset=windows-1251"}
    http.post(f"/deployments/{clinic.id}/arms", content="id\nИван\n".encode("cp1251"), headers=headers)
    assert clinic.arm("Иван")["min_share"] == 0


def test_lists_are_paged_and_the_worst_arm_comes_first(http, client, name):
    arms = [{"id": n, "min_share": n / 100} for n in range(10)]
    deployment = client.create(name, budget=1, states=1, arms=arms)
    for _ in range(3):
        deployment.decide({}, budget=0)

    def walk(path, field, key, **query):
        cursor = {}
        while cursor is not None:
            page = http.get(path, params={"limit": 2, **query, **cursor}).json()
            assert len(page[field]) <= 2
            yield from (item[key] for item in page[field])
            cursor = page["next_cursor"] and {"cursor": page["next_cursor"]}

    assert list(walk("/metrics", "arms", "id", deployment=name)) == list("9876543210")
    assert list(walk(f"/deployments/{name}", "arms", "id")) == list("0123456789")
    assert list(walk(f"/deployments/{name}/steps", "steps", "step")) == [0, 1, 2]
    listed = list(walk("/deployments", "deployments", "id"))
    assert listed == list(walk("/metrics", "deployments", "deployment"))
    assert listed.count(name) == 1


def test_awkward_names_stay_text_in_paths_and_spreadsheets_and_come_back_whole(client, name):
    specs = [{"id": arm, "class": arm} for arm in AWKWARD]
    source, copy = (client.create(f"{name} {kind}?é", budget=3, states=["=s", "-t"], arms=specs) for kind in "ab")
    for state in ("=s", "-t"):
        source.decide(dict.fromkeys(AWKWARD, state))
    for table in ("history", "compliance"):
        for delimiter in ",;\t":
            cells = [cell for row in rows_of(source, table, delimiter=delimiter) for cell in row]
            assert not [cell for cell in cells if cell.lstrip().startswith(("=", "+", "-", "@"))]
    assert copy.import_history(b"".join(source.export("history")))["transitions"] == len(AWKWARD)
    assert copy.import_roster(b"".join(source.export("compliance")))["unchanged"] == len(AWKWARD)
    assert [copy.arm(arm)["counts"] for arm in AWKWARD] == [source.arm(arm)["counts"] for arm in AWKWARD]
    copy.retire_arm("..")
    assert copy.details()["n_arms"] == len(AWKWARD) - 1


def test_an_exported_history_gives_the_same_counts_elsewhere(http, client, clinic, name):
    clinic.import_history(b"date,arm,state,action\n2026-01-05,p1,low,1\n2026-01-12,p1,mid,0\n2026-02-02,p1,mid,0\n")
    last = None
    for step in range(30):
        request = observation(step, last)
        del request["states"][f"p{step % 3 + 1}" if step % 4 == 0 else "p1"]
        request["states"].setdefault("p1", "low" if step % 5 else None)
        failed = step % 7 == 3
        last = clinic.decide(
            request["states"], {} if failed else request["rewards"], activated=["p3"] if failed else None
        )
    clinic.feedback(2, {"p3": 0.5})
    copy = client.create(**CLINIC | {"id": f"{name}-copy"})
    exported = http.get(f"/deployments/{name}/history.csv?bom=true")
    assert http.post(f"/deployments/{copy.id}/history", content=exported.content, headers=CSV).status_code == 200
    assert [copy.arm(arm)["counts"] for arm in STATES] == [clinic.arm(arm)["counts"] for arm in STATES]
    assert (copy.metrics()["steps"], copy.metrics()["total_reward"]) == (0, 0)


def test_the_toothbrushing_study_imports_to_the_counts_in_its_file(client, name):
    path = data_file("robas2_history.csv")
    rows = sorted(csv.DictReader(path.read_text().splitlines()), key=lambda row: (row["arm"], int(row["step"])))
    moves = Counter(
        (a["arm"], int(a["state"]), int(b["state"]))
        for a, b in pairwise(rows)
        if (a["arm"], int(a["step"]) + 1) == (b["arm"], int(b["step"]))
    )
    people = sorted({row["arm"] for row in rows})
    study = client.create(name, budget=4, states=3, arms=[{"id": arm} for arm in people], passive_rewards=True)
    assert [study.import_history(path)["transitions"] for _ in range(2)] == [moves.total(), 0]
    for person in people:
        counts = study.arm(person)["counts"]
        assert [pair[0] for pair in counts["transitions"]] == [
            [moves[person, s, t] for t in range(3)] for s in range(3)
        ]
        earned = [sum(float(r["reward"] or 0) for r in rows if (r["arm"], r["state"]) == (person, s)) for s in "012"]
        assert [pair[0] for pair in counts["reward_sums"]] == pytest.approx(earned)


def test_the_tradeoff_prices_floors_and_budget(client, name):
    arms = [
        {"id": arm, "min_share": floor, "transitions": [[[1], [1]]], "rewards": [[0, reward]]}
        for arm, floor, reward in (("a", 0.4, 10), ("b", 0, 50))
    ]
    found = client.create(name, budget=1, states=1, arms=arms, policy="fair-index", reward_range=[0, 50]).tradeoff()
    by_scale = {point["floor_scale"]: point["value"] for point in found["floors"]}
    assert [by_scale[scale] for scale in (0, 1, 2)] == pytest.approx([50, 34, 18])
    assert {point["budget"]: point["value"] for point in found["budgets"]} == pytest.approx({1: 34, 2: 60})
