"""Makes a step's call list into a file to download, as CSV or as a workbook."""

from fastapi import Response

from fairrmab.contract.answers import CallList
from fairrmab.files.workbook import MEDIA_TYPE as WORKBOOK
from fairrmab.files.writing import attachment, call_list_csv, workbook


def call_list_file(
    deployment: str, step: int, calls: CallList, as_workbook: bool, caller: str | None = None
) -> Response:
    """It is made in memory, since the columns that were kept must not touch a disk."""
    rows = [calls["titles"], *calls["rows"]]
    name = f"step-{step}-{caller}" if caller else f"step-{step}"
    if as_workbook:
        content = workbook(rows, "Calls", in_memory=True)
        return Response(content, headers=attachment(deployment, f"{name}.xlsx"), media_type=WORKBOOK)
    return Response(call_list_csv(rows), headers=attachment(deployment, f"{name}.csv"), media_type="text/csv")
