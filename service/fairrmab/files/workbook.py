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

from fairrmab.errors import Invalid
from fairrmab.limits import MAX_BODY_BYTES, MAX_TABLE_CELLS, MAX_WORKBOOK_BYTES
from fairrmab.wording.message import Message

MEDIA_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
MOST_SECONDS = 120
MOST_MEMORY = 2**30
MOST_PARTS = 10_000

_ZIP = b"PK\x03\x04"
_ZIP_ENTRY = b"PK\x01\x02"
_ENCRYPTED_FLAG = 1
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"  # as an .xls or an encrypted workbook begins
_PROGRAM = Path(__file__).with_name("workbook_process.py")
_ONE_AT_A_TIME = threading.Lock()


class Worksheet(NamedTuple):
    name: str
    others: list[str]  # the visible sheets that were not read
    csv: bytes
    alike: list[str]  # those of the others that have the same titles
    hidden_rows: list[int]


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND_FILE))


def _check_package(data: bytes) -> None:
    """Refuses what can be told without unpacking anything."""
    if data.startswith(_COMPOUND_FILE):
        if "EncryptedPackage".encode("utf-16-le") in data:
            raise Invalid(Message("workbook_encrypted"))
        raise Invalid(Message("workbook_old_format"))
    if data.count(_ZIP_ENTRY) > MOST_PARTS:
        raise Invalid(Message("workbook_has_too_many_parts", most=MOST_PARTS))
    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise Invalid(Message("workbook_cut_short")) from None
    if any(part.flag_bits & _ENCRYPTED_FLAG for part in parts):
        raise Invalid(Message("workbook_encrypted"))
    if not any(part.filename.casefold().endswith(("workbook.xml", "book.xml.rels")) for part in parts):
        raise Invalid(Message("workbook_not_xlsx"))
    size = sum(part.file_size for part in parts)
    if size > MAX_WORKBOOK_BYTES:
        raise Invalid(Message("workbook_unpacks_too_large", size=size, most_mib=MAX_WORKBOOK_BYTES // 2**20))


def _run_the_process(data: bytes, name: str | None) -> tuple[dict[str, Any], bytes]:
    """Its answer, and the sheet as CSV. A process that dies is taken to have run out of memory."""
    request = {"sheet": name, "memory": MOST_MEMORY, "cells": MAX_TABLE_CELLS, "bytes": MAX_BODY_BYTES}
    command = [sys.executable, "-P", str(_PROGRAM), json.dumps(request)]
    try:
        with _ONE_AT_A_TIME:
            done = subprocess.run(command, input=data, capture_output=True, timeout=MOST_SECONDS)
    except subprocess.TimeoutExpired:
        raise Invalid(Message("workbook_too_slow", seconds=MOST_SECONDS)) from None
    if done.returncode != 0:
        return {"fault": "size"}, b""
    line, _, text = done.stdout.partition(b"\n")
    return json.loads(line), text


def read_worksheet(data: bytes, name: str | None) -> Worksheet:
    """Without a name, the first visible sheet that holds anything."""
    _check_package(data)
    answer, text = _run_the_process(data, name)
    match answer.get("fault"):
        case None:
            return Worksheet(
                name=answer["sheet"],
                others=answer["others"],
                csv=text,
                alike=answer["alike"],
                hidden_rows=answer["hidden"],
            )
        case "name":
            raise Invalid(Message("no_such_worksheet", sheets=answer["sheets"]))
        case "size":
            raise Invalid(Message("worksheet_too_large", most=MAX_TABLE_CELLS))
        case _:
            raise Invalid(Message("workbook_damaged"))
