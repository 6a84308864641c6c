"""Turns pydantic's validation errors into a refusal that names each field, and does not echo the input.

For example: "arms[2].min_share: Input should be less than or equal to 1."
"""

from collections.abc import Mapping, Sequence
from typing import Any

from fairrmab.wording.message import Message, joined
from fairrmab.wording.words import LONGEST_SHOWN, quoted

FAULTS_SHOWN = 5
FORM = "\0"  # stands in a fault's location for one of the two forms that a field may take

Fault = Mapping[str, Any]  # an item of `ValidationError.errors()`
Location = Sequence[str | int]


def _path(location: Location) -> str:
    """As in arms[2].min_share. It is empty for the body as a whole."""
    path = ""
    for part in location:
        if part == FORM:
            continue
        if isinstance(part, str) and part.isidentifier() and len(part) < LONGEST_SHOWN:
            path += f".{part}"
        else:
            path += f"[{quoted(part)}]"
    return path.removeprefix(".")


def _is_wrong_form(location: Location) -> bool:
    """Whether the fault is about a field's form as a whole, and not about something inside it."""
    return location[-1:] == (FORM,)


def _is_within(inner: Location, outer: Location) -> bool:
    return inner[: len(outer)] == outer


def _in_the_form_given(faults: Sequence[Fault]) -> list[Fault]:
    """A field with two forms, such as an object or a list, fails in both. Only the form that was sent is of interest.

    If the field has neither form, its two faults become one.
    """
    kept: list[Fault] = []
    for fault in faults:
        location = fault["loc"]
        previous = kept[-1]["loc"] if kept else ()
        if _is_wrong_form(location) and location == previous:
            other_form = fault["msg"].removeprefix("Input should be ")
            kept[-1] = {**kept[-1], "msg": f"{kept[-1]['msg']}, or {other_form}"}
        elif _is_wrong_form(previous) and _is_within(location, previous):
            kept[-1] = fault
        elif _is_wrong_form(location) and _is_within(previous, location):
            continue
        else:
            kept.append(fault)
    return kept


def _message(fault: Fault, path: str) -> Message:
    reason = fault["msg"].removeprefix("Value error, ")
    if not path:
        return Message("request_body_invalid", reason=reason)
    if fault["type"] == "extra_forbidden":
        return Message("request_field_unknown", path=path)
    if fault["type"] == "missing":
        return Message("request_field_missing", path=path)
    if fault["type"] == "finite_number":
        return Message("request_field_not_finite", path=path)
    return Message("request_field_invalid", path=path, reason=reason)


def describe_faults(faults: Sequence[Fault], skip: int = 0) -> Message:
    """A sentence for each of the first faults. `skip` drops the start of each location, such as FastAPI's "query"."""
    faults = _in_the_form_given(faults)
    sentences = [_message(fault, _path(fault["loc"][skip:])) for fault in faults[:FAULTS_SHOWN]]
    if len(faults) > FAULTS_SHOWN:
        sentences.append(Message("more_invalid_fields", count=len(faults) - FAULTS_SHOWN))
    parts: list[str] = []
    for sentence in sentences:
        parts += [sentence, " "]
    return joined(*parts[:-1])
