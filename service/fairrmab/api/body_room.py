"""Bounds the memory of all request bodies in flight.

A body counts by the bytes that have come, so one that stalls holds no more than it has sent. For its first moments it
also counts the rest that it has announced, so that a crowd of uploads takes turns and does not all stop half-way. Large
bodies together leave a part of the room to small ones.
"""

import asyncio
import time
from dataclasses import dataclass, field

from fairrmab.errors import Busy, TooLarge

SMALL_BYTES = 2**20
KEPT_FOR_SMALL = 1 / 16
PROMISE_SECONDS = 2.0
WAIT_SECONDS = 5.0

_BUSY = "The service is holding all the uploads that it has room for. Repeat the request shortly."


@dataclass(eq=False)
class Claim:
    announced: int
    held: int = 0
    began: float = field(default_factory=time.monotonic)


class BodyRoom:
    """It is used from the event loop alone."""

    def __init__(self, size: int) -> None:
        self._size, self._held = size, 0
        self._large = set[Claim]()

    def _room_for(self, size: int) -> int:
        room = self._size if size <= SMALL_BYTES else int(self._size * (1 - KEPT_FOR_SMALL))
        if size > room:
            raise TooLarge(f"The body is over the {room / 2**20:g} MiB that --bodies-mb allows. Send it in parts.")
        return room

    def _promised(self) -> int:
        recent = time.monotonic() - PROMISE_SECONDS
        return sum(max(0, claim.announced - claim.held) for claim in self._large if claim.began > recent)

    async def claim(self, announced: int) -> Claim:
        """Waits briefly for room. `announced` is 0 for a body of unknown length."""
        is_large, deadline = announced > SMALL_BYTES, time.monotonic() + WAIT_SECONDS
        while self._held + announced + (self._promised() if is_large else 0) > self._room_for(announced):
            if time.monotonic() > deadline:
                raise Busy(_BUSY)
            await asyncio.sleep(0.02)
        claim = Claim(announced)
        if is_large:
            self._large.add(claim)
        return claim

    def take(self, claim: Claim, size: int) -> None:
        if self._held + size > self._room_for(max(claim.announced, claim.held + size)):
            raise Busy(_BUSY)
        self._held, claim.held = self._held + size, claim.held + size

    def release(self, claim: Claim) -> None:
        self._held, claim.held = self._held - claim.held, 0
        self._large.discard(claim)
