"""Every page, and every refusal that a form can give, in plain words. `Desk` reads each for the API's terms."""

import re

import numpy as np
import pytest

from fairrmab.client import Client
from fairrmab.dashboard import pages
from tests.support.desk import Desk, set_up, shown_text
from tests.support.workbooks import workbook

IDS = [f"p{n}" for n in range(12)]
ROSTER = "id\n" + "\n".join(IDS)


def play_sixteen_weeks(deployment, rng, with_results):
    """p1 and p2 never answer, p4 is away, and every fifth week is left unconfirmed. Gives whom the last one reached."""
    labels = deployment.details()["states"]
    ids = [arm["id"] for arm in deployment.arms()]
    reached = []
    for step in range(16):
        decision = deployment.decide(
            dict(zip(ids, rng.choice(labels, len(ids)).tolist(), strict=True)),
            activated=reached if step % 5 else None,
            rewards=dict.fromkeys(reached, 0.5) if with_results else None,
            unavailable=["p4"],
            reserves=1,
            date=f"2025-01-{step + 1:02}",
        )
        reached = [arm for arm in decision["activate"] if arm not in ("p1", "p2")]
    return reached


@pytest.fixture(scope="module")
def programmes(server):
    """By kind, a desk at each. They have a past that puts something into every part of every page."""
    rng = np.random.default_rng(0)
    desks = {}
    people = [
        {"id": f"p{n}", "group": "ab"[n % 2], "class": "x", "features": {"age": n, "tv": n > 5}} for n in range(40)
    ]
    shared = {"budget": 8, "groups": [{"id": "a"}, {"id": "b"}], "min_share": 0.1, "grace": 1}
    kinds = {
        "doing": shared
        | {"arms": people, "states": ["low", "high"], "state_rewards": [0, 1], "max_gap": 8, "holdout": 0.3},
        "results": shared | {"arms": people, "states": 3, "min_gap": 2, "holdout": 0.3, "state_cuts": [1, 2]},
        "paper": {"budget": 2, "states": 1, "arms": IDS, "policy": "fair-ucrl", "min_share": 0.15, "grace": 0},
    }
    with Client(server.url) as client:
        for kind, settings in kinds.items():
            deployment = client.create(f"words-{kind}", seed=1, **settings)
            reached = play_sixteen_weeks(deployment, rng, with_results=kind != "doing")
            deployment.feedback(3, activated=["p3"], rewards={}, correct=True)
            deployment.change(budget=9, grace=2)
            deployment.add_arms([{"id": "p5", "min_share": 0.05}, "late"])
            deployment.retire_arm("p2")
            deployment.retire_arm(next(arm for arm in reached if arm not in ("p4", "p5")), erase=True)
            worst = deployment.details()["states"][0]
            deployment.import_history(f"date,arm,state,action\n2024-01-01,p1,{worst},1\n".encode())
            desks[kind] = Desk(server, deployment.id)
    return desks


def every_page(desk):
    """Each is checked for the status that it must have."""
    opened = [desk.open(page) for page in pages.PAGES_OF_A_DEPLOYMENT if page != "blank"]
    opened += [desk.open(arm=arm, page=page) for arm in ("p1", "p2", "p4", "p5", "late") for page in ("", "technical")]
    opened += [desk.open("people", show=show) for show in ("overdue", "silent", "left")]
    opened += [desk.open(week="3"), desk.open(by_group="yes"), desk.open("report", to="2025-01-09")]
    names = f"id,name\n{next(iter(desk.open().listed))},A\n"
    opened += [
        desk.open("next").press("Make the list", file=names),
        desk.open("people").press("Check the roster", file="id,name\np1,A\n"),
        desk.open().press("Continue", file=names),
    ]
    for shown in opened:
        assert shown.status == 200, shown.answer.url
    refused = {
        "Nobody on this list": desk.open().press("Continue", file="id,name\nlate,A\n"),
        "Choose a column for “Whether they were reached”": desk.open().press("Check the file", file=names),
        "Choose a column for “Date,": desk.open("changes").press("Check the records", file=names),
    }
    for problem, shown in refused.items():
        assert shown.status == 422, shown.answer.url
        assert shown.problem.startswith(problem)
    return [*opened, *refused.values()]


@pytest.mark.parametrize("kind", ["doing", "results", "paper"])
def test_every_page_is_plain_and_takes_the_programmes_own_nouns(programmes, kind):
    desk = programmes[kind]
    every_page(desk)
    nouns = {"person": "channel", "people": "channels", "call": "inspection", "calls": "inspections"}
    nouns |= {"week": "hour", "weeks": "hours"}
    assert "Saved" in desk.open("rules").press("Save", {f"noun.{noun}": own for noun, own in nouns.items()}).text()
    texts = " ".join(shown_text(shown.answer.text) for shown in every_page(desk))
    texts = texts.replace("Every week Every two weeks", "")  # A calendar's periods are real time.
    assert re.findall(r".{30}\b(?:person|people|call(?:s|ed)?|weeks?)\b.{9}", texts, re.IGNORECASE) == []
    assert "Inspections for the hour of 16 January 2025" in texts
    assert "an hour" in texts
    assert "Add a channel" in texts


class Cases:
    """Each is a refusal's words, and how a coordinator comes by it."""

    SHEET = "id,state,Reached\n" + "".join(f"{arm},low,no\n" for arm in IDS)

    def __init__(self, server, client, name):
        arms = [{"id": arm, "group": "a", "features": {"age": 30}} for arm in [*IDS, "gone", "007"]]
        settings = {"states": ["low", "high"], "max_gap": 8, "min_share": 0.125, "groups": [{"id": "a"}, {"id": "b"}]}
        self.deployment = client.create(name, budget=3, arms=arms, **settings)
        self.deployment.decide({"p0": "low"}, date="2025-03-03", include=["p0", "p1", "p2"])
        self.deployment.retire_arm("gone")
        self.deployment.import_history(b"date,arm,state,action\n2024-01-01,p1,low,1\n2024-01-08,p1,low,1\n")
        self.name = name
        self.desk = Desk(server, name)
        self.home = Desk(server)

    def new(self, roster=ROSTER, name="fresh", budget="3", every="8", **more):
        return set_up(self.home, name, roster, budget, every, **more)

    def rules(self, **fields):
        return self.desk.open("rules").press("Save", fields)

    def groups(self, fields):
        return self.desk.open("groups").press("Save", fields)

    def next(self, **fields):
        return self.desk.open("next").press("Make the list", {"unticked": "open"} | fields)

    def sheet(self, file, **again):
        shown = self.desk.open("next").press("Make the list", file=file)
        return shown.press("Check again", again) if again else shown

    def roster(self, file):
        return self.desk.open("people").press("Check the roster", file=file)

    def records(self, rows, titles="date,arm,state,action", **again):
        shown = self.desk.open("changes").press("Check the records", file=f"{titles}\n{rows}")
        return shown.press("Check again", again) if again else shown

    def compare(self, rota):
        return self.desk.open("impact").press("Start", rota=rota)

    def add(self, **fields):
        return self.desk.open("add").press("Add", fields)


REFUSALS = {
    "Choose a file first": lambda c: c.home.open("new").press("Continue"),
    "“Calls that you can make in a week”: give a number.": lambda c: c.new(budget=""),
    "“many” is not a number": lambda c: c.new(budget="many"),
    "give a whole number from 1 to 1,000,000, and not “2.5”": lambda c: c.new(budget="2.5"),
    "“1,000” can be read in two ways": lambda c: c.new(every="1,000"),
    "needs a whole number of weeks": lambda c: c.new(every="7.5"),
    "or choose “No promise”": lambda c: c.new(every=""),
    "1 call a week reaches 12 people every 12 weeks at best. Promise 12 weeks or more, or make 2 calls.": lambda c: (
        c.new(budget="1")
    ),
    "without “/”": lambda c: c.new(name="a/b"),
    "There is already a programme": lambda c: c.new(name=c.name),
    "Name two or more ways": lambda c: c.new(states="well"),
    "Name up to 64 ways": lambda c: c.new(states=",".join(map(str, range(65)))),
    "“well” is there twice": lambda c: c.new(states="well, well"),
    "Use up to 200 characters": lambda c: c.new(states="well," + "x" * 201),
    "Give 1 cut-off:": lambda c: c.new(cuts="3 4"),
    "Put a row of titles above it": lambda c: c.new("M001\nM002\nM003"),
    "Choose the column that holds the ids": lambda c: c.new(
        "Name,Phone\nAsha Rao,+919876543210\nMira Sen,+919876543211"
    ),
    "is also in row 2. List everyone once.": lambda c: c.new("id,Name\np0,A\np1,B\np2,C\np0,D"),
    "is not a whole number of rounds": lambda c: c.roster("id,max_gap\np1,0.5"),
    "Leaving 8 rounds free would break a promise. Leave 7 at most": lambda c: c.rules(rest="8"),
    "Calls in at most 10% of rounds would break a promise. Allow 12.5% or more": lambda c: c.rules(most_often="10"),
    "Promise 5 rounds or more, or make 7 calls.": lambda c: c.rules(every="2"),
    "from 0 to 100, and not “120”": lambda c: c.rules(most_often="120"),
    "is not this programme's": lambda c: c.desk.open("rules").press("Delete", name="other"),
    "“a” cannot have at least 3 calls and at most 2.": lambda c: c.groups({"least.0": "3", "most.0": "2"}),
    "“a” may have 1 call a round, and the promises to its people take 2.": lambda c: c.groups({"most.0": "1"}),
    "“b” has 0 people, who cannot take 1 call in every round.": lambda c: c.groups({"least.1": "1"}),
    "take 4 calls a round, and you make 3": lambda c: c.groups({"least.0": "4"}),
    "“Most calls in a round” for “b”: “x” is not a number": lambda c: c.groups({"most.1": "x"}),
    "“a” is there twice": lambda c: c.groups({"name.1": "a"}),
    "from 0.001 to 50, and not “0”": lambda c: c.compare("0"),
    "5% of 13 people is too few for a plain rota to be compared. It would take 33.4% or more": lambda c: c.compare("5"),
    "“p1” is already on the roster": lambda c: c.add(id="p1"),
    "“gone” was on the roster and has left": lambda c: c.add(id="gone"),
    "There is no “7”, but there is “007”": lambda c: c.add(id="7"),
    "The id is a gap": lambda c: c.add(id="#N/A"),
    "“+44 7700 900123” looks like a name or a phone number": lambda c: c.add(id="+44 7700 900123"),
    "“age”: “old” is not a number": lambda c: c.add(id="n1", **{"feature.0": "old"}),
    "Tick the box first": lambda c: c.desk.open(arm="p1").press("Erase"),
    "Nobody on the roster has the id “who”": lambda c: c.desk.open(arm="who"),
    "There is no programme “none such”": lambda c: c.desk.open(deployment="none such"),
    "There is no such page": lambda c: c.desk.open("people", cursor="x"),
    "There is no list for that round": lambda c: c.desk.open(week="9"),
    "“soon” is not a date": lambda c: c.next(date="soon"),
    "The last list is for 3 March 2025": lambda c: c.next(date="2025-03-02"),
    "Say first what became": lambda c: c.next(unticked=""),
    "“gone” has left or has not joined yet, and so cannot be added": lambda c: c.next(added="gone"),
    "“p1” is marked as away": lambda c: c.next(added="p1", away="p1"),
    "You added 4 people by hand, and there are 3 calls": lambda c: c.next(added="p1,p2,p3,p4"),
    "7 for “p0” is outside the results, which run from 0 to 1.": lambda c: c.desk.open().tick(
        ["p0"], **{"result.0": "7"}
    ),
    "is a result for someone who was not reached": lambda c: c.desk.open().tick(failed=["p0"], **{"result.0": "1"}),
    "Give a name.": lambda c: c.desk.open("callers").press("Add"),
    "Nobody on this list is in the column “Ref”": lambda c: c.desk.open().press("Continue", file="Ref,Name\nx1,A"),
    "The file says nothing of anyone": lambda c: c.desk.open().press("Check the file", file="id,Reached\np1,"),
    "The period ends before it begins": lambda c: c.desk.open("report", **{"from": "2025-03-04", "to": "2025-03-01"}),
    "No round begins in that period. The lists run from 3 March 2025": lambda c: c.desk.open("report", to="2025-03-01"),
    "'who' is not on the roster. Check the id, or tick below": lambda c: c.sheet(c.SHEET + "who,low,no"),
    "Say below what the words under “state” mean": lambda c: c.sheet(c.SHEET.replace("low", "ill")),
    "holds numbers. Under Rules, give the cut-offs": lambda c: c.records("".join(f"{n},p2,{n},1\n" for n in range(30))),
    "letters cannot be read": lambda c: c.sheet(b"id,state\n\x81\x8d\xff\x81,low"),
    "is not a number. Write it as 0.25": lambda c: c.sheet("id,state,reward\np0,low,good"),
    "“p0” is already on record as “low”": lambda c: c.sheet("id,observed\np0,high"),
    "The file is an archive or a PDF": lambda c: c.sheet(b"%PDF-1.4"),
    "The workbook is damaged": lambda c: c.sheet(workbook([["id"], ["p1"]])[:-40]),
    "The file is empty": lambda c: c.sheet(" "),
    "The file names “east” as a group": lambda c: c.roster("id,group\nn1,east"),
    "looks like “007”, who is on the roster": lambda c: c.roster("id\n7"),
    "is not a number, as the others are": lambda c: c.roster("id,age\np1,old"),
    "Choose a column for “Date, or number of the round”": lambda c: c.records("p1,low,1", "arm,state,action"),
    "lies more than a year ahead": lambda c: c.records("2999-01-01,p2,low,1"),
    "is empty. Write yes or no": lambda c: c.records("2024-01-01,p2,low,"),
    "Rows 2 and 3 are of one person in one round": lambda c: c.records("2024-01-01,p2,low,1\n2024-01-01,p2,high,1"),
    "look like two tries in one round": lambda c: c.records("2024-01-01,p2,low,1\n2024-01-02,p2,high,1"),
    "Row 2 contradicts a file": lambda c: c.records("2024-01-01,p1,high,1"),
    "Earlier files had 7 days": lambda c: c.records("2024-01-01,p2,low,1", days="30"),
    "This file numbers its rounds": lambda c: c.records("5,p2,low,1", days="7"),
    "The first day matters only": lambda c: c.records("2024-01-01,p2,low,1", start="2024-01-01"),
    "No run of titles looks like dates": lambda c: c.records("2024-01-01,p2,low,1", layout="wide"),
    "Use dates or numbers in this column": lambda c: c.records("2024-01-01,p2,low,1\n7,p2,low,1"),
    "is ambiguous, and no other row settles it": lambda c: c.records("03/04/2024,p2,low,1"),
    "seems to be of a new year": lambda c: c.records(
        "".join(f"{n},p2,low,1\n" for n in (51, 52, 1)), "week,arm,state,action"
    ),
    "All of this is on record already": lambda c: c.records("2024-01-01,p1,low,1"),
}


def test_each_refusal_is_plain_names_its_cause_and_changes_nothing(server, client, name):
    cases = Cases(server, client, name)
    before = cases.desk.open("rules").value("seen")
    said = {expected: cause(cases).problem for expected, cause in REFUSALS.items()}
    assert {expected: text for expected, text in said.items() if expected not in text} == {}
    assert cases.desk.open("rules").value("seen") == before
    assert cases.home.open(deployment="fresh").status == 404
