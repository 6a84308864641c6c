"""A clock that a test can move, in its own process and in the servers that it forks.

The service reads the time only through `time.time`. A file holds the seconds to add to the real time.
"""

import mmap
import struct
import time
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

VARIABLE = "TEST_CLOCK"
_REAL_TIME = time.time


class Clock:
    def __init__(self, path):
        if not path.exists():
            path.write_bytes(struct.pack("d", 0))
        self.path = path
        with path.open("r+b") as file:
            self._offset = mmap.mmap(file.fileno(), 8)

    def time(self):
        return _REAL_TIME() + struct.unpack("d", self._offset)[0]

    def _move_to(self, seconds):
        self._offset[:] = struct.pack("d", seconds - _REAL_TIME())

    def set(self, moment, zone="UTC"):
        """To a day's nine o'clock, or to a time, as in 2027-01-04T00:05."""
        text = str(moment)
        local = datetime.fromisoformat(text if "T" in text else f"{text}T09:00")
        self._move_to(local.replace(tzinfo=ZoneInfo(zone)).timestamp())

    def advance(self, **duration):
        self._move_to(self.time() + timedelta(**duration).total_seconds())

    def reset(self):
        self._offset[:] = struct.pack("d", 0)
