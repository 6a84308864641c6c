"""Commits what a command has done to a deployment."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from fairrmab.deployments.scope import KEY_IN_USE
from fairrmab.deployments.state import codec
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.events import Event, Remembered
from fairrmab.deployments.state.rebuilding import Rebuilt
from fairrmab.deployments.state.steplog import StepLog
from fairrmab.deployments.state.summary import summary_of
from fairrmab.files.upload import Mappings
from fairrmab.store.checkpoints import Checkpoint
from fairrmab.store.journal import Change, Journal, Summary

# Between snapshots. These bound a cold load, and the room that plans take.
MAX_TAIL = 64
MAX_PLANS = 12

Stored = Literal["plan", "snapshot"] | None


@dataclass
class Edit:
    """Sole use of an up-to-date deployment. A Refusal may be raised only while it is unchanged."""

    deployment: Deployment
    journal: Journal
    committed: Summary | None = None

    @property
    def log(self) -> StepLog:
        return StepLog(self.journal, self.deployment.head.deployment)

    def remembering(self, file_kind: str, mappings: Mappings, step: int | None = None) -> list[Event]:
        """The event for these mappings, unless they are the ones that it has."""
        lasting = mappings.lasting()
        known = lasting == self.deployment.mappings.get(file_kind, Mappings({}, {}))
        return [] if known else [Remembered(file_kind, *lasting, step)]

    def _checkpoint(self, stored: Stored) -> Checkpoint | None:
        deployment, head = self.deployment, self.deployment.head
        due = head.revision - head.snapshot_revision >= MAX_TAIL or deployment.plans_since_snapshot >= MAX_PLANS
        if due or stored == "snapshot":
            deployment.plans_since_snapshot = 0
            return Checkpoint("snapshot", codec.write_snapshot(deployment))
        deployment.plans_since_snapshot += stored == "plan"
        return Checkpoint("plan", codec.write_plan(deployment)) if stored else None

    def _append(self, events: Sequence[Event], stored: Stored, change: Change | None) -> None:
        deployment, summary = self.deployment, summary_of(self.deployment)
        drafts, change = (
            list(map(codec.write_event, events)),
            change and change._replace(key_name=KEY_IN_USE.get().name),
        )
        deployment.head = self.journal.append(deployment.head, drafts, summary, self._checkpoint(stored), change)
        self.committed = summary

    def commit(self, *events: Event, stored: Stored = None, change: Change | None = None) -> None:
        """Store events that the deployment has already taken in, all or none. The rest goes with the last of them."""
        before = self.deployment.head
        self._append(events, stored, change)
        if self.deployment.head.snapshot_revision != before.snapshot_revision:  # The one before stays, for undoing.
            self.journal.checkpoints.drop_before(before.deployment, before.snapshot_revision)

    def carry_out(self, *events: Event, stored: Stored = None, change: Change | None = None) -> None:
        for event in events:
            event.apply(self.deployment)
        self.commit(*events, stored=stored, change=change)

    def rewrite(self, rebuilt: Rebuilt, *events: Event, change: Change) -> None:
        """One transaction that replaces earlier events and adds these. Its snapshot makes every cache load anew."""
        self.deployment, head = rebuilt.deployment, self.deployment.head
        with self.journal.session.writing():
            self._append(events, "snapshot", change)
            self.journal.checkpoints.drop_before(head.deployment, rebuilt.still_good.start)
            self.journal.checkpoints.drop_from(head.deployment, rebuilt.still_good.stop, self.deployment.head.stamp)
            for revision, event in rebuilt.log.replaced.items():
                self.journal.rewrite(head.deployment, revision, codec.write_event(event))
