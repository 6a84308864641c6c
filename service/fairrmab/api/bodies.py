"""Reads request bodies within the limits. FastAPI's own reading would parse first and check after."""

import asyncio
import codecs
import io
import json
from email.message import Message
from typing import Any, TypeVar

from fastapi import Request
from pydantic import BaseModel, ValidationError
from starlette.requests import ClientDisconnect

from fairrmab.api.body_room import BodyRoom
from fairrmab.api.json_shape import check_shape
from fairrmab.api.routing import FileOptions
from fairrmab.api.workers import workers_of
from fairrmab.contract.faults import described
from fairrmab.contract.requests import DecideRequest, Feedback
from fairrmab.deployments.checks import check_distinct
from fairrmab.errors import Invalid, Malformed, TooLarge, TooSlow, WrongMediaType
from fairrmab.files.upload import Upload
from fairrmab.files.workbook import MEDIA_TYPE as WORKBOOK
from fairrmab.files.workbook import is_workbook
from fairrmab.limits import MAX_BODY_BYTES

# A browser sends none of these to another site without asking it first, unlike text/plain and forms.
FILE_TYPES = (
    "text/csv",
    "application/csv",
    "text/tab-separated-values",
    "application/vnd.ms-excel",
    "application/octet-stream",
    WORKBOOK,
)
PARSED_ON_THE_LOOP = 2**18  # bytes; a smaller body is parsed sooner than a thread could take it over
PROCESSED_ALONE = 64 * 2**20  # bytes
STALL_SECONDS = 30
LEAST_PACE = 2000  # bytes a second
MOST_FAULTS = 10_000
_Model = TypeVar("_Model", bound=BaseModel)


def media_type(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise TooLarge(f"The body is over the limit of {limit / 2**20:g} MiB. Send it in parts.")


async def read_bytes(request: Request, limit: int = MAX_BODY_BYTES) -> bytes:
    """The room that it takes is given back when the request ends."""
    _check_size(announced := int(request.headers.get("content-length", 0)), limit)
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise WrongMediaType("Content-Encoding: compressed bodies are not read. Send it as it is.")
    room: BodyRoom = request.app.state.body_room
    claim, cleanup = await room.claim(announced), request.scope["fairrmab.cleanup"]
    cleanup.callback(room.release, claim)
    loop, more = asyncio.get_running_loop(), True
    with io.BytesIO() as body:
        try:
            async with asyncio.timeout(STALL_SECONDS) as patience:
                while more:
                    if (message := await request.receive())["type"] == "http.disconnect":
                        raise ClientDisconnect
                    chunk, more = message.get("body", b""), message.get("more_body", False)
                    _check_size(claim.held + len(chunk), limit)
                    room.take(claim, len(chunk))
                    body.write(chunk)
                    if more:
                        earned = (patience.when() or 0) + len(chunk) / LEAST_PACE
                        patience.reschedule(min(loop.time() + STALL_SECONDS, earned))
        except TimeoutError:
            raise TooSlow(f"The body stalled for {STALL_SECONDS} s, or came too slowly. Send it again.") from None
        if claim.held > PROCESSED_ALONE:  # What is made of a body takes several times its room.
            await cleanup.enter_async_context(request.app.state.large_turn)
        return body.getvalue()


def _refuse_repeats(pairs: list[tuple[str, Any]]) -> None:
    check_distinct([key for key, _ in pairs], "The body")


def parse(body: bytes, model: type[_Model]) -> _Model:
    body = body.removeprefix(codecs.BOM_UTF8)
    keys = check_shape(body)
    try:
        parsed = model.model_validate_json(body)
    except ValidationError as error:
        if error.error_count() > MOST_FAULTS:
            raise Invalid(f"The body has {error.error_count():,} unknown or invalid fields. See /docs.") from None
        faults = error.errors(include_url=False, include_input=False, include_context=False)
        if faults[0]["type"] == "json_invalid":
            raise Malformed(f"{faults[0]['msg']}. The body must be JSON in UTF-8.") from None
        raise Invalid(described(faults)) from None
    if isinstance(parsed, DecideRequest | Feedback):
        # The parser keeps the last of two entries for one arm, and would drop an observation without a word.
        kept = len(parsed.model_fields_set) + sum(len(part) for part in vars(parsed).values() if isinstance(part, dict))
        if kept < keys:
            json.loads(body, object_pairs_hook=_refuse_repeats, parse_int=str)
    return parsed


async def read_json(request: Request, model: type[_Model], accepted: str = "application/json") -> _Model:
    kind = media_type(request)
    if kind != "application/json" and not (kind.startswith("application/") and kind.endswith("+json")):
        raise WrongMediaType(f"Content-Type: it must be {accepted}.")
    body = await read_bytes(request)
    if len(body) < PARSED_ON_THE_LOOP:
        return parse(body, model)
    return await workers_of(request).run(lambda: parse(body, model), queue=(parse, model is DecideRequest))


async def read_upload(request: Request, options: FileOptions) -> Upload:
    if media_type(request) not in FILE_TYPES:
        raise WrongMediaType(
            "Content-Type: it must be text/csv, also for a workbook. With curl, send the file by --data-binary."
        )
    header = Message()
    header["content-type"] = request.headers["content-type"]
    encoding = options.encoding or header.get_content_charset()
    upload = Upload(await read_bytes(request), encoding, options.sheet, options.column, options.value)
    if is_workbook(upload.data):  # Unpacked before the deployment's turn is taken.
        await workers_of(request).run(lambda: upload.worksheet, queue=Upload)
    return upload
