"""Measures a JSON body before it is parsed, since a parsed value takes many times the room of its text."""

import numpy as np
from numpy.typing import NDArray

from fairrmab.engine.compiling import compiled
from fairrmab.errors import Invalid
from fairrmab.limits import MAX_ARMS, MAX_DEPTH, MAX_JSON_VALUES

_QUOTE, _ESCAPE, _COMMA, _COLON, _OBJECT, _OBJECT_END = b'"\\,:{}'


@compiled
def _measure(text: NDArray[np.uint8], max_depth: int) -> tuple[int, int, int, int]:
    """The greatest depth, the longest list or object, the number of values, and the number of keys."""
    lengths = np.zeros(max_depth + 2, np.int64)
    depth, deepest, longest, values, keys, i = 0, 0, 0, 1, 0, 0
    while i < len(text) and depth <= max_depth:
        byte = text[i]
        if byte == _QUOTE:
            i += 1
            while i < len(text) and text[i] != _QUOTE:
                # Looking at the next byte keeps this a branch. Without that it compiles to a sum, at twice the time.
                if text[i] == _ESCAPE and i + 1 < len(text) and text[i + 1] in (_QUOTE, _ESCAPE):
                    i += 1
                i += 1
        elif byte == _COLON:
            keys += 1
        elif byte == _COMMA:
            lengths[depth] += 1
            longest, values = max(longest, lengths[depth]), values + 1
        elif byte | 32 == _OBJECT:  # The bit turns a square bracket into a curly one.
            depth += 1
            lengths[depth], deepest, values = 1, max(deepest, depth), values + 1
        elif byte | 32 == _OBJECT_END:
            depth = max(0, depth - 1)
        i += 1
    return deepest, longest, values, keys


def check_shape(body: bytes) -> int:
    """Refuse what is too deep or too many. Returns the number of keys."""
    depth, longest, values, keys = _measure(np.frombuffer(body, np.uint8), MAX_DEPTH)
    if depth > MAX_DEPTH:
        raise Invalid(f"The body is nested deeper than the limit of {MAX_DEPTH} levels.")
    if longest > MAX_ARMS:
        raise Invalid(f"The body lists {longest:,} entries in one place, over the limit of {MAX_ARMS:,} arms.")
    if values > MAX_JSON_VALUES:
        raise Invalid(f"The body holds {values:,} values, over the limit of {MAX_JSON_VALUES:,}. Send fewer at once.")
    return keys
