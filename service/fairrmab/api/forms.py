"""Reads a page's form. All of it stays in memory, where Starlette's own reader would spool a file to disk."""

from urllib.parse import parse_qs

from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header

from fairrmab.dashboard.visit import Form
from fairrmab.errors import Malformed

MOST_FIELDS = 5000

_BROKEN = "The form did not arrive whole. Go back, and send it again."


class _Parts:
    def __init__(self) -> None:
        self.form, self.count = Form(), 0
        self.headers, self.content = bytearray(), bytearray()

    def add_to_header(self, data: bytes, start: int, end: int) -> None:
        self.headers += data[start:end]

    def add_to_content(self, data: bytes, start: int, end: int) -> None:
        self.content += data[start:end]

    def end(self) -> None:
        if (count := self.count + 1) > MOST_FIELDS:
            raise Malformed(_BROKEN)
        disposition = next((line for line in bytes(self.headers).split(b"\n") if line.startswith(b"form-data")), b"")
        options = parse_options_header(disposition)[1]
        if b"filename" in options:
            self.form.file = (options[b"filename"].decode(errors="replace"), bytes(self.content))
        else:
            name = options.get(b"name", b"").decode(errors="replace")
            self.form.fields.setdefault(name, []).append(self.content.decode(errors="replace").replace("\r\n", "\n"))
        self.count, self.headers, self.content = count, bytearray(), bytearray()


def parse_form(body: bytes, content_type: str) -> Form:
    kind, options = parse_options_header(content_type)
    parts = _Parts()
    try:
        if kind != b"multipart/form-data":
            return Form(parse_qs(body.decode(errors="replace"), keep_blank_values=True, max_num_fields=MOST_FIELDS))
        parser = MultipartParser(
            options.get(b"boundary", b""),
            {
                "on_header_value": parts.add_to_header,
                "on_header_end": lambda: parts.headers.extend(b"\n"),
                "on_part_data": parts.add_to_content,
                "on_part_end": parts.end,
            },
        )
        parser.write(body)
    except (FormParserError, ValueError):
        raise Malformed(_BROKEN) from None
    return parts.form
