"""Says what pydantic found wrong, without echoing the input."""

from collections.abc import Mapping, Sequence
from typing import Any

from fairrmab.errors import quoted

FAULTS_SHOWN = 5
_MESSAGES = {
    "extra_forbidden": "There is no such field. Check its spelling",
    "missing": "This field is required",
    "finite_number": "Input should be a finite number, not NaN or infinity",
}


def _place(location: Sequence[str | int]) -> str:
    parts = (
        f".{part}" if isinstance(part, str) and part.isidentifier() and len(part) < 80 else f"[{quoted(part)}]"
        for part in location
    )
    return "".join(parts).removeprefix(".") or "The body"


def described(faults: Sequence[Mapping[str, Any]], skip: int = 0) -> str:
    """Pydantic's findings as sentences that each begin with the field."""
    sentences = [
        f"{_place(fault['loc'][skip:])}: {_MESSAGES.get(fault['type'], fault['msg']).removeprefix('Value error, ')}."
        for fault in faults[:FAULTS_SHOWN]
    ]
    more = len(faults) - FAULTS_SHOWN
    return " ".join(sentences) + (f" There are {more} more." if more > 0 else "")
