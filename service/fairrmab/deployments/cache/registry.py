"""Keeps deployments in a bounded cache, and in step with the database, which is the truth.

A change is worked out first and committed after, on condition that no one else has written meanwhile. So a long solve
holds no database lock, which on SQLite would stall every deployment. Whoever loses that race tries once more under a
lock, and so cannot starve. A recount first catches up without the lock, since it may be long.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import TypeVar

from fairrmab import telemetry
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.today import standing_at
from fairrmab.deployments.log.listless import listless_steps
from fairrmab.deployments.log.reading import Log
from fairrmab.deployments.log.recounting import Recount, TooFarBehind
from fairrmab.deployments.log.replaying import caught_up, head_of
from fairrmab.deployments.log.seen import SEEN
from fairrmab.deployments.scope import check_in_scope
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.standing.summary import is_outdated
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.errors import NotFound, Refusal
from fairrmab.store.database import Database
from fairrmab.store.journal import Creation, Journal, Summary, Superseded

FEW_EVENTS = 8  # that a recount may go through under a lock, and twice as many after each try that this ends
READER_POLL_SECONDS = 0.02
_Result = TypeVar("_Result")


@dataclass
class _Slot:
    """One deployment's place in the cache. A writer holds the lock, and takes the deployment out meanwhile."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    deployment: Deployment | None = None
    standing: Standing | None = None
    size: int = 0
    users: int = 0


class Registry:
    def __init__(self, database: Database, cache_bytes: int) -> None:
        self.database = database
        self._cache_bytes = cache_bytes
        self._slots: OrderedDict[str, _Slot] = OrderedDict()
        self._size = 0
        self._guard = threading.Lock()

    @contextmanager
    def journal(self) -> Iterator[Journal]:
        with self.database.session() as session:
            yield Journal(session)

    @contextmanager
    def _slot(self, deployment_id: str) -> Iterator[_Slot]:
        check_in_scope(deployment_id)
        with self._guard:
            slot = self._slots.setdefault(deployment_id, _Slot())
            self._slots.move_to_end(deployment_id)
            slot.users += 1
        try:
            yield slot
        finally:
            with self._guard:
                slot.users -= 1
                if not slot.users:
                    self._make_room(deployment_id, slot)

    def _make_room(self, deployment_id: str, slot: _Slot) -> None:
        """Weigh a slot that has fallen idle, then evict the least recently used others until the cache fits."""
        size = slot.deployment.approximate_bytes if slot.deployment else 0
        self._size += size - slot.size
        slot.size = size
        if not size:
            del self._slots[deployment_id]
        while self._size > self._cache_bytes:
            idle = (name for name, other in self._slots.items() if not other.users and other is not slot)
            oldest = next(idle, None)
            if oldest is None:
                break
            self._size -= self._slots.pop(oldest).size
        telemetry.CACHE_BYTES.set(self._size)

    def _refresh(self, slot: _Slot, journal: Journal, deployment_id: str) -> Deployment:
        """Takes the deployment out of its slot meanwhile, so that a failure leaves nothing half applied there."""
        cached = slot.deployment
        slot.deployment = None
        if cached is None or cached.head != head_of(journal, deployment_id):
            cached = caught_up(journal, deployment_id, cached)
            slot.standing = Standing(cached)
        slot.deployment = cached
        return cached

    def _act(self, slot: _Slot, edit: Edit, action: Callable[[Edit], _Result]) -> _Result:
        """The deployment goes back into its slot only if it is known to be whole."""
        present = edit.deployment
        slot.deployment = None
        try:
            if seen := SEEN.get():
                seen.check(edit.log)
            result = action(edit)
        except (Refusal, Superseded) as error:
            was_recounted = edit.deployment.roster is not present.roster  # A recount shares nothing with it.
            if isinstance(error, Refusal | TooFarBehind) or was_recounted:
                slot.deployment = present
            raise
        slot.deployment = present if edit.staged else edit.deployment
        slot.standing = edit.committed or slot.standing
        return result

    def edit(self, deployment_id: str, action: Callable[[Edit], _Result]) -> _Result:
        """Run an action on the current deployment. Whatever it commits is durable when this returns."""
        recount = Recount()
        most_events = FEW_EVENTS
        with self._slot(deployment_id) as slot, slot.lock, self.journal() as journal:
            while True:
                with suppress(Superseded):
                    deployment = self._refresh(slot, journal, deployment_id)
                    return self._act(slot, Edit(deployment, journal, recount), action)
                self._refresh(slot, journal, deployment_id)  # So that little is left to load under the lock.
                with suppress(TooFarBehind), journal.holding(deployment_id):
                    deployment = self._refresh(slot, journal, deployment_id)
                    return self._act(slot, Edit(deployment, journal, recount, most_events), action)
                most_events *= 2

    def standing(self, deployment_id: str) -> Standing:
        """As of today: the periods that have ended without a list count, although they are not stored."""
        stored = self._stored_standing(deployment_id)
        calendar = stored.timeline.calendar
        if calendar is None or (step := calendar.present_step()) < stored.summary.steps:
            return stored
        later = stored.later.get(step)
        if later is None:
            later = standing_at(self.copy_of(deployment_id), step)
            stored.later = {step: later}
        return later

    def up_to_date(self, listed: list[tuple[Creation, Summary]]) -> list[tuple[Creation, Summary]]:
        """A deployment is loaded only where a period has begun since its summary was stored."""
        current = []
        for creation, summary in listed:
            with suppress(NotFound):  # It was deleted meanwhile.
                current.append((creation, self.standing(creation.id).summary if is_outdated(summary) else summary))
        return current

    def _stored_standing(self, deployment_id: str) -> Standing:
        """The ledger as last committed. It does not wait for a solve."""
        with self._slot(deployment_id) as slot:
            while True:
                with self.journal() as journal:
                    head = head_of(journal, deployment_id)
                standing = slot.standing
                if standing and standing.head == head:
                    return standing
                # Whoever holds the lock publishes a current standing before it solves.
                if slot.lock.acquire(timeout=READER_POLL_SECONDS):
                    try:
                        with self.journal() as journal:
                            self._refresh(slot, journal, deployment_id)
                        assert slot.standing is not None
                        return slot.standing
                    finally:
                        slot.lock.release()

    @contextmanager
    def log_of(self, standing: Standing) -> Iterator[Log]:
        """The log as it was at the moment of that standing."""
        if standing.unstored and not standing.unstored_events:
            standing.unstored_events = listless_steps(standing.timeline, standing.setup, standing.unstored)
        with self.journal() as journal:
            yield Log(journal, standing.head, standing.settings, standing.timeline, standing.unstored_events)

    def copy_of(self, deployment_id: str) -> Deployment:
        """The deployment as last committed, for the caller alone. It takes no lock, and so delays no decision."""
        head = self._stored_standing(deployment_id).head
        with self._slot(deployment_id) as slot:
            if cached := slot.deployment:
                copy = cached.copy()
                # A writer takes the deployment out of its slot, and puts it back under a new head.
                if slot.deployment is cached and cached.head == head:
                    return copy
        with self.journal() as journal:
            return caught_up(journal, deployment_id, None)

    def adopt(self, edit: Edit) -> None:
        """Cache a deployment that has just been created."""
        with self._slot(edit.deployment.settings.id) as slot, slot.lock:
            slot.deployment = edit.deployment
            slot.standing = edit.committed

    def forget(self, deployment_id: str) -> None:
        with self._slot(deployment_id) as slot, slot.lock:
            slot.deployment = slot.standing = None
