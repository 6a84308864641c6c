"""Says what pydantic found wrong, without echoing the input."""

from collections.abc import Mapping, Sequence
from typing import Any

from fairrmab.wording.words import quoted

FAULTS_SHOWN = 5
FORM = "\0"  # stands in a fault's location for one of the two forms that a field may take
_MESSAGES = {
    "extra_forbidden": "There is no such field. Check its spelling",
    "missing": "This field is required",
    "finite_number": "Input should be a finite number, not NaN or infinity",
}


def _place(location: Sequence[str | int]) -> str:
    parts = (
        f".{part}" if isinstance(part, str) and part.isidentifier() and len(part) < 80 else f"[{quoted(part)}]"
        for part in location
        if part != FORM
    )
    return "".join(parts).removeprefix(".") or "The body"


def _in_the_form_given(faults: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """A field with two forms fails in both. That it does not have the other form is no news."""
    kept: list[Mapping[str, Any]] = []
    for fault in faults:
        place, last = fault["loc"], kept[-1] if kept else {"loc": (None,)}
        if place[-1:] == (FORM,) and place == last["loc"]:
            kept[-1] = {**last, "msg": f"{last['msg']}, or {fault['msg'].removeprefix('Input should be ')}"}
        elif last["loc"][-1:] == (FORM,) and place[: len(last["loc"])] == last["loc"]:
            kept[-1] = fault
        elif place[-1:] != (FORM,) or last["loc"][: len(place)] != place:
            kept.append(fault)
    return kept


def described(faults: Sequence[Mapping[str, Any]], skip: int = 0) -> str:
    """Pydantic's findings as sentences that each begin with the field."""
    faults = _in_the_form_given(faults)
    sentences = [
        f"{_place(fault['loc'][skip:])}: {_MESSAGES.get(fault['type'], fault['msg']).removeprefix('Value error, ')}."
        for fault in faults[:FAULTS_SHOWN]
    ]
    more = len(faults) - FAULTS_SHOWN
    return " ".join(sentences) + (f" There are {more} more." if more > 0 else "")
