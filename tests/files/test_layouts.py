"""One known programme, written down in many ways. Each file is read rightly, or refused by name, and never misread."""

import re
from collections import Counter
from datetime import date, timedelta

import numpy as np
import pytest
from epiweeks import Week

from fairrmab.client import Refused
from tests.support.depth import cases
from tests.support.workbooks import workbook

pytestmark = pytest.mark.slow

CASES = cases(60)
STATES = ["lapsed", "engaged"]
WEEKS = 6
N_PEOPLE = 8
OWN_WORDS = {"spoke": "yes", "no answer": "no"}
CALENDARS = [
    {"date": lambda day: day.isoformat()},
    {"Date": lambda day: f"{day:%d/%m/%Y}"},
    {"date": lambda day: f"{day:%m/%d/%y}"},
    {"date": lambda day: f"{day:%y/%m/%d}"},
    {"Date": lambda day: f"{day:%d %b %Y}"},
    {"week": lambda day: "{}W{}".format(*day.isocalendar())},
    {"Week": lambda day: "{}{:02}".format(*day.isocalendar())},
    {"period": lambda day: "{}-{:02}".format(*day.isocalendar())},
    {"week": lambda day: day.isocalendar().week, "year": lambda day: day.isocalendar().year},
    {"epi_week": lambda day: Week.fromdate(day).week, "epi_year": lambda day: Week.fromdate(day).year},
    {"week": lambda day: day.isocalendar().week},
]
PLAIN_CALENDARS = (0, 1, 4, 5, 8)


class Writer:
    """Draws a programme, and writes its files with titles, words and formats that are picked at random."""

    def __init__(self, seed, is_clean):
        self.is_clean = is_clean
        self.rng = rng = np.random.default_rng(seed)
        form = self.pick("{}", "p{}", "{:03}", "MH-{:04}")
        self.ids = [form.format(n) for n in rng.permutation(N_PEOPLE) + 1]
        self.states, self.actions = rng.integers(2, size=(2, N_PEOPLE, WEEKS))
        self.cut = self.pick(None, None, 80, 0.8)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def states_as(self, codes):
        if self.cut:
            sign, title = self.pick(("", "measurement (%)"), ("%", "Measurement"))
            numbers = [self.rng.integers(80, 100) if code else self.rng.integers(30, 80) for code in codes]
            return {title: [f"{number}{sign}" for number in numbers]}
        spelt = self.pick(str, str.title, str.upper)
        return {self.pick("state", "State", "Status", "How are they"): [spelt(STATES[code]) for code in codes]}

    def calls_as(self, flags, *titles):
        titles = titles[:2] if self.is_clean else titles
        words = self.pick(("0", "1"), ("no", "yes"), ("Unchecked", "Checked"), ("no answer", "spoke"))
        return {self.pick(*titles): [words[int(flag)] for flag in flags]}

    def file(self, people, columns):
        """`people` are each row's place among the ids."""
        size = len(people)
        rng = self.rng
        decoys = {
            "Row": range(1, size + 1),
            "arm": [1 + person % 2 for person in people],
            "Age": [20 + person for person in people],
            "Phone": [f"07700 9000{person:02}" for person in people],
            "Shared phone": [("no", "yes")[person % 2] for person in people],
            "Status at enrolment": [STATES[person % 2] for person in people],
            "Year of birth": [1990 + person for person in people],
        }
        if self.is_clean:
            decoys = {title: decoys[title] for title in ("Age", "Phone", "Year of birth")}
        columns = {title: list(cells) for title, cells in decoys.items() if rng.random() < 0.25} | columns
        columns[self.pick("id", "ID", "Beneficiary", "record_id")] = [self.ids[person] for person in people]
        titles = [str(title) for title in rng.permutation(list(columns))]
        rows = [titles, *zip(*(columns[title] for title in titles), strict=True)]
        if rng.random() < 0.2:
            rows = [["Outreach programme"], [], *rows]
        if rng.random() < 0.04:
            return workbook([list(map(str, row)) for row in rows])
        mark = self.pick(",", ";", "\t")
        return "".join(mark.join(map(str, row)) + "\r\n" for row in rows).encode(self.pick("utf-8", "utf-16"))

    def history(self):
        first = self.pick(date(2025, 12, 8), date(2026, 12, 14), date(2024, 12, 16), date(2026, 3, 2))
        cells = [(person, week) for person in range(N_PEOPLE) for week in range(WEEKS)]
        if self.rng.random() < 0.5:
            cells.sort(key=lambda cell: cell[::-1])
        people, weeks = np.array(cells).T
        days = [first + timedelta(weeks=int(week)) for week in weeks]
        calendar = self.pick(*(CALENDARS[n] for n in PLAIN_CALENDARS)) if self.is_clean else self.pick(*CALENDARS)
        columns = {title: list(map(written, days)) for title, written in calendar.items()}
        columns |= self.states_as(self.states[people, weeks])
        columns |= self.calls_as(self.actions[people, weeks], "action", "Activated", "Outcome")
        return self.file(people.tolist(), columns)


def history_is_right(deployment, writer):
    deployment.import_history(writer.history(), value={"action": OWN_WORDS})
    for arm, states, actions in zip(writer.ids, writer.states, writer.actions, strict=True):
        moves = np.zeros((2, 2, 2), int)
        np.add.at(moves, (states[:-1], actions[:-1], states[1:]), 1)
        assert deployment.arm(arm)["counts"]["transitions"] == moves.tolist()
    return "read"


def sheet_is_right(deployment, writer):
    reached = deployment.decide()["activate"][1:]
    states = writer.states[:, 0]
    calls = writer.calls_as([arm in reached for arm in writer.ids], "activated", "Reached", "Outcome", "Last call")
    file = writer.file(list(range(N_PEOPLE)), writer.states_as(states) | calls)
    receipt = deployment.decide_sheet(file, value={"activated": OWN_WORDS})
    first, second = deployment.steps()
    assert second["states"] == {arm: STATES[state] for arm, state in zip(writer.ids, states, strict=True)}
    warnings = {warning["code"]: warning["detail"] for warning in receipt["warnings"]}
    assert warnings.keys() <= {"activated_assumed", "available_assumed"}
    if "activated_assumed" in warnings:
        [title] = calls
        assert repr(title) in warnings["activated_assumed"]
        assert first["confirmed"] is False
    else:
        assert first["activated"] == reached
    return "asked" if warnings else "read"


@pytest.mark.parametrize(("is_clean", "most_asked"), [(True, 0), (False, 0.65)], ids=["clean", "misleading"])
@pytest.mark.parametrize("is_right", [history_is_right, sheet_is_right])
def test_no_layout_is_misread_and_a_clean_one_needs_no_question(local, is_right, is_clean, most_asked):
    outcomes = Counter()
    for seed in range(CASES):
        writer = Writer(seed, is_clean)
        settings = {"states": STATES, "state_rewards": [0, 1], "state_cuts": [writer.cut] if writer.cut else None}
        deployment = local.create(str(seed), budget=3, arms=writer.ids, **settings)
        try:
            outcomes[is_right(deployment, writer)] += 1
        except Refused as refusal:
            if refusal.status != 422 or not re.search("columns? '|has the titles '", refusal.detail):
                raise AssertionError(f"seed {seed}") from refusal
            outcomes["asked"] += 1
        except AssertionError as error:
            raise AssertionError(f"seed {seed}") from error
    print(f"{is_right.__name__}, {is_clean=}: {outcomes['asked'] / CASES:.0%} needed a question")
    assert outcomes["asked"] <= most_asked * CASES
