"""Splits the bytes of a CSV file into rows: the first few to find the header in, and then those below it."""

import csv
import io
import itertools
import re
from array import array
from collections.abc import Iterator
from typing import TextIO

from fairrmab.errors import Invalid
from fairrmab.files.columns import trimmed
from fairrmab.files.headers import ROWS_SEARCHED, Header, HeaderFinder
from fairrmab.wording.message import Message

DELIMITERS = ",;\t|"
MAX_LINE = 2**20

_BYTE_ORDER_MARK = "\ufeff"
_NOT_TEXT = (b"\x1f\x8b", b"%PDF")  # as gzip and PDF begin
_DOS_END_OF_FILE = "\x1a"
_CODE_FENCE = re.compile(r"```[a-z]*\s*")
_DECLARED_DELIMITER = re.compile(r'"?sep=([^"\r\n])', re.IGNORECASE)  # Excel's first line, as in sep=;


def _lines(data: bytes, encoding: str) -> Iterator[str]:
    try:
        yield from _cleaned(io.TextIOWrapper(io.BytesIO(data), encoding, newline=""))
    except UnicodeError:
        raise Invalid(Message("invalid_in_encoding", encoding=encoding)) from None
    except (LookupError, ValueError):
        raise Invalid(Message("unknown_encoding", encoding=encoding)) from None


def _cleaned(stream: TextIO) -> Iterator[str]:
    number = 0
    while line := stream.readline(MAX_LINE):
        number += 1
        if len(line) == MAX_LINE or "\0" in line:
            raise Invalid(Message("file_line_unfit", line=number, most=MAX_LINE))
        # A table that was pasted from a chat or a wiki may still be in its fence.
        if _CODE_FENCE.fullmatch(line):
            yield "\n"
        else:
            yield line.lstrip(_BYTE_ORDER_MARK).rstrip(_DOS_END_OF_FILE)


def _split_by(delimiter: str, lines: list[str]) -> list[list[str]]:
    try:
        return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def find_header(data: bytes, encoding: str, finder: HeaderFinder, delimiters: str) -> Header:
    if data.startswith(_NOT_TEXT):
        raise Invalid(Message("file_not_text"))
    lines = list(itertools.islice(_lines(data, encoding), ROWS_SEARCHED))
    if not any(trimmed(line.replace('""', "").replace(",", "")) for line in lines):
        raise Invalid(Message("file_empty"))
    if declared := _DECLARED_DELIMITER.match(lines[0]):
        delimiters = declared[1]
        lines[0] = "\n"
    return finder({delimiter: _split_by(delimiter, lines) for delimiter in delimiters})


def _is_blank(cells: list[str]) -> bool:
    return not "".join(cells).strip()


class DataRows:
    """The rows below a header, padded to its width. Blank rows and repeats of the header are left out.

    In CSV, a cell beyond the last title is a fault of quoting. In a workbook it is only a remark beside the table.
    """

    def __init__(self, data: bytes, encoding: str, header: Header, allows_cells_beside: bool) -> None:
        self.data = data
        self.encoding = encoding
        self.header = header
        self.allows_cells_beside = allows_cells_beside
        self.numbers = array("i")  # in the file, of the rows that were given so far
        self.n_with_cells_beside = 0

    def _numbered(self) -> Iterator[tuple[int, list[str]]]:
        delimiter = self.header.delimiter
        # A title may hold stray quotes, but an unclosed one in the data would swallow the rows after it.
        lenient = csv.reader(_lines(self.data, self.encoding), delimiter=delimiter, skipinitialspace=True)
        number = len(list(itertools.islice(lenient, self.header.row + 1)))
        lines_below = itertools.islice(_lines(self.data, self.encoding), lenient.line_num, None)
        try:
            for row in csv.reader(lines_below, delimiter=delimiter, skipinitialspace=True, strict=True):
                number += 1
                yield number, row
        except csv.Error as error:
            raise Invalid(Message("row_not_csv", row=number + 1, error=str(error))) from None

    def __iter__(self) -> Iterator[list[str]]:
        header = self.header
        width = max(header.titled_places) + 1
        for number, row in self._numbered():
            if _is_blank(row) or row == header.cells:
                continue
            if len(row) < width:
                row += [""] * (width - len(row))
            elif len(row) > width and not _is_blank(row[width:]):
                if not self.allows_cells_beside:
                    raise Invalid(Message("row_wider_than_header", row=number, width=width, delimiter=header.delimiter))
                self.n_with_cells_beside += 1
                if _is_blank(row[:width]):
                    continue
            self.numbers.append(number)
            yield row
