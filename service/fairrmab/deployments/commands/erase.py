"""Erasing an arm: its id, labels and features leave every stored record, and its counts stay under a made-up id."""

import secrets
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic_core import to_json

from fairrmab.arm_fields import LABEL_FIELDS
from fairrmab.deployments.state import codec
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.editing import Edit
from fairrmab.deployments.state.events import Enrolled, Erased, Event, Remembered
from fairrmab.deployments.state.features import Added
from fairrmab.deployments.state.rebuilding import Rebuilt
from fairrmab.deployments.state.registry import Registry
from fairrmab.deployments.state.roster import Roster
from fairrmab.engine.arm_columns import Columns
from fairrmab.engine.arrays import AnyArray, Floats, Mask
from fairrmab.errors import quoted
from fairrmab.files.upload import Mappings
from fairrmab.store.journal import Change


def _made_up() -> str:
    return f"erased-{secrets.token_hex(6)}"


def _renamed(names: list[Any], stand_ins: dict[str, str]) -> list[Any]:
    return [stand_ins.get(name or "", name) for name in names]


def _its_alone(parts: list[tuple[AnyArray, Mask]]) -> list[int]:
    """The codes that the arm has ever had, and no other arm. Each part is some arms' codes, and which one is it."""
    own = np.concatenate([np.empty(0), *(codes[is_it] for codes, is_it in parts)])
    for codes, is_it in parts:
        own = own[~np.isin(own, codes[~is_it])]
    return [int(code) for code in np.unique(own[~np.isnan(own)])]


@dataclass
class _Eraser:
    arm: int
    # The made-up names in place of the real ones.
    ids: dict[str, str]
    classes: dict[str, str]
    values: dict[str, dict[str, str]]  # by feature

    @classmethod
    def of(cls, roster: Roster, arm: int, enrolments: list[Enrolled]) -> "_Eraser":
        classes = _its_alone([(event.columns["class"], event.arms == arm) for event in enrolments])
        featured = [(event.features, event.arms == arm) for event in enrolments if event.features is not None]
        values = {}
        for place, (feature, (kind, known)) in enumerate(roster.features.table.items()):
            parts = [(table[:, place], is_it) for table, is_it in featured if kind == "text" and place < table.shape[1]]
            values[feature] = {known[code]: _made_up() for code in _its_alone(parts)}
        own_classes = filter(None, (roster.labels["class"][code] for code in classes))
        return cls(arm, {roster.ids[arm]: _made_up()}, {name: _made_up() for name in own_classes}, values)

    def _labels(self, labels: dict[str, list[Any]]) -> dict[str, list[Any]]:
        return {field: _renamed(names, self.classes if field == "class" else {}) for field, names in labels.items()}

    def _feature_names(self, added: Added) -> Added:
        return {name: (kind, _renamed(values, self.values[name])) for name, (kind, values) in added.items()}

    def _words(self, values: dict[str, dict[str, str]]) -> dict[str, dict[str, str]]:
        return {field: {w: to for w, to in words.items() if to not in self.classes} for field, words in values.items()}

    def _blanked(self, columns: Columns, features: Floats | None, is_it: Mask) -> tuple[Columns, Floats | None]:
        columns = {
            name: np.where(is_it, 0, values) if name in LABEL_FIELDS else values for name, values in columns.items()
        }
        return columns, None if features is None else np.where(is_it[:, None], np.nan, features)

    def from_event(self, event: Enrolled | Remembered) -> Event | None:
        """None where it holds nothing of the arm."""
        if isinstance(event, Remembered):
            return None if (values := self._words(event.values)) == event.values else replace(event, values=values)
        if self.arm not in event.arms:
            return None
        columns, features = self._blanked(event.columns, event.features, event.arms == self.arm)
        names = (_renamed(event.new_ids, self.ids), self._labels(event.new_labels))
        new_features = self._feature_names(event.new_features)
        return Enrolled(
            *names, event.arms, columns, event.transitions, event.rewards, features, new_features, event.sides
        )

    def from_deployment(self, deployment: Deployment) -> None:
        old, memory, deployment.roster = deployment.roster, deployment.memory, Roster()
        deployment.roster.extend(
            _renamed(old.ids, self.ids), self._labels({f: names[1:] for f, names in old.labels.items()})
        )
        deployment.roster.features.extend(self._feature_names(old.features.table))
        deployment.roster.erased = list(old.erased)
        deployment.mappings = {k: Mappings(m.columns, self._words(m.values)) for k, m in deployment.mappings.items()}
        memory.columns, features = self._blanked(memory.columns, memory.features, np.arange(memory.n_arms) == self.arm)
        assert features is not None
        memory.features = features
        memory.forget("layout", "reach", "terms", "id_like_features")

    def in_summaries(self) -> list[tuple[str, str]]:
        """As they stand in the JSON: the id in a warning, and a class in its totals."""
        pairs = [(f"arm {quoted(old)}", f"arm {quoted(new)}") for old, new in self.ids.items()]
        listed = [(["class", old], ["class", new]) for old, new in self.classes.items()]
        return [
            (to_json(old, ensure_ascii=True).decode()[1:-1], to_json(new).decode()[1:-1])
            for old, new in [*pairs, *listed]
        ]


def erase_arm(registry: Registry, deployment_id: str, arm_id: str) -> None:
    def action(edit: Edit) -> None:
        deployment, journal, key = edit.deployment, edit.journal, edit.log.key
        if (arm := deployment.roster.position_of(arm_id, deployment.memory.n_arms)) in deployment.roster.erased:
            return
        entries = journal.of_kinds(key, [codec.KIND_OF[Enrolled], codec.KIND_OF[Remembered]])
        events = {entry.revision: codec.read_event(entry) for entry in entries}
        eraser = _Eraser.of(deployment.roster, arm, [event for event in events.values() if isinstance(event, Enrolled)])
        replaced = {revision: clean for revision, event in events.items() if (clean := eraser.from_event(event))}
        eraser.from_deployment(deployment)
        (erased := Erased(arm)).apply(deployment)
        with journal.session.writing():
            change = Change("arm_erased", "An arm was erased.", arm=arm)
            edit.rewrite(Rebuilt(deployment, replace(edit.log, replaced=replaced), range(0)), erased, change=change)
            for old, new in eraser.in_summaries():
                journal.replace_in_details(key, old, new)
            journal.session.ask_for_a_vacuum()

    registry.edit(deployment_id, action)
    registry.database.empty_the_wal()
