"""Arrays and plain values as bytes. Nothing is pickled.

The layout is a format number and a header length (two little-endian uint32), a JSON header, then each array's bytes.
The header holds the plain values, and the name, type and shape of each array. A boolean array takes a bit an entry.
A large array may leave out the bytes that are zero in all its rows, and the header then lists those that are kept.
"""

import hashlib
import io
import itertools
import math
import struct
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json, to_json

from fairrmab.errors import Unavailable
from fairrmab.wording.message import Message

FORMAT = 5  # of every record, once the migrations have run
PART_BYTES = 2**20
TRIMMED_FROM_ROWS = 4096
WORTH_TRIMMING = 0.75  # the largest share of a row's bytes that may be in use
_PREFIX = struct.Struct("<II")
_Array = NDArray[Any]
Fields = dict[str, Any]


def check_format(number: int) -> None:
    if number > FORMAT:
        raise Unavailable(Message("record_newer", found=number, known=FORMAT))


def format_of(first_part: bytes) -> int:
    return int(_PREFIX.unpack_from(first_part)[0])


def _table(rows: _Array) -> _Array:
    return rows.ravel().reshape(len(rows), -1)


def _bytes_in_use(rows: _Array) -> list[int] | None:
    """Their places in a row, or None where too few are spare. Counts are small, and writing waits for the disk."""
    if not rows.ndim or len(rows) < TRIMMED_FROM_ROWS or not rows.size or rows.dtype.kind not in "iuf":
        return None
    used = np.bitwise_or.reduce(_table(rows).view(f"u{rows.itemsize}"), axis=0).view(np.uint8)
    return np.flatnonzero(used).tolist() if np.count_nonzero(used) <= WORTH_TRIMMING * len(used) else None


def _blocks(rows: _Array) -> Iterator[_Array]:
    """Views [row, byte] of about a part each."""
    table = _table(rows).view(np.uint8)
    step = max(1, PART_BYTES // table.shape[1])
    return (table[start : start + step] for start in range(0, len(table), step))


def _trimmed(array: _Array, kept: list[int]) -> Iterator[_Array]:
    return (block.take(kept, axis=1).ravel() for block in _blocks(array))


def _pieces(fields: Mapping[str, Any], number: int = FORMAT, trim: bool = True) -> Iterator[Any]:
    """Flat buffers."""
    values = {}
    layout: list[tuple[object, ...]] = []
    bodies: list[Iterable[_Array]] = []
    for name, value in fields.items():
        if not isinstance(value, np.ndarray):
            values[name] = value
            continue
        kept = _bytes_in_use(value) if trim else None
        if kept is None:
            layout.append((name, value.dtype.str, value.shape))
            bodies.append([np.packbits(value) if value.dtype == np.bool_ else value.ravel()])
        else:
            layout.append((name, value.dtype.str, value.shape, kept))
            bodies.append(_trimmed(value, kept))
    header = to_json([values, layout])
    return itertools.chain([_PREFIX.pack(number, len(header)), header], *bodies)


def pack(fields: Mapping[str, Any]) -> bytes:
    return b"".join(_pieces(fields))


def lasting_digest(fields: Mapping[str, Any]) -> str:
    """Digests are stored and compared for ever, so these bytes never follow the format."""
    return hashlib.sha256(b"".join(_pieces(fields, number=1, trim=False))).hexdigest()


def pack_in_parts(fields: Mapping[str, Any]) -> Iterator[bytes]:
    """The same bytes as `pack`, without ever holding them all."""
    part: list[memoryview] = []
    room = PART_BYTES
    for whole in _pieces(fields):
        piece = memoryview(whole).cast("B")
        while len(piece) > room:
            yield b"".join([*part, piece[:room]])
            piece = piece[room:]
            part = []
            room = PART_BYTES
        part.append(piece)
        room -= len(piece)
    yield b"".join(part)


class _Parts:
    """Reads across the parts as if they were one stream."""

    def __init__(self, parts: Iterable[bytes]) -> None:
        self.parts = iter(parts)
        self.current = io.BytesIO()

    def read(self, size: int) -> Any:
        out = np.empty(size, np.uint8)
        filled = self.current.readinto(out.data)
        while filled < size:
            part = next(self.parts, None)
            if part is None:
                raise Unavailable(Message("record_cut_short"))
            self.current = io.BytesIO(part)
            filled += self.current.readinto(out[filled:].data)
        return out


def _read_trimmed(source: _Parts, dtype: np.dtype[Any], shape: list[int], kept: list[int]) -> _Array:
    array = np.zeros(shape, dtype)
    for block in _blocks(array):
        block[:, kept] = source.read(len(block) * len(kept)).reshape(len(block), len(kept))
    return array


def unpack(parts: Iterable[bytes]) -> Fields:
    source = _Parts(parts)
    number, header_length = _PREFIX.unpack(source.read(_PREFIX.size))
    check_format(number)
    fields, layout = from_json(source.read(header_length).tobytes())
    for name, code, shape, *kept in layout:
        dtype = np.dtype(code)
        size = math.prod(shape)
        if kept:
            flat = _read_trimmed(source, dtype, shape, *kept)
        elif dtype.kind == "b":
            flat = np.unpackbits(source.read(-(-size // 8)), count=size).view(np.bool_)
        else:
            flat = source.read(size * dtype.itemsize).view(dtype)
        fields[name] = flat.reshape(shape)
    return dict(fields)
