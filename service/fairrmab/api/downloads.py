"""Answers that are files."""

from urllib.parse import quote

from fastapi import Response

from fairrmab.contract.answers import CallList
from fairrmab.files.workbook import MEDIA_TYPE as WORKBOOK
from fairrmab.files.writing import call_list_csv, workbook


def named(deployment: str, name: str) -> dict[str, str]:
    in_full = quote(f"{deployment}-{name}", safe="")
    return {"content-disposition": f"attachment; filename=\"{name}\"; filename*=UTF-8''{in_full}"}


def call_list_file(deployment: str, step: int, calls: CallList, as_workbook: bool, bom: bool = False) -> Response:
    """It is made in memory, since the columns that were kept must not touch a disk."""
    rows = [calls["titles"], *calls["rows"]]
    if as_workbook:
        return Response(workbook(rows, "Calls", in_memory=True), 200, named(deployment, f"step-{step}.xlsx"), WORKBOOK)
    return Response(
        "\ufeff".encode() * bom + call_list_csv(rows), 200, named(deployment, f"step-{step}.csv"), "text/csv"
    )
