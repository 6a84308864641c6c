"""Reads a request's body, as bytes, as JSON or as an uploaded file, within the limits on size and time.

Routes call this in place of declaring a body, because FastAPI's own reading would parse first and check after.
"""

import asyncio
import codecs
import email.message
import io
import json
from typing import Any, TypeVar

from fastapi import Request
from pydantic import BaseModel, ValidationError
from starlette.requests import ClientDisconnect

from fairrmab.api.body_room import BodyRoom, Claim
from fairrmab.api.json_shape import check_shape
from fairrmab.api.routing import FileOptions
from fairrmab.api.workers import workers_of
from fairrmab.contract.faults import describe_faults
from fairrmab.contract.requests import DecideRequest, Feedback
from fairrmab.deployments.checks import check_distinct
from fairrmab.errors import Invalid, Malformed, TooLarge, TooSlow, WrongMediaType
from fairrmab.files.upload import Upload
from fairrmab.files.workbook import MEDIA_TYPE as WORKBOOK
from fairrmab.files.workbook import is_workbook
from fairrmab.limits import MAX_BODY_BYTES
from fairrmab.wording.message import Message

# A browser sends none of these to another site without asking it first, unlike text/plain and forms.
FILE_TYPES = (
    "text/csv",
    "application/csv",
    "text/tab-separated-values",
    "application/vnd.ms-excel",
    "application/octet-stream",
    WORKBOOK,
)
PARSED_IN_TURN_BYTES = 2**18  # Such a body queues for a thread, which bounds the memory that parsing takes.
HUGE_BODY_BYTES = 64 * 2**20
STALL_SECONDS = 30
LEAST_BYTES_PER_SECOND = 2000
MOST_FAULTS = 10_000
_Model = TypeVar("_Model", bound=BaseModel)


def media_type(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise TooLarge(Message("body_over_limit", mebibytes=limit / 2**20))


async def _receive(request: Request, room: BodyRoom, claim: Claim, limit: int) -> bytes:
    """Each chunk moves the deadline on by its size, but never to more than STALL_SECONDS from the present."""
    loop = asyncio.get_running_loop()
    deadline = loop.time() + STALL_SECONDS
    with io.BytesIO() as body:
        while True:
            try:
                async with asyncio.timeout_at(deadline):
                    event = await request.receive()
            except TimeoutError:
                raise TooSlow(Message("body_stalled", seconds=STALL_SECONDS)) from None
            if event["type"] == "http.disconnect":
                raise ClientDisconnect
            chunk = event.get("body", b"")
            _check_size(claim.held + len(chunk), limit)
            room.take(claim, len(chunk))
            body.write(chunk)
            if not event.get("more_body", False):
                return body.getvalue()
            deadline = min(deadline + len(chunk) / LEAST_BYTES_PER_SECOND, loop.time() + STALL_SECONDS)


async def read_bytes(request: Request, limit: int = MAX_BODY_BYTES) -> bytes:
    """The body keeps its place in the `BodyRoom` until the request has been answered."""
    announced = int(request.headers.get("content-length", 0))
    _check_size(announced, limit)
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise WrongMediaType(Message("body_compressed"))
    room: BodyRoom = request.app.state.body_room
    cleanup = request.scope["fairrmab.cleanup"]
    claim = await room.claim(announced)
    cleanup.callback(room.release, claim)
    body = await _receive(request, room, claim, limit)
    if len(body) > HUGE_BODY_BYTES:
        # What is made of a body takes several times its room, so only one such request goes on at a time.
        await cleanup.enter_async_context(request.app.state.huge_body_turn)
    return body


def _validated(body: bytes, model: type[_Model]) -> _Model:
    try:
        return model.model_validate_json(body)
    except ValidationError as error:
        if error.error_count() > MOST_FAULTS:
            raise Invalid(Message("too_many_invalid_fields", count=error.error_count())) from None
        faults = error.errors(include_url=False, include_input=False, include_context=False)
        if faults[0]["type"] == "json_invalid":
            raise Malformed(Message("json_malformed", reason=faults[0]["msg"])) from None
        raise Invalid(describe_faults(faults)) from None


def _count_keys(parsed: BaseModel) -> int:
    """The fields that were given, and the entries of those that are objects."""
    entries = sum(len(value) for value in vars(parsed).values() if isinstance(value, dict))
    return len(parsed.model_fields_set) + entries


def _refuse_repeated_keys(body: bytes) -> None:
    def check_object(pairs: list[tuple[str, Any]]) -> None:
        check_distinct([key for key, _ in pairs], "The body")

    json.loads(body, object_pairs_hook=check_object, parse_int=str)


def _parse(body: bytes, model: type[_Model]) -> _Model:
    body = body.removeprefix(codecs.BOM_UTF8)
    keys_sent = check_shape(body)
    parsed = _validated(body, model)
    # pydantic keeps the last of two entries for one arm, and would drop an observation without a word.
    if isinstance(parsed, DecideRequest | Feedback) and _count_keys(parsed) < keys_sent:
        _refuse_repeated_keys(body)
    return parsed


def _is_json(media: str) -> bool:
    return media == "application/json" or (media.startswith("application/") and media.endswith("+json"))


async def read_json(request: Request, model: type[_Model], accepted: str = "application/json") -> _Model:
    """`accepted` is what a refusal names as the route's media types."""
    if not _is_json(media_type(request)):
        raise WrongMediaType(Message("wrong_content_type", accepted=accepted))
    body = await read_bytes(request)
    if len(body) < PARSED_IN_TURN_BYTES:
        return _parse(body, model)
    queue = (_parse, model is DecideRequest)  # Steps have their own, so that they do not wait for a roster.
    return await workers_of(request).run(lambda: _parse(body, model), queue)


def _charset(request: Request) -> str | None:
    header = email.message.Message()
    header["content-type"] = request.headers["content-type"]
    return header.get_content_charset()


async def read_upload(request: Request, options: FileOptions) -> Upload:
    if media_type(request) not in FILE_TYPES:
        raise WrongMediaType(Message("content_type_not_a_file"))
    upload = Upload(
        data=await read_bytes(request),
        encoding=options.encoding or _charset(request),
        sheet=options.sheet,
        column=options.column,
        value=options.value,
        ignore=options.ignore,
        date_order=options.date_order,
    )
    if is_workbook(upload.data):  # Unpacked, and so cached, before the deployment's turn is taken.
        await workers_of(request).run(lambda: upload.worksheet, queue=Upload)
    return upload
