"""Builds a deployment as it would be had its log been otherwise, and the advice the same.

It starts from the last snapshot before the first event that differs, or from nothing. Plans from before that event are
taken as they were stored, and later ones are made again where they fall due.
"""

from dataclasses import replace
from typing import NamedTuple

from fairrmab.deployments.state import codec
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.events import Corrected, Credited, Decided
from fairrmab.deployments.state.late import Report, late_event
from fairrmab.deployments.state.loading import apply_with_plan, entries_between, from_snapshot
from fairrmab.deployments.state.steplog import StepLog
from fairrmab.store.journal import Head


class Rebuilt(NamedTuple):
    deployment: Deployment
    log: StepLog
    still_good: range  # the revisions whose checkpoints are


def _start(log: StepLog, head: Head, revision: int) -> Deployment:
    if revision:
        return from_snapshot(log.journal, head, revision)
    [first] = log.journal.between(log.key, 0, 1)
    deployment = Deployment.empty(codec.read_settings(log.journal.creation(log.key)), first.budget)
    deployment.head = head
    return deployment


def rebuilt(log: StepLog, present: Deployment, first_changed: int) -> Rebuilt:
    journal, head = log.journal, present.head
    with journal.session.reading():
        snapshots = journal.checkpoints.revisions(log.key, "snapshot")
        start = max((revision for revision in snapshots if revision < first_changed), default=0)
        planned = {revision for revision in journal.checkpoints.revisions(log.key, "plan") if revision < first_changed}
        deployment = _start(log, head, start)
        memory = deployment.memory
        corrections = log.corrections(journal.of_kinds(log.key, [codec.KIND_OF[Corrected]]))
        for entry in entries_between(journal, log.key, start, head.revision, present.memory.n_arms):
            match log.amended(entry, corrections):
                case Decided() as decided if entry.revision in planned:
                    apply_with_plan(journal, deployment, decided, entry.revision)
                case Decided() as decided:
                    decided.apply(deployment, deployment.policy.replan)
                case Credited() as credited:
                    then, step = replace(log, before=entry.revision), credited.step
                    known, late = Report.stored(then, step, memory.n_arms), Report.within(credited, memory.n_arms)
                    late_event(then, memory, step, known, late).apply(deployment)
                case event:
                    event.apply(deployment)
    return Rebuilt(deployment, log, range(start, first_changed))
