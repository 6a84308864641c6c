"""The moment that a page showed. What its form then asks for is refused if the deployment has moved on."""

from collections.abc import Collection
from contextvars import ContextVar
from typing import NamedTuple

from fairrmab.deployments.log import codec
from fairrmab.deployments.log.events import Event
from fairrmab.deployments.log.reading import Log
from fairrmab.errors import Conflict, Said


class Seen(NamedTuple):
    deployment: int  # Another that has since taken its id has another number.
    revision: int
    outdated_by: Collection[type[Event]]
    step: int | None = None  # where only events about that one count

    def check(self, log: Log) -> None:
        head, kinds = log.head, codec.stored_kinds(self.outdated_by)
        is_same = head.deployment == self.deployment and head.revision >= self.revision
        if not is_same or any(
            self.step in (None, later.step)
            for later in log.journal.headings(head.deployment, kinds, range(self.revision + 1, head.revision + 1))
        ):
            raise Conflict(Said("The deployment has changed since it was shown.", "changed_since"))


SEEN: ContextVar[Seen | None] = ContextVar("seen", default=None)  # by whoever made the request in hand
