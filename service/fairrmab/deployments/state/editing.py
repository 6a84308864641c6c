"""Commits what a command has done to a deployment."""

from contextlib import nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal

from fairrmab.deployments.state import codec
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.events import Event, Remembered
from fairrmab.deployments.state.rebuilding import Rebuilt
from fairrmab.deployments.state.steplog import StepLog
from fairrmab.deployments.state.summary import summary_of
from fairrmab.files.upload import Mappings
from fairrmab.store.journal import Change, Checkpoint, Journal, Summary

# Between snapshots. These bound a cold load, and the room that plans take.
MAX_TAIL = 64
MAX_PLANS = 12

KEY_IN_USE: ContextVar[str | None] = ContextVar("key_in_use", default=None)  # its name, for the list of changes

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

    def commit(
        self, *events: Event, stored: Stored = None, change: Change | None = None, keep_from: int | None = None
    ) -> None:
        """Store events that the deployment has already taken in, all or none. The rest goes with the last of them.

        A new snapshot drops the checkpoints from before `keep_from`, which is by default the snapshot before it.
        """
        deployment, journal, head = self.deployment, self.journal, self.deployment.head
        summary, checkpoint = summary_of(deployment), self._checkpoint(stored)
        with journal.session.writing() if checkpoint or change or len(events) > 1 else nullcontext():
            for event in events:
                head = journal.append(
                    head, codec.write_event(event), summary, checkpoint if event is events[-1] else None
                )
            if change:
                journal.note_change(head, change._replace(key_name=KEY_IN_USE.get()))
            if checkpoint and checkpoint.kind == "snapshot":
                kept = deployment.head.snapshot_revision if keep_from is None else keep_from
                journal.drop_checkpoints(head.deployment, range(kept))
        deployment.head, self.committed = head, summary

    def carry_out(self, *events: Event, stored: Stored = None, change: Change | None = None) -> None:
        for event in events:
            event.apply(self.deployment)
        self.commit(*events, stored=stored, change=change)

    def rewrite(self, rebuilt: Rebuilt, *events: Event, change: Change) -> None:
        """One transaction that replaces earlier events and adds these. Its snapshot makes every cache load anew."""
        self.deployment, head = rebuilt.deployment, self.deployment.head
        with self.journal.session.writing():
            self.commit(*events, stored="snapshot", change=change, keep_from=rebuilt.still_good.start)
            self.journal.drop_checkpoints(head.deployment, range(rebuilt.still_good.stop, head.revision + 1))
            for revision, event in rebuilt.log.replaced.items():
                self.journal.rewrite(head.deployment, revision, codec.write_event(event))
