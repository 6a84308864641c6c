"""Erasing an arm: its id, features and contact details go, with any name that only erased arms have had.

Its numbers stay under a made-up id, since other arms' results rest on them. A keyed digest of the id
stays too, so that a roster does not enrol it again, and the outcome of a listed call can still be reported.
"""

import re
import secrets
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic_core import to_json

from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.commands.calendars import pass_ended_periods
from fairrmab.deployments.commands.contacts import together_with_contacts
from fairrmab.deployments.log import codec
from fairrmab.deployments.log.events import Dated, Enrolled, Erased, Event, Remembered
from fairrmab.deployments.log.reading import Logged
from fairrmab.deployments.log.recounting import Recount
from fairrmab.deployments.log.replaying import restored
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.features import FeatureTable
from fairrmab.deployments.state.roster import Roster
from fairrmab.engine.arrays import AnyArray
from fairrmab.store.journal import Change, Retaken


def _made_up() -> str:
    return f"erased-{secrets.token_hex(6)}"


def _stand_ins(names: list[Any], in_use: list[AnyArray]) -> dict[str, str]:
    """A made-up name for each real one whose number is not in use."""
    unused = np.setdiff1d(np.arange(len(names)), np.concatenate([np.empty(0), *in_use]))
    real = (names[code] for code in unused if names[code] and not re.fullmatch("erased-[0-9a-f]{12}", names[code]))
    return {name: _made_up() for name in real}


def _renamed(names: list[Any], stand_ins: dict[str, str]) -> list[Any]:
    return [stand_ins.get(name or "", name) for name in names]


@dataclass
class _Eraser:
    arm: int
    # The made-up names in place of the real ones.
    ids: dict[str, str]
    classes: dict[str, str]
    values: dict[str, dict[str, str]]  # by feature

    @classmethod
    def of(cls, roster: Roster, arm: int, enrolments: list[Enrolled]) -> "_Eraser":
        parts = [(event, ~np.isin(event.arms, [arm, *roster.erased])) for event in enrolments]
        featured = [event.features[staying] for event, staying in parts if event.features is not None]
        values = {
            feature: _stand_ins(known, [table[:, place] for table in featured if place < table.shape[1]])
            for place, (feature, (kind, known)) in enumerate(roster.features.table.items())
            if kind == "text"
        }
        classes = _stand_ins(roster.labels["class"], [event.columns["class"][staying] for event, staying in parts])
        return cls(arm, {roster.ids[arm]: _made_up()}, classes, values)

    def _labels(self, labels: dict[str, list[Any]]) -> dict[str, list[Any]]:
        return {field: _renamed(names, self.classes if field == "class" else {}) for field, names in labels.items()}

    def _feature_names(self, added: FeatureTable) -> FeatureTable:
        return {name: (kind, _renamed(values, self.values.get(name, {}))) for name, (kind, values) in added.items()}

    def _words(self, values: dict[str, dict[str, str]]) -> dict[str, dict[str, str]]:
        """Without the words that were mapped to a class whose name goes."""
        return {
            field: {word: meaning for word, meaning in words.items() if meaning not in self.classes}
            for field, words in values.items()
        }

    def from_event(self, event: Enrolled | Remembered | Dated) -> Event | None:
        """None where it holds nothing of the arm. Another arm's event may be the one that first gave a name."""
        if isinstance(event, Dated):
            reasons = [
                None if arm == self.arm else reason for arm, reason in zip(event.arms, event.reasons, strict=True)
            ]
            return None if reasons == event.reasons else replace(event, reasons=reasons)
        if isinstance(event, Remembered):
            values = self._words(event.values)
            return None if values == event.values else replace(event, values=values)
        labels = self._labels(event.new_labels)
        feature_names = self._feature_names(event.new_features)
        # As JSON, since a stored pair is a list and a new one a tuple.
        names_stay = labels == event.new_labels and to_json(feature_names) == to_json(event.new_features)
        if names_stay and self.arm not in event.arms:
            return None
        features = (
            None if event.features is None else np.where((event.arms == self.arm)[:, None], np.nan, event.features)
        )
        new_ids = _renamed(event.new_ids, self.ids)
        return replace(event, new_ids=new_ids, new_labels=labels, features=features, new_features=feature_names)

    def from_deployment(self, deployment: Deployment) -> None:
        old, setup = deployment.roster, deployment.setup
        deployment.roster = Roster()
        deployment.roster.extend(
            _renamed(old.ids, self.ids), self._labels({f: names[1:] for f, names in old.labels.items()})
        )
        deployment.roster.features.extend(self._feature_names(old.features.table))
        deployment.roster.former_groups = old.former_groups
        deployment.roster.erased = list(old.erased)
        deployment.roster.erased_by_digest = dict(old.erased_by_digest)
        deployment.mappings = {k: m._replace(values=self._words(m.values)) for k, m in deployment.mappings.items()}
        reasons = {arm: reason for arm, reason in deployment.timeline.reasons.items() if arm != self.arm}
        deployment.timeline = replace(deployment.timeline, reasons=reasons)
        is_it = np.arange(setup.n_arms) == self.arm
        deployment.record.setup = replace(setup, features=np.where(is_it[:, None], np.nan, setup.features))
        deployment.follow_names()


def _erased_snapshots(edit: Edit, eraser: _Eraser) -> dict[int, list[bytes]]:
    """Those that are stored, as many as may be held, and one of the deployment itself. Nothing is counted again."""
    held = Recount()
    head = edit.deployment.head
    eraser.from_deployment(edit.deployment)
    held.take(head.revision, edit.deployment)
    with edit.journal.session.reading():
        for revision in reversed(edit.journal.checkpoints.revisions(head.deployment, "snapshot")):
            if revision < head.revision:
                earlier = restored(edit.log, revision)
                eraser.from_deployment(earlier)
                held.take(revision, earlier)
                if revision not in held.snapshots:
                    break
    return held.snapshots


def _erase_one(registry: Registry, deployment_id: str, arm_id: str) -> None:
    def action(edit: Edit) -> None:
        deployment, journal = edit.deployment, edit.journal
        arm = deployment.roster.position_of(arm_id, deployment.setup.n_arms)
        if arm in deployment.roster.erased:
            return
        events: list[Logged[Any]] = edit.log.events(Enrolled, Remembered, Dated)
        enrolments = [logged.event for logged in events if isinstance(logged.event, Enrolled)]
        eraser = _Eraser.of(deployment.roster, arm, enrolments)
        cleaned = {logged.revision: eraser.from_event(logged.event) for logged in events}
        retaken = Retaken(1, _erased_snapshots(edit, eraser), plans_stand=True)
        with together_with_contacts(edit, {arm: {}}):
            edit.carry_out(
                Erased(arm, deployment.settings.digest_of(arm_id)),
                change=Change("arm_erased", arm=arm),
                retaken=retaken,
            )
            for revision, event in cleaned.items():
                if event:
                    journal.rewrite(deployment.head.deployment, revision, codec.write_event(event))
            journal.drop_earlier_details(edit.deployment.head)
            journal.session.ask_for_a_vacuum()

    registry.edit(deployment_id, action)


def _store_ended_periods(edit: Edit) -> None:
    pass_ended_periods(edit)
    if edit.staged:
        edit.commit()


def erase_arm(registry: Registry, deployment_id: str, arm_id: str) -> None:
    """Under all of the person's ids. The one that was named goes last, so that a failed request can be repeated."""
    standing = registry.standing(deployment_id)
    arm = standing.roster.position_of(arm_id, len(standing.enrolled))
    mains = standing.timeline.mains(len(standing.enrolled))
    other_ids = [name for name in standing.roster.names(np.flatnonzero(mains == mains[arm])) if name != arm_id]
    registry.edit(deployment_id, _store_ended_periods)
    for name in [*other_ids, arm_id]:
        _erase_one(registry, deployment_id, name)
    registry.database.empty_the_wal()
