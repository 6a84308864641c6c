"""Periods and the audit file, on programmes in which everything that can happen does."""

import csv
import io
import json
import re
import subprocess
import sys
from collections import Counter
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest

from fairrmab.contract.requests import Feedback
from fairrmab.deployments.cache import editing
from fairrmab.deployments.commands.enrol import upsert_arms
from fairrmab.deployments.commands.erase import erase_arm
from fairrmab.deployments.commands.feedback import credit_feedback
from fairrmab.deployments.commands.take_back import take_back_step
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports import compliance
from fairrmab.deployments.reports.audit import TITLES, audit_csv
from fairrmab.deployments.reports.changes import list_changes
from fairrmab.deployments.reports.periods import WHOLE, Past, Period
from fairrmab.deployments.reports.report import audit_report
from fairrmab.deployments.reports.steps import list_steps
from tests.store.test_formats import CONTINUED, FORMATS, opened_copy
from tests.support.deployments import change, create, decide
from tests.support.needs import ROOT

pytestmark = pytest.mark.slow

ADDITIVE = ("entitled", "activations", "assumed", "advised", "steps_available", "steps_violated")
RECOMPUTED = (*ADDITIVE, "longest_gap", "last_activated", "status", "advised_status", "shortfall")
NEVER_ENROLLED = dict.fromkeys(RECOMPUTED, 0) | {"last_activated": None, "status": "met", "advised_status": "met"}


class Eventful:
    """A programme whose rules and roster change at random, with failed calls, corrections and steps taken back."""

    def __init__(self, registry, seed):
        self.registry = registry
        self.rng = np.random.default_rng(seed)
        self.step = 0
        self.advice = {}
        self.corrected = set()
        self.enrolled = [f"p{n}" for n in range(12)]
        self.gone = []
        self.earns = seed % 2 == 0
        arms = [
            {"id": arm, "class": arm[-1] if arm < "p5" else None, "features": {"age": len(arm)}}
            for arm in self.enrolled
        ]
        rewards = {} if self.earns else {"state_rewards": [0, 0.5, 1]}
        create(registry, arms=arms, budget=9, min_share=0.2, grace=3, episode_length=5, **rewards)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def some(self, names, chance):
        return [name for name in names if self.rng.random() < chance]

    def change_something(self):
        arm = self.pick(*self.enrolled)
        floor = self.pick(0, 0.05, 1 / 7, 0.25, 1 / 3)
        match self.rng.integers(8):
            case 0 | 1:
                change(self.registry, grace=self.pick(0, 2, 5, 40))
            case 2:
                change(self.registry, min_share=floor, max_gap=self.pick(None, 4, 6), first_gap=self.pick(None, 1, 3))
            case 3 | 4:
                upsert_arms(self.registry, "clinic", [{"id": arm, "min_share": floor, "features": {"age": 9}}], False)
            case 5 if len(self.enrolled) > 6:
                upsert_arms(self.registry, "clinic", [{"id": arm, "retired": True}], False)
                self.enrolled.remove(arm)
                self.gone.append(arm)
            case 6 if len(self.enrolled) < 15:
                self.enrolled.append(self.gone.pop() if self.gone else f"new {len(self.enrolled)}")
                upsert_arms(self.registry, "clinic", [{"id": self.enrolled[-1]}], False)

    def correct(self, step):
        activated = self.some(self.advice[step], 0.5)
        self.corrected.add(step)
        rewards = dict.fromkeys(activated, 0.25) if self.earns else None
        credit_feedback(
            self.registry, "clinic", Feedback(step=step, activated=activated, rewards=rewards, correct=True)
        )

    def play(self, steps, closed=0):
        """The first `closed` steps are left as they are."""
        while self.step < steps:
            while self.rng.random() < 0.45:
                self.change_something()
            reports = self.step > closed and self.step - 1 not in self.corrected and self.rng.random() < 0.8
            done = self.some([arm for arm in self.advice[self.step - 1] if arm > "p1"], 0.6) if reports else None
            calls = {"activated": done}
            if reports and self.rng.random() < 0.5:  # Of only some on the list.
                calls = {"outcomes": {arm: arm in done for arm in self.some(self.advice[self.step - 1], 0.6)}}
            self.advice[self.step] = decide(
                self.registry,
                states={arm: self.pick("low", "high") for arm in self.enrolled},
                **calls,
                rewards=dict.fromkeys(done, 0.5) if done and self.earns else None,
                unavailable=self.some(self.enrolled, 0.15),
                budget=self.pick(0, 1, 3, 5),
                date=str(date(2027, 1, 4) + timedelta(weeks=self.step)),
            )["activate"]
            self.step += 1
            if self.rng.random() < 0.08 and self.step - 1 > closed:
                self.step -= 1
                take_back_step(self.registry, "clinic", self.step)
            elif self.rng.random() < 0.1:
                self.correct(int(self.rng.integers(closed, self.step)))
        return self


@pytest.fixture(autouse=True)
def frequent_snapshots(monkeypatch):
    monkeypatch.setattr(editing, "MAX_TAIL", 7)


def metrics(registry, first=None, last=None, name="clinic", by=()):
    period = Period(*(None if end is None else str(end) for end in (first, last)))
    return compliance.of_deployment(registry, name, Page(), period, by)


def audit(registry, period=WHOLE, name="clinic"):
    return "".join(audit_csv(Past(registry, name, period)))


def check_against_the_docs_script(registry, name, folder, *reports):
    [script] = re.findall(r"```python\n(.*?)```", (ROOT / "docs/audit.md").read_text(), re.DOTALL)
    text = audit(registry, name=name)
    (folder / "audit.csv").write_text(text, "utf-8", newline="")
    run = subprocess.run([sys.executable, "-IS", "-c", script, folder / "audit.csv"], capture_output=True, text=True)
    found = json.loads(run.stdout)
    assert run.stderr.strip() == metrics(registry, 0, name=name)["verdict"]
    assert audit_report(registry, name, WHOLE)["kept"] == {"kept": True, "broken": False}.get(run.stderr.strip())
    lines = list(csv.DictReader(io.StringIO(text)))
    enrolled = {line["arm"] for line in lines if line["step"] == lines[-1]["step"]}
    for report in reports:
        assert found.keys() <= {arm["id"] for arm in report["arms"]}
        for arm in report["arms"]:
            own = found.get(arm["id"], NEVER_ENROLLED)
            assert {field: arm[field] for field in RECOMPUTED} == pytest.approx(
                {field: own[field] for field in RECOMPUTED}
            )
        over = sum(found[arm]["over_gap"] for arm in enrolled)
        assert report["n_over_gap"] == over
        if report.get("period"):
            in_doubt = [arm for arm in found.values() if arm["steps_in_doubt"] and not arm["steps_violated"]]
            assert report["n_unconfirmed"] == len(in_doubt) or not any(line["confirmed"] == "1" for line in lines)
        assert report["assumed"] == sum(arm["assumed"] for arm in found.values())
        assert report["n_ever_violated"] == sum(arm["steps_violated"] > 0 for arm in found.values())
        assert report["promises_kept"] == (not over and all(found[arm]["status"] != "violated" for arm in enrolled))


@pytest.mark.parametrize("seed", range(4))
def test_the_docs_script_recomputes_every_arms_standing(registry, tmp_path, seed):
    programme = Eventful(registry, seed)
    violations = 0
    for steps in (12, 25, 40):
        programme.play(steps)
        decide(registry, budget=0)
        programme.advice[steps] = []
        programme.step = steps + 1
        now = metrics(registry)
        check_against_the_docs_script(registry, "clinic", tmp_path, now, metrics(registry, 0))
        violations += now["n_ever_violated"]
    assert violations


@pytest.mark.parametrize("fixture", ["0001", "0002", "0004", *CONTINUED])
def test_it_does_so_on_the_released_databases_whose_steps_take_the_day_of_their_decision(fixture, tmp_path):
    with opened_copy(fixture, f"sqlite:///{tmp_path}/old.db") as registry:
        for name in json.loads((FORMATS / f"{fixture}.json").read_text()):
            check_against_the_docs_script(registry, name, tmp_path, metrics(registry, 0, name=name))
            steps = list_steps(registry, name, Page())["steps"]
            assert [step["date"] for step in steps] == [step["decided_at"][:10] for step in steps]
            assert audit_report(registry, name, Period(steps[0]["date"]))["period"]["to"] == len(steps) - 1
            changes = list_changes(registry, name, Page())["changes"]
            if fixture.startswith("0002"):
                assert changes
        for summary in compliance.of_all(registry, Page())["deployments"]:
            assert summary.items() <= metrics(registry, name=summary["deployment"]).items()


@pytest.mark.parametrize("seed", range(4, 8))
def test_adjoining_periods_add_up_to_the_whole(registry, seed):
    programme = Eventful(registry, seed).play(36)
    cuts = [0, *sorted(programme.rng.choice(np.arange(1, 36), 3, replace=False).tolist()), 36]
    periods = [(first, stop - 1) for first, stop in pairwise(cuts)]
    parts = [metrics(registry, *period) for period in periods]
    whole = metrics(registry)
    totals = Counter()
    for part in parts:
        for arm in part["arms"]:
            totals.update({(arm["id"], field): arm[field] for field in ADDITIVE})
    for arm in whole["arms"]:
        assert [totals[arm["id"], field] for field in ADDITIVE] == pytest.approx([arm[field] for field in ADDITIVE])
    for field in ("total_reward", "assumed"):
        assert sum(part[field] for part in parts) == pytest.approx(whole[field])
    files = [audit(registry, Period(str(first), str(last))).splitlines()[1:] for first, last in periods]
    assert [line for file in files for line in file] == audit(registry).splitlines()[1:]
    for part, file in zip(parts, files, strict=True):
        gaps = Counter()
        longest = Counter()
        for line in csv.DictReader(file, TITLES.split(",")):
            arm = line["arm"]
            gaps[arm] = 0 if line["activated"] == "1" else gaps[arm] + int(line["available"])
            longest[arm] = max(longest[arm], gaps[arm])
        assert longest == Counter({arm["id"]: arm["longest_gap"] for arm in part["arms"]})
        assert sum(row["activations"] for row in part["groups"]) == sum(arm["activations"] for arm in part["arms"])


@pytest.mark.parametrize("seed", range(8, 12))
def test_no_later_step_or_setting_changes_a_closed_period(registry, seed):
    programme = Eventful(registry, seed).play(15)

    period = Period("2027-02-01", "2027-04-12")

    def closed():
        return {
            "report": audit_report(registry, "clinic", period, ["age"]) | {"made_at": None},
            "metrics": metrics(registry, *period, by=["age"]),
            "audit": audit(registry, period),
        }

    before = closed()
    assert before["metrics"]["period"] == {"from": 4, "to": 14, "from_date": "2027-02-01", "to_date": "2027-04-12"}
    for steps in (16, 30, 50):
        programme.play(steps, closed=15)
        assert closed() == before
    erase_arm(registry, "clinic", "p7")
    after = closed()
    arms_before, arms_after = before["metrics"]["arms"], after["metrics"]["arms"]
    [made_up] = {arm["id"] for arm in arms_after} - {arm["id"] for arm in arms_before}
    assert "p7" not in repr(after)
    assert json.dumps(arms_after) == json.dumps(arms_before).replace("p7", made_up)
    assert after["audit"] == before["audit"].replace("p7", made_up)


def test_a_step_without_a_date_is_of_today_or_of_the_last_steps_day(registry):
    create(registry)
    today = datetime.now(UTC).date()
    ahead = str(today + timedelta(100))
    for day in ("2020-02-29", None, ahead, None):
        decide(registry, date=day)
    days = [step["date"] for step in list_steps(registry, "clinic", Page())["steps"]]
    assert days[0] == "2020-02-29"
    assert days[2:] == [ahead, ahead]
    assert today <= date.fromisoformat(days[1]) <= datetime.now(UTC).date()
