"""Whatever is declared in `arm_fields.py` reaches every place where a user meets an arm."""

import csv
import json

import pytest

from fairrmab.arm_fields import ARM_FIELDS
from fairrmab_sim.worlds.worldfile import read_world

EXAMPLES = {"share": 0.5, "steps": 4, "label": "north"}
GROUPS = [{"id": "north"}]
pytestmark = pytest.mark.parametrize(("field", "value"), [(name, EXAMPLES[f.kind]) for name, f in ARM_FIELDS.items()])


def test_a_field_goes_in_by_json_or_file_and_comes_out_in_answers_and_exports(client, name, field, value):
    arms = [{"id": "json", field: value}, {"id": "unset"}]
    deployment = client.create(name, budget=3, states=1, arms=arms, groups=GROUPS)
    deployment.import_roster(f"id,{field}\nfile,{value}\n".encode())
    expected = {"json": value, "file": value, "unset": 0.0 if field == "min_share" else None}
    for listing in (deployment.details(), deployment.metrics()):
        assert {arm["id"]: arm[field] for arm in listing["arms"]} == expected
    exported = csv.DictReader(b"".join(deployment.export("compliance")).decode().splitlines())
    assert {row["id"]: row[field] for row in exported}["file"] == str(value)


def test_a_field_can_be_set_in_a_world_file(tmp_path, rng, field, value):
    arm = {"id": "a", "transitions": [[[1], [1]]], "rewards": [[0, 1]], field: value}
    (tmp_path / "world.json").write_text(json.dumps({"budget": 1, "arms": [arm], "groups": GROUPS}))
    assert read_world(tmp_path / "world.json")(rng).roster[field] == [value]
