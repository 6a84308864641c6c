"""Writes a period's report as a workbook: a summary, and then a sheet for each of the report's tables."""

import re

from xlsxwriter import Workbook
from xlsxwriter.format import Format
from xlsxwriter.worksheet import Worksheet

from fairrmab.contract.answers import AuditReport, ReportSection
from fairrmab.files.writing import TableRow, new_workbook, unreserved, write_rows

CHARTED_ROWS = 20
_TITLES_OF_PROSE = ("Promise", "What", "Who")
_LONGEST_NAME = 28  # A sheet's may have 31 characters, and a number may be added.
_NOTE_ROW = 1  # below the heading
_TITLE_ROW = 2


def heading_rows(report: AuditReport) -> list[list[str]]:
    return [
        ["Programme", report["deployment"]],
        ["Period", report["heading"]],
        ["Verdict", report["verdict"]],
        ["Made", report["made_at"][:16].replace("T", " ") + " UTC"],
    ]


def _add_sheet(book: Workbook, name: str) -> Worksheet:
    """A workbook demands that a sheet's name is short, holds none of some signs, and differs from the others."""
    name = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", " ", name)[:_LONGEST_NAME]
    taken = [sheet.name.casefold() for sheet in book.worksheets()]
    if name.casefold() in taken:
        name = f"{name} {len(taken)}"
    sheet = book.add_worksheet(unreserved(name))
    sheet.set_landscape()
    sheet.fit_to_pages(width=1, height=0)
    return sheet


def _add_chart(book: Workbook, sheet: Worksheet, section: ReportSection) -> None:
    """Bars for the table's last two columns, below the table."""
    chart = book.add_chart({"type": "bar"})
    width = len(section["titles"])
    first, last = _TITLE_ROW + 1, _TITLE_ROW + min(len(section["rows"]), CHARTED_ROWS)
    for column in (width - 2, width - 1):
        series = {
            "name": [sheet.name, _TITLE_ROW, column],
            "categories": [sheet.name, first, 0, last, 0],
            "values": [sheet.name, first, column, last, column],
        }
        chart.add_series(series)
    chart.set_y_axis({"reverse": True})
    sheet.insert_chart(first + len(section["rows"]) + 1, 0, chart)


def _add_summary(book: Workbook, report: AuditReport, wrapped: Format) -> None:
    sheet = _add_sheet(book, "Summary")
    sheet.set_column(0, 0, width=14, cell_format=book.add_format({"bold": True, "valign": "top"}))
    sheet.set_column(1, 1, width=100, cell_format=wrapped)
    write_rows(book, sheet, heading_rows(report), title_row=None)


def _add_section(book: Workbook, section: ReportSection, wrapped: Format) -> None:
    sheet = _add_sheet(book, section["title"])
    for column, title in enumerate(section["titles"]):
        if title in _TITLES_OF_PROSE:
            sheet.set_column(column, column, width=80, cell_format=wrapped)
        else:
            sheet.set_column(column, column, width=max(12, len(title) + 3))
    sheet.set_row(_NOTE_ROW, cell_format=book.add_format({"italic": True}))
    rows: list[TableRow] = [[section["title"]], [section["note"]]]
    if section["rows"]:
        rows += [section["titles"], *section["rows"]]
    write_rows(book, sheet, rows, _TITLE_ROW)
    if section["id"] == "totals" and section["rows"]:
        _add_chart(book, sheet, section)


def report_workbook(report: AuditReport) -> bytes:
    with new_workbook(in_memory=True) as (book, file):
        wrapped = book.add_format({"text_wrap": True, "valign": "top"})
        _add_summary(book, report, wrapped)
        for section in report["sections"]:
            _add_section(book, section, wrapped)
    return file.getvalue()
