"""Erasing an arm: its id and features leave every stored record, with any name that only erased arms have had.

Its numbers stay under a made-up id, since other arms' results rest on them.
"""

import re
import secrets
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic_core import to_json

from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log import codec
from fairrmab.deployments.log.events import Enrolled, Erased, Event, Remembered
from fairrmab.deployments.log.reading import Logged
from fairrmab.deployments.log.recounting import Recount
from fairrmab.deployments.log.replaying import restored
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.features import Added
from fairrmab.deployments.state.roster import Roster
from fairrmab.engine.arrays import AnyArray
from fairrmab.files.upload import Mappings
from fairrmab.store.journal import Change, Retaken
from fairrmab.wording.words import quoted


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

    def _feature_names(self, added: Added) -> Added:
        return {name: (kind, _renamed(values, self.values.get(name, {}))) for name, (kind, values) in added.items()}

    def _words(self, values: dict[str, dict[str, str]]) -> dict[str, dict[str, str]]:
        return {field: {w: to for w, to in words.items() if to not in self.classes} for field, words in values.items()}

    def from_event(self, event: Enrolled | Remembered) -> Event | None:
        """None where it holds nothing of the arm. Another arm's event may be the one that first gave a name."""
        if isinstance(event, Remembered):
            return None if (values := self._words(event.values)) == event.values else replace(event, values=values)
        labels, feature_names = self._labels(event.new_labels), self._feature_names(event.new_features)
        if self.arm not in event.arms and to_json((labels, feature_names)) == to_json(
            (event.new_labels, event.new_features)
        ):
            return None
        features = (
            None if event.features is None else np.where((event.arms == self.arm)[:, None], np.nan, event.features)
        )
        new_ids = _renamed(event.new_ids, self.ids)
        return replace(event, new_ids=new_ids, new_labels=labels, features=features, new_features=feature_names)

    def from_deployment(self, deployment: Deployment) -> None:
        old, setup, deployment.roster = deployment.roster, deployment.setup, Roster()
        deployment.roster.extend(
            _renamed(old.ids, self.ids), self._labels({f: names[1:] for f, names in old.labels.items()})
        )
        deployment.roster.features.extend(self._feature_names(old.features.table))
        deployment.roster.erased = list(old.erased)
        deployment.mappings = {k: Mappings(m.columns, self._words(m.values)) for k, m in deployment.mappings.items()}
        is_it = np.arange(setup.n_arms) == self.arm
        deployment.record.setup = replace(setup, features=np.where(is_it[:, None], np.nan, setup.features))

    def in_summaries(self) -> list[tuple[str, str]]:
        """As they stand in the JSON: the id in a warning, and a class in its totals."""
        pairs = [(f"arm {quoted(old)}", f"arm {quoted(new)}") for old, new in self.ids.items()]
        listed = [(["class", old], ["class", new]) for old, new in self.classes.items()]
        return [
            (to_json(old, ensure_ascii=True).decode()[1:-1], to_json(new).decode()[1:-1])
            for old, new in [*pairs, *listed]
        ]


def _erased_snapshots(edit: Edit, eraser: _Eraser) -> dict[int, list[bytes]]:
    """Those that are stored, as many as may be held, and one of the deployment itself. Nothing is counted again."""
    held, head = Recount(), edit.deployment.head
    eraser.from_deployment(edit.deployment)
    held.take(head.revision, edit.deployment)
    with edit.journal.session.reading():
        for revision in reversed(edit.journal.checkpoints.revisions(head.deployment, "snapshot")):
            if revision < head.revision:
                eraser.from_deployment(earlier := restored(edit.log, revision))
                held.take(revision, earlier)
                if revision not in held.snapshots:
                    break
    return held.snapshots


def erase_arm(registry: Registry, deployment_id: str, arm_id: str) -> None:
    def action(edit: Edit) -> None:
        deployment, journal, key = edit.deployment, edit.journal, edit.deployment.head.deployment
        if (arm := deployment.roster.position_of(arm_id, deployment.setup.n_arms)) in deployment.roster.erased:
            return
        events: list[Logged[Any]] = edit.log.events(Enrolled, Remembered)
        eraser = _Eraser.of(deployment.roster, arm, [event for *_, event in events if isinstance(event, Enrolled)])
        replaced = {revision: clean for revision, _, event in events if (clean := eraser.from_event(event))}
        retaken = Retaken(1, _erased_snapshots(edit, eraser), plans_stand=True)
        with journal.session.writing():
            edit.carry_out(Erased(arm), change=Change("arm_erased", "An arm was erased.", arm=arm), retaken=retaken)
            for revision, event in replaced.items():
                journal.rewrite(key, revision, codec.write_event(event))
            for old, new in eraser.in_summaries():
                journal.replace_in_details(key, old, new)
            journal.session.ask_for_a_vacuum()

    registry.edit(deployment_id, action)
    registry.database.empty_the_wal()
