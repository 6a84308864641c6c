"""Gives each call for a step its `request_id`, and the same one again until that call has had an answer."""

import secrets
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from fairrmab.client.errors import Refused

MOST_UNANSWERED = 32


class RequestIds:
    def __init__(self) -> None:
        self._unanswered: deque[tuple[object, str]] = deque(maxlen=MOST_UNANSWERED)
        self._lock = threading.RLock()

    def _take(self, call: object) -> str:
        """Of two threads that make the same call, only one gets the id that is waiting."""
        with self._lock:
            for place, (earlier, request_id) in enumerate(self._unanswered):
                if earlier == call:
                    del self._unanswered[place]
                    return request_id
        return secrets.token_hex(16)

    @contextmanager
    def id_for(self, call: object) -> Iterator[str]:
        request_id = self._take(call)
        try:
            yield request_id
        except Refused:
            raise
        except BaseException:
            with self._lock:
                self._unanswered.append((call, request_id))
            raise
