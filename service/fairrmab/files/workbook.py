"""Reads a sheet of an .xlsx workbook as CSV, which the other readers then take like any file.

`workbook_process.py` does the work in a process of its own. The library lays a sheet out as a full grid and aborts
when memory runs out, so one stray cell in a far corner must not be able to take the service with it.
"""

import io
import json
import subprocess
import sys
import threading
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from fairrmab.errors import Invalid, Said
from fairrmab.limits import MAX_BODY_BYTES, MAX_TABLE_CELLS, MAX_WORKBOOK_BYTES
from fairrmab.wording.words import some_of

MEDIA_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
MOST_SECONDS = 120
MOST_MEMORY = 2**30
MOST_PARTS = 10_000

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_PROGRAM = Path(__file__).with_name("workbook_process.py")
_ONE_AT_A_TIME = threading.Lock()
_SAVE_AGAIN = "Save it as an .xlsx workbook or as CSV UTF-8."


class Worksheet(NamedTuple):
    name: str
    others: list[str]  # the visible sheets that were not read
    csv: bytes
    alike: list[str]  # those of the others that have the same titles
    hidden_rows: list[int]


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND_FILE))


def _check_package(data: bytes) -> None:
    if data.startswith(_COMPOUND_FILE):
        if "EncryptedPackage".encode("utf-16-le") in data:
            raise Invalid("The workbook is encrypted with a password. Remove the password, and save it again.")
        raise Invalid(f"The file is an old .xls workbook, or is encrypted. {_SAVE_AGAIN}")
    if data.count(b"PK\x01\x02") > MOST_PARTS:
        raise Invalid(f"The workbook has more than {MOST_PARTS:,} parts. Save the sheet alone, or as CSV UTF-8.")
    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise Invalid(f"The workbook is damaged or cut short. {_SAVE_AGAIN}") from None
    if any(part.flag_bits & 1 for part in parts):
        raise Invalid("The workbook is encrypted with a password. Remove the password, and save it again.")
    if not any(part.filename.casefold().endswith(("workbook.xml", "book.xml.rels")) for part in parts):
        raise Invalid(f"The file is an archive, or a workbook of another kind than .xlsx. {_SAVE_AGAIN}")
    if (size := sum(part.file_size for part in parts)) > MAX_WORKBOOK_BYTES:
        raise Invalid(
            f"The workbook unpacks to {size:,} bytes, over the limit of {MAX_WORKBOOK_BYTES // 2**20} MiB. "
            "Save the sheet alone, or as CSV UTF-8."
        )


def read_worksheet(data: bytes, name: str | None) -> Worksheet:
    """Without a name, the first visible sheet that holds anything."""
    _check_package(data)
    request = {"sheet": name, "memory": MOST_MEMORY, "cells": MAX_TABLE_CELLS, "bytes": MAX_BODY_BYTES}
    try:
        with _ONE_AT_A_TIME:
            done = subprocess.run(
                [sys.executable, "-P", _PROGRAM, json.dumps(request)],
                input=data,
                capture_output=True,
                timeout=MOST_SECONDS,
            )
    except subprocess.TimeoutExpired:
        raise Invalid(f"The workbook was not read within {MOST_SECONDS} s. Save the sheet as CSV UTF-8.") from None
    line, _, text = done.stdout.partition(b"\n")
    answer: dict[str, Any] = {"fault": "size"} if done.returncode else json.loads(line)
    match answer.get("fault"):
        case None:
            return Worksheet(answer["sheet"], answer["others"], text, answer["alike"], answer["hidden"])
        case "name":
            raise Invalid(
                Said(
                    f"sheet: the workbook has none of that name. Its sheets are {some_of(answer['sheets'])}.",
                    "no_such_sheet",
                )
            )
        case "size":
            raise Invalid(
                f"The sheet spans more than the limit of {MAX_TABLE_CELLS:,} cells, or is too large to unpack. "
                "Remove any stray cells far from the table, or save it as CSV UTF-8."
            )
    raise Invalid(f"The workbook is damaged. {_SAVE_AGAIN}")
