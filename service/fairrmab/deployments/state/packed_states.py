"""Reads the `states` of a request straight from its bytes, outside the GIL and without a Python object per arm.

Each id and state must be spelled exactly as a JSON writer spells a known one, which also proves it valid. For anything
else the request is parsed in the usual way, which then accepts it or says what is wrong.
"""

import secrets
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_json

from fairrmab.engine.arrays import Codes, Ints
from fairrmab.engine.compiling import compiled_inline, compiled_lean

Text = NDArray[np.uint8]

NOT_LISTED = -128
_QUOTE, _ESCAPE, _COMMA, _COLON, _OPEN, _CLOSE = b'"\\,:{}'
_KEY = np.frombuffer(b'"states"', np.uint8)
_SEED = secrets.randbits(62)
_BLOCK = 128  # bytes


class Spellings(NamedTuple):
    """A list's entries as JSON, in a hash table. Those beyond ASCII are there a second time, escaped."""

    text: Text
    starts: Ints  # of each entry, and the last one's end, each after a comma
    slots: NDArray[np.int32]  # an entry's number, or −1
    n_names: int
    seed: int


@compiled_inline
def _after_blanks(text: Text, i: int) -> int:
    while i < len(text) and (text[i] == 32 or text[i] == 10 or text[i] == 13 or text[i] == 9):
        i += 1
    return i


@compiled_inline
def _after_token(text: Text, i: int) -> int:
    """A string, or a run of digits, letters and minus signs."""
    if i < len(text) and text[i] == _QUOTE:
        i += 1
        while i < len(text) and text[i] != _QUOTE:
            i += 2 if text[i] == _ESCAPE else 1
        return min(i + 1, len(text))
    while i < len(text) and (48 <= text[i] <= 57 or 97 <= text[i] <= 122 or text[i] == 45):
        i += 1
    return i


@compiled_inline
def _first_slot(known: Spellings, text: Text, start: int, end: int) -> int:
    mixed = np.uint64(known.seed)
    for i in range(start, end):
        mixed = (mixed ^ np.uint64(text[i])) * np.uint64(0x9E3779B97F4A7C15)
    return int(mixed >> np.uint64(33)) & (len(known.slots) - 1)


@compiled_inline
def _is_entry(known: Spellings, entry: int, text: Text, start: int, end: int) -> bool:
    own, given = known.text[known.starts[entry] : known.starts[entry + 1] - 1], text[start:end]
    same = len(own) == len(given)
    for i in range(len(own) if same else 0):
        same &= own[i] == given[i]
    return bool(same)


@compiled_inline
def _slot_of(known: Spellings, text: Text, start: int, end: int) -> int:
    """Where that spelling is, or would go."""
    slot = _first_slot(known, text, start, end)
    while known.slots[slot] >= 0 and not _is_entry(known, known.slots[slot], text, start, end):
        slot = (slot + 1) & (len(known.slots) - 1)
    return slot


@compiled_lean
def _fill(known: Spellings) -> None:
    for entry in range(len(known.starts) - 1):
        start = known.starts[entry]
        end = _after_token(known.text, start)
        known.starts[entry + 1] = end + 1
        known.slots[_slot_of(known, known.text, start, end)] = entry


def spellings_of(names: Sequence[object]) -> Spellings:
    text = to_json(names)[1:-1]
    copies = 1 if text.isascii() else 2
    text = text if text.isascii() else text + b"," + to_json(names, ensure_ascii=True)[1:-1]
    slots = np.full(4 << (copies * len(names) // 2).bit_length(), -1, np.int32)
    known = Spellings(
        np.frombuffer(text, np.uint8), np.zeros(copies * len(names) + 1, np.int64), slots, len(names), _SEED
    )
    _fill(known)
    return known


@compiled_inline
def _is_states_key(text: Text, start: int, end: int) -> bool:
    colon = _after_blanks(text, end)
    same = end - start == len(_KEY) and colon < len(text) and text[colon] == _COLON
    for i in range(len(_KEY)):
        same = same and text[start + i] == _KEY[i]
    return bool(same)


@compiled_inline
def _after_plain_blocks(text: Text, start: int) -> int:
    """A later place outside any string, with no closing bracket or escape before it. Whole blocks are read at once."""
    i, in_string = start, np.uint8(0)
    while i + _BLOCK <= len(text):
        block, quotes, stops = text[i : i + _BLOCK], np.uint8(0), np.uint8(0)
        for j in range(_BLOCK):
            quotes ^= np.uint8(block[j] == _QUOTE)
            stops |= np.uint8((block[j] | 32 == _CLOSE) | (block[j] == _ESCAPE))
        if stops:
            break
        i, in_string = i + _BLOCK, in_string ^ quotes
    while in_string:
        i -= 1
        in_string = np.uint8(text[i] != _QUOTE)
    return i


@compiled_lean
def _span_of_states(text: Text) -> tuple[int, int]:
    """From the brace that opens the top-level object `states` to the first that closes anything. Else (0, 0)."""
    depth, start, i = 0, 0, 0
    while i < len(text):
        byte, end = text[i], i + 1
        if byte == _QUOTE:
            end = _after_token(text, i)
            if depth == 1 and not start and _is_states_key(text, i, end):
                start = _after_blanks(text, _after_blanks(text, end) + 1)
                if start == len(text) or text[start] != _OPEN:
                    break
                end = _after_plain_blocks(text, start)
        elif byte | 32 == _OPEN:  # The bit turns a square bracket into a curly one.
            depth += 1
        elif byte | 32 == _CLOSE:
            if start:
                return start, end
            depth -= 1
        i = end
    return 0, 0


@compiled_lean
def _read(text: Text, ids: Spellings, labels: Spellings, codes: Codes, states: Codes) -> bool:
    """`text` is the object with its braces. Tells whether all of it was understood."""
    i, arm = 0, -1
    while ids.n_names and text[i] == (_COMMA if i else _OPEN):
        start = _after_blanks(text, i + 1)
        entry = min(arm + 1, ids.n_names - 1)  # Most schedulers send the roster in its own order.
        end = start + ids.starts[entry + 1] - 1 - ids.starts[entry]
        if not _is_entry(ids, entry, text, start, end):
            end = _after_token(text, start)
            entry = ids.slots[_slot_of(ids, text, start, end)]
        colon = _after_blanks(text, end)
        if entry < 0 or colon >= len(text) or text[colon] != _COLON:
            return False
        arm, start = entry % ids.n_names, _after_blanks(text, colon + 1)
        end = _after_token(text, start)
        label, i = labels.slots[_slot_of(labels, text, start, end)], _after_blanks(text, end)
        if label < 0 or states[arm] != NOT_LISTED or i >= len(text):
            return False
        states[arm] = codes[label % labels.n_names]
    return bool(i == len(text) - 1 and text[i] == _CLOSE)


def spelled_states(state_bytes: Mapping[str | int | None, int]) -> tuple[Spellings, Codes]:
    return spellings_of(list(state_bytes)), np.frombuffer(bytes(state_bytes.values()), np.int8)


class PackedStates(NamedTuple):
    text: Text
    parsed: Callable[[], Mapping[str, str | int | None]]  # in the usual way

    def read(self, ids: Spellings, labels: Spellings, codes: Codes) -> Codes | None:
        """Each arm's state, or NOT_LISTED. None where the usual way is needed."""
        states = np.full(ids.n_names, NOT_LISTED, np.int8)
        return states if _read(self.text, ids, labels, codes, states) else None


def split_off_states(body: bytes) -> tuple[bytes, Text] | None:
    """The body with its `states` emptied, and those."""
    text = np.frombuffer(body, np.uint8)
    start, end = _span_of_states(text)
    return (body[:start] + b"{}" + body[end:], text[start:end]) if start else None
