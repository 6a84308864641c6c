"""Refuses a JSON body that would take too much memory to parse. A parsed value takes many times the room of its text.

Counting commas and brackets is not enough. Ids may hold them, and only a scan can tell a million arms with ten fields
each, which are allowed, from one list or object with ten million entries, which takes gigabytes to validate.
"""

import numpy as np
from numpy.typing import NDArray

from fairrmab.engine.compiling import compiled
from fairrmab.errors import Invalid
from fairrmab.limits import MAX_ARMS, MAX_DEPTH, MAX_JSON_VALUES
from fairrmab.wording.message import Message

_QUOTE, _BACKSLASH, _COMMA, _COLON = b'"\\,:'
_OPENING = (ord("["), ord("{"))
_CLOSING = (ord("]"), ord("}"))


@compiled
def _measure(text: NDArray[np.uint8], max_depth: int) -> tuple[int, int, int, int]:
    """The depth at which the scan ended, the longest list or object, the number of values, and the number of keys."""
    entries = np.zeros(max_depth + 2, np.int64)  # of the list or object that is open at each depth
    depth = longest = keys = i = 0
    values = 1
    while i < len(text) and depth <= max_depth:
        byte = text[i]
        if byte == _QUOTE:
            i += 1
            while i < len(text) and text[i] != _QUOTE:
                i += 2 if text[i] == _BACKSLASH else 1
        elif byte == _COLON:
            keys += 1
        elif byte == _COMMA:
            values += 1
            entries[depth] += 1
            longest = max(longest, entries[depth])
        elif byte in _OPENING:
            values += 1
            depth += 1
            entries[depth] = 1
        elif byte in _CLOSING:
            depth = max(0, depth - 1)
        i += 1
    return depth, longest, values, keys


def check_shape(body: bytes) -> int:
    """Returns the number of keys in all its objects."""
    depth, longest, values, keys = _measure(np.frombuffer(body, np.uint8), MAX_DEPTH)
    if depth > MAX_DEPTH:
        raise Invalid(Message("json_too_deep", most=MAX_DEPTH))
    if longest > MAX_ARMS:
        raise Invalid(Message("json_too_many_entries", entries=longest, most=MAX_ARMS))
    if values > MAX_JSON_VALUES:
        raise Invalid(Message("json_too_many_values", values=values, most=MAX_JSON_VALUES))
    return keys
