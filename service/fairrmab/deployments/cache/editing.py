"""Commits what a command has done to a deployment."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from fairrmab.deployments.log import codec
from fairrmab.deployments.log.events import Decided, Event, Preferred, Remembered, Reported, TakenBack, Withdrawn
from fairrmab.deployments.log.reading import Log
from fairrmab.deployments.log.recounting import Recount, first_changed
from fairrmab.deployments.log.replaying import read_latest_row, walk
from fairrmab.deployments.scope import KEY_IN_USE
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.files.upload import Mappings
from fairrmab.store.checkpoints import Checkpoint
from fairrmab.store.encoding import pack_in_parts
from fairrmab.store.journal import Change, Journal, Retaken

# Between snapshots. These bound a cold load, and the room that plans take.
MAX_TAIL = 64
MAX_PLANS = 12

Stored = Literal["plan", "snapshot"] | None


@dataclass
class Edit:
    """Sole use of an up-to-date deployment.

    A Refusal may be raised only while nothing but `stage` has changed it.
    """

    deployment: Deployment
    journal: Journal
    recount: Recount = field(default_factory=Recount)
    most_events: float = math.inf  # that a recount may go through
    committed: Standing | None = None
    staged: list[Event] = field(default_factory=list)  # taken in, and to be stored with the next commit
    _retaken: Retaken | None = None  # by counting those

    @property
    def log(self) -> Log:
        deployment = self.deployment
        return Log(self.journal, deployment.head, deployment.settings, deployment.timeline, tuple(self.staged))

    def remembering(self, file_kind: str, mappings: Mappings, step: int | None = None) -> list[Event]:
        """The event for these mappings, unless they are the ones that it has."""
        lasting = mappings.lasting()
        if lasting == self.deployment.mappings.get(file_kind, Mappings({}, {})).lasting():
            return []
        return [Remembered(file_kind, lasting.columns, lasting.values, step, lasting.ignored)]

    def preferring(self, values: Mapping[str, Any]) -> list[Event]:
        """The event for those of these preferences that are new."""
        changed = {name: value for name, value in values.items() if value != self.deployment.preferences.get(name)}
        return [Preferred(changed)] if changed else []

    def _checkpoint(self, stored: Stored, just_recounted: bool) -> Checkpoint | None:
        deployment, head = self.deployment, self.deployment.head
        if just_recounted:  # That took a snapshot.
            deployment.plans_since_snapshot = 0
        has_a_long_tail = not just_recounted and head.revision - head.snapshot_revision >= MAX_TAIL
        if stored == "snapshot" or has_a_long_tail or deployment.plans_since_snapshot >= MAX_PLANS:
            deployment.plans_since_snapshot = 0
            return Checkpoint("snapshot", pack_in_parts(codec.write_snapshot(deployment)))
        if stored == "plan":
            deployment.plans_since_snapshot += 1
            return Checkpoint("plan", pack_in_parts(codec.write_plan(deployment)))
        return None

    def commit(
        self, *events: Event, stored: Stored = None, change: Change | None = None, retaken: Retaken | None = None
    ) -> None:
        """Store events that the deployment has already taken in, all or none. The rest goes with the last of them."""
        deployment = self.deployment
        standing = Standing(deployment)
        drafts = [codec.write_event(event) for event in (*self.staged, *events)]
        deployment.rewards_up_to = deployment.head.revision + len(drafts)  # A load looks for late rewards from here.
        retaken = retaken or self._retaken
        checkpoint = self._checkpoint(stored, just_recounted=bool(retaken))
        if change:
            change = change._replace(key_name=KEY_IN_USE.get().name)
        deployment.head = self.journal.append(deployment.head, drafts, standing.summary, checkpoint, change, retaken)
        standing.head = deployment.head
        self.committed = standing
        self.staged = []
        self._retaken = None

    def carry_out(
        self, *events: Event, stored: Stored = None, change: Change | None = None, retaken: Retaken | None = None
    ) -> None:
        """Apply the events, and commit them."""
        for event in events:
            event.apply(self.deployment)
        self.commit(*events, stored=stored, change=change, retaken=retaken)

    def _take_in(self, events: Sequence[Event], on_a_copy: bool) -> None:
        """Earlier steps are counted again where they must be."""
        log = self.log.followed_by(*events)
        first_new = self.log.last_revision + 1
        if since := first_changed(self.log, events, self.deployment.setup.n_arms):
            plans_stand = not any(isinstance(event, TakenBack) for event in events)
            first_new = log.head.revision + 1
            self.deployment = self.recount.run(log, min(since, first_new), self.most_events, plans_stand)
            self._retaken = Retaken(min(since, first_new), self.recount.snapshots, plans_stand)
        elif on_a_copy:
            self.deployment = self.deployment.copy()
        if any(isinstance(event, Reported | Withdrawn) for event in events):
            read_latest_row(log, self.deployment)
        steps = [event.step for event in log.pending if isinstance(event, Decided)]
        new_steps = range(self.deployment.record.step, max(steps, default=-1) + 1)
        entries = log.within(range(first_new, log.last_revision + 1), new_steps, self.deployment.setup.n_arms)
        for _ in walk(entries, self.deployment):
            pass
        self.staged = list(log.pending)

    def stage(self, events: Sequence[Event]) -> None:
        """Go on as if these had happened. They are stored with the next commit, and without one leave no trace."""
        if events:
            self._take_in(events, on_a_copy=not self.staged)

    def amend(self, events: Sequence[Event], change: Change | None, stored: Stored = None) -> None:
        """As `carry_out`, for events that may bear on earlier steps."""
        self._take_in(events, on_a_copy=False)
        self.commit(stored=stored, change=change)
