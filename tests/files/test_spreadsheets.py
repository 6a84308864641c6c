"""Files as people save them give the same result as clean ones, and what is unclear is refused by row and column."""

from datetime import date, timedelta

import numpy as np
import pytest

from fairrmab.deployments.commands.history import import_history
from fairrmab.deployments.reports.explanations import explain_arm
from fairrmab.errors import Conflict, Invalid
from fairrmab.files import table
from fairrmab.files.history import HistoryOptions
from fairrmab.files.roster import read_roster
from fairrmab.files.upload import Upload
from tests.support.deployments import create

ROSTER = "id,min_share,class\n007,0.125,Süd\nJosé,0.5,Nord\n"
ARMS = [{"id": "007", "min_share": 0.125, "class": "Süd"}, {"id": "José", "min_share": 0.5, "class": "Nord"}]
SAVED_AS = {
    **{codec: ROSTER.encode(codec) for codec in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "windows line ends": ROSTER.replace("\n", "\r\n").encode(),
    "old mac line ends": ROSTER.replace("\n", "\r").encode(),
    "tabs": ROSTER.replace(",", "\t").encode("utf-16"),
    "semicolons and decimal commas": ROSTER.replace(",", ";").replace(".", ",").encode("cp1252"),
    "quoted decimal commas": 'id,min_share,class\n007,"0,125",Süd\nJosé,"0,5",Nord'.encode(),
    "in a fence": f"```csv\n{ROSTER}```\n".encode(),
    "sep line": ("sep=|\n" + ROSTER.replace(",", "|")).encode(),
    "percent signs": "id;min_share;class\n007;12,5 %;Süd\nJosé;50%;Nord\n".encode(),
    "percent in the title": "id,Min share (%),class\n007,12.5,Süd\nJosé,50,Nord\n".encode(),
    "title and empty rows": ("Roster, spring,\n,,\n\n" + ROSTER.replace("\nJ", "\n,,\n\nJ") + ",,\n").encode(),
    "full width": "ｉｄ,min_share,class\n００７,０．１２５,Süd\nJosé\xa0,５０％,Nord\n".encode(),
    "units": ROSTER.replace("class\n", "class\n(text),0-1,(text)\n").encode(),
    "dashes for units": ROSTER.replace("class\n", "class\n,-,–\n").encode(),
    "units without an id": ROSTER.replace("class\n", "class\n,%,\n").encode(),
    "totals": (ROSTER + "Total,0.625,\n").encode(),
    "subtotals": (ROSTER.replace("\nJ", "\nSüd Total,0.125,\nJ") + "Grand Total,0.625,\n").encode(),
    "subtotals in capitals": ROSTER.replace("\nJ", "\nSÜD TOTAL,0.125,\nJ").encode(),
    "totals in another column": "class,id,min_share\nSüd,007,0.125\nNord,José,0.5\nTotal:,,0.625\n".encode(),
    "footers": (ROSTER + "\nAs agreed in spring,,\nPage 1 of 1\n").encode(),
    "case, order and extras": 'CLASS,Phone, Min_Share ,ID,\nSüd,1,0.125,="007",\nNord,2, 0.5 , José ,\n'.encode(),
}


@pytest.mark.parametrize("data", SAVED_AS.values(), ids=SAVED_AS)
def test_a_roster_reads_the_same_however_it_was_saved(data):
    assert read_roster(Upload(data), {})[0] == ARMS


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"PK\x03\x04", "workbook"),
        (b"name,share\na,1\n", "lacks the column id"),
        (b"id,min_share\na,0.1\nb,10\n", "Row 3, column 'min_share': '10' is not a share"),
        (b"id,min_share\na,inf\n", "Row 2, column 'min_share'"),
        (b"id\n#REF!\n", "Row 2.*formula without a result"),
        (b"id,min_share\na,0,1\n", "Row 2 has more cells"),
        (b"id,min_share\na,0\n\na,0.1\n", "Row 4, column 'id': 'a' is also in row 2"),
        (b'id,class\na,"north\nb,south\n', "Row 2 is not valid CSV"),
        (b"id,min_shar\na,0.1\n", "looks like the floors"),
        (b"id,min_share\n7,0.1\n", "looks like the arm '007'"),
    ],
)
def test_a_roster_that_cannot_be_trusted_is_refused(data, message):
    with pytest.raises(Invalid, match=message):
        read_roster(Upload(data), {"007": 0})


@pytest.mark.parametrize(
    ("page", "is_found", "names"),
    [
        ("gbk", True, "张伟 王芳 李娜 刘洋 陈静 北京"),
        ("cp949", True, "김민수 이서연 박지훈 서울"),
        ("cp1252", True, "Zoë"),
        ("cp1251", False, "Иванов Петрова Смирнов Казань"),
        ("cp932", False, "佐藤 鈴木 さくら ゆうき 東京 高橋"),
    ],
)
def test_a_code_page_is_found_or_can_be_named(page, is_found, names):
    data = "\n".join(["id", *names.split()]).encode(page)
    arms, _ = read_roster(Upload(data, encoding=None if is_found else page), {})
    assert [arm["id"] for arm in arms] == names.split()


def test_a_letter_far_down_a_file_settles_its_encoding():
    rows = [f"p{n},{'x' * 100}" for n in range(5000)]
    for encoding in ("utf-8", "cp1252"):
        arms, _ = read_roster(Upload("\n".join(["id,note", *rows, "José,"]).encode(encoding)), {})
        assert arms[-1] == {"id": "José"}


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("id,class\n201,town\n,town\n202,village", "Row 3 has no id, and was skipped."),
        ("id,class\n201,town\n202,village\n201,town", "Row 4 repeats an earlier row, and was skipped."),
        *((f"{title},class\n201,town\n202,village", None) for title in ("case_id", "Client ID", "PatientIdentifier")),
        ("Household ID,Name,Mother ID\n7,A,201\n7,B,202", None),
    ],
)
def test_one_row_does_not_stop_a_roster_and_a_plain_title_needs_no_question(text, note):
    arms, table = read_roster(Upload(text.encode()), {})
    assert [arm["id"] for arm in arms] == ["201", "202"]
    assert table.notes[:-1] == ([note] if note else [])


def test_two_people_under_one_id_are_not_taken_for_a_repeat():
    with pytest.raises(Invalid, match="also in row 2"):
        read_roster(Upload(b"id,Name\n201,Asha\n201,Mira\n"), {})


def test_an_id_is_the_same_whichever_kind_of_space_it_has():
    for known, written in (("A 1", "A\xa01"), ("A\xa01", "A 1"), ("A 1", "\u200eＡ\u3000１")):
        assert read_roster(Upload(f"id\n{written}\n".encode()), {known: 0})[0] == [{"id": known}]


def test_a_row_is_not_skipped_for_an_id_that_could_be_a_persons():
    for text, known in (
        ("id,class\na,x\nTotal,\n", {"Total": 0}),
        ("id,class\nAn Li,x\n\nBo Wu,\n", {}),
        ("id\nSum\na\n", {}),
    ):
        arms, table = read_roster(Upload(text.encode()), known)
        assert len(arms) == 2
        assert [note for note in table.notes if "skipped" in note] == []


@pytest.fixture
def load(registry):
    create(registry)

    def load(rows, header="date,arm,state,action,reward", **options):
        data = "\n".join([header, *rows]).encode()
        return import_history(registry, "clinic", Upload(data), HistoryOptions(**options), dry_run=False)

    return load


def counts(registry):
    return explain_arm(registry, "clinic", "p1")["counts"]


SPELLINGS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y", "%d %B %Y"),
    *('"%b %d, %Y"', "%Y-%m-%dT09:30:00+02:00", "%d/%m/%Y 14:05", "%m/%d/%Y 2:05 PM", "%G-W%V"),
]


@pytest.mark.slow
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_dates_in_any_order_and_spelling_link_weeks_but_not_across_a_gap(registry, load, spelling):
    weeks = {3: "low,no,", 0: "LOW,Yes,50%", 4: "high,0,", 1: "mid,FALSE,"}
    receipt = load(f"{date(2025, 12, 22) + timedelta(weeks=week):{spelling}},p1,{rest}" for week, rest in weeks.items())
    assert receipt["rows"] == 4
    assert receipt["transitions"] == 2
    assert receipt["step_days"] == 7
    assert counts(registry)["transitions"][0] == [[0, 0, 1], [0, 1, 0]]
    assert counts(registry)["reward_sums"][0] == [0, 0.5]


def test_a_date_that_nothing_settles_is_refused_until_its_order_is_given(load):
    rows = ["03/04/2026,p1,low,0,", "04/04/2026,p1,mid,0,"]
    with pytest.raises(Invalid, match=r"Row 2, column 'date': '03/04/2026' is ambiguous"):
        load(rows)
    assert load(rows, date_order="day-first")["step_days"] == 1


@pytest.mark.parametrize(
    ("last_row", "message"),
    [
        ("2,nobody,low,0,", "Row 4, column 'arm'"),
        ("2,p1,huge,0,", "Row 4, column 'state'"),
        ("2,p1,low,maybe,", "Row 4, column 'action'"),
        ("2,p1,low,1,7", "Row 4, column 'reward'.*reward_range"),
        ("2,p1,low,0,1", "Row 4, column 'reward'.*passive_rewards"),
        ("soon,p1,low,0,", "Row 4, column 'step'"),
        ("1,p1,high,0,", "Row 4 has the same step and arm as row 3"),
    ],
)
def test_one_bad_row_imports_nothing(registry, load, last_row, message):
    with pytest.raises(Invalid, match=message):
        load(["0,p1,low,1,1", "1,p1,mid,0,", last_row], "step,arm,state,action,reward")
    assert np.sum(counts(registry)["visits"]) == 0
    assert np.sum(counts(registry)["rewards"]) == 0


def test_files_may_repeat_overlap_and_continue_each_other_but_not_disagree(registry, load):
    header = "step,arm,state,action,reward"
    rows = [f"{step},p1,low,1,1" for step in range(6)]
    assert [load(part, header)["transitions"] for part in (rows[:3], rows[:3], rows[2:4], rows[4:])] == [2, 0, 1, 2]
    assert counts(registry)["visits"][0] == [0, 5]
    assert counts(registry)["rewards"][0] == [0, 6]
    other_year = ["0,p1,mid,0,", "1,p1,mid,0,"]
    with pytest.raises(Conflict, match="series"):
        load(other_year, header)
    assert load(other_year, header, series="2024")["transitions"] == 1


def test_cells_are_counted_without_parsing_and_a_quoted_comma_is_none(monkeypatch):
    monkeypatch.setattr(table, "_BYTES_PER_COUNT", 5)
    assert table._ends_of_cells(b'"id","note"\n' + b'"p1","a, b,\n""c"", d"\n' * 9, ",") == 20
