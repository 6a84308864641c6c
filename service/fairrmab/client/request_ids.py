"""Gives each call for a step its `request_id`, and the same one again if that call is repeated without an answer."""

import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from fairrmab.client.errors import Refused


class RequestIds:
    def __init__(self) -> None:
        self._unanswered: dict[int, tuple[object, str]] = {}  # by thread, its call and that call's id
        self._lock = threading.RLock()

    def _take(self, call: object) -> str:
        """A thread that goes on to another call has given up on its last, which is then no longer repeated."""
        with self._lock:
            own = self._unanswered.pop(threading.get_ident(), None)
            if own and own[0] == call:
                return own[1]
            for thread, (earlier, request_id) in self._unanswered.items():
                if earlier == call:
                    del self._unanswered[thread]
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
                self._unanswered[threading.get_ident()] = (call, request_id)
            raise
