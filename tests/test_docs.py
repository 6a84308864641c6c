"""The examples in the docs work as they are written."""

import csv
import re
import sys

import numpy as np
import pytest

from examples import chain
from fairrmab.engine.estimation import tuning
from fairrmab_sim.worlds.worldfile import read_world
from tests.support.docs import blocks, run_script
from tests.support.needs import ROOT, program
from tests.support.servers import FROM_SCRATCH, Server

pytestmark = pytest.mark.slow

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run(interpreter, script, server, folder):
    script = script.replace("127.0.0.1:8000", f"127.0.0.1:{server.port}")
    done = run_script(interpreter, script, folder, FAIRRMAB_URL=server.url)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_readme_gets_to_a_first_decision(tmp_path):
    program("curl")
    with Server(tmp_path, program=FROM_SCRATCH) as server:
        [requests] = [block for block in blocks("README.md", "sh") if "curl" in block]
        printed = run(["bash", "-ec"], requests, server, tmp_path)
        assert blocks("README.md", "json")[0].strip() in printed
        assert '"compliant":true' in printed
        served, local = run(
            [sys.executable, "-c"], "".join(blocks("README.md", "python")), server, tmp_path
        ).splitlines()
        assert served.endswith("True")
        assert local in ("['a']", "['b']", "['c']")


def test_the_guide_goes_from_a_roster_to_call_lists_and_a_report(server, tmp_path):
    printed = run(["bash", "-ec"], "".join(blocks("docs/guide.md", "sh")), server, tmp_path)
    assert "Verdict: Every promise was kept, to 6 people.\n" in printed
    assert "Rounds 2 to 2" in (tmp_path / "report.html").read_text()
    first, second, report = (
        list(csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines()))
        for name in ("calls0", "calls1", "compliance")
    )
    assert [row["reserve"] for row in first] == ["no", "no", "yes"]
    assert first[0]["id"] == "001"
    assert len(second) == 2
    assert [row["id"] for row in report if row["retired"] == "yes"] == ["003"]
    assert "003" not in [row["id"] for row in first]
    assert sorted(row["id"] for row in report) == [f"00{n}" for n in range(1, 8)]
    assert sum(int(row["activations"]) for row in report) == 3
    assert sum(int(row["advised"]) for row in report) == 4


def test_the_modelling_page_runs_its_three_cases(server, client, tmp_path):
    run(["bash", "-ec"], "".join(blocks("docs/modelling.md", "sh")), server, tmp_path)
    outreach = client.deployment("outreach")
    assert outreach.details().items() >= {"min_gap": 2, "max_gap": 26, "features": ["age", "language"]}.items()
    assert outreach.details()["groups"][0] == {"id": "north", "min_per_step": 1, "max_per_step": None}
    assert next(outreach.steps())["states"] == {"002": "lapsed"}
    assert [client.deployment(name).details()["half_life"] for name in ("crowd", "channels")] == [None, 5000]


def test_the_chain_contacts_nobody_twice_and_keeps_its_promise(local):
    weeks = list(chain.simulate(local))
    for lists in weeks:
        assert {name: len(arms) for name, arms in lists.items()} == chain.BUDGETS
        assert len(set().union(*lists.values())) == sum(chain.BUDGETS.values())
    for first in range(len(weeks) - 25):
        assert set().union(*(lists["visits"] for lists in weeks[first : first + 26])) == set(chain.PEOPLE)


def test_the_simulators_example_runs(server):
    assert "round-robin" in run(["bash", "-ec"], *blocks("docs/simulator.md", "sh"), server, ROOT)


def test_the_policy_of_ones_own_runs(capsys):
    exec(*blocks("docs/simulator.md", "python"), {})
    gains = {line.split()[0]: float(line.split()[1]) for line in capsys.readouterr().out.splitlines()}
    assert gains["fair-plus"] > gains["LowestFirst"] > 0


def test_the_example_world_holds_with_every_optional_field(tmp_path):
    whole = re.sub(r"^# (\w+ = )", r"\1", (ROOT / "examples/world.toml").read_text(), flags=re.MULTILINE)
    (path := tmp_path / "whole.toml").write_text(whole)
    world = read_world(path)(np.random.default_rng(0))
    assert world.hidden
    assert world.history_steps == 26
    assert world.first_scored_step == 26
    assert world.reach.min() == 0.8


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_table_of_constants_is_whole():
    table = (ROOT / "docs/learning.md").read_text().partition("## Constants")[2]
    names = [name for name in vars(tuning) if name.isupper()]
    assert sorted(re.findall(r"`([A-Z_]+)`", table)) == sorted(names)
    assert f"All {len(names)} are" in table


def test_the_weekly_job_is_safe_to_repeat_and_carries_on_after_a_missed_week(server, client, name, clock, tmp_path):
    calendar = {"every": "week", "start": "2027-01-04"}
    deployment = client.create(name, budget=4, states=1, max_gap=4, calendar=calendar)

    def run_job(people, status=0):
        rows = [f"{n},Name {n},+44 7700 900{n}" for n in people]
        (tmp_path / "register.csv").write_text("\n".join(["id,Name,Phone", *rows]))
        done = run_script(["sh", ROOT / "examples/weekly.sh"], name, tmp_path, FAIRRMAB_URL=server.url)
        assert done.returncode == status, done.stderr
        [written] = (tmp_path / "lists").iterdir()
        return {row["id"]: row["Phone"] for row in csv.DictReader(written.read_text().splitlines())}

    first = run_job(range(101, 109))
    assert first == {arm: f"+44 7700 900{arm}" for arm in first}
    assert run_job(range(101, 109)) == first
    erased, failed, *others = first
    (tmp_path / "outcomes/2027-01-06-north.csv").write_text(f"id,reached\n{erased},yes\n{failed},no\n")
    (tmp_path / "outcomes/2027-01-08-south.csv").write_text(f"id,reached\n{others[0]},yes\n{others[1]},yes\n")
    (tmp_path / "outcomes/2027-01-08-typo.csv").write_text("id,reached\n999,yes\n")
    deployment.retire_arm(erased, erase=True)
    clock.advance(weeks=2)
    third = run_job(range(101, 111), status=1)
    assert len(third) == 4
    assert erased not in third
    assert [file.name for file in (tmp_path / "outcomes").glob("*.csv")] == ["2027-01-08-typo.csv"]
    steps = list(deployment.steps())
    assert [step["missed"] for step in steps] == [False, True, False]
    assert steps[0]["confirmed"]
    assert steps[0]["outcomes"][failed] is False
    assert deployment.details()["n_arms"] == 9
