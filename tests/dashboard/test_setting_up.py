"""Making a programme from a roster, in the browser."""

import pytest

from tests.support.desk import Desk, make_list, people_file, set_up
from tests.support.workbooks import workbook


@pytest.mark.parametrize(
    ("titles", "row", "preset"),
    [
        ("Phone number,Beneficiary ref", "98765432{n:02},B-{n}", "Beneficiary ref"),
        ("S.No,Name,Beneficiary ref", "{n},Asha {letter}ao,{n}70", "Beneficiary ref"),
        ("Mother,Card", "Asha{letter}a,K{n}", "Card"),
        ("ID,Village", "+2547001234{n:02},Kisumu", ""),
        ("Who,Contact", "Asha {letter}ao,a{n}@example.org", ""),
        ("Who,Reg", "आशा {letter}ा,R/{n}", "Reg"),
        ("id,Name", "{n},Asha {letter}ao", "id"),
    ],
)
def test_names_and_phone_numbers_are_never_preset_or_offered_to_be_stored(server, titles, row, preset):
    file = people_file(titles, row)
    for roster in (file, f"{file}\n{file.splitlines()[1]}"):  # A repeated row changes nothing.
        shown = Desk(server).open("new").press("Continue", file=roster)
        assert (shown.value("column.id") or "") == preset
        offered = set(shown.page.xpath("//*[@name='features']/@value|//*[@name='column.group']/option/@value"))
        assert offered.isdisjoint(["Phone number", "Name", "Mother", "ID", "Who", "Contact"])


def test_phone_numbers_become_ids_only_with_a_clear_yes(server, name):
    shown = set_up(Desk(server), name, people_file("Mobile", "98765432{n:02}"), "3", "8", **{"column.id": "Mobile"})
    assert "looks like names or phone numbers, and ids are stored" in shown.problem
    assert "ids such as “9876543201”" in shown.press("Continue", personal="Mobile").text()


def test_setting_up_reads_a_roster_and_its_boxes_as_they_were_meant(server, client, name, clock):
    roster = people_file("Ref,Shared phone,Age", "R{n},1,2{n}") + "\nR99,0,unknown"
    shown = set_up(Desk(server), name, roster, "1,000", "8", features="Age", cuts="30", rest="3")
    assert "“lapsed” is below 30, “engaged” from 30" in shown.text()
    shown.press("Change something").press("Continue").press("Create")
    details = client.deployment(name).details()
    assert details["budget"] == 1000
    assert details["min_gap"] == 4
    assert details["features"] == ["Age"]
    assert {(arm["min_share"], len(arm["features"])) for arm in details["arms"]} == {(0, 1), (0, 0)}
    desk = Desk(server, name)
    checked = make_list(desk, people_file("Ref,Age,Seconds listened", "R{n},2{n},{n}0"))
    assert checked.value("column.measurement") == "Seconds listened"
    assert checked.text("//dd").startswith("2 10 1 ")
    unread = checked.press("Check again", {"column.measurement": ""}).press("Make the list")
    assert "does not say how anyone is doing" in unread.text()
    assert client.deployment(name).details()["steps"] == 0
    checked.press("Make the list").tick(reached=["R1"])
    free = []
    for _ in range(4):
        clock.advance(weeks=1)
        free.append("R1" not in make_list(desk, unticked="not_reached").listed)
    assert free == [True, True, True, False]


def test_another_tab_of_the_workbook_needs_no_second_press(server, name):
    def add_tab(book):
        tab = book.create_sheet("Mothers")
        for row in (["Ref", "Area"], ["m1", "x"], ["m2", "x"]):
            tab.append(row)

    shown = set_up(Desk(server), name, workbook([["Note"], ["hello"]], before=add_tab), "1", "8", sheet="Mothers")
    assert "2 people are" in shown.press("Create").desk.open(deployment=name).text()
