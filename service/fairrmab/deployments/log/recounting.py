"""How the past changes: late reports, corrections, undo and withdrawal all count steps again.

The rows are counted from the last snapshot before the first one that differs. Like the advice, the plans stay as they
were made, so a recount solves nothing. The snapshots that it passes are taken anew, so that the next starts as near.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from fairrmab.deployments.log import codec
from fairrmab.deployments.log.events import Dated, Event, Remembered, Reported, RewardsAdded, TakenBack, Withdrawn
from fairrmab.deployments.log.reading import Log, steps_per_read
from fairrmab.deployments.log.replaying import replay, restored
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.store.checkpoints import thinned
from fairrmab.store.encoding import pack_in_parts, unpack
from fairrmab.store.journal import Head, Superseded

HELD_BYTES = 2**28  # of snapshots that wait for the commit, beyond the last two


class TooFarBehind(Superseded):
    """There is more to count again than may be done under a lock."""


@dataclass
class Recount:
    """Its snapshots outlast a lost race, so that the next try has only the newest events to count."""

    head: Head | None = None  # that they were made for
    snapshots: dict[int, list[bytes]] = field(default_factory=dict)  # by revision

    def take(self, revision: int, deployment: Deployment) -> None:
        self.snapshots[revision] = list(pack_in_parts(codec.write_snapshot(deployment)))
        while len(self.snapshots) > 2 and self._held_bytes() > HELD_BYTES:
            del self.snapshots[min(self.snapshots)]

    def _held_bytes(self) -> int:
        return sum(len(part) for parts in self.snapshots.values() for part in parts)

    def _restored(self, log: Log, revision: int) -> Deployment:
        if revision in self.snapshots:
            return codec.read_snapshot(unpack(self.snapshots[revision]), log.settings, log.head)
        return restored(log, revision)

    def run(self, log: Log, since: int, most_events: float, plans_stand: bool) -> Deployment:
        """The deployment at the log's head, where revisions from `since` on may count otherwise than they did.

        Plans do not stand where a step is taken back. One that is needed then, and is no longer stored, is made again.
        """
        journal, head = log.journal, log.head
        checkpoints = journal.checkpoints
        with journal.session.reading():
            still_good = journal.unchanged_up_to(self.head, head) if self.head else 0
            self.snapshots = {at: parts for at, parts in self.snapshots.items() if at <= still_good}
            self.head = head
            stored = [at for at in checkpoints.revisions(head.deployment, "snapshot") if at <= head.revision]
            plans = [at for at in checkpoints.revisions(head.deployment, "plan") if plans_stand or at < since]
            start = max([0, *self.snapshots, *(at for at in stored if at < since)])
            if head.revision - start > most_events:
                raise TooFarBehind
            deployment = self._restored(log, start)
            learner = deployment.learner
            for stop in [at for at in thinned(sorted({*stored, head.revision})) if at > start] or [start]:
                span = range(start + 1, stop + 1)
                if plans_stand and stop in stored:
                    learner.plan = None  # Counting needs none.
                    replay(log, deployment, span)
                    codec.take_plan_and_beliefs(checkpoints.read(head.deployment, stop), learner)
                else:
                    replay(log, deployment, span, plans, None if plans_stand else learner.policy.plan)
                self.take(stop, deployment)
                start = stop
        return deployment


def _changed_rows(before: Log, after: Log, steps: range, n_arms: int) -> Iterator[int]:
    """For each row that differs and has been counted, the revision at which it was."""
    batch = steps_per_read(n_arms)
    for start in range(steps.start, steps.stop, batch):
        part = range(start, min(start + batch, steps.stop))
        old = before.steps(range(part.start, part.stop + 1))
        for place, new in enumerate(after.steps(part)):
            if not np.array_equal(old[place].row.states_on_time, new.row.states_on_time):
                yield new.revision
            elif not old[place].row.says_the_same_as(new.row) and place + 1 < len(old):
                yield old[place + 1].revision  # The next step closed the row.


def first_changed(log: Log, events: Sequence[Event], n_arms: int) -> int | None:
    """The first revision that counts otherwise once these events stand. None where they touch only the open row."""
    revisions = []
    steps = []
    for event in events:
        match event:
            case RewardsAdded():
                continue
            case Reported():
                steps.append(event.step)
            case Dated():
                step = log.timeline.first_step_changed(event.told_to(log.timeline), n_arms)
                revisions += [changed.revision for changed in log.steps(range(step, step + 1))]
            case TakenBack():
                decided = log.step(event.step).revision
                mappings = log.events(Remembered, steps=range(event.step, event.step + 1))
                came_with_mappings = any(logged.revision == decided - 1 for logged in mappings)
                revisions.append(decided - 1 if came_with_mappings else decided)
                since_last = range(log.step(event.step - 1).revision if event.step else 0, decided)
                steps += [
                    report.step for _, report in log.between(since_last, Reported) if report.with_step == event.step
                ]
            case Withdrawn():
                revisions.append(event.revision)
                steps += log.imports[event.revision].event.filled_steps
    told_of = range(min(steps), max(steps) + 1) if steps else range(0)
    first_row = next(_changed_rows(log, log.followed_by(*events), told_of, n_arms), None)
    if first_row:
        revisions.append(first_row)
    return min(revisions, default=None)
