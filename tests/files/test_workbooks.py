"""A workbook's cells are read as a spreadsheet shows them, and the workbooks that go out read back the same."""

import io
from datetime import date, datetime

import pytest
import xlsxwriter

from fairrmab.errors import Invalid
from fairrmab.files import workbook as reader
from fairrmab.files.roster import read_roster
from fairrmab.files.upload import Upload
from tests.support.workbooks import cells_of, with_part, workbook

SHEET = "xl/worksheets/sheet1.xml"
SMALL = [["id", "min_share"], ["a", 0.1]]


def arms_in(data, **options):
    arms, _ = read_roster(Upload(data, **options), {})
    return [tuple(arm.values()) for arm in arms]


@pytest.mark.parametrize("title", ["minutes", "kept visits", "shown minutes"])
def test_a_formatted_number_is_a_number_under_any_title(title):
    data = workbook([["id", title], ["a", 45], ["b", 50]], {"B2": '0" min"', "B3": '0" min"'})
    arms, _ = read_roster(Upload(data), {}, features={title: None})
    assert [arm["features"] for arm in arms] == [{title: 45}, {title: 50}]


def test_cells_keep_their_meaning():
    rows = [
        ["Roster"],
        [],
        ["id", "Min share (%)"],
        [990011223344, 0.125],
        [7, 12.5],
        ["007 ", None],
        [990011223344556, 1.234],
    ]
    data = workbook([*rows, [1234567, 0.07]], {"B4": "0.0%", "A5": "00000", "A8": "000\\-0000", "B8": "0%"})
    assert arms_in(data) == [
        ("990011223344", 0.125),
        ("00007", 0.125),
        ("007",),
        ("990011223344556", 0.01234),
        ("123-4567", 0.07),
    ]


def test_a_formula_gives_its_stored_result_and_one_without_is_refused():
    def with_result(result):
        file = io.BytesIO()
        with xlsxwriter.Workbook(file) as book:
            sheet = book.add_worksheet()
            sheet.write_column(1, 1, ["id", "a"])
            sheet.write(1, 2, "min_share")
            sheet.write_formula(2, 2, "=1/4", None, result)
        return file.getvalue()

    assert arms_in(with_result(0.25)) == [("a", 0.25)]
    with pytest.raises(Invalid, match=r"Row 3, column 'min_share': '#DIV/0!' is a formula without"):
        arms_in(with_result("#DIV/0!"))
    with pytest.raises(Invalid, match=r"Row 3, column 'min_share'.*formula without a result"):
        arms_in(workbook([*SMALL, ["b", "=1/4"]]))


def test_a_cell_that_is_merged_downward_speaks_for_its_rows():
    data = workbook(
        [["id", "class"], ["a", "north"], ["b"], ["c"]], before=lambda book: book.active.merge_cells("B2:B3")
    )
    assert arms_in(data) == [("a", "north"), ("b", "north"), ("c",)]


def test_the_first_sheet_that_shows_anything_is_read_unless_another_is_named():
    def more(book):
        book.create_sheet("Empty", 0)
        hidden = book.create_sheet("Old", 0)
        hidden.append(["id"])
        hidden.sheet_state = "hidden"
        april = book.create_sheet("April")
        april.append(["id"])
        april.append(["z"])

    data = workbook(SMALL, title="March", before=more)
    assert arms_in(data) == [("a", 0.1)]
    assert arms_in(data, sheet="april") == [("z",)]
    _, table = read_roster(Upload(data), {})
    assert "'March' was read" in table.notes[0]
    with pytest.raises(Invalid, match="'Empty', 'March', 'April'"):
        arms_in(data, sheet="May")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (lambda: workbook([["id"], [9900112233445560000]]), "rounded"),
        (lambda: b"\xd0\xcf\x11\xe0" + bytes(600), r"old \.xls"),
        (lambda: b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "encrypted with a password"),
        (lambda: workbook(SMALL)[:-100], "cut short"),
        (lambda: with_part(workbook(SMALL), SHEET, lambda xml: xml[:-40] + b"<c"), "damaged"),
        (lambda: with_part(workbook(SMALL), SHEET, lambda xml: xml + b" " * 2**21), "unpacks to 2,1.* over the limit"),
        (lambda: workbook(SMALL, before=lambda book: book.active.cell(1_000_000, 16_000, "x")), "stray cells"),
    ],
)
def test_a_workbook_that_cannot_be_read_is_refused(data, message, monkeypatch):
    monkeypatch.setattr(reader, "MAX_WORKBOOK_BYTES", 2**21)
    with pytest.raises(Invalid, match=message):
        arms_in(data())


@pytest.mark.parametrize("xml", [b"<c/>" * 2**22, b"<row/>" * 2**21], ids=["one row", "many rows"])
def test_a_workbook_of_too_many_elements_is_refused_before_it_is_parsed(xml, monkeypatch):
    monkeypatch.setattr(reader, "MOST_ELEMENTS", 2**23 if b"<c" in xml else 2**20)
    monkeypatch.delattr(reader.openpyxl, "load_workbook")
    with pytest.raises(Invalid, match="too many cells"):
        arms_in(with_part(workbook(SMALL), SHEET, lambda sheet: sheet.replace(b"</row>", xml + b"</row>", 1)))


@pytest.mark.parametrize(
    ("title", "rows"), [("Read me", [["Note"]]), ("Sheet", [["About this file"], ["Fill in a row each"], ["Ask us"]])]
)
def test_a_tab_of_notes_is_passed_over(title, rows):
    def add_roster(book):
        tab = book.create_sheet("People")
        for row in SMALL:
            tab.append(row)

    assert arms_in(workbook(rows, title=title, before=add_roster)) == [("a", 0.1)]


def test_dates_and_truth_values_in_history(clinic):
    days = (date(2026, 3, 4), datetime(2026, 3, 11, 9, 30))
    data = workbook([["date", "arm", "state", "action"], [days[0], "p1", "low", True], [days[1], "p1", "mid", False]])
    receipt = clinic.import_history(data)
    assert receipt["step_days"] == 7
    assert receipt["file"]["sheet"] == "Sheet"
    assert clinic.arm("p1")["counts"]["transitions"][0][1] == [0, 1, 0]


def test_text_stays_text_in_the_workbooks_that_go_out_and_they_read_back(client, http, name):
    ids = ["=1+1", "007", "+44 20 7496 0000", "<r><t>x</r>", "http://a.invalid", "990011223344556677"]
    deployment = client.create(name, budget=6, states=2, arms=[{"id": arm, "min_share": 0.5} for arm in ids])
    sheet = workbook([["id", "state", "Phone"], ["007", 1, "+44 20 7496 0001"]])
    kinds = {"content-type": reader.MEDIA_TYPE, "accept": reader.MEDIA_TYPE}
    calls = cells_of(http.post(f"/deployments/{name}/sheet?keep=Phone", content=sheet, headers=kinds).content)
    assert [row[0] for row in calls[1:]] == ids
    assert calls[2][2] == "+44 20 7496 0001"
    report = b"".join(deployment.export("compliance", "xlsx"))
    assert sorted(row[:2] for row in cells_of(report)[1:]) == sorted([arm, 0.5] for arm in ids)
    assert deployment.import_roster(report)["unchanged"] == len(ids)
    assert cells_of(b"".join(deployment.export("history", "xlsx")))[2] == [0, "007", "1", 1, None]
    blank_sheet = cells_of(http.get(f"/deployments/{name}/sheet.xlsx").content)
    assert blank_sheet[0] == ["id", "state", "activated", "reward", "available"]
