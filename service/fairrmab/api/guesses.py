"""Slows an address that keeps sending wrong keys.

After a few free guesses, each refusal waits a little longer. The refusals of one address wait in one line, so sending
many guesses at once gains nothing.
"""

import asyncio
import time
from dataclasses import dataclass

from fairrmab.errors import TooMany
from fairrmab.wording.message import Message

FREE_GUESSES = 10
FIRST_PAUSE_SECONDS = 0.02  # Each further guess adds as much.
LONGEST_PAUSE_SECONDS = 1.0
LONGEST_QUEUE_SECONDS = 5.0
FORGOTTEN_AFTER_SECONDS = 60.0  # without a wrong key
MOST_ADDRESSES = 10_000


@dataclass
class _Guesser:
    guesses: int = 0
    answered_at: float = 0.0  # when its latest guess was, or will be, answered


class Guesses:
    def __init__(self) -> None:
        self._by_address: dict[str, _Guesser] = {}  # the most recent last

    def _guesser_at(self, address: str, now: float) -> _Guesser:
        guesser = self._by_address.pop(address, None)
        if guesser is None or now - guesser.answered_at > FORGOTTEN_AFTER_SECONDS:
            guesser = _Guesser()
        self._by_address[address] = guesser
        if len(self._by_address) > MOST_ADDRESSES:
            least_recent = next(iter(self._by_address))
            del self._by_address[least_recent]
        return guesser

    async def slow_down(self, address: str) -> None:
        """Call it for each wrong key. It returns when the refusal may be sent."""
        now = time.monotonic()
        guesser = self._guesser_at(address, now)
        guesser.guesses += 1
        if guesser.answered_at - now > LONGEST_QUEUE_SECONDS:
            await asyncio.sleep(LONGEST_PAUSE_SECONDS)
            raise TooMany(Message("too_many_wrong_keys"))
        pause = min(LONGEST_PAUSE_SECONDS, FIRST_PAUSE_SECONDS * max(0, guesser.guesses - FREE_GUESSES))
        guesser.answered_at = max(now, guesser.answered_at) + pause
        await asyncio.sleep(guesser.answered_at - now)
