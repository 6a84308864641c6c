"""Keeps all request bodies in flight within the memory that --bodies-mb allows.

A body counts by the bytes that have come, so one that stalls holds no more than it has sent. For its first moments a
large body also reserves the rest that it has announced, so that a crowd of uploads takes turns and does not all stop
half-way. Large bodies together leave a part of the room to small ones.
"""

import asyncio
import time
from dataclasses import dataclass, field

from fairrmab.errors import Busy, TooLarge
from fairrmab.wording.message import Message

SMALL_BYTES = 2**20
SHARE_KEPT_FOR_SMALL = 1 / 16
RESERVATION_SECONDS = 2.0
WAIT_SECONDS = 5.0
POLL_SECONDS = 0.02


@dataclass(eq=False)
class Claim:
    """One body's part of the room, in bytes."""

    announced: int
    held: int = 0
    began: float = field(default_factory=time.monotonic)


class BodyRoom:
    """It needs no lock, since only the event loop uses it."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._held = 0
        self._large_claims: set[Claim] = set()

    def _room_for(self, body_size: int) -> int:
        """How full the room may get with a body of this size. One that could never fit is refused."""
        room = self._size if body_size <= SMALL_BYTES else int(self._size * (1 - SHARE_KEPT_FOR_SMALL))
        if body_size > room:
            raise TooLarge(Message("body_over_room", mebibytes=room / 2**20))
        return room

    def _reserved(self) -> int:
        """The bytes that large bodies have just announced, and not yet sent."""
        recent = time.monotonic() - RESERVATION_SECONDS
        return sum(max(0, claim.announced - claim.held) for claim in self._large_claims if claim.began > recent)

    def _fits(self, announced: int) -> bool:
        taken = self._held
        if announced > SMALL_BYTES:
            taken += self._reserved()
        return taken + announced <= self._room_for(announced)

    async def claim(self, announced: int) -> Claim:
        """Waits briefly for room. `announced` is 0 for a body of unknown length."""
        deadline = time.monotonic() + WAIT_SECONDS
        while not self._fits(announced):
            if time.monotonic() > deadline:
                raise Busy(Message("no_room_for_body"))
            await asyncio.sleep(POLL_SECONDS)
        claim = Claim(announced)
        if announced > SMALL_BYTES:
            self._large_claims.add(claim)
        return claim

    def take(self, claim: Claim, size: int) -> None:
        """Counts a chunk that has arrived."""
        body_size = max(claim.announced, claim.held + size)
        if self._held + size > self._room_for(body_size):
            raise Busy(Message("no_room_for_body"))
        self._held += size
        claim.held += size

    def release(self, claim: Claim) -> None:
        self._held -= claim.held
        claim.held = 0
        self._large_claims.discard(claim)
