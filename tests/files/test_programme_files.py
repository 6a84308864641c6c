"""Files in the shapes that programmes keep, through the API."""

import json
from pathlib import Path

import pytest

from fairrmab.client import Refused
from tests.support.deployments import CSV, refusal

INPUTS = Path(__file__).parent / "inputs"
IDS = ["A01", "A02", "A03"]
CALL_LOG = {
    "column": {"arm": "Beneficiary", "step": "Call date", "measurement": "Seconds listened", "action": "Live call"},
    "value": {"action": {"spoke": 1, "not called": 0, "No Answer": 0}},
}


@pytest.fixture
def make(client, name):
    def make(ids=IDS, **settings):
        settings = {"budget": 3, "states": ["off", "on"], "state_rewards": {"off": 0, "on": 1}} | settings
        return client.create(name, arms=[{"id": arm} for arm in ids], **settings)

    return make


def imported(deployment):
    """The first two arms' states in each step, with "!" where they were acted on."""
    history = {arm: [] for arm in IDS[:2]}
    for line in b"".join(deployment.export("history")).decode().splitlines()[1:]:
        _, arm, state, action, _ = line.split(",")
        if arm in history:
            history[arm].append(f"{state}!" if int(action) else state)
    return history


def test_a_survey_export_is_read_by_its_own_titles_which_are_remembered(make):
    deployment = make()
    file = INPUTS / "roster_survey_export.csv"
    assert deployment.import_roster(file, dry_run=True)["file"]["columns"] == {"id": "record_id"}
    column = ["id=record_id", "min_share=contact_share", "class=district"]
    deployment.import_roster(file, column=column, dry_run=True)
    assert deployment.details()["file_options"] == {}
    assert deployment.import_roster(file, column=column)["added"] == 3
    fifth = list(deployment.arms())[4]
    assert fifth["min_share"] == 0.2
    assert fifth["class"] == "south"
    again = deployment.import_roster(file)
    assert again["unchanged"] == 3
    assert again["file"]["options"]["column"] == column
    with pytest.raises(Refused, match=r"Earlier files had the column 'district'.*`column=class=` for none"):
        deployment.import_roster(INPUTS / "roster_master.csv")
    assert deployment.import_roster(INPUTS / "roster_master.csv", column=["class="])["updated"] == 3
    assert deployment.import_roster(file, column=[""])["file"]["columns"] == {"id": "record_id"}, "by the roster alone"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column": ["id=Nobody"]}, "no column 'Nobody'.*'id', 'min_share'"),
        ({"column": ["colour=id"]}, "no field 'colour'"),
        ({"column": ["id"]}, "a field and a title"),
        ({"value": ["class=1"]}, "a word and its meaning"),
        ({"value": ["id:A01=A02"]}, "as they are written"),
        ({"sheet": "March"}, "not one"),
    ],
)
def test_an_option_that_does_not_fit_is_refused(make, options, message):
    with pytest.raises(Refused, match=message):
        make().import_roster(INPUTS / "roster_master.csv", **options)


def test_a_footer_is_noted_classes_ignore_case_and_a_rounded_id_is_refused(make):
    deployment = make([])
    receipt = deployment.import_roster(INPUTS / "roster_footer.csv")
    assert receipt["added"] == 3
    assert receipt["file"]["notes"] == ["Row 6 looks like a footer, and was skipped."]
    deployment.import_roster(INPUTS / "roster_class_case.csv")
    assert {arm["class"] for arm in deployment.arms()} == {"north"}
    with pytest.raises(Refused, match=r"Row 3, column 'id': '9.90012E\+11'.*rounded"):
        deployment.import_roster(INPUTS / "roster_rounded_id.csv")
    with pytest.raises(Refused, match=r"Row 3, column 'max_share': arm 'A02' has a max_share of 0.01"):
        deployment.import_roster(b"id,max_share\nA01,0.5\nA02,0.01\n")


def test_a_master_list_says_whom_it_brings_back_or_leaves_them_retired(make):
    deployment = make()
    file = INPUTS / "roster_master.csv"
    deployment.retire_arm("A02")
    left = deployment.import_roster(file, resume=False)
    assert left["left_retired"] == 1
    assert left["resumed"] == 0
    assert left["n_arms"] == 2
    assert deployment.arm("A02")["retired"] is True
    back = deployment.import_roster(file, resume=True)
    assert back["added"] == 0
    assert back["resumed"] == 1
    assert back["resumed_arms"] == ["A02"]
    assert back["n_arms"] == 3


def test_a_call_log_is_rolled_up_into_weeks_and_measured(make):
    deployment = make(state_cuts=[30])
    file = INPUTS / "history_call_log.csv"
    with pytest.raises(Refused, match=r"Row 2, column 'Live call': 'not called'.*`value=action:not called=yes`"):
        deployment.import_history(file, column=CALL_LOG["column"])
    assert deployment.import_history(file, **CALL_LOG, roll_up="sum", step_days=7)["transitions"] == 4
    assert imported(deployment) == {"A01": ["off", "on!", "on"], "A02": ["on", "off", "on"]}
    # A later file keeps to the same weeks and words, though it begins on a Friday.
    later = b"Beneficiary,Call date,Seconds listened,Live call\nA01,2026-01-30,20,spoke\nA01,2026-02-02,20,no answer\n"
    assert deployment.import_history(later, roll_up="sum")["transitions"] == 2


@pytest.mark.parametrize(
    ("rule", "states"),
    [("sum", ["on!", "on"]), ("mean", ["off!", "on"]), ("max", ["on!", "on"]), ("last", ["off!", "on"])],
)
def test_each_rule_of_rolling_up(make, rule, states):
    rows = b"step,arm,measurement,action\n0,A01,40,0\n0,A01,10,1\n0,A01,,0\n1,A01,30,0\n"
    deployment = make(state_cuts=[30])
    deployment.import_history(rows, roll_up=rule)
    assert imported(deployment)["A01"] == states


def test_rolling_up_adds_rewards_and_begins_at_start(make):
    deployment = make(state_rewards=None)
    rows = b"date,arm,state,action,reward\n2026-01-04,A01,on,1,0.7\n2026-01-05,A01,off,1,0.2\n2026-01-06,A01,,0,0.3\n"
    with pytest.raises(Refused, match=r"Row 4, column 'reward'.*sum of 1.2"):
        deployment.import_history(rows, roll_up="last", step_days=7)
    deployment.import_history(rows, roll_up="last", step_days=7, start="2025-12-29")
    assert deployment.arm("A01")["counts"]["reward_sums"] == [[0, 0.5], [0, 0.7]]


@pytest.mark.parametrize("titles", [None, "Phone 1,Week 1,Week 2,Week 3,Week 4"])
def test_wide_history(make, titles):
    deployment = make()
    text = (INPUTS / "history_wide.csv").read_text()
    if titles:
        text = f"id,{titles}\n" + text.partition("\n")[2].replace("A01,", "A01,5,").replace("A02,", "A02,6,")
    with pytest.raises(Refused, match="layout=wide"):
        deployment.import_history(text.encode())
    with pytest.raises(Refused, match=r"Row 3, column '(2026-01-12|Week 2)': 'odd'"):
        deployment.import_history(text.replace("on,,", "on,odd,").encode(), layout="wide", default_action=0)
    assert deployment.import_history(text.encode(), layout="wide", default_action=0)["transitions"] == 4
    assert imported(deployment) == {"A01": ["off", "on", "on", "off"], "A02": ["on", "", "on", "on"]}


@pytest.mark.parametrize(
    "steps",
    [
        None,
        "year,month 2025,11 2025,12 2026,1 2026,2",
        "year,month 2025,Nov 2025,Dec 2026,Jan 2026,Feb",
        "year,quarter 2025,Q3 2025,Q4 2026,Q1 2026,Q2",
        "year,month,day 2025,12,30 2025,12,31 2026,1,1 2026,1,2",
        "year,week 2025,7 2025,8 2026,9 2026,10",
    ],
)
def test_a_year_in_its_own_column_orders_the_steps(make, steps):
    deployment = make()
    lines = (INPUTS / "history_year_week.csv").read_text().splitlines()
    if steps:
        lines = [f"{step},{line.split(',', 2)[2]}" for step, line in zip(steps.split(), lines, strict=True)]
    assert deployment.import_history("\n".join(lines).encode())["transitions"] == 3
    assert imported(deployment)["A01"] == ["off!", "on", "on", "off"]


def test_second_tries_are_refused_until_they_are_rolled_up(make):
    deployment = make()
    file = INPUTS / "history_second_tries.csv"
    next_day = "date,arm,state,action\n" + "".join(f"2026-01-{day:02},A01,on,0\n" for day in (5, 6, 12, 13, 19, 20))
    for data, options in ((file, {}), (file, {"step_days": 7}), (next_day.encode(), {})):
        with pytest.raises(Refused, match=r"Rows 2 and 3.*step_days.*roll_up"):
            deployment.import_history(data, **options)
    weekdays = "".join(f"2026-01-{day:02},A01,on,0\n" for day in range(5, 31) if (day - 5) % 7 < 5)
    assert deployment.import_history(f"date,arm,state,action\n{weekdays}".encode(), dry_run=True)["step_days"] == 1
    assert deployment.import_history(file, step_days=7, roll_up="last")["transitions"] == 2
    assert imported(deployment)["A01"] == ["off!", "on", "off"]


def test_the_same_weeks_under_other_days_count_once(make):
    deployment = make()
    first = deployment.import_history(INPUTS / "history_days.csv")
    assert first["transitions"] == 2
    assert first["repeated_rows"] == 0
    shifted = deployment.import_history(INPUTS / "history_days_shifted.csv")
    assert shifted["transitions"] == 0
    assert shifted["repeated_rows"] == 3


def test_a_later_file_fills_a_blank(make):
    deployment = make()
    files = ("history_days_with_gap.csv", "history_days.csv", "history_days_with_gap.csv")
    assert [deployment.import_history(INPUTS / file)["transitions"] for file in files] == [0, 2, 0]
    assert imported(deployment)["A01"] == ["off!", "on", "on"]
    assert deployment.arm("A01")["counts"]["visits"] == [[0, 1], [1, 0]]


def test_its_own_history_teaches_it_nothing_but_another_period_does(make, rng):
    deployment = make(budget=1)
    deployment.import_history(INPUTS / "history_days.csv")
    for step in range(8):
        deployment.decide(
            dict(zip(IDS, rng.choice(["off", "on"], 3), strict=True)), activated=["A01"] if step else None
        )
        if step == 4:
            older = [b"".join(deployment.export("history", kind)) for kind in ("csv", "xlsx")]
    for file in (*older, b"".join(deployment.export("history"))):
        receipt = deployment.import_history(file)
        assert receipt["transitions"] == 0
        assert receipt["new_rows"] == 0
        assert receipt["import"] is None
    assert deployment.import_history(b"step,arm,state,action\n0,A02,on,0\n1,A02,on,0\n")["transitions"] == 1


def test_a_missing_reward_may_be_nan(make):
    rows = "step,arm,state,action,reward\n０,A01,on,１,NaN\n1,A01,nan,1,０.５\nTotal,,,2,0.5\n".encode()
    receipt = make(state_rewards=None).import_history(rows)
    assert receipt["rows"] == 2
    assert receipt["rewards"] == 0


def test_a_column_of_who_was_reached_is_read_and_an_unknown_one_is_warned_of(make):
    deployment = make()
    data = (INPUTS / "sheet_reached.csv").read_bytes()
    deployment.decide()
    warning, _ = deployment.decide_sheet(data.replace(b"Reached", b"Got through"), dry_run=True)["warnings"]
    assert warning["code"] == "activated_assumed"
    assert "`column=activated=Got through`" in warning["detail"]
    assert deployment.decide_sheet(data)["warnings"] == []
    assert next(deployment.steps())["activated"] == []


@pytest.mark.parametrize(
    ("unlisted", "reached", "n_warnings"),
    [(None, IDS[1:], 1), ("failed", [], 0), ("not_reached", [], 0), ("advised", IDS[1:], 0)],
)
def test_arms_that_a_sheet_leaves_out(make, unlisted, reached, n_warnings):
    deployment = make()
    deployment.decide()
    receipts = [deployment.decide_sheet(INPUTS / "sheet_partial.csv", step=1, unlisted=unlisted) for _ in range(2)]
    assert receipts[0] == receipts[1]
    assert len(receipts[0]["warnings"]) == n_warnings
    assert all("2 arms" in warning["detail"] for warning in receipts[0]["warnings"])
    assert next(deployment.steps())["activated"] == reached


def test_a_large_sheet_that_comes_twice_is_warned_of(make, rng):
    deployment = make([str(n) for n in range(40)])
    sheets = ["id,state\n" + "".join(f"{n},{rng.choice(['off', 'on'])}\n" for n in range(40)) for _ in range(2)]
    for sheet in sheets:
        assert deployment.decide_sheet(sheet.encode())["warnings"] == []
    [warning] = deployment.decide_sheet(sheets[1].encode())["warnings"]
    assert "repeats step 1" in warning["detail"]


def test_the_call_list_has_the_kept_columns_as_text_and_they_are_stored_nowhere(make, server, http):
    deployment = make()
    sheet = 'id,state,Name,Phone\nA01,on,=Zebedee(),+44 20 7946 0000\nA02,off,"Quux, Ñ",007\n'.encode()
    path = f"/deployments/{deployment.id}/sheet"
    dry = http.post(f"{path}?step=0&keep=Name,phone&dry_run=1", content=sheet, headers=CSV)
    real = http.post(f"{path}?step=0&keep=Name,phone&dry_run=0", content=sheet, headers=CSV)
    assert real.headers["content-type"].startswith("text/csv")
    assert real.text.splitlines() == [
        "id,forced,Name,Phone",
        "A01,no,'=Zebedee(),+44 20 7946 0000",
        'A02,no,"Quux, Ñ",007',
        "A03,no,,",
    ]
    assert dry.text == real.text
    assert json.loads(dry.headers["fairrmab-understood"])["states"] == {"off": 1, "on": 1}
    for file in server.folder.iterdir():
        assert b"Zebedee" not in file.read_bytes()
        assert b"7946 0" not in file.read_bytes()
    assert "no column 'Mobile'" in refusal(http.post(f"{path}?keep=Mobile", content=sheet, headers=CSV), 422)
    assert deployment.metrics()["steps"] == 1


def test_a_sheets_refusal_names_its_row_and_a_retired_arms_row_is_passed_over(make):
    deployment = make(state_rewards=None)
    deployment.decide()
    with pytest.raises(Refused, match=r"Row 3, column 'Result': 7 for arm 'A02'.*reward_range"):
        deployment.decide_sheet(b"id,state,Result\nA01,on,1\nA02,on,7\n", column={"reward": "Result"})
    assert deployment.details()["file_options"] == {}
    deployment.retire_arm("A02")
    receipt = deployment.decide_sheet(b"id,state,reward\nA01,on,1\nA02,on,1\n")
    assert receipt["activate"] == ["A01", "A03"]
    assert receipt["warnings"][0]["code"] == "retired_listed"
    assert deployment.metrics()["total_reward"] == 2


def test_measurements_become_states_at_the_cuts(make):
    deployment = make(states=["off", "mid", "on"], state_rewards=None, policy="fair-ucrl")
    with pytest.raises(Refused, match="state_cuts"):
        deployment.decide(measurements={"A01": 1})
    for cuts in ([1], [2, 2], [3, 1]):
        with pytest.raises(Refused, match="2 rising numbers"):
            deployment.change(state_cuts=cuts)
    deployment.change(state_cuts=[-1, 30])
    with pytest.raises(Refused, match="another state"):
        deployment.decide({"A01": "on"}, measurements={"A01": 0})
    deployment.decide(measurements={"A01": -1.01, "A02": 30, "A03": None})
    deployment.feedback(0, measurements={"A03": -1})
    deployment.decide_sheet(b"id;measurement\nA01;-1,01\nA02;30\nA03;29,9\n")
    assert [step["states"] for step in deployment.steps()] == [{"A01": "off", "A02": "on", "A03": "mid"}] * 2
