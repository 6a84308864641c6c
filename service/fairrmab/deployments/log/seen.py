"""The moment that a page showed. What its form then asks for is refused if the deployment has moved on."""

from collections.abc import Collection
from contextvars import ContextVar
from typing import NamedTuple

from fairrmab.deployments.log import codec
from fairrmab.deployments.log.events import Event
from fairrmab.deployments.log.reading import Log
from fairrmab.errors import Conflict
from fairrmab.wording.message import Message


class Seen(NamedTuple):
    deployment: int  # Another that has since taken its id has another number.
    revision: int
    outdated_by: Collection[type[Event]]
    step: int | None = None  # where only events about that one count

    def check(self, log: Log) -> None:
        head = log.head
        if head.deployment != self.deployment or head.revision < self.revision or self._is_overtaken(log):
            raise Conflict(Message("changed_since_shown"))

    def _is_overtaken(self, log: Log) -> bool:
        since = range(self.revision + 1, log.head.revision + 1)
        events = log.journal.headings(self.deployment, codec.stored_kinds(self.outdated_by), since)
        return any(self.step in (None, event.step) for event in events)


SEEN: ContextVar[Seen | None] = ContextVar("seen", default=None)  # by whoever made the request in hand
