"""Reads a page's form. All of it stays in memory, where Starlette's own reader would spool a file to disk."""

import itertools
from urllib.parse import parse_qs

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import Field, File, FormParser, parse_options_header

from fairrmab.dashboard.boxes import Form
from fairrmab.errors import Malformed

MOST_FIELDS = 5000

_BROKEN = "The form did not arrive whole. Go back, and send it again."


def _text(data: bytes | None) -> str:
    return (data or b"").decode(errors="replace")


def parse_form(body: bytes, content_type: str) -> Form:
    (kind, options), form, counter = parse_options_header(content_type), Form(), itertools.count(1)

    def take(part: Field | File) -> None:
        if next(counter) > MOST_FIELDS:
            raise Malformed(_BROKEN)
        if isinstance(part, File):
            part.file_object.seek(0)
            form.file = (_text(part.file_name), part.file_object.read()) if part.file_name else form.file
        else:
            form.fields.setdefault(_text(part.field_name), []).append(_text(part.value).replace("\r\n", "\n"))

    try:
        if kind != b"multipart/form-data":
            return Form(parse_qs(_text(body), keep_blank_values=True, max_num_fields=MOST_FIELDS))
        in_memory = {"MAX_MEMORY_FILE_SIZE": len(body)}
        FormParser(kind.decode(), take, take, boundary=options.get(b"boundary"), config=in_memory).write(body)
    except (FormParserError, ValueError):
        raise Malformed(_BROKEN) from None
    return form
