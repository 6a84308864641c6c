"""Reads a page's form. All of it stays in memory, where Starlette's own reader would spool a file to disk."""

from urllib.parse import parse_qs

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import Field, File, FormParser, parse_options_header

from fairrmab.dashboard.boxes import Form
from fairrmab.errors import Malformed
from fairrmab.wording.message import Message

MOST_FIELDS = 5000


def _text(data: bytes | None) -> str:
    return (data or b"").decode(errors="replace")


def _parse_multipart(body: bytes, boundary: bytes | None) -> Form:
    form = Form()
    n_parts = 0

    def add(part: Field | File) -> None:
        nonlocal n_parts
        n_parts += 1
        if n_parts > MOST_FIELDS:
            raise Malformed(Message("form_incomplete"))
        if isinstance(part, Field):
            value = _text(part.value).replace("\r\n", "\n")
            form.fields.setdefault(_text(part.field_name), []).append(value)
        elif part.file_name:  # A browser sends a file without a name when none was chosen.
            part.file_object.seek(0)
            form.file = (_text(part.file_name), part.file_object.read())

    in_memory = {"MAX_MEMORY_FILE_SIZE": len(body)}
    parser = FormParser("multipart/form-data", on_field=add, on_file=add, boundary=boundary, config=in_memory)
    parser.write(body)
    return form


def parse_form(body: bytes, content_type: str) -> Form:
    media_type, options = parse_options_header(content_type)
    try:
        if media_type == b"multipart/form-data":
            return _parse_multipart(body, options.get(b"boundary"))
        return Form(parse_qs(_text(body), keep_blank_values=True, max_num_fields=MOST_FIELDS))
    except (FormParserError, ValueError):
        raise Malformed(Message("form_incomplete")) from None
