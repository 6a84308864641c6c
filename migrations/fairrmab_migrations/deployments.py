"""Rewrites each deployment of an older format in today's, within the migration's transaction.

Events, plans and changes are converted one by one. Snapshots lack some of today's totals, so they are counted again
from the converted log, with the advice that was given. That takes today's code, and so today's tables.
"""

import json
from dataclasses import replace

import numpy as np
import sqlalchemy as sa

from fairrmab.deployments.log import codec
from fairrmab.deployments.log.events import Decided, Reported
from fairrmab.deployments.log.reading import Log
from fairrmab.deployments.log.replaying import caught_up, head_of, replay, restored
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.deployment import MADE_IN_THE_BROWSER, Deployment
from fairrmab.engine.estimation.counts import NOT_ENROLLED
from fairrmab.engine.floors.allocation import BY_ROTA, NO_RULE
from fairrmab.engine.floors.ledger import FAILED
from fairrmab.engine.holdout.sides import ROTA, Holdout
from fairrmab.engine.record.row import Row
from fairrmab.store import tables
from fairrmab.store.checkpoints import Checkpoint
from fairrmab.store.database import Session
from fairrmab.store.encoding import FORMAT, Fields, format_of, pack, pack_in_parts, unpack
from fairrmab.store.journal import Journal
from fairrmab_migrations.changes import facts_in
from fairrmab_migrations.records import RENAMED_KINDS, Origin, converted


class _OlderDeployment:
    def __init__(self, session: Session, deployment_id: str) -> None:
        self.journal = Journal(session)
        self.execute = session.connection.execute
        self.head = head_of(self.journal, deployment_id)
        self.key = self.head.deployment
        self.creation = self.journal.creation(self.key)
        self.origin = Origin(self.creation.settings["policy"])
        self.ticks: dict[int, dict[int, Fields]] = {}  # as they were stored, by step and revision

    def _at(self, table: sa.Table, revision: int) -> sa.ColumnElement[bool]:
        return sa.and_(table.c.deployment == self.key, table.c.revision == revision)

    def _convert_settings(self) -> None:
        settings = json.dumps(self.creation.settings | {"format": FORMAT})
        self.execute(tables.deployments.update().where(tables.deployments.c.key == self.key).values(settings=settings))

    def _convert_events(self) -> None:
        """One at a time, since each may be large. Only the latest summary needs its details, and gets them anew."""
        events = tables.events
        for revision in (
            self.execute(sa.select(events.c.revision).where(events.c.deployment == self.key)).scalars().all()
        ):
            event = self.execute(sa.select(events).where(self._at(events, revision))).one()
            origin = self.origin._replace(recorded_at=event.recorded_at)
            stored = unpack([event.payload])
            fields = converted(event.kind, stored, format_of(event.payload), origin)
            if event.kind == "ticks":
                self.ticks.setdefault(event.step, {})[revision] = stored
            if event.kind == "preferences" and self._is_part_of_the_creation(revision):  # Only the browser's had any.
                fields["values"][MADE_IN_THE_BROWSER] = True
            values = {
                "kind": RENAMED_KINDS.get(event.kind, event.kind),
                "payload": pack(fields),
                "details": None,
            }
            self.execute(events.update().where(self._at(events, revision)), values)

    def _is_part_of_the_creation(self, revision: int) -> bool:
        changes = tables.changes
        created = sa.select(changes.c.revision).where(changes.c.deployment == self.key, changes.c.kind == "created")
        return bool(revision <= (self.execute(created).scalar() or 0))

    def _count_waiting_rewards(self, log: Log) -> None:
        """Those that were typed beside a tick, unless a report has since confirmed the step and had the last word."""
        for step, by_revision in self.ticks.items():
            for found in log.steps(range(step, step + 1)):  # There is none if it was taken back.
                revisions = sorted(revision for revision in by_revision if revision > found.revision)
                reports = [report for report in found.reports if report.with_step is None]
                if not revisions or any(report.activated is not None for report in reports):
                    continue
                rewards = _rewards_beside([by_revision[revision] for revision in revisions], found.row)
                arms = np.flatnonzero(~np.isnan(rewards))
                [(_, last)] = log.between(range(revisions[-1], revisions[-1] + 1), Reported)
                draft = codec.write_event(replace(last, rewarded_arms=arms, rewards=rewards[arms]))
                self.journal.rewrite(self.key, revisions[-1], draft)

    def _convert_changes(self) -> None:
        changes = tables.changes
        for change in self.execute(sa.select(changes).where(changes.c.deployment == self.key)).all():
            facts = json.dumps(facts_in(change.kind, change.facts))
            self.execute(changes.update().where(self._at(changes, change.revision)), {"facts": facts})

    def _read_checkpoint(self, revision: int) -> Fields:
        """With its plan converted. Of a snapshot, little else is used."""
        checkpoints = self.journal.checkpoints
        first_part = checkpoints.part_at(checkpoints.places_of(self.key, revision)[0])
        return converted("plan", checkpoints.read(self.key, revision), format_of(first_part), self.origin)

    def _replace_checkpoint(self, revision: int, checkpoint: Checkpoint) -> None:
        checkpoints = self.journal.checkpoints
        places = checkpoints.places_of(self.key, revision)
        checkpoints.drop(places)
        checkpoints.write(self.key, revision, places[0]["stamp"], checkpoint)

    def _convert_plans(self) -> None:
        for revision in self.journal.checkpoints.revisions(self.key, "plan"):
            self._replace_checkpoint(revision, Checkpoint("plan", pack_in_parts(self._read_checkpoint(revision))))

    def _recount_snapshots(self, log: Log) -> None:
        deployment = restored(log, 0)
        start = 0
        for revision in self.journal.checkpoints.revisions(self.key, "snapshot"):
            deployment.learner.plan = None  # The totals need none, and the last snapshot's would soon not fit.
            replay(log, deployment, range(start + 1, revision + 1))
            _keep_what_cannot_be_recounted(self._read_checkpoint(revision), deployment)
            self._replace_checkpoint(revision, Checkpoint("snapshot", pack_in_parts(codec.write_snapshot(deployment))))
            start = revision

    def _give_the_rota_its_reason(self, log: Log, holdout: Holdout, n_steps: int) -> None:
        for step in filter(holdout.covers, range(n_steps)):
            found = log.step(step)
            reasons = _with_the_rota(found.decided, holdout)
            if not np.array_equal(reasons, found.decided.all_reasons()):
                draft = codec.write_event(replace(found.decided, reasons=reasons))
                self.journal.rewrite(self.key, found.revision, draft)

    def bring_forward(self) -> None:
        self._convert_settings()
        self._convert_events()
        self._convert_changes()
        self._convert_plans()
        log = Log(self.journal, self.head, codec.read_settings(self.journal.creation(self.key)))
        self._count_waiting_rewards(log)
        self._recount_snapshots(log)
        deployment = caught_up(self.journal, self.creation.id, None)
        if deployment.setup.holdout:
            self._give_the_rota_its_reason(log, deployment.setup.holdout, deployment.record.step)
        summary = Standing(deployment).summary
        self.execute(tables.events.update().where(self._at(tables.events, self.head.revision)), summary._asdict())


def _rewards_beside(ticks: list[Fields], row: Row) -> np.ndarray:
    """By arm, the last that was typed, where the row has none and the call has not failed."""
    rewards = np.full(len(row.sent), np.nan)
    for fields in ticks:
        is_in_row = fields["arms"] < len(rewards)
        rewards[fields["arms"][is_in_row]] = fields["rewards"][is_in_row]
    return np.where(np.isnan(row.all_rewards) & (row.all_outcomes != FAILED), rewards, np.nan)


def _keep_what_cannot_be_recounted(snapshot: Fields, deployment: Deployment) -> None:
    """The plan and the beliefs, and a holdout's strata, which an erasure took out of the log in format 2."""
    learner = deployment.learner
    codec.take_plan_and_beliefs(snapshot, learner)
    if holdout := deployment.setup.holdout:
        learner.record.setup = replace(deployment.setup, holdout=replace(holdout, strata=snapshot["holdout.strata"]))


def _with_the_rota(decided: Decided, holdout: Holdout) -> np.ndarray:
    reasons = decided.all_reasons()
    on_rota = (holdout.sides[: len(reasons)] == ROTA) & (decided.states != NOT_ENROLLED)
    if decided.unavailable is not None:
        on_rota &= ~decided.unavailable
    return np.where(on_rota & (reasons == NO_RULE), np.int8(BY_ROTA), reasons)


def bring_forward(session: Session) -> None:
    stored = session.connection.execute(sa.select(tables.deployments.c.id, tables.deployments.c.settings)).all()
    older = [deployment_id for deployment_id, settings in stored if json.loads(settings).get("format", 1) < FORMAT]
    if older and not session.database.is_sqlite:  # Counting, and compiling before it, may take minutes.
        session.connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
    for deployment_id in older:
        _OlderDeployment(session, deployment_id).bring_forward()
