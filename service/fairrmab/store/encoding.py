"""Arrays and plain values as bytes. Nothing is pickled.

The layout is a format number and a header length (two little-endian uint32), a JSON header, then each array's bytes.
The header holds the plain values, and the name, type and shape of each array. A boolean array takes a bit an entry.
"""

import io
import math
import struct
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import from_json, to_json

from fairrmab.errors import Unavailable

FORMAT = 2  # of the records that this code writes; `deployments/state/upgrades.py` reads the older ones
PART_BYTES = 2**20
_PREFIX = struct.Struct("<II")


class Record(NamedTuple):
    format: int
    fields: dict[str, Any]


def check_format(number: int) -> None:
    if number > FORMAT:
        raise Unavailable(f"A record has format {number}, and this fairrmab reads up to {FORMAT}. Upgrade fairrmab.")


def _pieces(fields: Mapping[str, Any], number: int = FORMAT) -> list[Any]:
    values, layout, bodies = {}, [], []
    for name, value in fields.items():
        if isinstance(value, np.ndarray):
            layout.append((name, value.dtype.str, value.shape))
            bodies.append(np.packbits(value) if value.dtype.kind == "b" else value.ravel().view(np.uint8))
        else:
            values[name] = value
    header = to_json([values, layout])
    return [_PREFIX.pack(number, len(header)), header, *bodies]


def pack(fields: Mapping[str, Any], number: int = FORMAT) -> bytes:
    return b"".join(_pieces(fields, number))


def pack_in_parts(fields: Mapping[str, Any]) -> Iterator[bytes]:
    """The same bytes as `pack`, without ever holding them all."""
    part: list[memoryview] = []
    room = PART_BYTES
    for whole in _pieces(fields):
        piece = memoryview(whole)
        while len(piece) > room:
            yield b"".join([*part, piece[:room]])
            part, piece, room = [], piece[room:], PART_BYTES
        part.append(piece)
        room -= len(piece)
    yield b"".join(part)


class _Parts:
    def __init__(self, parts: Iterable[bytes]) -> None:
        self.parts, self.current = iter(parts), io.BytesIO()

    def read(self, size: int) -> Any:
        out, filled = np.empty(size, np.uint8), 0
        while (filled := filled + self.current.readinto(out[filled:].data)) < size:
            if (part := next(self.parts, None)) is None:
                raise Unavailable("A stored record is cut short. Restore the database from a backup.")
            self.current = io.BytesIO(part)
        return out


def unpack(parts: Iterable[bytes]) -> Record:
    source = _Parts(parts)
    number, header_length = _PREFIX.unpack(source.read(_PREFIX.size))
    check_format(number)
    fields, layout = from_json(source.read(header_length).tobytes())
    for name, code, shape in layout:
        dtype, size = np.dtype(code), math.prod(shape)
        if dtype.kind == "b":
            flat = np.unpackbits(source.read(-(-size // 8)), count=size).view(np.bool_)
        else:
            flat = source.read(size * dtype.itemsize).view(dtype)
        fields[name] = flat.reshape(shape)
    return Record(number, fields)
