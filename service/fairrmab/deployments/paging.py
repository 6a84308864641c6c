"""Which part of a long list a request gets, and the cursor that asks for the next part.

Callers treat a cursor as opaque. It is a position, except in the list of deployments, where it is the last id in hex.
"""

from typing import NamedTuple

from fairrmab.deployments.scope import KEY_IN_USE
from fairrmab.errors import Invalid
from fairrmab.store.journal import Creation, Journal, Summary
from fairrmab.wording.message import Message

_MOST_DIGITS = 15


class Page(NamedTuple):
    limit: int = 1000
    cursor: str | None = None

    def span(self, total: int) -> tuple[range, str | None]:
        """The positions on this page, and the next page's cursor."""
        cursor = self.cursor or "0"
        if not (cursor.isascii() and cursor.isdecimal() and len(cursor) <= _MOST_DIGITS):
            raise Invalid(Message("unknown_cursor"))
        start = min(int(cursor), total)
        stop = min(start + self.limit, total)
        next_cursor = str(stop) if stop < total else None
        return range(start, stop), next_cursor

    def of_deployments(self, journal: Journal) -> tuple[list[tuple[Creation, Summary]], str | None]:
        """The deployments on this page that the caller's key may see, and the next page's cursor."""
        listed = journal.overview(self._id_before(), self.limit + 1, KEY_IN_USE.get().deployments)
        if len(listed) <= self.limit:
            return listed, None
        last, _ = listed[self.limit - 1]
        return listed[: self.limit], last.id.encode().hex()

    def _id_before(self) -> str:
        try:
            deployment_id = bytes.fromhex(self.cursor or "").decode()
        except ValueError:
            raise Invalid(Message("unknown_cursor")) from None
        if "\0" in deployment_id:  # No id has one, and PostgreSQL would refuse it.
            raise Invalid(Message("unknown_cursor"))
        return deployment_id
