"""Many leave at once."""

import pytest

from fairrmab.client import Refused
from fairrmab.deployments.commands.enrol import upsert_arms
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports import compliance
from fairrmab.errors import Conflict
from tests.support.deployments import create, decide


def enrolled(deployment):
    return [arm["id"] for arm in deployment.arms() if not arm["retired"]]


def counts(receipt):
    kinds = ("added", "updated", "unchanged", "resumed", "left_retired", "retired")
    return {kind: receipt[kind] for kind in kinds if receipt[kind]}


def test_leavers_make_room_for_the_newcomers_of_the_same_request(local, name):
    deployment = local.create(name, budget=1, states=1, arms=["a", "b", "c"], max_gap=3)
    swap = [{"id": "a", "retired": True}, {"id": "b", "retired": True}, "d", "e"]
    with pytest.raises(Refused, match="budget"):
        deployment.add_arms(["d"])
    assert deployment.add_arms([*swap, "f"], dry_run=True)["refused_arms"] == ["d", "e", "f"]
    assert enrolled(deployment) == ["a", "b", "c"]
    receipt = deployment.add_arms(swap)
    assert counts(receipt) == {"added": 2, "retired": 2}
    assert receipt["retired_arms"] == ["a", "b"]
    assert receipt["n_arms"] == 3
    assert counts(deployment.add_arms(swap)) == {"left_retired": 2, "unchanged": 2}
    assert sorted(deployment.decide()["activate"][0] for _ in range(3)) == ["c", "d", "e"]
    assert [change["detail"] for change in deployment.changes()][1:] == [
        "Arms: 2 added, 0 updated, 0 resumed, 2 retired."
    ]


def test_a_whole_roster_retires_whoever_it_leaves_out_and_a_dry_run_names_them(clinic):
    dry = clinic.import_roster(b"id\np2\n", absent="retire", dry_run=True)
    assert counts(dry) == {"unchanged": 1, "retired": 2}
    assert dry["retired_arms"] == ["p1", "p3"]
    assert dry["min_share_sum"] == 0.25
    assert len(enrolled(clinic)) == 3
    assert clinic.import_roster(b"id\np2\n", absent="retire") == dry | {"dry_run": False}
    assert enrolled(clinic) == ["p2"]
    with pytest.raises(Refused, match="all would retire"):
        clinic.add_arms([], absent="retire")
    with pytest.raises(Refused, match="looks like the arm 'p2'"):
        clinic.import_roster(b"id\nP2\n", absent="retire")


def test_a_column_retires_and_an_export_brings_nobody_back(client, clinic, name):
    receipt = clinic.import_roster(b"id,Retired\np1,yes\np2,no\np3,\np9,yes\n")
    assert counts(receipt) == {"added": 1, "unchanged": 2, "retired": 1}
    assert enrolled(clinic) == ["p2", "p3"]
    assert "added as retired: 'p9'" in receipt["notes"][0]
    with pytest.raises(Refused, match="Is someone with “maybe”"):
        clinic.import_roster(b"id,retired\np2,maybe\n")
    export, other = b"".join(clinic.export("compliance")), client.create(f"{name} 2", budget=1, states=1)
    for deployment in (clinic, other):
        deployment.import_roster(export)
        assert sorted(enrolled(deployment)) == ["p2", "p3"]


def test_the_counts_of_a_young_export_are_not_taken_for_yes_and_no_but_a_column_added_to_it_is(clinic):
    for _ in range(3):
        export = b"".join(clinic.export("compliance"))
        assert clinic.import_roster(export)["warnings"] == []
        clinic.decide()
    titles, *rows = export.splitlines()
    marked = [titles + b",Deceased", *(row + (b",yes" if row.startswith(b"p2,") else b",no") for row in rows)]
    clinic.import_roster(b"\n".join(marked))
    assert enrolled(clinic) == ["p1", "p3"]


def test_a_column_of_the_export_bars_where_the_sender_says_so(clinic):
    clinic.decide(include=["p1", "p2"])
    while not clinic.arm("p2")["unreachable"]:
        assert clinic.decide(outcomes={"p1": True, "p2": False}, include=["p1", "p2"])["step"] < 30
    clinic.import_roster(b"".join(clinic.export("compliance")), value={"unreachable": {"yes": "bars"}})
    assert enrolled(clinic) == ["p1", "p3"]


def test_leavers_keep_their_standing_and_may_leave_a_group_short(registry):
    arms = [{"id": "a", "group": "g", "min_share": 0.5}, {"id": "b", "group": "g"}, {"id": "c", "retired": True}]
    settings = {"arms": arms, "groups": [{"id": "g", "min_per_step": 2}], "grace": 0}
    assert create(registry, **settings)["n_arms"] == 2
    with pytest.raises(Conflict):
        create(registry, **settings | {"arms": [*arms[:2], "c"]})
    for _ in range(4):
        decide(registry, budget=0)
    upsert_arms(registry, "clinic", [{"id": "b"}], dry_run=False, absent="retire")
    registry.forget("clinic")
    assert decide(registry)["activate"] == ["b"]
    metrics = compliance.of_deployment(registry, "clinic", Page())
    assert metrics["compliant"] is False
    assert metrics["enrolled_compliant"] is True
    assert metrics["arms"][0]["entitled"] == 2
