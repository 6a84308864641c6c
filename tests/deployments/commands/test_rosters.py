import csv
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from fairrmab.client import Refused
from tests.support.deployments import CLINIC, STATES
from tests.support.needs import data_file


def test_a_newcomer_is_owed_nothing_for_the_past_and_the_plan_is_refreshed(client, name):
    deployment = client.create(**CLINIC | {"id": name, "policy": "fair-ucrl"})
    assert [deployment.decide(STATES)["replanned"] for _ in range(3)] == [True, False, False]
    assert deployment.add_arms([{"id": "p4", "min_share": 0.5}, {"id": "p1", "min_share": 0.2}])["added"] == 1
    assert deployment.decide(STATES)["replanned"]
    assert deployment.arm("p4")["entitled"] == 0.5
    assert deployment.arm("p1")["entitled"] == 0.5
    assert deployment.arm("p1")["class"] == "north"


def test_a_retired_arm_keeps_its_record_and_is_never_chosen(clinic):
    clinic.decide(STATES, unavailable=["p3"])
    clinic.retire_arm("p1")
    assert clinic.decide({}, {"p1": 1})["activate"] == ["p2", "p3"]
    arm = clinic.arm("p1")
    assert arm["retired"] is True
    assert arm["activations"] == 1
    assert arm["entitled"] == 0.1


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
    assert receipt["added"] == 1
    assert receipt["unchanged"] == 1
    assert receipt["min_share_sum"] == 0.475
    assert receipt["file"]["delimiter"] == ";"
    assert receipt["file"]["ignored_columns"] == ["Phone"]
    assert clinic.import_history(b"step,arm,state,action\n0,p1,low,1\n1,p1,mid,0\n", dry_run=True)["transitions"] == 1
    assert clinic.details()["n_arms"] == 3
    assert np.sum(clinic.arm("p1")["counts"]["visits"]) == 0


def test_the_charset_of_the_content_type_is_honoured(http, clinic):
    headers = {"content-type": "text/csv; charset=windows-1251"}
    http.post(f"/deployments/{clinic.id}/arms", content="id\nИван\n".encode("cp1251"), headers=headers)
    assert clinic.arm("Иван")["min_share"] == 0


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
