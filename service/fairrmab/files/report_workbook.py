"""A period's report as a workbook: a summary, and a sheet for each of its tables."""

import re

from xlsxwriter import Workbook
from xlsxwriter.worksheet import Worksheet

from fairrmab.contract.answers import AuditReport, ReportSection
from fairrmab.files.writing import Row, new_workbook, write_rows

CHARTED_ROWS = 20
_WIDE = ("Promise", "What", "Who")
_TITLE_ROW = 2  # below the heading and its note


def heading_rows(report: AuditReport) -> list[list[str]]:
    return [
        ["Programme", report["deployment"]],
        ["Period", report["heading"]],
        ["Verdict", report["verdict"]],
        ["Made", report["made_at"][:16].replace("T", " ") + " UTC"],
    ]


def _page(book: Workbook, name: str) -> Worksheet:
    """A sheet's name is short, holds none of some signs, and is its own."""
    name = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", " ", name)[:28]
    taken = [sheet.name.casefold() for sheet in book.worksheets()]
    sheet = book.add_worksheet(f"{name} {len(taken)}" if name.casefold() in taken else name)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    return sheet


def _add_chart(book: Workbook, sheet: Worksheet, section: ReportSection) -> None:
    chart, width = book.add_chart({"type": "bar"}), len(section["titles"])
    first, last = _TITLE_ROW + 1, _TITLE_ROW + min(len(section["rows"]), CHARTED_ROWS)
    for column in (width - 2, width - 1):
        places = {"name": [sheet.name, _TITLE_ROW, column], "categories": [sheet.name, first, 0, last, 0]}
        chart.add_series(places | {"values": [sheet.name, first, column, last, column]})
    chart.set_y_axis({"reverse": True})
    sheet.insert_chart(first + len(section["rows"]) + 1, 0, chart)


def report_workbook(report: AuditReport) -> bytes:
    with new_workbook(in_memory=True) as (book, file):
        wrapped, summary = book.add_format({"text_wrap": True, "valign": "top"}), _page(book, "Summary")
        summary.set_column(0, 0, 14, book.add_format({"bold": True, "valign": "top"}))
        summary.set_column(1, 1, 100, wrapped)
        write_rows(book, summary, heading_rows(report), title_row=None)
        for section in report["sections"]:
            sheet = _page(book, section["title"])
            for column, title in enumerate(section["titles"]):
                sheet.set_column(column, column, *((80, wrapped) if title in _WIDE else (max(12, len(title) + 3),)))
            sheet.set_row(1, None, book.add_format({"italic": True}))
            table: list[Row] = [section["titles"], *section["rows"]] if section["rows"] else []
            write_rows(book, sheet, [[section["title"]], [section["note"]], *table], _TITLE_ROW)
            if section["id"] == "totals" and section["rows"]:
                _add_chart(book, sheet, section)
    return file.getvalue()
