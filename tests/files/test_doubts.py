"""Files that can be read in two ways, or whose titles mislead. Each is read rightly, asked about, or warned of."""

import io
import zipfile
from pathlib import Path

import pytest
import xlsxwriter

from fairrmab.client import Refused
from tests.support.deployments import CSV
from tests.support.workbooks import cells_of, workbook

INPUTS = Path(__file__).parent / "inputs"
PEOPLE = [f"p{n}" for n in range(1, 9)]
STATES = ["lapsed", "engaged"]


@pytest.fixture
def make(local):
    def make(arms=PEOPLE, **settings):
        name = str(len(list(local.deployments())))
        usual = {"budget": 2, "states": STATES, "state_rewards": [0, 1]}
        return local.create(name, arms=arms, seed=0, **usual | settings)

    return make


def lines(*rows):
    return "".join(f"{row}\n" for row in rows).encode()


def row_for_each(cells):
    return [f"{arm},{cell}" for arm, cell in zip(PEOPLE, cells, strict=False)]


def ids(deployment):
    return [arm["id"] for arm in deployment.arms()]


def warned(receipt):
    return [warning["code"] for warning in receipt["warnings"]]


def refused(call, *arguments, **options):
    with pytest.raises(Refused) as refusal:
        call(*arguments, **options)
    assert refusal.value.status == 422
    return refusal.value.detail


@pytest.mark.parametrize(
    ("title", "cells", "cut"),
    [
        ("Adherence (%)", (95, 40, 88), 80),
        ("Adherence (%)", (95, 40, 88), 0.8),
        ("Adherence percentile", (95, 40, 88), 80),
        ("Adherence", ("95%", "40%", "88%"), 80),
        ("Adherence", ("95%", "40%", "88%"), 0.8),
        ("Adherence (%)", (0.95, 0.4, 0.88), 0.8),
    ],
)
def test_percentages_are_read_on_the_scale_of_the_cuts(make, title, cells, cut):
    deployment = make(state_cuts=[cut])
    deployment.decide_sheet(lines(f"id,{title}", *row_for_each(cells)), column={"measurement": title})
    assert next(deployment.steps())["states"] == {"p1": "engaged", "p2": "lapsed", "p3": "engaged"}


@pytest.mark.parametrize(("cells", "cut", "factor"), [((0.95, 0.4), 80, "100"), ((6, 0.3), 0.5, "1")])
def test_a_scale_that_cannot_be_told_is_asked_for_once(make, cells, cut, factor):
    deployment = make(state_cuts=[cut])
    sheet = lines("id,measurement (%)", *row_for_each(cells))
    assert f"`value=measurement:%={factor}`" in refused(deployment.decide_sheet, sheet)
    deployment.decide_sheet(sheet, value=[f"measurement:%={factor}"])
    deployment.decide_sheet(sheet)
    assert [step["states"] for step in deployment.steps()] == [{"p1": "engaged", "p2": "lapsed"}] * 2


@pytest.mark.parametrize(("best", "reward"), [(100, 95), (1, 0.95)])
def test_rewards_in_percent_are_read_on_the_scale_of_their_range(make, best, reward):
    deployment = make(state_rewards=None, reward_range=[0, best])
    deployment.import_history(b"step,arm,state,action,reward (%)\n0,p1,lapsed,1,95\n")
    assert deployment.arm("p1")["counts"]["reward_sums"][0][1] == reward


def test_formulas_that_were_never_calculated_are_refused_and_saved_results_are_read(make):
    deployment = make()
    detail = refused(deployment.import_roster, INPUTS / "formula_zero.xlsx")
    assert "Row 2" in detail
    assert "row 3" in detail
    assert "Open the file in a spreadsheet" in detail
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["id", "min_share"])
        for row, result in ((1, 0.25), (2, 0)):
            sheet.write(row, 0, f"p{row}")
            sheet.write_formula(row, 1, f"={result}", None, result)
    assert deployment.import_roster(file.getvalue())["min_share_sum"] == 0.25


def test_two_columns_that_match_the_roster_are_a_question_with_its_choices(client, http, name):
    deployment = client.create(name, budget=1, states=STATES, arms=list("1234"))
    file = INPUTS / "trial_arm.csv"
    problem = http.post(f"/deployments/{name}/history", content=file.read_bytes(), headers=CSV).json()
    assert [choice["option"] for choice in problem["choices"]] == ["column=arm=id", "column=arm=arm"]
    assert "'id' and 'arm'" in problem["detail"]
    assert deployment.import_history(file, column={"arm": "id"})["transitions"] == 2
    assert deployment.arm("3")["counts"]["transitions"][0][1] == [0, 1]


def test_ids_are_the_column_that_matches_the_roster(make):
    deployment = make()
    for header in ("Row,Beneficiary,state", "id,Beneficiary,state", "arm,id,state"):
        receipt = deployment.decide_sheet(lines(header, "1,p3,lapsed", "2,p1,engaged"), dry_run=True)
        assert receipt["file"]["columns"]["id"] == header.split(",")[1]
    untitled = deployment.decide_sheet(
        b"Who,How,Outcome\np1,lapsed,busy\np2,engaged,reached\np3,lapsed,\n", dry_run=True
    )
    assert untitled["understood"]["states"] == {"lapsed": 2, "engaged": 1}
    assert "'id' and 'Beneficiary'" in refused(deployment.import_roster, b"id,Beneficiary\n1,p3\n2,p1\n")
    assert "'Called' and 'Answered'" in refused(deployment.decide_sheet, b"id,state,Called,Answered\np1,,yes,no\n")


def test_a_wide_file_with_several_runs_of_columns_is_a_question(make):
    deployment = make(state_cuts=[30])
    options = {"layout": "wide", "default_action": 0}
    detail = refused(deployment.import_history, INPUTS / "wide_run.csv", **options)
    assert "`column=measurement=call1`" in detail
    assert "`column=measurement=minutes1`" in detail
    deployment.import_history(INPUTS / "wide_run.csv", column={"measurement": "minutes1"}, **options)
    assert deployment.arm("p1")["counts"]["transitions"][1][0] == [0, 2]
    phones = b"id,phone1,phone2,week1,week2\np2,7700900001,7700900002,10,50\n"
    assert deployment.import_history(phones, column=[""], **options)["transitions"] == 1


@pytest.mark.parametrize(
    ("file", "options", "moves"),
    [
        ("week_wrap.csv", {"column": {"step": "epi_week"}}, [[[1, 0], [0, 1]], [[0, 1], [0, 0]]]),
        ("period_code.csv", {}, [[[1, 0], [0, 1]], [[0, 0], [0, 0]]]),
        ("week_forms.csv", {}, [[[0, 0], [0, 1]], [[0, 1], [0, 0]]]),
        ("year_first.csv", {"date_order": "year-first"}, [[[1, 0], [0, 1]], [[0, 0], [0, 0]]]),
        ("undated_rows.csv", {"column": {"arm": "record_id"}}, [[[0, 0], [0, 1]], [[0, 0], [0, 0]]]),
        ("wrong_hint.csv", {}, [[[0, 0], [0, 1]], [[0, 0], [0, 0]]]),
    ],
)
def test_a_history_gives_the_moves_that_it_holds(make, file, options, moves):
    deployment = make()
    receipt = deployment.import_history(INPUTS / file, **options)
    assert deployment.arm("p1")["counts"]["transitions"] == moves
    assert receipt["step_days"] == 7
    assert ("Row 2 says nothing of any date, and was skipped." in receipt["file"]["notes"]) == ("undated" in file)


@pytest.mark.parametrize(
    ("title", "steps", "days"),
    [
        ("week", "2019-01 2019-02 2019-03", 7),
        ("month", "2019-03 2019-04 2019-05", 30),
        ("period", "202411 202412 202501", 30),
        ("period", "202451 202452 202501", 7),
        ("period", "2024Q4 2025Q1 2025Q2", 91),
        ("week", "2025W52 2025W53 2026W1", 7),
        ("week", "2026W52 2026W53 2027W1", 7),
        ("epiweek", "2026W51 2026W52 2027W1", 7),
        ("week", "2023W52 2023W53 2024W1", 7),
        ("date", "19/01/26 26/01/26 02/02/26", 7),
    ],
)
def test_consecutive_steps_are_consecutive_in_any_calendar(make, title, steps, days):
    receipt = make().import_history(
        lines(f"{title},arm,state,action", *(f"{step},p1,lapsed,0" for step in steps.split()))
    )
    assert receipt["transitions"] == 2
    assert receipt["step_days"] == pytest.approx(days, abs=1.5)


def test_a_later_file_continues_in_the_calendar_of_the_first(make):
    deployment = make()
    header = "week,arm,state,action"
    deployment.import_history(lines(header, "2025W53,p1,lapsed,0", "2026W1,p1,lapsed,0"))
    assert deployment.import_history(lines(header, "2026W2,p1,engaged,0"))["transitions"] == 1


def test_an_order_of_steps_that_cannot_be_told_is_refused(make):
    deployment = make()
    assert "`date_order=year-first` for 19 January 2026" in refused(
        deployment.import_history, INPUTS / "year_first.csv"
    )
    for weeks in ((51, 52, 1, 2), (*range(27, 53), *range(1, 27))):
        file = lines("week,arm,state,action", *(f"{week},p1,lapsed,0" for week in weeks))
        assert "'1' seems to be of a new year" in refused(deployment.import_history, file)


def test_a_hint_guesses_no_meaning_and_dashes_are_unknown(make):
    deployment = make()
    header = "step,arm,state,action"
    assert deployment.import_history(lines(header, "0,p1,---,Checked"))["new_rows"] == 1
    for row, hint in (("0,p2,lapsed,spoke", "action:spoke=yes` for yes, or"), ("0,p2,gone,1", "state:gone=MEANING`")):
        assert hint in refused(deployment.import_history, lines(header, row))


def test_ids_and_kept_cells_are_read_as_a_workbook_shows_them_and_numbers_as_they_are(make):
    deployment = make(["P007", "P012"], state_cuts=[30])
    assert deployment.import_roster(INPUTS / "shown_format.xlsx")["updated"] == 2
    formats = {"A2": '"P"000', "B2": '0" min"', "C2": "\\0####\\ ######", "D2": "[<=9999999]###-####;(###) ###-####"}
    sheet = workbook([["id", "measurement", "UK", "US"], [7, 45, 7700900001, 2025550101]], formats)
    receipt = deployment.decide_sheet(sheet, keep=["UK", "US"], include=["P007"])
    assert receipt["call_list"]["rows"][0][2:] == ["07700 900001", "(202) 555-0101"]
    assert receipt["understood"]["states"]["engaged"] == 1
    assert make(["7", "12"]).import_roster(INPUTS / "shown_format.xlsx")["added"] == 0


def moved_out_of_xl(data):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(file, "w") as new:
        for part in old.namelist():
            new.writestr(part.replace("xl/", "book/"), old.read(part).replace(b"xl/", b"book/"))
    return file.getvalue()


@pytest.mark.parametrize(
    ("file", "note"),
    [
        (INPUTS / "second_header.csv", "Row 2 looks like labels"),
        (b"id,class\n#beneficiary+code,#adm2\nm1,hill\nm2,river\n", "Row 2 looks like labels"),
        (INPUTS / "untitled_last.xlsx", "beside the table"),
        (INPUTS / "package.xlsx", ""),
        (moved_out_of_xl(workbook([["id"], ["m1"], ["m2"]])), ""),
    ],
    ids=["labels", "tags", "untitled", "package", "moved"],
)
def test_a_roster_enrols_its_people_and_nothing_else(make, file, note):
    deployment = make([])
    receipt = deployment.import_roster(file)
    assert ids(deployment) == receipt["added_arms"] == ["m1", "m2"]
    assert note in " ".join(receipt["file"]["notes"])


def test_a_gap_is_no_id_and_hidden_rows_are_counted(make):
    deployment = make([])
    for file in (INPUTS / "gap_id.xlsx", b"id\nm1\nnan\nNan\n"):
        assert refused(deployment.import_roster, file).startswith("Row 3, column 'id'")
    notes = deployment.import_roster(INPUTS / "hidden_rows.xlsx", ignore="status")["file"]["notes"]
    assert "1 hidden row counted like any other: 3." in notes


def week(reached=(), people=PEOPLE, turn=0, title="activated", words=("no", "yes")):
    """Each `turn` has other states, since it takes another bit of each person's number."""
    no, yes = words
    rows = []
    for arm in people:
        state = STATES[(int(arm[1:]) >> turn) & 1]
        rows.append(f"{arm},{state},{yes if arm in reached else no}")
    return lines(f"id,state,{title}", *rows)


def test_a_clean_sheet_raises_no_doubt_and_last_weeks_does(make):
    deployment = make()
    calls = []
    for turn in range(3):
        sheet = week(calls, turn=turn)
        receipt = deployment.decide_sheet(sheet)
        calls = receipt["activate"]
        assert receipt["warnings"] == []
        assert receipt["file"]["notes"] == []
    assert "repeats_step" in warned(deployment.decide_sheet(sheet, dry_run=True))
    deployment.retire_arm("p8")
    assert "repeats_step" in warned(deployment.decide_sheet(sheet, dry_run=True))
    strangers = [arm for arm in PEOPLE if arm not in calls][:2]
    receipt = deployment.decide_sheet(week(strangers, PEOPLE[:7], turn=3), unlisted="not_reached")
    assert warned(receipt) == ["reached_not_listed"]


def test_a_sheet_that_says_nothing_is_warned_of(make):
    deployment = make()
    deployment.decide()
    blank = workbook(cells_of(b"".join(deployment._connection.stream("/deployments/0/sheet.xlsx"))))
    assert warned(deployment.decide_sheet(blank, dry_run=True)) == ["activated_assumed", "nothing_reported"]
    assert warned(deployment.decide_sheet(b"id,Name\np1,A\n", column=["state="], dry_run=True)) == ["nothing_reported"]
    assert warned(deployment.decide_sheet(week(words=("", "")), dry_run=True)) == ["activated_assumed"]


@pytest.mark.parametrize("title", ["Outcome", "Result", "Last call", "Notes"])
def test_outcomes_under_any_title_are_warned_of_and_once_their_words_are_known_are_read(make, title):
    deployment = make()
    words = ("no answer", "spoke")
    first, _ = deployment.decide()["activate"]
    receipt = deployment.decide_sheet(week([first], title=title, words=words), dry_run=True)
    assert f"`column=activated={title}`" in receipt["warnings"][0]["detail"]
    known = {"activated": {"spoke": "yes", "no answer": "no"}}
    _, second = deployment.decide_sheet(week([first], title="reached", words=words), value=known)["activate"]
    deployment.decide_sheet(week([second], turn=1, title=title, words=words))
    assert [step["activated"] for step in deployment.steps()][:2] == [[first], [second]]


def test_availability_and_states_under_other_titles_are_not_ignored(make):
    deployment = make()

    def understood(header, **options):
        return deployment.decide_sheet(lines(header, "p1,lapsed,no", "p2,engaged,yes"), dry_run=True, **options)

    assert understood("id,state,Can be called")["understood"]["unavailable"] == 1
    assert warned(understood("id,state,Smoker")) == ["available_assumed"]
    assert understood("id,How they are,Smoker")["understood"]["states"] == {"lapsed": 1, "engaged": 1}
    assert "`column=state=Last status`" in refused(understood, "id,Last status,Smoker")
    assert "'A' and 'B'" in refused(deployment.decide_sheet, b"id,A,B\np1,lapsed,engaged\n")


def test_a_workbook_with_a_tab_for_each_week_is_a_question(make):
    def add_tabs(book):
        book.create_sheet("Help").append(["Fill in a tab", "each week"])
        second = book.create_sheet("Week 2")
        second.append(["id", "state", "reached"])
        second.append(["p1", "engaged"])

    deployment = make()
    book = workbook([["id", "state"], ["p1", "lapsed"]], title="Week 1", before=add_tabs)
    detail = refused(deployment.decide_sheet, book)
    assert "`sheet=Week 1" in detail
    assert "`sheet=Week 2" in detail
    assert "`sheet=Help" not in detail
    assert deployment.decide_sheet(book, sheet="Week 2")["understood"]["states"]["engaged"] == 1


def test_a_refusal_lists_twenty_rows_and_strangers_can_be_skipped(make):
    deployment = make()
    sheet = lines("id,state,Name", "p1,lapsed,A", *(f"x{n},engaged,B" for n in range(25)))
    detail = refused(deployment.decide_sheet, sheet)
    assert [n for n in range(25) if f"'x{n}'" in detail] == list(range(20))
    assert "`skip_unknown_arms`" in detail
    receipt = deployment.decide_sheet(sheet, skip_unknown_arms=True, keep="Name", include=["p1"])
    assert receipt["understood"]["states"] == {"lapsed": 1, "engaged": 0}
    assert receipt["call_list"]["rows"][0][2] == "A"
    assert receipt["file"]["notes"][0].endswith("and more name nobody on the roster, and were skipped.")
    assert "row 4 ('2')" in refused(deployment.import_roster, b"id,min_share\np1,3\np2,0.1\np3,2\n")


def test_kept_columns_of_one_title_are_both_kept_and_a_long_cell_is_not_cut_unsaid(client, http, name):
    deployment = client.create(name, budget=1, states=STATES, arms=["p1"])
    sheet = lines("id,state,Phone,Phone", f"p1,lapsed,111,{'x' * 40_000}")
    receipt = deployment.decide_sheet(sheet, keep="Phone", dry_run=True)
    assert receipt["call_list"]["titles"][2:] == ["Phone", "Phone (2)"]
    assert warned(receipt) == ["cell_too_long"]
    book = http.post(f"/deployments/{name}/sheet?keep=Phone&format=xlsx", content=sheet, headers=CSV).content
    assert cells_of(book)[1][3].endswith("x [cut short]")


def test_a_receipt_says_what_was_understood_with_an_example_and_names_who_comes_and_goes(make):
    deployment = make(PEOPLE[:3])
    deployment.add_arms(["p1", "p3"], absent="retire")
    assert deployment.import_roster(b"ID,Floor,Name\np2,10%,A\np9,,B\np1,,C\n", absent="retire")["file"]["summary"] == [
        "Read 3 rows, with id from 'ID', min_share from 'Floor'.",
        "Not read: 'Name'.",
        "For example, row 2 is taken as: id p2, min_share 0.1.",
        "Added: 'p9'.",
        "Back from retirement: 'p2'.",
        "Retired: 'p3'.",
    ]
    summary = deployment.import_history(b"date,arm,state,action\n25/03/2026,p1,Lapsed,y\n")["file"]["summary"]
    assert summary[-1] == "For example, row 2 is taken as: arm p1, step 2026-03-25, action yes, state lapsed."


def test_faults_that_only_the_deployment_can_see_list_their_rows_too(make):
    deployment = make(state_rewards=None, groups=[{"id": "north"}])
    header = "step,arm,state,action,reward"
    first, second = deployment.decide()["activate"]
    for send, file, rows in (
        (deployment.import_roster, lines("id,group", "p1,east", "p2,north", "p3,west"), "row 4"),
        (deployment.decide_sheet, lines("id,state,reward", f"{first},,7", f"{second},,8"), "row 3"),
        (deployment.import_history, lines(header, *(f"{n},p1,lapsed,1,7" for n in range(3))), "rows 3, 4"),
        (deployment.import_history, lines(header, *(f"0,p{1 + n // 2},lapsed,{n % 2}," for n in range(4))), "row 5"),
    ):
        assert refused(send, file).endswith(f"Also to be mended: {rows}.")


@pytest.mark.parametrize(
    ("title", "rows"),
    [
        ("study_week", "2025,1 2025,2 2026,3 2026,4"),
        ("week", "2025,1 2025,2 2026,3 2026,4"),
        ("day", "2025,1 2025,2 2026,3 2026,4"),
        ("week", "2025,52 2026,0 2026,1 2026,2"),
        ("week", "2026,51 2026,52 2027,0 2027,1"),
        ("week", "2024,51 2024,52 2024,1 2025,2"),
        ("week", "2020,52 2021,53 2021,1 2021,2"),
    ],
)
def test_weeks_and_days_beside_a_year_keep_their_order(make, title, rows):
    steps = rows.split()
    own = [f"p1,{step},{state},0" for step, state in zip(steps, ["lapsed", "lapsed", "lapsed", "engaged"], strict=True)]
    deployment = make()
    deployment.import_history(
        lines(f"id,year,{title},state,action", *own, f"p2,{steps[-1][:4]},1,lapsed,0"), column={"step": title}
    )
    assert deployment.arm("p1")["counts"]["transitions"][0][0] == [2, 1]


def test_the_only_column_of_dates_and_weeks_across_new_year_need_no_question(make):
    visits = lines("id,Born,Visit date,state,action", *(f"p1,1990-01-01,2026-01-{day},lapsed,no" for day in (12, 19)))
    assert make().import_history(visits)["step_days"] == 7
    wide = make()
    file = b"id,Week 50,Week 51,Week 52,Week 1\np1,engaged,lapsed,lapsed,engaged\n"
    assert wide.import_history(file, layout="wide", default_action=0)["transitions"] == 3
    assert [row[0] for row in wide.arm("p1")["counts"]["transitions"]] == [[1, 1], [1, 0]]
