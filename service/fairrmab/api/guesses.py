"""Slows an address that keeps sending wrong keys."""

import asyncio
import time
from dataclasses import dataclass

from fairrmab.errors import TooMany

FREE_GUESSES = 10
FIRST_PAUSE = 0.02
LONGEST_PAUSE = 1.0
LONGEST_QUEUE = 5.0  # seconds
FORGOTTEN_AFTER = 60.0  # seconds without a wrong key
MOST_ADDRESSES = 10_000


@dataclass
class _Record:
    guesses: int = 0
    answered_at: float = 0.0  # the last of them


class Guesses:
    def __init__(self) -> None:
        self._by_address: dict[str, _Record] = {}  # the most recent last

    async def slow_down(self, address: str) -> None:
        """Its refusals wait in one line, so that sending many at once gains nothing."""
        now, record = time.monotonic(), self._by_address.pop(address, _Record())
        if now - record.answered_at > FORGOTTEN_AFTER:
            record = _Record()
        self._by_address[address] = record
        if len(self._by_address) > MOST_ADDRESSES:
            del self._by_address[next(iter(self._by_address))]
        record.guesses += 1
        if record.answered_at - now > LONGEST_QUEUE:
            await asyncio.sleep(LONGEST_PAUSE)
            raise TooMany("Too many wrong keys have come from this address. A right one is still taken.")
        pause = min(LONGEST_PAUSE, FIRST_PAUSE * max(0, record.guesses - FREE_GUESSES))
        record.answered_at = max(now, record.answered_at) + pause
        await asyncio.sleep(record.answered_at - now)
