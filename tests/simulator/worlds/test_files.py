"""Traces and worlds that users bring."""

import json
import tomllib

import numpy as np
import pytest

from fairrmab.errors import Invalid
from fairrmab_sim import compare
from fairrmab_sim.worlds.dynamics import Dynamics, misreported
from fairrmab_sim.worlds.traces import read_trace
from fairrmab_sim.worlds.world import SimulationError
from fairrmab_sim.worlds.worldfile import read_world
from tests.support.needs import ROOT

VALUES = [[0, 0.5, 1], [1, 0, 1], [1, 1, 0], [0, 0.5, 0], [1, 0, 0], [0, 1, 1]]
WORLD = ROOT / "examples/world.toml"


def table(header, row="{0},{1},{2}"):
    return "\n".join([*header, *(row.format(*values, n=n + 1) for n, values in enumerate(VALUES))]) + "\n"


TRACES = {
    "clean": table(["a,b,c"]),
    "index": table(["index,a,b,c"], "{n},{0},{1},{2}"),
    "untitled index": table([",a,b,c"], "{n},{0},{1},{2}"),
    "index of another name": table(["Nr.,a,b,c"], "{n},{0},{1},{2}"),
    "as R writes it": table(['"a","b","c"'], '"{n}",{0},{1},{2}'),
    "dates and remarks": table(["when,a,b,c,remark"], "2026-01-0{n},{0},{1},{2},fine"),
    "title and empty rows": table(["Channels, second floor,,", ",,,", "a,b,c,"], "{0},{1},{2},\n"),
    "semicolons": table(["sep=;", "a;b;c"], "{0};{1};{2}").replace(".", ","),
    "tabs": table(["a\tb\tc"], "{0}\t{1}\t{2}").replace(".", ","),
    "words": table(["a,b,c"]).replace("\n1,", "\nGood,").replace("\n0,", "\nbad,"),
    "totals": table(["step,a,b,c"], "{n},{0},{1},{2}") + "Total,3,3,3\n",
    "full width": table(["a,b,c"]).replace("1", "１"),
    "no header": table([]),
    "no header, with index": table([], "{n},{0},{1},{2}"),
    "numbered arms": table(["0,1,2"]),
}


@pytest.mark.parametrize("text", TRACES.values(), ids=TRACES)
@pytest.mark.parametrize("codec", ["utf-8", "utf-16"])
def test_a_trace_reads_the_same_however_it_was_saved(text, codec):
    assert read_trace(text.encode(codec)).values.tolist() == VALUES


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        ("a,b\n0,1\n1,oops\n", Invalid, "Row 3, column 'b'"),
        ("a,b\n0,1\n", SimulationError, "two rows"),
        ("a,a\n0,1\n1,0\n", Invalid, "twice"),
        ("a,b\n", SimulationError, "no row"),
    ],
)
def test_a_bad_trace_is_refused(text, error, message):
    with pytest.raises(error, match=message):
        read_trace(text.encode())


def test_an_active_arm_earns_the_next_rows_value_and_nothing_for_a_blank(tmp_path):
    path = tmp_path / "trace.csv"
    path.write_text("a,b\n9,9\n2,3\n,5\n7,0\n")
    assert [row["reward"] for row in compare(path, ["fair-plus"], budget=2, by_step=True)] == [2 + 3, 5, 7]


def test_a_world_is_the_same_in_toml_and_in_json(tmp_path):
    as_json = tmp_path / "world.json"
    as_json.write_text(json.dumps(tomllib.loads(WORLD.read_text())), encoding="utf-16")
    first, second = (read_world(path)(np.random.default_rng(0)) for path in (WORLD, as_json))
    np.testing.assert_equal(vars(first), vars(second))
    assert first.transitions.sum(axis=3) == pytest.approx(1)
    assert (first.transitions[0] != first.transitions[1]).all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budget = 10", "budget = 1", "at least"),
        ("budget = 10", "budjet = 10", "budjet: There is no such field"),
        ("budget = 10", "budget = ", "not valid TOML.*line"),
        ("[0.9, 0.1]", "[0.9, 0.3]", "sums to 1.2"),
        ("state_rewards = [0, 1]", "", "rewards of arm"),
        ("count = 60", "count = 1000000", "limit"),
    ],
)
def test_a_bad_world_is_refused_with_its_cause(tmp_path, old, new, message):
    path = tmp_path / "world.toml"
    path.write_text(WORLD.read_text().replace(old, new))
    with pytest.raises(SimulationError, match=message):
        read_world(path)


@pytest.mark.slow
def test_a_world_file_holds_a_fields_troubles(tmp_path, rng):
    chain, later = ([[[0.9, 0.1], [1 - lift, lift]]] * 2 for lift in (0.8, 0.2))
    arms = [
        {"id": "a", "count": 5, "transitions": chain, "later_transitions": later, "group": "g", "features": {"age": 3}},
        {"id": "dead", "transitions": chain, "reach": 0, "max_gap": 10},
    ]
    fields = {"budget": 3, "arms": arms, "state_rewards": [0, 1], "episodes": 2, "hidden": True, "half_life": 8}
    path = tmp_path / "world.json"
    path.write_text(json.dumps(fields | {"groups": [{"id": "g", "max_per_step": 1}], "min_gap": 2}))
    world = read_world(path)(rng)
    assert world.transitions_at(20)[:, 0, 1, 1].tolist() == [0.2] * 5 + [0.8]
    assert world.rules(0).half_life == 8
    [result] = compare(path, ["fair-plus"])
    assert result["wasted"] == 0.5  # Each step advises one of the group, and the dead.
    assert np.isnan(result["index_regret"])
    path.write_text(json.dumps(fields | {"groups": [{"id": "g", "min_per_step": 6}]}))
    with pytest.raises(SimulationError, match="min_per_step: the group 'g'"):
        read_world(path)


def test_an_outage_in_a_world_file_holds_from_its_first_step_to_its_last(tmp_path, rng):
    path = tmp_path / "world.json"
    arm = {"transitions": [[[0.5, 0.5]] * 2] * 2}
    fields = {"budget": 1, "state_rewards": [0, 1]}
    path.write_text(json.dumps(fields | {"arms": [arm | {"id": "a", "outage": [1, 2]}, arm | {"id": "b"}]}))
    world = read_world(path)(rng)
    assert [world.answer_chances_at(step).tolist() for step in range(4)] == [[1, 1], [0, 1], [0, 1], [1, 1]]
    path.write_text(json.dumps(fields | {"arms": [arm | {"id": "a", "outage": [2, 1]}]}))
    with pytest.raises(SimulationError, match="outage of arm 'a'"):
        read_world(path)


def test_a_world_file_wears_calls_out_and_gets_reports_wrong(tmp_path, rng):
    arm = {"id": "a", "count": 4000, "transitions": [[[1, 0], [0, 1]]] * 2}
    fields = {"budget": 4000, "state_rewards": [0, 1], "wear": 2, "wear_kept": 0.5, "misreported": 0.1, "arms": [arm]}
    path = tmp_path / "world.json"
    path.write_text(json.dumps(fields))
    world = read_world(path)(rng)
    dynamics = Dynamics(world, rng)
    helped = []
    for calls in (4000, 4000, 0, 4000):
        dynamics.advance(np.arange(calls), dynamics.present)
        helped.append(dynamics.states.mean())
    assert helped == pytest.approx([1, np.exp(-1), 0, np.exp(-2 * (0.25 + 0.125))], abs=0.025)
    assert (misreported(dynamics.states, world, rng) != dynamics.states).mean() == pytest.approx(0.1, abs=0.015)
