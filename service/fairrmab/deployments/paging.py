"""Cursors. Callers treat them as opaque."""

from typing import NamedTuple

from fairrmab.deployments.scope import KEY_IN_USE
from fairrmab.errors import Invalid, Said
from fairrmab.store.journal import Creation, Journal, Summary

_BAD_CURSOR = Said(
    "cursor: it is not one that this list gave out. Pass `next_cursor` as it came, or leave it out.", "no_such_page"
)


class Page(NamedTuple):
    limit: int = 1000
    cursor: str | None = None

    def span(self, total: int) -> tuple[range, str | None]:
        """The positions on this page, and the next page's cursor."""
        cursor = self.cursor or "0"
        if not (cursor.isascii() and cursor.isdecimal() and len(cursor) < 16):
            raise Invalid(_BAD_CURSOR)
        start = min(int(cursor), total)
        stop = min(start + self.limit, total)
        return range(start, stop), str(stop) if stop < total else None

    def of_deployments(self, journal: Journal) -> tuple[list[tuple[Creation, Summary]], str | None]:
        try:
            after = bytes.fromhex(self.cursor or "").decode()
        except ValueError:
            raise Invalid(_BAD_CURSOR) from None
        if "\0" in after:
            raise Invalid(_BAD_CURSOR)
        listed = journal.overview(after, self.limit + 1, KEY_IN_USE.get().deployments)
        return listed[: self.limit], listed[-2][0].id.encode().hex() if len(listed) > self.limit else None
